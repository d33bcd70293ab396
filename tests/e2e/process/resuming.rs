//! Reruns of `fti process`: after a cut, after damage, and with other settings.

use super::{EVEN, SCAN, simulate};
use crate::support::{Lab, files};

/// Damages a finished run as a kill and a bad disk would, and checks that a rerun mends it.
pub(super) fn mend(lab: &Lab, line: &str, run: &str) -> serde_json::Value {
    let results = || {
        let mut found = files(&lab.path(run));
        found.retain(|name, _| !["run.json", "report.html"].contains(&name.as_str()));
        (found, files(&lab.path(run).join("blocks")))
    };
    let before = results();
    std::fs::write(lab.path(run).join("cube.ome.tif"), "cut short").unwrap();
    lab.refused(&format!("inspect {run}"), &["cube.ome.tif", "damaged"]);
    let lost = before.1.keys().next().unwrap();
    std::fs::remove_file(lab.path(run).join("blocks").join(lost)).unwrap();
    std::fs::remove_file(lab.path(run).join("run.json")).unwrap();
    let summary = lab.json(&format!("{line} --workers 3"));
    assert!(results() == before && lab.path(run).join("report.html").exists());
    assert_eq!(summary["timings"]["kept_units"], before.1.len() - 1);
    summary
}

#[test]
fn a_rerun_does_only_what_is_missing_and_replaces_nothing_unasked() {
    let lab = simulate(3, 2900, "--even-steps 1 --ratio 0.06 --photons 5e4");
    let line = format!("process scan.ome.tif run {SCAN} --method nyquist --no-error-estimate");
    lab.ok(&format!("{line} --workers 1"));
    assert!(mend(&lab, &line, "run")["timings"]["kept_units"].as_u64() > Some(0));
    lab.refused(
        &format!("{line} --window triangle"),
        &["another run", "window"],
    );
    lab.refused(&format!("{line} --all-bins"), &["another run", "all_bins"]);
}

#[test]
fn a_users_file_in_the_output_is_kept() {
    let lab = simulate(4, 4, EVEN);
    std::fs::create_dir(lab.path("run")).unwrap();
    std::fs::write(lab.path("run/cube.ome.tif"), "mine").unwrap();
    let line = format!("process scan.ome.tif run {SCAN} --method nyquist");
    lab.refused(&line, &["cube.ome.tif", "did not write"]);
    assert_eq!(
        std::fs::read(lab.path("run/cube.ome.tif")).unwrap(),
        b"mine"
    );
    lab.ok(&format!("{line} --overwrite"));
}
