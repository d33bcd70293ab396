//! Bad input exits 2, names the file, the place and the cause, and leaves no result.

use super::tables::{Row, columns, pixel, write};
use crate::support::{Lab, files};
use rand::RngExt;

fn refused(lab: &Lab, input: &str, phrases: &[&str]) {
    let line = format!("reconstruct {input} out --opd-samples 64 --noise-sigma 0.1");
    lab.refused(&line, &[&[input], phrases].concat());
    assert!(!lab.path("out").exists());
}

#[test]
fn a_wrong_row_is_named() {
    type Fault = fn(&mut Row);
    let faults: [(Fault, &[&str]); 7] = [
        (
            |row| row.3.truncate(20),
            &["pixel (3, 7) has 20 samples but 21 OPD indices"],
        ),
        (|row| row.1 = 6, &["pixel (3, 6) stands twice"]),
        (
            |row| row.2[0] = -32,
            &["pixel (3, 7)", "index -32", "-31 to 32"],
        ),
        (
            |row| row.2[0] = 1 << 40,
            &["pixel (3, 7)", "1099511627776", "limit"],
        ),
        (|row| row.0 = -1, &["table row 37", "row -1"]),
        (|row| row.1 = 1 << 33, &["table row 37", "limit"]),
        (
            |row| row.3[4] = Some(f64::INFINITY),
            &["pixel (3, 7)", "inf"],
        ),
    ];
    let lab = Lab::new();
    for (fault, phrases) in faults {
        let mut rows: Vec<Row> = (0..50).map(|i| pixel(i / 10, i % 10)).collect();
        fault(&mut rows[37]);
        write(&lab, "frames.parquet", columns(&rows), 16);
        refused(&lab, "frames.parquet", phrases);
    }
}

#[test]
fn a_wrong_table_is_named() {
    let lab = Lab::new();
    let rows = [pixel(0, 0), pixel(0, 1)];
    let mut renamed = columns(&rows);
    renamed[3].0 = "values";
    write(&lab, "renamed.parquet", renamed, 9);
    refused(
        &lab,
        "renamed.parquet",
        &["no column \"samples\"", "\"opd_index\", \"values\""],
    );
    let mut flat = columns(&rows);
    flat[2].1 = flat[0].1.clone();
    write(&lab, "flat.parquet", flat, 9);
    refused(
        &lab,
        "flat.parquet",
        &["\"opd_index\"", "a list of numbers"],
    );
    write(&lab, "empty.parquet", columns(&[]), 9);
    refused(&lab, "empty.parquet", &["no pixels"]);
    write(&lab, "twice/a.parquet", columns(&rows), 9);
    write(&lab, "twice/b.parquet", columns(&rows[1..]), 9);
    refused(&lab, "twice", &["pixel (0, 1)", "a.parquet", "b.parquet"]);
    refused(&lab, "nowhere", &["no such file"]);
    write(
        &lab,
        "far.parquet",
        columns(&[pixel(0, 0), pixel(9_000_000, 9_000_000)]),
        9,
    );
    lab.refused(
        "reconstruct far.parquet out --noise-sigma 1 --prior joint",
        &["far.parquet", "limit"],
    );
    lab.ok("reconstruct far.parquet out --noise-sigma 1");
}

#[test]
fn no_damage_to_a_data_set_is_misread() {
    let lab = Lab::new();
    lab.ok("simulate frames --scheme si --rows 4 --cols 4 --opd-samples 64");
    let (part, line) = (
        lab.path("frames/part-000000.parquet"),
        "reconstruct frames out --method min-energy",
    );
    lab.ok(line);
    let (original, cube) = (std::fs::read(&part).unwrap(), files(&lab.path("out/cube")));
    std::fs::remove_dir_all(lab.path("out")).unwrap();
    for len in [0, 3, original.len() / 2, original.len() - 1] {
        std::fs::write(&part, &original[..len]).unwrap();
        refused(&lab, "frames", &["part-000000.parquet", "cut"]);
    }
    let (mut random, mut refusals) = (fti_operators::internal::random_stream(1, "damage", 0), 0);
    for _ in 0..80 {
        let mut bytes = original.clone();
        bytes[random.random_range(0..original.len())] ^= 1 << random.random_range(0..8);
        std::fs::write(&part, bytes).unwrap();
        let outcome = lab.run(line);
        if outcome.code == Some(0) {
            assert!(files(&lab.path("out/cube")) == cube);
            std::fs::remove_dir_all(lab.path("out")).unwrap();
        } else {
            assert!(
                outcome.code == Some(2) && outcome.stderr.contains("part-000000.parquet"),
                "{}",
                outcome.stderr
            );
            refusals += 1;
        }
    }
    assert!(refusals > 30, "{refusals}");
}

#[test]
fn a_data_set_with_a_part_missing_is_refused() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 70 --cols 70 --opd-samples 64");
    std::fs::remove_file(lab.path("frames/part-000001.parquet")).unwrap();
    refused(&lab, "frames", &["part-000001.parquet", "missing"]);
}

#[test]
fn nothing_is_overwritten_unasked() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 3 --cols 3");
    lab.refused(
        "simulate frames --seed 2",
        &["holds a data set", "--overwrite"],
    );
    lab.refused("reconstruct frames frames", &["holds a data set"]);
    lab.ok("reconstruct frames out");
    std::fs::write(lab.path("out/notes.txt"), "mine").unwrap();
    let before = (files(&lab.path("out")), files(&lab.path("out/cube")));
    lab.refused(
        "reconstruct frames out --domain real",
        &["holds another run", "domain was \"even\"", "--overwrite"],
    );
    lab.refused("reconstruct frames out/notes.txt", &["notes.txt"]);
    lab.refused("reconstruct out again", &["results, not interferograms"]);
    lab.ok("reconstruct frames out");
    assert!(before == (files(&lab.path("out")), files(&lab.path("out/cube"))));
    lab.ok("reconstruct frames out --domain real --overwrite");
    assert!(files(&lab.path("out/cube")).len() == 1 && lab.path("out/notes.txt").exists());
}

#[test]
fn numbers_past_their_limits_are_refused() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 2 --cols 2");
    for flags in [
        "--opd-samples 1000000000",
        "--tolerance 0",
        "--noise-sigma -1",
        "--epsilon nan",
        "--workers 0",
        "--workers 9999",
    ] {
        lab.refused(
            &format!("reconstruct frames out {flags}"),
            &[flags.split(' ').next().unwrap(), "limits"],
        );
    }
    lab.refused(
        "reconstruct frames out --band-nm 10:20",
        &["holds no spectral bin"],
    );
    lab.refused("simulate large --rows 1000000 --cols 1000000", &["limits"]);
}
