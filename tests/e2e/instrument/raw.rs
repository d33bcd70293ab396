//! Raw frames of a simulated instrument, through `import` and `reconstruct`.

use super::camera::{Camera, STEP, number, save, write};
use crate::support::{Lab, files};
use fti_operators::acquisition::{Pattern, Scheme};
use fti_pipeline::design::PatternFile;
use ndarray::{Array3, s};

/// Plays a pattern on the camera and on an ideal instrument. Returns what the faults cost, in dB.
fn loss_db(lab: &Lab, camera: &Camera, pattern: &Pattern, flags: &str) -> f64 {
    let mut design = PatternFile::new(pattern, camera.scene.shape()).unwrap();
    (design.grid, design.opd_step_nm) = (Some(camera.scene.grid()), Some(81.21));
    write(lab, "design.csv", design.to_csv().unwrap());
    let indices: Vec<i32> = design.frames.iter().map(|frame| frame.opd_index).collect();
    save(lab, "real.npy", &camera.record(&indices));
    let report = lab.json(&format!(
        "import real.npy real --positions design.csv {flags}"
    ));
    let ratio = number(&report, "/noise_sigma") / camera.sigma;

    camera.simulate_ideal(lab, "ideal", pattern);
    let [real, ideal] = ["real", "ideal"].map(|name| {
        lab.ok(&format!("reconstruct {name} {name}-run"));
        camera.rsnr_db(lab, &format!("{name}-run"))
    });
    println!(
        "{} {flags}: {real:.1} dB, ideal {ideal:.1} dB, σ {ratio:.3} of the truth",
        pattern.scheme()
    );
    assert!(ideal > 10.0 && (ratio - 1.0).abs() < 0.1);
    ideal - real
}

#[test]
fn coded_frames_calibrate_themselves() {
    let camera = Camera::real(512, 16, 20);
    for seed in 1..=3 {
        let loss = loss_db(
            &Lab::new(),
            &camera,
            &camera.draw(Scheme::Ci, 0.2, seed),
            "",
        );
        assert!(loss < 1.5, "{loss} dB with seed {seed}");
    }
}

#[test]
fn a_reference_calibrates_a_pattern_with_one_side() {
    let (lab, camera) = (
        Lab::new(),
        Camera {
            angle: 3.3,
            ..Camera::real(512, 8, 12)
        },
    );
    let indices = camera
        .draw(Scheme::Ci, 0.3, 1)
        .indices(0)
        .iter()
        .map(|k| k.abs())
        .collect();
    save(&lab, "lamp.npy", &camera.record(&camera.full_scan()));
    let loss = loss_db(
        &lab,
        &camera,
        &Pattern::coded(indices),
        "--reference lamp.npy --reference-zero 255",
    );
    assert!(loss < 1.5, "{loss} dB");

    let line = "import real.npy other --positions design.csv";
    lab.refused(
        &format!("{line} --reference lamp.npy"),
        &["255.5", "--reference-zero"],
    );
    assert!(lab.ok(line).contains("origin is taken as 0"));
}

#[test]
fn structured_frames_calibrate_themselves() {
    let (lab, camera) = (Lab::new(), Camera::real(512, 16, 16));
    let loss = loss_db(&lab, &camera, &camera.draw(Scheme::Si, 0.2, 1), "");
    assert!(loss < 1.5, "{loss} dB");
    assert!(lab.ok("inspect real-run").contains("joint"));
}

#[test]
fn noise_is_estimated_without_repeats() {
    let (lab, camera) = (Lab::new(), Camera::real(512, 12, 12));
    let mut indices = camera.draw(Scheme::Ci, 0.2, 4).indices(0).to_vec();
    indices.dedup();
    let loss = loss_db(&lab, &camera, &Pattern::coded(indices), "");
    assert!(loss < 1.5, "{loss} dB");
}

