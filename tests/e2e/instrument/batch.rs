//! Job files of the kind `batch`.

use super::camera::{Camera, column, number, save, write};
use crate::support::{Lab, repository};
use std::collections::BTreeMap;

const NIGHT: &str = r#"
kind = "batch"
output = "out"
inputs = ["raw/*"]
name_pattern = "{well}_{current_ma}mA"

[import]
opd_step_nm = 81.21
opd_origin = "auto"

[[acquisition]]
input = "raw/B2_200mA.npy"
metadata = { remark = "=1+1" }
import = { opd_origin = 63.5 }
solver = { method = "nyquist" }
"#;

fn modified(lab: &Lab, file: &str) -> std::time::SystemTime {
    std::fs::metadata(lab.path(file))
        .unwrap()
        .modified()
        .unwrap()
}

#[test]
fn a_bad_file_is_reported_and_the_others_finish() {
    let (lab, camera) = (Lab::new(), Camera::real(128, 5, 6));
    let stack = camera.record(&camera.full_scan());
    for name in ["A1_100mA", "B2_200mA", "C3_300mA"] {
        save(&lab, &format!("raw/{name}.npy"), &stack);
    }
    lab.ok("simulate raw/ready --rows 4 --cols 4 --opd-samples 64");
    write(
        &lab,
        "raw/A1_100mA.npy",
        &std::fs::read(lab.path("raw/A1_100mA.npy")).unwrap()[..999],
    );
    write(&lab, "night.toml", NIGHT);
    assert_eq!(lab.json("run night.toml --dry-run")["units"], 4);
    assert!(!lab.path("out").exists());

    lab.refused(
        "run night.toml --workers 2",
        &["1 of 4", "A1_100mA.npy", "cut short"],
    );
    assert!(
        camera.rsnr_db(&lab, "out/runs/C3_300mA") > 12.0 && lab.cube("out/runs/ready").len() == 16
    );
    assert!(lab.ok("inspect out/runs/B2_200mA").contains("nyquist"));
    let summary = std::fs::read_to_string(lab.path("out/summary.csv")).unwrap();
    assert!(
        summary.contains(",failed,") && summary.contains(",200,'=1+1,B2"),
        "{summary}"
    );

    let kept = [
        "out/datasets/C3_300mA/dataset.json",
        "out/runs/C3_300mA/run.json",
    ];
    let before = kept.map(|file| modified(&lab, file));
    save(&lab, "raw/A1_100mA.npy", &stack);
    save(&lab, "raw/D4_400mA.npy", &stack);
    assert!(lab.ok("run night.toml").contains("5 of 5"));
    assert_eq!(before, kept.map(|file| modified(&lab, file)));
    assert_eq!(lab.cube("out/runs/A1_100mA"), lab.cube("out/runs/C3_300mA"));
    assert!(
        lab.run("run night.toml")
            .stderr
            .contains("out is finished already")
    );
    assert!(lab.ok("inspect out").contains("5 of 5"));

    write(
        &lab,
        "night.toml",
        format!("{NIGHT}\n[solver]\ndomain = \"real\""),
    );
    lab.refused("run night.toml", &["domain", "--overwrite"]);
    lab.ok("run night.toml --overwrite");
    assert_ne!(before[1], modified(&lab, kept[1]));
}

#[test]
fn a_table_gives_each_acquisition_its_settings() {
    let (lab, camera) = (Lab::new(), Camera::real(128, 3, 4));
    save(&lab, "day/scan.npy", &camera.record(&camera.full_scan()));
    write(
        &lab,
        "day/list.csv",
        "Monday\nFile;Name;OPD step nm;Method;Well\nscan.npy;a;40,5;min-energy;007\nscan.npy;b;80;;008\n",
    );
    write(
        &lab,
        "job.toml",
        "kind = \"batch\"\noutput = \"out\"\ntable = \"day/list.csv\"\n",
    );
    assert_eq!(
        lab.json("run job.toml")["acquisitions"][0]["metadata"],
        serde_json::json!({"Well": "007"})
    );
    let run = &lab.json("inspect out/runs/a")["manifest"];
    assert!(
        run["settings"]["method"]["value"] == "min-energy"
            && number(run, "/spectral_axis/opd_step_nm") == 40.5
    );
}

