//! Files that other libraries wrote: see tests/python/instrument_files.py.

use super::camera::{number, write};
use crate::support::{Lab, files, repository};

const FLAGS: &str = "--opd-step-nm 40 --opd-origin 5 --workers 1";

/// A lab with all the fixtures, and the names of those to import.
pub(super) fn fixtures() -> (Lab, Vec<String>) {
    let (lab, folder) = (Lab::new(), repository("tests/fixtures/instrument"));
    for (name, bytes) in files(&folder.join("frames")) {
        write(&lab, &format!("frames/{name}"), bytes);
    }
    let mut names = vec!["frames".to_owned()];
    for (name, bytes) in files(&folder) {
        write(&lab, &name, bytes);
        names.push(name);
    }
    (lab, names)
}

#[test]
fn every_format_gives_the_same_data_set() {
    let (lab, names) = fixtures();
    let ramp =
        |(frame, row, col)| ((frame * frame + 7 * row * (frame + 1) + 31 * col) % 251) as f32;
    super::camera::save(
        &lab,
        "own.npy",
        &ndarray::Array3::from_shape_fn((12, 5, 6), ramp),
    );
    lab.ok(&format!("import own.npy out/own {FLAGS}"));
    let expected = &files(&lab.path("out/own"))["part-000000.parquet"];
    assert!(names.len() > 30);
    for name in names {
        let channel = if name.starts_with("channel") {
            "--channel 1"
        } else {
            ""
        };
        let report = lab.json(&format!("import {name} out/{name} {FLAGS} {channel}"));
        let part = &files(&lab.path(&format!("out/{name}")))["part-000000.parquet"];
        assert!(part == expected, "{name}: {report}");
        let is_bare = [".npy", ".mat", ".h5"]
            .iter()
            .any(|end| name.ends_with(end))
            && name != "labelled.h5";
        assert_eq!(report["axes_reason"] == "from the file", !is_bare, "{name}");
    }
}

#[test]
fn the_axis_order_is_printed_and_a_flag_overrides_it() {
    let (lab, _) = fixtures();
    assert!(
        lab.ok(&format!("import bil.hdr a {FLAGS}"))
            .contains("row,opd,col (from the file)")
    );
    assert!(
        lab.ok(&format!("import f64.mat b {FLAGS}"))
            .contains("row,col,opd (assumed")
    );
    let report = lab.json(&format!("import u8.tif c {FLAGS} --axes xyz"));
    assert_eq!(
        [number(&report, "/frames"), number(&report, "/shape/cols")],
        [6.0, 12.0]
    );
}

#[test]
fn every_cut_file_is_refused() {
    let (lab, names) = fixtures();
    for name in names
        .iter()
        .filter(|name| *name != "frames" && !name.ends_with(".hdr"))
    {
        let bytes = std::fs::read(lab.path(name)).unwrap();
        for kept in [bytes.len() / 3, bytes.len() * 7 / 8] {
            write(&lab, name, &bytes[..kept]);
            lab.refused(&format!("import {name} out {FLAGS}"), &[name, "cut short"]);
        }
    }
    assert!(!lab.path("out").exists());
}