#[test]
fn a_full_scan_is_reported_and_transformed() {
    let (lab, camera) = (
        Lab::new(),
        Camera {
            angle: 3.0,
            ..Camera::real(512, 10, 12)
        },
    );
    let mut stack = camera.record(&camera.full_scan());
    stack
        .indexed_iter_mut()
        .for_each(|((frame, ..), value)| *value += 0.05 * (frame as f32 - 255.5));
    save(&lab, "scan.npy", &stack);
    save(&lab, "dark.npy", &Array3::from_elem((1, 10, 12), 100.0));
    let report = lab.json(&format!("import scan.npy frames {STEP} --dark dark.npy"));
    for (path, truth, slack) in [
        ("/grid", 512.0, 0.0),
        ("/origin/mean", 255.5, 0.05),
        ("/angle", 3.0, 0.05),
        ("/dc/min", 700.0, 0.3),
        ("/drift/mean", 25.55, 0.3),
        ("/noise_sigma", camera.sigma, 0.1 * camera.sigma),
    ] {
        assert!(
            (number(&report, path) - truth).abs() <= slack,
            "{path} in {report}"
        );
    }
    // A full transform keeps the noise of half the samples: 23 dB. Mertz's phase rectifies some.
    for (phase, least, most) in [
        ("stored", 22.0, 24.0),
        ("mertz", 19.0, 24.0),
        ("none", -9.0, 0.0),
    ] {
        lab.ok(&format!(
            "reconstruct frames {phase} --method nyquist --phase {phase}"
        ));
        let rsnr_db = camera.rsnr_db(&lab, phase);
        assert!(
            (least..most).contains(&rsnr_db),
            "{rsnr_db} dB with {phase}"
        );
    }
    let run =
        lab.json("reconstruct frames fine --method nyquist --window happ-genzel --zero-fill 4");
    assert_eq!(
        (
            number(&run, "/spectral_axis/bins"),
            lab.cube("fine")[0].spectrum.len()
        ),
        (1025.0, 1025)
    );
}

#[test]
fn saturated_samples_count_as_not_measured() {
    let (lab, mut camera) = (Lab::new(), Camera::real(256, 12, 12));
    camera.dc = 0.0;
    let mut stack = camera.record(&camera.full_scan());
    let lift = 1023.0 - 0.5 * stack.fold(0.0, |peak: f32, &value| peak.max(value));
    stack.mapv_inplace(|value| (value + lift).round().min(1023.0));
    stack.slice_mut(s![.., 0, 0]).fill(0.0);
    save(&lab, "scan.npy", &stack);
    let clipped = stack.iter().filter(|&&value| value == 1023.0).count();

    let report = lab.json(&format!("import scan.npy dropped {STEP}"));
    assert_eq!(
        [
            number(&report, "/saturated_samples"),
            number(&report, "/dead_pixels")
        ],
        [clipped as f64, 1.0]
    );
    assert_eq!(number(&report, "/samples"), (143 * 256 - clipped) as f64);
    lab.ok(&format!("import scan.npy kept {STEP} --saturation inf"));
    let [dropped, kept] = ["dropped", "kept"].map(|name| {
        assert!(
            lab.ok(&format!("reconstruct {name} {name}-run"))
                .contains("spectral prior")
        );
        camera.rsnr_db(&lab, &format!("{name}-run"))
    });
    assert!(dropped > kept + 1.0, "{dropped} dB against {kept} dB");
}

#[test]
fn blocks_give_the_same_files_for_any_workers_and_order() {
    let (lab, camera) = (Lab::new(), Camera::real(32, 96, 100));
    let stack = camera.record(&camera.full_scan());
    save(&lab, "rows.npy", &stack);
    save(&lab, "cols.npy", &stack.reversed_axes());
    let flags = format!("{STEP} --opd-origin 15.5 --no-phase");
    lab.ok(&format!(
        "import rows.npy one {flags} --axes zyx --workers 1"
    ));
    lab.ok(&format!(
        "import rows.npy three {flags} --axes zyx --workers 3"
    ));
    lab.ok(&format!("import cols.npy turned {flags} --axes xyz"));
    let [one, three, turned] = ["one", "three", "turned"].map(|name| files(&lab.path(name)));
    assert!(one.contains_key("part-000001.parquet") && one == three);
    assert!(one["calibration.ome.tif"] == turned["calibration.ome.tif"]);
}