#[test]
fn bad_batches_are_refused_before_anything_is_written() {
    let lab = Lab::new();
    for (text, cause) in [
        ("", "empty"),
        ("inputs = [\"none/*.tif\"]", "matches no"),
        ("inputs = [\"a.tif\", \"a.npy\"]", "`name`"),
        (
            "inputs = [\"a.tif\"]\n[import]\nopd_stepnm = 3",
            "opd_stepnm",
        ),
        (
            "inputs = [\"a.tif\"]\n[exposure]\nreference_ma = [100]",
            "current_ma",
        ),
    ] {
        write(
            &lab,
            "job.toml",
            format!("kind = \"batch\"\noutput = \"out\"\n{text}"),
        );
        lab.refused("run job.toml", &[cause]);
    }
    assert!(!lab.path("out").exists());
}

#[test]
fn the_exposure_experiment_follows_the_paper() {
    let lab = Lab::new();
    lab.ok("simulate out/series --currents-ma 100:700:100 --rows 8 --cols 10 --opd-samples 1024 --noise-sigma 3");
    std::fs::copy(
        repository("jobs/examples/intensity-series.toml"),
        lab.path("job.toml"),
    )
    .unwrap();
    let manifest = lab.json("run job.toml --workers 3");
    let trials = lab.path("out/intensity-series/trials.csv");
    let ratios = |file: &std::path::Path| -> BTreeMap<[u32; 3], f64> {
        let [budgets, draws, currents, ratios] =
            ["reference_ma", "draw", "current_ma", "effective_ratio"]
                .map(|name| column(file, name));
        let key = |row: usize| [budgets[row], draws[row], currents[row]].map(|value| value as u32);
        (0..ratios.len())
            .map(|row| (key(row), ratios[row]))
            .collect()
    };
    let paper = ratios(&repository("tests/e2e/instrument/intensity_series.csv"));
    let gaps: Vec<f64> = ratios(&trials)
        .iter()
        .map(|(key, ratio)| ratio - paper[key])
        .collect();
    assert_eq!(gaps.len(), 2 * (7 + 6));
    // Both are random draws, so a pair differs by about 0.012 and the mean of all by 0.0025.
    let (mean, worst) = (
        gaps.iter().sum::<f64>() / 26.0,
        gaps.iter().fold(0.0, |worst, gap| gap.abs().max(worst)),
    );
    println!("effective ratios less the paper's: {mean:.4} on average, {worst:.4} at worst");
    assert!(mean.abs() < 0.0075 && worst < 0.05);
    let noise = |current: f64| {
        number(&manifest, "/experiment/noise/intercept")
            + current * number(&manifest, "/experiment/noise/slope_per_ma")
    };
    assert!(
        (noise(700.0) - 3.0).abs() < 0.1 && (noise(0.0) - 3.0 * 0.126 / 0.2268).abs() < 0.1,
        "{}",
        manifest["experiment"]
    );
    assert!(
        number(&manifest, "/experiment/trades/0/gain_db") > 2.0
            && manifest["experiment"]["truth"] == "700mA"
    );

    // One worker gives the same, and a lost unit alone is done again.
    let first = std::fs::read(&trials).unwrap();
    let units: Vec<String> = crate::support::files(&lab.path("out/intensity-series/acquisitions"))
        .into_keys()
        .collect();
    std::fs::remove_file(lab.path(&format!("out/intensity-series/acquisitions/{}", units[2])))
        .unwrap();
    lab.ok("run job.toml --workers 1");
    assert!(first == std::fs::read(&trials).unwrap());

    write(&lab, "out/series/700mA/part-000000.parquet", "broken");
    lab.refused("run job.toml", &["1 of 7", "700mA"]);
    assert!(
        lab.path("out/intensity-series/runs/600mA/run.json")
            .exists()
    );
}
