//! The raw record: its cost, its findings, and positions off the grid.

use super::camera::{Camera, STEP, number, save, save_column, write};
use crate::support::{Lab, files};
use fti_operators::acquisition::Scheme;
use parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::Value;

fn codes(report: &Value) -> Vec<&str> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings.map(|own| own["code"].as_str().unwrap()).collect()
}

fn description(lab: &Lab, name: &str) -> Value {
    serde_json::from_slice(&files(&lab.path(name))["dataset.json"]).unwrap()
}

/// The size of a part with its description, over that of the columns of version 1 alone in the data set
/// `plain`, which has as many samples.
fn growth(lab: &Lab, name: &str, plain: &str) -> f64 {
    let stored = files(&lab.path(name));
    let part = &stored["part-000000.parquet"];
    let file = std::fs::File::open(lab.path(plain).join("part-000000.parquet")).unwrap();
    let reader = SerializedFileReader::new(file).unwrap();
    let columns = reader.metadata().row_group(0).columns().iter();
    let gridded = columns.filter(|column| {
        ["row", "col", "opd_index", "samples", "phase"].contains(&&*column.column_path().parts()[0])
    });
    let gridded: i64 = gridded.map(|column| column.compressed_size()).sum();
    (part.len() + stored["dataset.json"].len()) as f64 / gridded as f64
}

#[test]
fn the_record_adds_less_than_a_quarter_to_a_coded_scan() {
    let (lab, camera) = (Lab::new(), Camera::real(256, 32, 32));
    let indices = camera.draw(Scheme::Ci, 0.2, 1).indices(0).to_vec();
    save(&lab, "scan.npy", &camera.record(&indices));
    save_column(&lab, "coded.csv", "opd_index", &indices);
    lab.ok(&format!(
        "import scan.npy frames {STEP} --positions coded.csv"
    ));
    let growth = growth(&lab, "frames", "frames");
    assert!(growth <= 1.25, "{growth}");
    let inspected = lab.json("inspect frames");
    assert_eq!(
        inspected["description"]["recorded_exposures"],
        indices.len()
    );
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn a_cameras_frames_import_on_or_off_the_grid_and_grow_little() {
    let lab = Lab::new();
    for (name, positions) in [("ordinary", "coded"), ("few", "few"), ("uneven", "uneven")] {
        lab.borrow(&format!("raw/{name}.tif"), &format!("{name}.tif"));
        lab.borrow(&format!("raw/{positions}.csv"), &format!("{name}.csv"));
        let report = lab.json(&format!(
            "import {name}.tif {name} {STEP} --positions {name}.csv"
        ));
        assert_eq!(codes(&report).contains(&"off_grid"), name == "uneven");
        // Moved samples are stored more tightly than version 1 stored any.
        let growth = growth(&lab, name, if name == "uneven" { "ordinary" } else { name });
        assert!(growth <= 1.25, "{name}: {growth}");
        assert!(number(&report, "/origin/mean").abs() < 2.0, "{report}");
    }
    // Positions from an unknown zero, where bleaching once led the search 40 steps astray.
    let list = std::fs::read_to_string(lab.path("ordinary.csv")).unwrap();
    write(&lab, "steps.csv", list.replace("opd_index", "position"));
    let report = lab.json(&format!(
        "import ordinary.tif steps {STEP} --positions steps.csv"
    ));
    assert!(number(&report, "/origin/mean").abs() < 2.0, "{report}");
}

#[test]
fn nanometres_from_any_zero_give_the_same_samples() {
    let (lab, camera) = (Lab::new(), Camera::real(128, 4, 6));
    save(&lab, "scan.npy", &camera.record(&camera.full_scan()));
    let whole = lab.json(&format!("import scan.npy whole {STEP}"));
    let list = |error: fn(i32) -> f64| {
        let lines = (0..128).map(|t| format!("{}\n", (f64::from(t) + 1000.5 + error(t)) * 81.21));
        format!("opd_nm\n{}", lines.collect::<String>())
    };
    write(&lab, "even.csv", list(|_| 0.0));
    write(&lab, "shaky.csv", list(|t| 0.2 * f64::from(t % 3 - 1)));

    let even = lab.json("import scan.npy even --positions even.csv");
    assert!((number(&even, "/opd_step_nm") - 81.21).abs() < 1e-9);
    let moved = number(&even, "/origin/mean") - number(&whole, "/origin/mean");
    assert!((moved - 1000.5).abs() < 1e-6, "{moved}");
    assert_eq!(codes(&even), ["grid_assumed"; 2]);
    let [ours, theirs] = ["even", "whole"].map(|name| {
        lab.ok(&format!(
            "reconstruct {name} {name}-run --method nyquist --phase stored"
        ));
        camera.rsnr_db(&lab, &format!("{name}-run"))
    });
    assert!(
        ours > 15.0 && (ours - theirs).abs() < 1e-3,
        "{ours} {theirs}"
    );

    let line = format!("import scan.npy shaky {STEP} --positions shaky.csv --opd-samples 128");
    let shaky = lab.json(&format!("{line} --opd-origin 1064.1 --no-phase"));
    assert!((number(&shaky, "/origin/mean") - 1064.1).abs() < 1e-6);
    assert_eq!(codes(&shaky), ["off_grid"]);
    assert_eq!(shaky["notes"][0], shaky["findings"][0]["message"]);
    let stored = description(&lab, "shaky");
    assert_eq!(stored["calibration"]["findings"], shaky["findings"]);
    assert!((number(&stored, "/record/position/2") - 1002.7).abs() < 1e-9);
}

#[test]
fn a_changed_record_is_another_input_and_a_damaged_one_is_refused() {
    let (lab, camera) = (Lab::new(), Camera::real(64, 2, 3));
    save(&lab, "scan.npy", &camera.record(&camera.full_scan()));
    lab.ok(&format!("import scan.npy frames {STEP}"));
    let line = "reconstruct frames run --method nyquist";
    lab.ok(line);
    let whole = description(&lab, "frames");
    for (path, value, cause) in [
        ("/record/dark_level", 3.into(), "--overwrite"),
        ("/record/position", vec![0, 1].into(), "64 exposures, but 2"),
        ("/record/exposures", (1 << 21).into(), "limits"),
        ("/parts/0/record_checksum", "0".into(), "corrupted"),
    ] {
        let mut changed = whole.clone();
        *changed.pointer_mut(path).unwrap() = value;
        write(&lab, "frames/dataset.json", changed.to_string());
        lab.refused(line, &[cause]);
    }
}
