//! Where settings come from, and what the less usual ones do.

use super::tables::{columns, pixel, write};
use crate::support::{Lab, rsnr_db};
use serde_json::json;

#[test]
fn a_flag_beats_the_preset_and_the_data_set() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 3 --cols 3 --density power:1.5");
    let run =
        lab.json("reconstruct frames out --preset paper --domain real --noise-sigma 2 --two-sided");
    let expected = [
        ("domain", json!("real"), "given"),
        ("noise_sigma", json!(2.0), "given"),
        ("weights", json!("density"), "preset"),
        ("density", json!("power:1.5"), "dataset"),
        ("prior", json!("spectral"), "default"),
    ];
    for (key, value, source) in expected {
        assert_eq!(
            run["settings"][key],
            json!({ "value": value, "source": source })
        );
    }
    let pixel = &lab.cube("out")[4];
    assert_eq!(run["epsilon"], pixel.certificate.epsilon);
    assert_eq!((pixel.real.len(), pixel.imag.len()), (512, 512));
    assert_eq!(pixel.spectrum[70], (pixel.real[70] + pixel.real[442]) / 2.0);
    let wavenumber = run["spectral_axis"]["wavenumber_per_cm"][70]
        .as_f64()
        .unwrap();
    assert!((1e7 / wavenumber - 594.0).abs() < 0.1);
}

#[test]
fn what_is_unknown_is_asked_for_by_its_flag() {
    let lab = Lab::new();
    let mut row = pixel(0, 0);
    (row.2, row.3) = (row.2[9..12].into(), row.3[9..12].into());
    write(&lab, "few.parquet", columns(&[row]), 9);
    let line = "reconstruct few.parquet out";
    lab.refused(line, &["--opd-samples"]);
    lab.refused(&format!("{line} --opd-samples 64"), &["--noise-sigma"]);
    lab.refused(
        &format!("{line} --opd-samples 64 --epsilon 1 --weights density"),
        &["--density"],
    );
    lab.refused(
        &format!("{line} --opd-samples 64 --epsilon 1 --band-nm 400:700"),
        &["--opd-step-nm"],
    );
    lab.ok(&format!(
        "{line} --opd-samples 64 --epsilon 1 --preset paper"
    ));
}

#[test]
fn a_band_zeroes_the_rest_and_a_wrong_one_is_reported() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 6 --cols 6 --ratio 0.5");
    lab.ok("reconstruct frames out --band-nm 340:760");
    let spectrum = &lab.cube("out")[20].spectrum;
    assert!(
        spectrum[..55]
            .iter()
            .chain(&spectrum[123..])
            .all(|&x| x == 0.0)
            && spectrum[72] > 0.0
    );
    let text = lab.ok("reconstruct frames wrong --band-nm 200:210");
    assert!(
        text.contains("[infeasible]") && text.contains("Widen --band-nm"),
        "{text}"
    );
    let text = lab.ok("reconstruct frames short --max-iterations 4");
    assert!(
        text.contains("36 unconverged")
            && text.contains("[unconverged]")
            && text.contains("--max-iterations"),
        "{text}"
    );
}

#[test]
fn independent_tiles_come_close_to_the_coupled_solve() {
    let lab = Lab::new();
    lab.ok("simulate frames --scheme si --rows 30 --cols 27 --opd-samples 128 --ratio 0.4 --save-truth");
    let [coupled, tiled, apart] = ["", "--independent-tiles 16", "--prior spectral"].map(|flags| {
        lab.ok(&format!("reconstruct frames out --overwrite {flags}"));
        assert_eq!(lab.cube("out").len(), 810);
        rsnr_db(&lab.cube("out"), &lab.path("frames/truth.npy"))
    });
    assert!(
        tiled > coupled - 1.5 && tiled > apart + 1.0,
        "{coupled} {tiled} {apart}"
    );
}

#[test]
fn a_description_may_be_written_by_hand() {
    let lab = Lab::new();
    write(&lab, "frames/a.parquet", columns(&[pixel(0, 0)]), 9);
    let describe = |fields: &str| {
        let text = format!("\u{feff}{{\"format_version\": 1,\r\n{fields}}}");
        std::fs::write(lab.path("frames/dataset.json"), text).unwrap();
    };
    describe(r#""opd_samples": 128.0, "noise_sigma": 1"#);
    assert_eq!(
        lab.json("reconstruct frames out")["spectral_axis"]["bins"],
        65
    );
    describe(r#""opd_samples": 128, "noise_sigma": 1, "opd_step_nm": 1e-310"#);
    lab.refused("reconstruct frames tiny", &["stored opd_step_nm", "limits"]);
    lab.ok("reconstruct frames tiny --opd-step-nm 80");
    describe(r#""opd_samples": 128, "noise_sigma": 1e300"#);
    lab.refused("reconstruct frames loud", &["stored noise_sigma", "limits"]);
    describe(r#""noise_sgima": 1"#);
    lab.refused("inspect frames", &["dataset.json", "noise_sgima", "line 2"]);
}
#[path = "arrays.rs"]
mod arrays;
#[path = "findings.rs"]
mod findings;
