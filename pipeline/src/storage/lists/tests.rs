use super::*;
use crate::table::{self, column, list_column};
use arrow_array::RecordBatch;
use arrow_array::types::{Float32Type, Float64Type, Int32Type};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use rand::RngExt;

/// Lists that are empty, short or longer than a page, in runs.
fn batch(seed: u64) -> RecordBatch {
    let mut random = fti_operators::internal::random_stream(seed, "lists", 0);
    let mut lengths = Vec::new();
    while lengths.len() < 600 {
        let length = [0, 0, 1, 2, 9, 70][random.random_range(0..6)];
        lengths.extend(std::iter::repeat_n(length, random.random_range(1..40)));
    }
    lengths[seed as usize] = 140_000 * (seed as i32 % 2);
    let each = || lengths.iter().map(|&length| 0..length);
    let singles = each().map(|own| own.map(|at| at as f32 / 7.0));
    let doubles = each().map(|own| own.map(f64::from));
    RecordBatch::try_from_iter([
        ("row", column::<Int32Type>(0..lengths.len() as i32)),
        ("whole", list_column::<Int32Type, _>(each())),
        ("single", list_column::<Float32Type, _>(singles)),
        ("double", list_column::<Float64Type, _>(doubles)),
    ])
    .unwrap()
}

fn read_by_runs(file: &Bytes, rows: usize) -> parquet::errors::Result<Vec<RecordBatch>> {
    let footer = ArrowReaderMetadata::load(file, Default::default())?;
    let all = &ProjectionMask::all();
    let mut batches = Batches::new((file.clone(), &footer), 0..1, all, rows, None)?;
    std::iter::from_fn(|| batches.next_batch().transpose()).collect()
}

#[test]
fn either_writer_and_either_reader_give_the_same_lists() {
    use Packing::*;
    for (seed, packing) in (0..).zip([None, None, Some(Light), Some(Coarse), Some(Repeating)]) {
        let (batch, properties) = (batch(seed), table::properties(1));
        let properties = properties.set_dictionary_enabled(false).build();
        let file = Bytes::from(write(&batch, properties, |_, _| packing).unwrap());
        let general = ParquetRecordBatchReaderBuilder::try_new(file.clone()).unwrap();
        let general = general.with_batch_size(batch.num_rows()).build().unwrap();
        assert!(general.map(Result::unwrap).eq([batch.clone()]), "{seed}");
        for rows in [100, 256, 10_000] {
            let starts = (0..batch.num_rows()).step_by(rows);
            let expected = starts.map(|at| batch.slice(at, rows.min(batch.num_rows() - at)));
            assert!(expected.eq(read_by_runs(&file, rows).unwrap()), "{seed}");
        }
    }
}

#[test]
fn damaged_levels_are_refused_or_stay_within_their_page() {
    let mut page = Vec::new();
    levels::write(&mut page, [0, 1, 2, 300, 999].into_iter(), 1000);
    assert_eq!(
        levels::read(&mut &page[..], 1000).unwrap(),
        [0, 1, 2, 300, 999]
    );
    assert_eq!(levels::read(&mut &page[..], 1001), None);
    for bit in 0..8 * page.len() {
        let mut damaged = page.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let zeros = levels::read(&mut &damaged[..], 1000).unwrap_or_default();
        assert!(zeros.is_sorted_by(|a, b| a < b) && zeros.last() < Some(&1000));
    }
    let endless = [6, 0, 0, 0, 0xfe, 0xff, 0xff, 0xff, 0x0f, 0];
    assert_eq!(levels::read(&mut &endless[..], 1 << 30), None);
}
