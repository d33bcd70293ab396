//! Small versions of the example jobs, which must show what the paper shows.

use super::{number, rows, run, select};
use crate::support::{Lab, repository};
use serde_json::{Value, json};

/// Runs an example with other values for some of its keys.
fn shrunk(name: &str, changes: &[(&str, &str)]) -> Vec<Value> {
    let text = std::fs::read_to_string(repository(&format!("jobs/examples/{name}.toml"))).unwrap();
    let change = |line: &str| {
        changes
            .iter()
            .find(|(start, _)| line.starts_with(start))
            .map_or(line, |(_, new)| new)
            .to_owned()
            + "\n"
    };
    let lab = Lab::new();
    run(
        &lab,
        &text.lines().map(change).collect::<String>(),
        "--output out",
    );
    rows(&lab.path("out/statistics.parquet"))
}

#[test]
fn the_exponent_one_succeeds_where_eight_never_does() {
    let changes = [
        ("trials", "trials = 3"),
        ("density", "density = ['power:1', 'power:8']"),
        ("ratio", "ratio = [0.02, 0.2, 0.5]"),
    ];
    let statistics = shrunk("phase-transition", &changes);
    let rate = |scheme, ratio| {
        number(
            &statistics,
            json!({"scheme": scheme, "density": "power:1", "ratio": ratio}),
            "success_rate",
        )
    };
    assert_eq!(
        [rate("ci", 0.02), rate("ci", 0.5), rate("si", 0.2)],
        [0.0, 1.0, 1.0]
    );
    assert_eq!(
        select(
            &statistics,
            &json!({"density": "power:8", "successes": 0, "undecided": 0})
        )
        .len(),
        6
    );
}

#[test]
fn a_designed_pattern_beats_a_random_one_and_a_short_scan() {
    let changes = [
        ("trials", "trials = 2\n[scene]\nrows = 24\ncols = 24"),
        ("frames", "frames = 16"),
    ];
    let statistics = shrunk("patterns", &changes);
    let level = |pattern| number(&statistics, json!({"pattern": pattern}), "rsnr_db");
    assert!(
        level("designed") > level("random").max(level("short-scan")) + 3.0,
        "{statistics:?}"
    );
}

#[test]
fn structured_light_beats_coded_and_peaks_below_a_full_scan() {
    let changes = [
        ("trials", "trials = 2"),
        ("kind = \"cells\"", "rows = 16\ncols = 16"),
        ("ratio", "ratio = [0.2, 0.5, 1.0]"),
    ];
    let statistics = shrunk("quality", &changes);
    assert_eq!(statistics.len(), 30);
    let level = |scheme, method, exposure, ratio| {
        let prior = if scheme == "ci" { "spectral" } else { "joint" };
        number(
            &statistics,
            json!({"scheme": scheme, "prior": prior, "method": method, "exposure": exposure, "ratio": ratio}),
            "rsnr_db",
        )
    };
    let plain = |scheme, method| level(scheme, method, "unconstrained", 0.2);
    assert!(plain("si", "l1") > plain("ci", "l1") + 3.0);
    assert!(plain("ci", "l1") > plain("ci", "min-energy") + 2.0);
    assert!((plain("si", "min-energy") - 5.02).abs() < 2.0);
    assert!(level("si", "l1", "constrained", 0.5) > level("si", "l1", "constrained", 1.0));
    assert_eq!(
        level("si", "l1", "constrained", 1.0),
        level("si", "l1", "unconstrained", 1.0)
    );
}
