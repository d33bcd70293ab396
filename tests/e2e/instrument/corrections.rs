//! Faults that are corrected before a solve, and conflicts that are named.

use super::camera::{load, number, save, write};
use super::emitter::{Emitter, GREEN, SHAPE, centred, list};
use crate::support::{Lab, test_data};
use ndarray::{Array3, s};

const STEP: &str = "--opd-step-nm 100";

#[test]
fn frames_without_faults_have_no_findings() {
    let lab = Lab::new();
    save(&lab, "scan.npy", &GREEN.record(&centred(256)));
    let (rsnr_db, codes) = GREEN.score(&lab, STEP, "nyquist");
    assert!(rsnr_db > 35.0 && codes.is_empty(), "{rsnr_db} {codes:?}");
}

#[test]
fn blank_frames_and_a_dead_lamp_are_left_out() {
    for blank in [255..256, 129..130, 170..256] {
        let mut frames = GREEN.record(&centred(256));
        frames.slice_mut(s![blank, .., ..]).fill(0.0);
        GREEN.check(&Lab::new(), &frames, STEP, "nyquist", &["blank_frame"]);
    }
}

#[test]
fn fading_spikes_and_clipping_are_corrected() {
    let (lab, mut frames) = (Lab::new(), GREEN.record(&centred(256)));
    for ((frame, ..), count) in frames.indexed_iter_mut() {
        *count = (100.0 + *count * (-(frame as f32) / 256.0).exp()).round();
    }
    (frames[[30, 2, 3]], frames[[120, 0, 1]]) = (9000.0, 9000.0);
    for method in ["nyquist", "min-energy"] {
        GREEN.check(&lab, &frames, STEP, method, &["bleaching", "outliers"]);
    }
    let clipped = GREEN.record(&centred(256)).mapv(|count| count.min(1400.0));
    GREEN.check(
        &lab,
        &clipped,
        &format!("{STEP} --saturation 1400"),
        "nyquist",
        &["saturated"],
    );
}

#[test]
fn a_flat_field_and_a_background_are_taken_out() {
    let (lab, positions) = (Lab::new(), centred(256));
    let stray = Emitter { nm: 700.0, ..GREEN }.record(&positions) / 2.0;
    let flat =
        |frames| Array3::from_shape_fn((frames, SHAPE.0, SHAPE.1), |at| 1.0 - 0.08 * at.2 as f32);
    save(&lab, "flat.npy", &(flat(1) * 900.0 + 100.0));
    save(&lab, "dark.npy", &(flat(1) * 0.0 + 100.0));
    save(&lab, "stray.npy", &(&stray + 100.0));
    let frames = GREEN.record(&positions) * flat(256) + &stray + 100.0;
    let flags = format!("{STEP} --flat-field flat.npy --dark dark.npy --background stray.npy");
    GREEN.check(&lab, &frames, &flags, "nyquist", &[]);
    save(&lab, "stray.npy", &flat(7));
    lab.refused(
        &format!("import scan.npy other {flags}"),
        &["stray.npy", "7 frames"],
    );
}

#[test]
fn a_shifted_or_reversed_reference_is_aligned() {
    let lab = Lab::new();
    let [lamp, dye] = [70.0, 25.0].map(|width_nm| Emitter {
        width_nm,
        phase: 1.2,
        ..GREEN
    });
    save(&lab, "lamp.npy", &lamp.record(&centred(256)));
    let flags = format!("{STEP} --reference lamp.npy");
    for (shift, direction) in [(3.0, 1.0), (-0.3, 1.0), (0.0, -1.0)] {
        let positions = Vec::from_iter(centred(256).iter().map(|z| direction * z + shift));
        let method = "nyquist --phase stored";
        dye.check(
            &lab,
            &dye.record(&positions),
            &flags,
            method,
            &["reference_aligned"],
        );
    }
    let line = format!("import scan.npy other {flags} --reference-zero 0");
    lab.refused(&line, &["--reference-zero is 0", "leave it out"]);
    save(&lab, "scan.npy", &dye.record(&centred(256)));
    assert_eq!(dye.score(&lab, &flags, "nyquist").1, [""; 0]);
}

#[test]
fn a_given_origin_is_used_or_its_conflict_is_named() {
    let (lab, even) = (
        Lab::new(),
        Emitter {
            phase: 0.0,
            ..GREEN
        },
    );
    let one_sided = even.record(&Vec::from_iter((0..256).map(f64::from)));
    even.check(
        &lab,
        &one_sided,
        &format!("{STEP} --opd-origin 0"),
        "nyquist",
        &["origin_assumed"],
    );
    even.check(&lab, &one_sided, STEP, "nyquist", &["origin_assumed"]);
    let advised = even.score(
        &lab,
        &format!("{STEP} --opd-origin 0 --no-phase"),
        "nyquist",
    );
    assert!(advised.0 > 30.0 && advised.1.is_empty());

    let frames = GREEN.record(&centred(256));
    GREEN.check(
        &lab,
        &frames,
        &format!("{STEP} --opd-origin 125"),
        "nyquist",
        &["origin_conflict"],
    );
    let report = lab.json(&format!("import scan.npy other {STEP} --opd-origin 125"));
    assert!(report["origin_source"] == "found" && number(&report, "/given_origin") == 125.0);
}

