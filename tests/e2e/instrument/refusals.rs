//! Bad input to `fti import` exits 2 with its cause, and writes nothing.

use super::camera::{Camera, STEP, save, save_column, write};
use super::formats::fixtures;
use crate::support::{Lab, files};
use ndarray::Array3;

#[test]
fn headers_that_claim_terabytes_are_refused() {
    let (lab, _) = fixtures();
    let replace = |name: &str, old: &[u8], new: &[u8]| {
        let mut bytes = std::fs::read(lab.path(name)).unwrap();
        let at = bytes
            .windows(old.len())
            .position(|window| window == old)
            .unwrap();
        bytes.splice(at..at + old.len(), new.iter().copied());
        write(&lab, name, bytes);
        lab.refused(
            &format!("import {name} out {STEP}"),
            &[name, "header claims"],
        );
    };
    replace(
        "f32.npy",
        b"(12, 5, 6), }         ",
        b"(99999, 9999, 9999), }",
    );
    replace("bsq.hdr", b"lines = 5", b"lines = 50000000000");
    let words = |words: [u32; 3]| words.map(u32::to_le_bytes).concat();
    replace(
        "f64.mat",
        &words([5, 6, 12]),
        &words([50_000, 60_000, 1200]),
    );
    // The tag of the width: its number, the type LONG, one value.
    replace(
        "u16-predictor.tif",
        &words([0x4_0100, 1, 6]),
        &words([0x4_0100, 1, 4_000_000_000]),
    );
    let lengths = |lengths: [u64; 3]| lengths.map(u64::to_le_bytes).concat();
    replace(
        "chunked.h5",
        &lengths([12, 5, 6]),
        &lengths([1 << 40, 5, 6]),
    );
    assert!(!lab.path("out").exists());
}

#[test]
fn a_folder_with_an_odd_or_a_missing_frame_is_refused() {
    let (lab, _) = fixtures();
    let line = format!("import frames out {STEP} --opd-origin 5");
    let mut frame = std::fs::read(lab.path("frames/frame4.tif")).unwrap();
    // The value of the first tag, the width.
    frame[18] = 3;
    write(&lab, "frames/frame4.tif", frame);
    lab.refused(&line, &["frame4.tif", "[5, 3]", "same size"]);
    std::fs::remove_file(lab.path("frames/frame4.tif")).unwrap();
    lab.refused(&line, &["missing between frame3.tif and frame5.tif"]);
}

#[test]
fn what_is_ambiguous_is_asked_for() {
    let (lab, _) = fixtures();
    let noise =
        |(a, b, c): (usize, usize, usize)| ((a * 7919 + b * 104_729 + c * 31).pow(2) % 1009) as f32;
    save(
        &lab,
        "square.npy",
        &Array3::from_shape_fn((32, 32, 32), noise),
    );
    lab.refused(
        &format!("import square.npy out {STEP}"),
        &["[32, 32, 32]", "--axes"],
    );
    lab.refused(
        &format!("import square.npy out {STEP} --axes zyx"),
        &["origin is unclear", "--opd-origin"],
    );
    lab.refused(
        &format!("import square.npy out {STEP} --axes zy"),
        &["do not fit"],
    );
    lab.refused(
        &format!("import square.npy out {STEP} --axes zyx --opd-origin 500"),
        &["outside the scan"],
    );
    lab.refused("import square.npy out", &["--opd-step-nm"]);
    lab.refused(
        &format!("import channel-1.ome.tif out {STEP}"),
        &["2 channels", "--channel"],
    );
    lab.refused(
        &format!("import f64.mat out {STEP} --variable none"),
        &["\"scan\" [5, 6, 12]"],
    );
    lab.refused(
        &format!("import gzip.h5 out {STEP} --variable none"),
        &["entry/data"],
    );
    assert!(!lab.path("out").exists());
}

#[test]
fn positions_must_match_the_frames_in_any_dialect() {
    let (lab, camera) = (Lab::new(), Camera::real(64, 3, 4));
    let indices: Vec<i32> = (-9..=20).collect();
    save(&lab, "scan.npy", &camera.record(&indices));
    let import = |name: &str| format!("import scan.npy {name} {STEP} --positions {name}.csv");
    save_column(&lab, "short.csv", "opd_index", &indices[1..]);
    lab.refused(&import("short"), &["[30, 3, 4]", "29 frames"]);
    lab.refused(
        &format!("{} --axes zyx", import("short")),
        &["30 frames", "29"],
    );
    write(&lab, "word.csv", "opd_index\n1\n\ntwo\n");
    lab.refused(&import("word"), &["word.csv", "line 4", "two"]);

    save_column(&lab, "clean.csv", "opd_index", &indices);
    let rows: String = indices
        .iter()
        .map(|k| format!("{k},0;0,5\r\n\r\n"))
        .collect();
    let text = format!("\u{feff}Scan 7, Monday\r\n;\r\nOPD index;exposure\r\n{rows}");
    write(
        &lab,
        "saved.csv",
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    let [clean, saved] = ["clean", "saved"].map(|name| {
        lab.ok(&import(name));
        files(&lab.path(name))
            .remove("part-000000.parquet")
            .unwrap()
    });
    assert!(clean == saved);
}

#[test]
fn an_import_is_replaced_only_on_request() {
    let (lab, camera) = (Lab::new(), Camera::real(128, 3, 4));
    save(&lab, "scan.npy", &camera.record(&camera.full_scan()));
    let line = format!("import scan.npy frames {STEP}");
    lab.ok(&line);
    let before = files(&lab.path("frames"));
    assert!(lab.run(&line).stderr.contains("imported already"));
    lab.refused(&format!("{line} --no-phase"), &["--overwrite"]);
    assert!(before == files(&lab.path("frames")));
    lab.ok(&format!("{line} --no-phase --overwrite"));
    assert!(before != files(&lab.path("frames")));
}
