//! What a release stored must open in every later one. The fixtures are never regenerated.

use crate::support::{Lab, copy_tree, repository};

/// A lab with a copy of all that was stored in the formats of version 1.
fn version_1() -> Lab {
    let lab = Lab::new();
    copy_tree(&repository("tests/fixtures/v1"), &lab.path(""));
    lab
}

#[test]
fn a_solve_goes_on_from_a_checkpoint_of_version_1() {
    let lab = version_1();
    let line = "reconstruct frames --prior joint --simd portable";
    let resumed = lab.json(&format!("{line} halfway"));
    assert_eq!(resumed["timings"]["resumed_iteration"], 240);
    // A misread state would converge too, but not in a few iterations.
    assert!(resumed["mean_iterations"].as_f64().unwrap() <= 300.0);
    lab.ok(&format!("{line} fresh"));
    let [old, new] = ["halfway", "fresh"].map(|run| lab.cube(run)[0].certificate.objective);
    assert!((old / new - 1.0).abs() < 1e-3);
}

#[test]
fn a_batch_and_its_import_of_version_1_open_whole() {
    let lab = version_1();
    let night = lab.json("inspect batch/night");
    assert_eq!(night["finished"], true);
    assert_eq!(
        night["manifest"]["acquisitions"][0]["counts"]["estimated"],
        6
    );
    lab.ok("report batch/night/runs/scan");
    lab.ok("reconstruct batch/night/datasets/scan fresh --method adaptive");
    let stored = lab.cube("batch/night/runs/scan");
    assert_eq!(stored.len(), 6);
    for (old, new) in stored.iter().zip(lab.cube("fresh")) {
        let energy: f32 = old.spectrum.iter().map(|x| x * x).sum();
        let pairs = old.spectrum.iter().zip(&new.spectrum);
        let error: f32 = pairs.map(|(a, b)| (a - b).powi(2)).sum();
        assert!(error < 1e-2 * energy && old.misfit.is_some());
    }
}

#[test]
fn patterns_of_version_1_can_be_played() {
    let lab = version_1();
    for (scheme, samples) in [("ci", 12 * 64 * 64), ("si", 36)] {
        let played = lab.json(&format!(
            "simulate {scheme} --pattern patterns/{scheme}.csv"
        ));
        assert_eq!([&played["samples"], &played["opd_samples"]], [samples, 32]);
        assert_eq!(played["scheme"], scheme);
    }
}

#[test]
fn a_data_set_and_a_run_of_version_1_open_whole() {
    let lab = version_1();
    assert_eq!(lab.json("inspect frames")["samples"], 96);
    assert_eq!(lab.json("inspect run")["finished"], true);
    let stored = lab.cube("run");
    lab.ok("reconstruct frames fresh --two-sided");
    assert_eq!(
        (stored.len(), stored[0].spectrum.len(), stored[0].real.len()),
        (6, 17, 32)
    );
    for (old, new) in stored.iter().zip(lab.cube("fresh")) {
        assert!((old.certificate.objective / new.certificate.objective - 1.0).abs() < 1e-3);
    }
    assert_eq!(
        lab.json("reconstruct frames run --two-sided")["timings"]["kept_units"],
        1
    );
}

#[test]
fn a_newer_version_is_refused() {
    for (file, line) in [
        ("frames/dataset.json", "inspect frames"),
        ("run/run.json", "inspect run"),
        ("run/plan.json", "inspect run"),
    ] {
        let lab = version_1();
        let text = std::fs::read_to_string(lab.path(file)).unwrap();
        std::fs::write(
            lab.path(file),
            text.replace("\"format_version\": 1", "\"format_version\": 99"),
        )
        .unwrap();
        lab.refused(line, &[file, "version 99", "upgrade"]);
    }
}
