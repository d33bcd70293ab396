//! Frames of an independent simulator, from a real micrograph and a measured cube.

use super::rsnr_db;
use crate::support::{Lab, test_data};

/// The frames, their positions, their truth, and the least score in dB.
const CASES: [(&str, &str, &str, f64); 8] = [
    ("aligned", "coded", CELLS, 34.0),
    ("ordinary", "coded", CELLS, 32.0),
    ("uneven", "uneven", CELLS, 31.0),
    ("few", "few", CELLS, 24.0),
    ("even", "even", CELLS, 27.0),
    ("confocal_aligned", "coded", CONFOCAL, 24.0),
    ("confocal", "coded", CONFOCAL, 21.0),
    ("structured", "structured", CELLS, 27.0),
];
const CELLS: &str = "cells/truth.npy";
const CONFOCAL: &str = "raw/confocal_truth.npy";

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn faulty_frames_reach_their_scores_with_no_hint() {
    let mut short = Vec::new();
    for (frames, positions, truth, least_db) in CASES {
        let lab = Lab::new();
        lab.borrow(&format!("raw/{frames}.tif"), "scan.tif");
        lab.borrow(&format!("raw/{positions}.csv"), "scan.csv");
        let scan = "--positions scan.csv --opd-step-nm 81.21 --opd-samples 512";
        let run = lab.json(&format!("process scan.tif direct {scan}"));
        lab.ok(&format!("import scan.tif frames {scan}"));
        lab.ok("reconstruct frames stored --method adaptive");
        let scores = ["direct", "stored"].map(|run| rsnr_db(&lab.cube(run), &test_data(truth)));
        println!("{frames}: {scores:.1?} dB, {}", run["verdict"]);
        short.extend(
            scores
                .iter()
                .any(|&score| score < least_db)
                .then_some(frames),
        );
    }
    assert!(short.is_empty(), "{short:?}");
}
