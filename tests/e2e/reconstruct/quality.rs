//! From a specimen to a cube of known quality, through the real commands.

use crate::support::{Lab, files, rsnr_db, test_data};

#[test]
fn any_number_of_workers_writes_the_same_bytes() {
    let lab = Lab::new();
    let cases = [
        ("ci", "--prior spectral"),
        ("si", "--prior joint"),
        ("si", "--spatial-basis anisotropic --domain real"),
    ];
    for (case, (scheme, flags)) in cases.into_iter().enumerate() {
        lab.ok(&format!(
            "simulate in{case} --scheme {scheme} --rows 37 --cols 43 --opd-samples 64 --ratio 0.4"
        ));
        let cubes = [1, 2, 5].map(|workers| {
            let summary = lab.json(&format!(
                "reconstruct in{case} out{case}-{workers} {flags} --workers {workers}"
            ));
            assert_eq!(summary["counts"]["solved"], 37 * 43);
            files(&lab.path(&format!("out{case}-{workers}/cube")))
        });
        assert!(
            cubes[0].len() > 1 && cubes[0] == cubes[1] && cubes[0] == cubes[2],
            "{flags}"
        );
    }
}

#[test]
fn few_nearly_exact_samples_do_not_drive_the_threshold_away() {
    let lab = Lab::new();
    lab.ok("simulate frames --scheme si --ratio 0.02 --snr-db 54");
    let flags = "--preset paper --tolerance 0.01 --max-iterations 900 --no-error-estimate";
    let run = lab.json(&format!("reconstruct frames out {flags}"));
    assert_eq!(run["counts"]["solved"], 64 * 64);
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_real_cells_reach_the_quality_of_the_numpy_reference() {
    let lab = Lab::new();
    let methods = ["--method min-energy --preset paper", "--preset paper", ""];
    for (name, expected) in [
        ("coded", [7.1, 11.5, 17.3]),
        ("structured", [5.8, 22.6, 27.4]),
    ] {
        lab.borrow(&format!("cells/{name}.parquet"), name);
        for (flags, expected) in methods.iter().zip(expected) {
            lab.ok(&format!(
                "reconstruct {name} out --overwrite --opd-samples 512 --noise-sigma 1.3652 {flags}"
            ));
            let found = rsnr_db(&lab.cube("out"), &test_data("cells/truth.npy"));
            println!("{name} {flags}: {found:.2} dB");
            assert!((found - expected).abs() < 0.5, "{name} {flags}: {found} dB");
        }
    }
}

#[test]
fn the_demo_ranks_the_scans_at_equal_dose_and_draws_them() {
    let lab = Lab::new();
    let demo = lab.json("demo");
    let results = demo["results"].as_array().unwrap();
    let rsnr_db = Vec::from_iter(
        results
            .iter()
            .map(|result| result["rsnr_db"].as_f64().unwrap()),
    );
    let [transformed, fitted, designed, _, few_fitted, few_designed] = rsnr_db[..] else {
        panic!("{rsnr_db:?}");
    };
    assert!(
        fitted > transformed + 10.0 && designed > fitted - 1.0,
        "{rsnr_db:?}"
    );
    assert!(
        few_designed > few_fitted + 3.0 && few_designed > 25.0,
        "{rsnr_db:?}"
    );
    assert!(results.iter().all(|result| result["photons"] == 2e5));

    let last = format!("{}/report.html", results[5]["output"].as_str().unwrap());
    let page = std::fs::read_to_string(lab.path(&last)).unwrap();
    for figure in [
        "bleaching",
        "lamp",
        "drift",
        "components",
        "component-3",
        "component-3-sigma",
    ] {
        assert!(
            page.contains(&format!("<figure id=\"{figure}\">")),
            "{figure}"
        );
    }
    assert!(files(&lab.path("fti-demo"))["demo.png"].starts_with(b"\x89PNG"));
    assert_eq!(lab.json("demo"), demo);
}
