//! `--method adaptive`, the error estimate and `--dyes`, through the real commands.

mod dyes;
mod real;

use crate::support::{Lab, codes, files, rsnr_db};
use serde_json::Value;

/// Simulates the built-in cells, and gives the place of their true cube.
fn simulate(lab: &Lab, flags: &str) -> std::path::PathBuf {
    lab.ok(&format!(
        "simulate frames --rows 36 --cols 40 --save-truth --overwrite {flags}"
    ));
    lab.path("frames/truth.npy")
}

/// Checks a run's error estimate against its true quality.
#[track_caller]
fn assert_honest(run: &Value, truth_db: f64) {
    let estimate = &run["error_estimate"];
    let allowed = if estimate["is_bound"] == true {
        0.0..25.0
    } else {
        -3.0..3.0
    };
    let slack = truth_db - estimate["rsnr_db"].as_f64().unwrap();
    assert!(
        allowed.contains(&slack),
        "{estimate}, but truly {truth_db} dB"
    );
}

#[test]
fn any_workers_and_a_resumed_run_give_the_same_good_cube() {
    for scheme in ["ci", "si"] {
        let lab = Lab::new();
        let truth = simulate(&lab, &format!("--scheme {scheme}"));
        let run = lab.json("reconstruct frames one --method adaptive --workers 1");
        let pixels = lab.cube("one");
        let reached = rsnr_db(&pixels, &truth);
        assert!(
            reached > 33.0 && run["adaptive"]["rank"] == 3,
            "{scheme}: {reached} dB"
        );
        assert_honest(&run, reached);
        let misfit: f32 = pixels.iter().map(|pixel| pixel.misfit.unwrap()).sum();
        assert!(
            (0.85..1.05).contains(&(misfit / pixels.len() as f32)),
            "{misfit}"
        );

        lab.ok("reconstruct frames three --method adaptive --workers 3");
        let parts = files(&lab.path("one/cube"));
        assert!(files(&lab.path("three/cube")) == parts, "{scheme}");
        std::fs::remove_file(lab.path("three/cube").join(parts.keys().next().unwrap())).unwrap();
        let resumed = lab.json("reconstruct frames three --method adaptive --workers 2");
        assert!(files(&lab.path("three/cube")) == parts, "{scheme}");
        assert_eq!(resumed["adaptive"], run["adaptive"]);
    }
}

#[test]
fn every_method_estimates_its_error_alike_for_any_workers_and_on_resuming() {
    let lab = Lab::new();
    for (scheme, method) in [
        ("ci", "l1"),
        ("ci", "min-energy"),
        ("ci", "nyquist"),
        ("si", "l1"),
    ] {
        let truth = simulate(&lab, &format!("--scheme {scheme}"));
        let line = format!("reconstruct frames run --method {method} --tolerance 0.01 --overwrite");
        let run = lab.json(&format!("{line} --workers 1"));
        assert_honest(&run, rsnr_db(&lab.cube("run"), &truth));
        std::fs::remove_file(lab.path("run/run.json")).unwrap();
        let resumed = lab.json(&format!("{line} --workers 2"));
        assert_eq!(
            resumed["error_estimate"], run["error_estimate"],
            "{scheme}, {method}"
        );
        assert!(lab.ok(&line).contains("held-out samples"));
    }
    let run = lab.json("reconstruct frames plain --method min-energy --no-error-estimate");
    assert!(run["error_estimate"].is_null());
}

#[test]
fn the_band_of_a_design_reaches_the_reconstruction() {
    let lab = Lab::new();
    lab.ok("design best.csv --frames 26 --rows 24 --cols 24 --opd-step-nm 81.21 --band-nm 360:800");
    let truth = simulate(&lab, "--pattern best.csv");
    let run = lab.json("reconstruct frames run --method adaptive");
    assert_eq!(run["settings"]["band_nm"]["value"], "360:800");
    assert!(
        rsnr_db(&lab.cube("run"), &truth) > 28.0 && !codes(&run).contains(&"band_cut"),
        "{}",
        run["warnings"]
    );

    let summary = lab.ok("reconstruct frames cut --method adaptive --band-nm 420:750");
    assert!(
        summary.contains("[band_cut]") && summary.contains("misfit"),
        "{summary}"
    );
    lab.ok("report cut");
    assert!(
        std::fs::read_to_string(lab.path("cut/report.html"))
            .unwrap()
            .contains("<code>band_cut</code>")
    );
}

#[test]
fn tiles_are_refused() {
    let lab = Lab::new();
    lab.refused(
        "reconstruct frames run --method adaptive --independent-tiles 16",
        &["--independent-tiles is for l1"],
    );
}