#[test]
fn a_burst_far_from_the_designs_is_refused_and_the_advice_mends_it() {
    let (lab, frames) = (Lab::new(), GREEN.record(&centred(256)));
    save(&lab, "scan.npy", &frames);
    list(&lab, "opd_index", (-98..158).map(f64::from));
    let flags = format!("{STEP} --positions positions.csv");
    lab.refused(
        &format!("import scan.npy frames {flags}"),
        &["--opd-origin 30"],
    );
    GREEN.check(
        &lab,
        &frames,
        &format!("{flags} --opd-origin 30"),
        "nyquist",
        &[],
    );
}

#[test]
fn two_sweeps_in_one_file_lead_to_positions() {
    let (lab, there) = (Lab::new(), centred(256));
    let both = Vec::from_iter(there.iter().chain(there.iter().rev()).copied());
    let frames = GREEN.record(&both);
    save(&lab, "scan.npy", &frames);
    lab.refused(&format!("import scan.npy frames {STEP}"), &["--positions"]);
    assert!(
        lab.ok(&format!("import scan.npy told {STEP} --opd-origin 127.6"))
            .contains("--positions")
    );
    list(&lab, "position", both.iter().map(|z| z.floor()));
    GREEN.check(
        &lab,
        &frames,
        &format!("{STEP} --positions positions.csv"),
        "nyquist",
        &[],
    );
}

#[test]
fn steps_and_masks_that_disagree_are_named() {
    let (lab, frames) = (Lab::new(), GREEN.record(&centred(256)));
    list(&lab, "opd_nm", (0..256).map(|at| f64::from(100 * at)));
    let flags = "--positions positions.csv --opd-step-nm 50";
    GREEN.check(&lab, &frames, flags, "nyquist", &["step_conflict"]);
    let design: String = (-127..=128).map(|k| format!("{k},100\n")).collect();
    write(
        &lab,
        "positions.csv",
        format!("opd_index,opd_step_nm\n{design}"),
    );
    assert!(
        lab.ok(&format!("import scan.npy other {flags}"))
            .contains("designed for 100 nm")
    );

    let lit: String = (0..256)
        .map(|at| format!("{at},{},{},3\n", at - 127, at % 3))
        .collect();
    write(
        &lab,
        "positions.csv",
        format!("frame,opd_index,row,col,rows,cols\n0,-127,0,0,3,4\n{lit}"),
    );
    lab.refused(
        &format!("import scan.npy masked {flags}"),
        &["3 × 4", "6 × 8"],
    );
    write(
        &lab,
        "positions.csv",
        format!("frame,opd_index,row,col\n{lit}"),
    );
    assert!(
        lab.ok(&format!("import scan.npy masked {flags}"))
            .contains("first 3 × 4")
    );
}

#[test]
fn a_stack_given_to_reconstruct_and_a_bad_cell_name_their_cause() {
    let lab = Lab::new();
    save(&lab, "scan.npy", &GREEN.record(&centred(64)));
    lab.refused("reconstruct scan.npy run", &["scan.npy", "fti import"]);
    write(
        &lab,
        "list.csv",
        "input,opd_step_nm,noise_sigma\nscan.npy,100,n/a\n",
    );
    write(
        &lab,
        "job.toml",
        "kind = 'batch'\noutput = 'out'\ntable = 'list.csv'\n",
    );
    lab.refused("run job.toml", &["line 2", "noise_sigma"]);
}

/// Prints the table of docs/calibration.md.
#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn l1_comes_near_an_aligned_instrument_on_faulty_frames() {
    let truth = load(&test_data("cells/truth.npy"));
    let truth = truth.slice(s![46..=118, .., ..]).mapv(f64::from);
    let cases = [
        ("aligned", "coded", 18.5),
        ("ordinary", "coded", 14.5),
        ("uneven", "uneven", 14.5),
    ];
    for (frames, positions, least_db) in cases {
        let lab = Lab::new();
        lab.borrow(&format!("raw/{frames}.tif"), "scan.tif");
        lab.borrow(&format!("raw/{positions}.csv"), "scan.csv");
        lab.ok("import scan.tif frames --positions scan.csv --opd-step-nm 81.21 --opd-samples 512");
        lab.ok("reconstruct frames run --tolerance 0.01 --no-error-estimate");
        lab.ok("export run cube.npy");
        let cube = load(&lab.path("cube.npy"));
        let cube = cube.slice(s![46..=118, .., ..]).mapv(f64::from);
        let explained = (&cube * &truth).sum().powi(2) / cube.pow2().sum() / truth.pow2().sum();
        let rsnr_db = -10.0 * (1.0 - explained).log10();
        println!("{frames}: {rsnr_db:.1} dB");
        assert!(rsnr_db > least_db);
    }
}
