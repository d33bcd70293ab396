//! The fit of raw counts, in `fti process` and in `fti reconstruct`.

use super::resuming::mend;
use super::{SCAN, bins, distance, pages, rsnr_db, simulate};
use crate::support::{Lab, codes, copy_tree, repository};
use fti_formats::table::Table;

const FAULTS: &str = "--faults ordinary";

#[test]
fn faulty_frames_give_their_cube_their_components_and_their_faults() {
    let lab = simulate(32, 32, FAULTS);
    let run = lab.json(&format!("process scan.ome.tif run {SCAN}"));
    assert!(run["settings"]["method"]["value"] == "adaptive" && run["method_reason"].is_string());
    assert!(rsnr_db(&lab.cube("run"), &lab.path("scan.truth.npy")) > 25.0);
    assert_eq!(distance(&lab, "run", &run, &lab.cube("run")), 0.0);
    assert!(codes(&run).contains(&"bleaching") && run["verdict"] == "good");
    for key in ["bleached", "flicker", "jitter_nm", "drift_px", "outliers"] {
        assert!(!run["instrument"][key].is_null(), "{key}");
    }

    // The components' spectra times their maps are the cube.
    let table = Table::parse(
        &std::fs::read(lab.path("run/components.csv")).unwrap(),
        &["nm"],
    )
    .unwrap();
    let (maps, cube) = (
        pages(&lab, "run/components.ome.tif"),
        pages(&lab, "run/cube.ome.tif"),
    );
    assert_eq!(
        (table.len(), table.names().len()),
        (bins(&run).len(), 1 + maps.dim().0)
    );
    let mut left = cube.clone();
    for (component, map) in maps.outer_iter().enumerate() {
        for (mut plane, height) in left
            .outer_iter_mut()
            .zip(table.numbers(1 + component).unwrap())
        {
            plane.scaled_add(-height as f32, &map);
        }
    }
    assert!(left.pow2().sum() < 0.01 * cube.pow2().sum());

    lab.ok(&format!("import scan.ome.tif frames {SCAN}"));
    let stored = lab.json("reconstruct frames twin --method auto");
    assert!(stored["instrument"].is_object() && lab.path("twin/cube").exists());
    assert!(distance(&lab, "run", &run, &lab.cube("twin")) < 0.02);
    assert!(lab.ok("inspect twin").contains("all files are intact"));
}

#[test]
fn an_image_of_several_units_resumes_with_the_same_bits() {
    let lab = simulate(140, 8, "--ratio 0.1");
    let line = format!("process scan.ome.tif run {SCAN}");
    lab.ok(&format!("{line} --workers 1"));
    assert!(mend(&lab, &line, "run")["components"].is_object());
}

/// The fixture is never regenerated.
#[test]
fn a_stored_run_is_read_and_its_model_serves_another_acquisition() {
    let lab = simulate(16, 16, &format!("{FAULTS} --seed 5"));
    copy_tree(
        &repository("tests/fixtures/v2/processed"),
        &lab.path("first"),
    );
    let first = lab.json("inspect first")["manifest"].clone();
    assert_eq!(distance(&lab, "first", &first, &lab.cube("first")), 0.0);

    let line = format!("process scan.ome.tif run {SCAN} --model first");
    let run = lab.json(&line);
    assert_eq!(run["adaptive"]["rank"], first["adaptive"]["rank"]);
    assert!(rsnr_db(&lab.cube("run"), &lab.path("scan.truth.npy")) > 20.0);
    lab.refused(
        &format!("{line} --opd-samples 1024 --overwrite"),
        &["--opd-samples 512"],
    );
    lab.refused(&format!("{line} --method l1"), &["--model needs"]);
    let text = std::fs::read_to_string(lab.path("first/model.json")).unwrap();
    std::fs::write(lab.path("first/model.json"), text.replace("0.0", "0.1")).unwrap();
    lab.refused(&line, &["model.json", "checksum"]);
}

#[test]
fn frames_without_fringes_get_a_verdict_and_no_refusal() {
    let lab = Lab::new();
    lab.ok("simulate scan.ome.tif --raw --rows 12 --cols 12 --contrast 0 --even-steps 1");
    let run = lab.json("process scan.ome.tif run --opd-step-nm 81.21");
    assert!(
        run["verdict"] == "bad" && codes(&run).contains(&"no_fringes"),
        "{run}"
    );
}

/// The first fit of these frames settles on a wrong origin, at 6 dB.
#[test]
fn a_fit_with_negative_spectra_is_tried_again_from_another_origin() {
    let lab = Lab::new();
    let size = "--rows 32 --cols 32 --seed 116 --dyes 4";
    lab.ok(&format!(
        "simulate a.ome.tif --raw {FAULTS} {size} --save-truth"
    ));
    lab.ok("process a.ome.tif run --positions a.positions.csv");
    assert!(rsnr_db(&lab.cube("run"), &lab.path("a.truth.npy")) > 15.0);
}

#[test]
fn a_dim_scan_is_poor_but_no_mismatch() {
    let lab = Lab::new();
    lab.ok("design f.csv --self-calibrating --frames 32 --opd-step-nm 81.21 --band-nm 350:750");
    lab.ok(&format!(
        "simulate d.ome.tif --raw --pattern f.csv {FAULTS} --photons 300"
    ));
    let run = lab.json("process d.ome.tif run --positions f.csv");
    assert!(codes(&run).contains(&"large_error") && !codes(&run).contains(&"model_mismatch"));
}

#[test]
fn a_dropped_frame_is_named_and_its_true_positions_mend_it() {
    let lab = Lab::new();
    // From frame 50 on, the mirror was one step further than was meant.
    for (name, slip) in [("true.csv", 1), ("meant.csv", 0)] {
        let row = |frame: i32| format!("{}\n", frame - 51 + slip * i32::from(frame >= 50));
        let rows = String::from_iter((0..102).map(row));
        std::fs::write(lab.path(name), format!("opd_index\n{rows}")).unwrap();
    }
    lab.ok(&format!(
        "simulate scan.ome.tif --raw --rows 20 --cols 20 {FAULTS} --pattern true.csv --opd-samples 512"
    ));
    let run = lab.json("process scan.ome.tif slipped --positions meant.csv --opd-step-nm 81.21");
    let warning = run["warnings"][0].to_string();
    assert!(
        warning.contains("before frame 50") && warning.contains("--positions"),
        "{warning}"
    );
    let run = lab.json(&format!("process scan.ome.tif run {SCAN}"));
    assert_eq!(run["verdict"], "good");
}

#[test]
fn the_first_warning_names_the_cause_of_a_poor_cube() {
    for (flags, advice) in [("--bits 12", "Shorten"), ("--photons 1500", "would help")] {
        let lab = simulate(20, 20, &format!("{FAULTS} {flags}"));
        let run = lab.json(&format!("process scan.ome.tif run {SCAN}"));
        let warning = run["warnings"][0].to_string();
        assert!(warning.contains(advice), "{warning}");
    }
}
