//! `fti design --self-calibrating`.

use super::design::columns;
use super::write_cube;
use crate::support::{Lab, test_data};
use fti_formats::npy::read_cube;
use fti_operators::scene::Scene;
use fti_pipeline::sweep::Scores;

const BAND: &str = "--opd-step-nm 81.21 --band-nm 380:800";

/// The RSNR of a run after one fitted scale.
fn scaled_rsnr_db(lab: &Lab, run: &str, truth: &str) -> f64 {
    let truth = read_cube(&std::fs::read(lab.path(truth)).unwrap()).unwrap();
    let mut spectra = Vec::from_iter(lab.cube(run).into_iter().flat_map(|pixel| pixel.spectrum));
    -10.0
        * Scores::after_scaling(&Scene::from_cube(truth).unwrap(), &mut spectra)
            .cube
            .log10()
}

#[test]
fn a_design_says_whether_it_needs_a_reference() {
    let lab = Lab::new();
    let text = lab.ok(&format!(
        "design one-sided.csv --frames 12 {BAND} --opd-samples 128"
    ));
    assert!(text.contains("--reference"), "{text}");
    assert_eq!(
        lab.json("design drawn.csv --frames 102")["needs_reference"],
        false
    );
    assert_eq!(
        lab.json("design few.csv --frames 6")["needs_reference"],
        true
    );
}

#[test]
fn the_order_of_play_visits_both_sides_and_the_burst_early_and_late() {
    let lab = Lab::new();
    let budget = lab.json(&format!("design a.csv --frames 26 {BAND} --self-calibrating --travel-steps -20:90 --rows 24 --cols 24"));
    assert_eq!(budget["needs_reference"], false);
    let [indices] = columns(&lab, "a.csv", ["opd_index"]);
    assert!(indices.iter().all(|k| (-20..=90).contains(k)) && indices.iter().any(|&k| k < -2));
    for half in indices.chunks(13) {
        assert!(
            half.iter().any(|k| k.abs() < 10) && half.iter().any(|&k| k > 25),
            "{indices:?}"
        );
    }
    lab.ok("simulate a.ome.tif --raw --pattern a.csv --rows 4 --cols 4");
    assert_eq!(columns(&lab, "a.positions.csv", ["opd_index"]), [indices]);
}

#[test]
fn impossible_conditions_are_refused() {
    let lab = Lab::new();
    for (flags, cause) in [
        ("--frames 5", "8 to 1024"),
        ("--frames 20 --travel-steps 0:200", "both sides"),
        ("--frames 20 --travel-steps 200", "-64:256"),
        ("--frames 20 --photons 0", "one photon"),
        ("--frames 20 --no-repeats", "--no-repeats"),
    ] {
        lab.refused(
            &format!("design a.csv --self-calibrating {BAND} {flags}"),
            &[cause],
        );
    }
    lab.refused(
        "design a.csv --frames 20 --photons 100",
        &["--self-calibrating"],
    );
}

/// Frames are cut from the full scan, so a position that is visited twice has the same noise twice.
#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn on_the_agilent_sample_a_design_is_solved_without_the_model_of_dyes() {
    const GRID: &str =
        "--opd-step-nm 1265.98272 --opd-samples 512 --band-nm 2531:13000 --overwrite";
    const ORIGIN: i64 = 68;
    let lab = Lab::new();
    let full = read_cube(&std::fs::read(test_data("agilent/sample.npy")).unwrap()).unwrap();
    let process = |indices: &[i64], flags: &str| {
        let frame = |k: &i64| {
            full.slice(ndarray::s![(k + ORIGIN) as usize, .., ..])
                .to_owned()
        };
        write_cube(
            &lab.path("cut.npy"),
            &[indices.len(), 8, 8],
            &Vec::from_iter(indices.iter().flat_map(frame)),
        );
        lab.json(&format!("process cut.npy run {GRID} {flags}"))
    };
    process(&Vec::from_iter(-ORIGIN..311 - ORIGIN), "--method nyquist");
    lab.ok("export run truth.npy");
    for frames in [78, 156] {
        let first = (-frames / 2).max(-ORIGIN);
        process(&Vec::from_iter(first..first + frames), "--method nyquist");
        let short = scaled_rsnr_db(&lab, "run", "truth.npy");
        lab.ok(&format!(
            "design a.csv --frames {frames} --self-calibrating --travel-steps -68:242 {GRID}"
        ));
        let run = process(
            &columns(&lab, "a.csv", ["opd_index"])[0],
            "--positions a.csv",
        );
        let designed = scaled_rsnr_db(&lab, "run", "truth.npy");
        println!(
            "{frames} frames: designed {designed:.1} dB, short scan {short:.1} dB; {}",
            run["method_reason"]
        );
        // The short scan is better on so broad a spectrum: docs/design.md has the figures.
        assert!(run["instrument"].is_null(), "{}", run["method_reason"]);
        assert!(designed > 20.0);
    }
}
