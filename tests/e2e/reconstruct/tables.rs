//! Parquet files as a user's tool might write them.

use crate::support::Lab;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, Int64Array, LargeListArray, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use std::sync::Arc;

/// A row, a column, the indices and the samples.
pub(super) type Row = (i64, i64, Vec<i64>, Vec<Option<f64>>);

/// A pixel that sees one spectral line at every third index of a grid of 64.
pub(super) fn pixel(row: i64, col: i64) -> Row {
    let indices: Vec<i64> = (-30..=32).step_by(3).collect();
    let sample = |&k: &i64| {
        Some(
            (5 + row % 7 + col % 5) as f64
                * (0.6 * k as f64).cos()
                * (-(k as f64 / 9.0).powi(2)).exp(),
        )
    };
    (
        row,
        col,
        indices.clone(),
        indices.iter().map(sample).collect(),
    )
}

pub(super) fn columns(rows: &[Row]) -> Vec<(&'static str, ArrayRef)> {
    let indices = rows.iter().map(|row| Some(row.2.iter().map(|&k| Some(k))));
    let samples = rows.iter().map(|row| Some(row.3.clone()));
    vec![
        (
            "row",
            Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.0))),
        ),
        (
            "col",
            Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.1))),
        ),
        (
            "opd_index",
            Arc::new(LargeListArray::from_iter_primitive::<Int64Type, _, _>(
                indices,
            )),
        ),
        (
            "samples",
            Arc::new(LargeListArray::from_iter_primitive::<Float64Type, _, _>(
                samples,
            )),
        ),
    ]
}

pub(super) fn write(lab: &Lab, name: &str, columns: Vec<(&str, ArrayRef)>, group_rows: usize) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    std::fs::create_dir_all(lab.path(name).parent().unwrap()).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(group_rows))
        .build();
    let mut writer = ArrowWriter::try_new(
        std::fs::File::create(lab.path(name)).unwrap(),
        batch.schema(),
        Some(properties),
    )
    .unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
}

#[test]
fn order_groups_files_and_letter_case_leave_the_cube_as_it_is() {
    let lab = Lab::new();
    let mut rows: Vec<Row> = (0..3300).map(|i| pixel(100 + i / 60, 7 + i % 60)).collect();
    write(&lab, "plain.parquet", columns(&rows), 1 << 20);
    rows.sort_by_key(|row| (row.0 * 60 + row.1) * 7919 % 3301);
    for (name, part, group_rows) in [
        ("odd/a.parquet", &rows[..500], 7),
        ("odd/deep/b#.PARQUET", &rows[500..], 2500),
    ] {
        let mut columns = columns(part);
        columns.push(("phase", Arc::clone(&columns[0].1)));
        (columns[0].0, columns[2].0) = ("Row", "OPD_Index");
        columns.reverse();
        write(&lab, name, columns, group_rows);
    }
    std::fs::write(lab.path("odd/_SUCCESS"), "").unwrap();
    for prior in ["spectral", "joint"] {
        let cubes = ["plain.parquet", "odd"].map(|input| {
            lab.ok(&format!("reconstruct {input} {prior}-{input}.out --noise-sigma 0.1 --prior {prior} --tolerance 0.02 --workers 3"));
            lab.cube(&format!("{prior}-{input}.out"))
        });
        assert!(cubes[0].len() == 3300 && cubes[0] == cubes[1], "{prior}");
    }
}

#[test]
fn missing_samples_and_pixels_are_not_measured() {
    let lab = Lab::new();
    let mut rows: Vec<Row> = (0..30)
        .filter(|i| i % 4 != 1)
        .map(|i| pixel(i / 6, i % 6))
        .collect();
    (rows[3].2, rows[3].3) = Default::default();
    let mut shorter = rows.clone();
    (rows[5].3[0], rows[5].3[1]) = (None, Some(f64::NAN));
    (shorter[5].2, shorter[5].3) = (rows[5].2[2..].into(), rows[5].3[2..].into());
    write(&lab, "holes.parquet", columns(&rows), 100);
    write(&lab, "shorter.parquet", columns(&shorter), 100);
    let text = lab.ok("reconstruct holes.parquet default --noise-sigma 0.1");
    assert!(
        text.contains("2 samples")
            && text.contains("[unmeasured]")
            && text.contains("spectral prior"),
        "{text}"
    );
    assert!(lab.cube("default")[3].spectrum.iter().all(|&x| x == 0.0));
    for prior in ["spectral", "joint"] {
        let cubes = ["holes", "shorter"].map(|input| {
            let summary = lab.json(&format!(
                "reconstruct {input}.parquet {prior}-{input} --noise-sigma 0.1 --prior {prior}"
            ));
            assert_eq!(summary["counts"]["solved"], rows.len());
            lab.cube(&format!("{prior}-{input}"))
        });
        assert_eq!(cubes[0], cubes[1]);
    }
}
