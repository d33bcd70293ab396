//! A job that a release left half done must resume in every later one. The fixtures are never
//! regenerated.

use crate::support::{Lab, copy_tree, files, repository};

/// A lab with jobs of version 1 that have one of their two units stored, as a kill leaves them.
fn unfinished() -> Lab {
    let lab = Lab::new();
    copy_tree(&repository("tests/fixtures/v1/unfinished"), &lab.path(""));
    lab
}

/// Runs `line`, which must finish `run` and leave the files in its folder `kept` as they are.
fn resume(lab: &Lab, line: &str, run: &str, kept: &str) -> serde_json::Value {
    let is_finished = || lab.json(&format!("inspect {run}"))["finished"] == true;
    let folder = lab.path(run).join(kept);
    let stored = || {
        let written = |name: &str| folder.join(name).metadata().unwrap().modified().unwrap();
        let files = files(&folder).into_iter();
        Vec::from_iter(files.map(|(name, bytes)| (written(&name), name, bytes)))
    };
    let before = stored();
    assert!(!is_finished() && before.len() == 1);
    let summary = lab.json(line);
    assert!(is_finished() && stored().contains(&before[0]));
    summary
}

#[test]
fn an_unfinished_run_of_version_1_resumes() {
    let lab = unfinished();
    let line = "reconstruct frames --simd portable";
    let resumed = resume(&lab, &format!("{line} run"), "run", "cube");
    assert_eq!(resumed["timings"]["kept_units"], 1);
    lab.ok(&format!("{line} fresh"));
    let [old, new] = ["run", "fresh"].map(|run| lab.cube(run));
    assert_eq!([old.len(), new.len()], [33 * 32; 2]);
    for (old, new) in old.iter().zip(&new) {
        assert_eq!((old.row, old.col), (new.row, new.col));
        let [old, new] = [old, new].map(|pixel| pixel.certificate.objective);
        assert!((old - new).abs() <= 1e-3 * new);
    }
}

#[test]
fn an_unfinished_sweep_of_version_1_resumes() {
    let lab = unfinished();
    let resumed = resume(&lab, "run sweep.toml", "sweep", "trials");
    assert_eq!(resumed["computed_trials"], 2);
    let fresh = lab.json("run sweep.toml --output fresh");
    for point in 0..2 {
        let [old, new] = [&resumed, &fresh].map(|summary| &summary["rows"][point]);
        assert!(old["statistics"]["trials"] == 2 && old["point"] == new["point"]);
        let [old, new] = [old, new].map(|row| row["statistics"]["rsnr_db"].as_f64().unwrap());
        assert!((old - new).abs() < 0.1);
    }
}

#[test]
fn an_unfinished_batch_of_version_1_resumes() {
    let lab = unfinished();
    resume(&lab, "run batch.toml", "batch", "runs/first/cube");
    let [old, new] = ["first", "second"].map(|name| lab.cube(&format!("batch/runs/{name}")));
    assert_eq!([old.len(), new.len()], [6; 2]);
    for (old, new) in old.iter().zip(&new) {
        assert!((old.certificate.objective / new.certificate.objective - 1.0).abs() < 1e-3);
    }
}
