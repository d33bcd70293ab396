//! What a release stored must open in every later one. The fixtures are never regenerated.

use crate::support::{Lab, files, repository};

/// A lab with copies of the data set and the run of format version 1.
fn version_1() -> Lab {
    let lab = Lab::new();
    for folder in ["frames", "run", "run/cube"] {
        std::fs::create_dir(lab.path(folder)).unwrap();
        for (name, bytes) in files(&repository("tests/fixtures/v1").join(folder)) {
            std::fs::write(lab.path(folder).join(name), bytes).unwrap();
        }
    }
    lab
}

#[test]
fn a_data_set_and_a_run_of_version_1_open_whole() {
    let lab = version_1();
    assert_eq!(lab.json("inspect frames")["samples"], 96);
    assert_eq!(lab.json("inspect run")["finished"], true);
    let stored = lab.cube("run");
    lab.ok("reconstruct frames fresh --two-sided");
    assert_eq!(
        (stored.len(), stored[0].spectrum.len(), stored[0].real.len()),
        (6, 17, 32)
    );
    for (old, new) in stored.iter().zip(lab.cube("fresh")) {
        assert!((old.certificate.objective / new.certificate.objective - 1.0).abs() < 1e-3);
    }
    assert_eq!(
        lab.json("reconstruct frames run --two-sided")["timings"]["kept_units"],
        1
    );
}

#[test]
fn a_newer_version_is_refused() {
    for (file, line) in [
        ("frames/dataset.json", "inspect frames"),
        ("run/run.json", "inspect run"),
        ("run/plan.json", "inspect run"),
    ] {
        let lab = version_1();
        let text = std::fs::read_to_string(lab.path(file)).unwrap();
        std::fs::write(
            lab.path(file),
            text.replace("\"format_version\": 1", "\"format_version\": 2"),
        )
        .unwrap();
        lab.refused(line, &[file, "version 2", "upgrade"]);
    }
}
