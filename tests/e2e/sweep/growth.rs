//! A sweep that is run again, extended, damaged or shrunk.

use super::{SMALL, refused, rows, run};
use crate::support::{Lab, copy_tree, files, repository};

fn statistics(lab: &Lab, output: &str) -> Vec<u8> {
    std::fs::read(lab.path(output).join("statistics.parquet")).unwrap()
}

#[test]
fn a_grown_sweep_computes_only_what_is_new_and_equals_a_fresh_one() {
    let lab = Lab::new();
    let small = format!("cubes = true\n{SMALL}");
    assert_eq!(run(&lab, &small, "--workers 1")["computed_trials"], 12);
    assert_eq!(run(&lab, &small, "")["computed_trials"], 0);
    let before = files(&lab.path("out/trials"));

    // More trials, a value in front of the others, and a key that was not there.
    let large = small
        .replace("trials = 3", "trials = 12")
        .replace("[0.3,", "[0.2, 0.3,")
        + "method = ['min-energy', 'l1']\n";
    assert_eq!(run(&lab, &large, "--dry-run")["missing_trials"], 132);
    assert_eq!(run(&lab, &large, "--workers 2")["computed_trials"], 132);
    let after = files(&lab.path("out/trials"));
    assert!(
        before
            .iter()
            .all(|(name, bytes)| after.get(name) == Some(bytes))
    );
    assert_eq!(rows(&lab.path("out/trials")).len(), 144);

    run(&lab, &large, "--output fresh --workers 3");
    assert_eq!(statistics(&lab, "out"), statistics(&lab, "fresh"));
    assert_eq!(files(&lab.path("out/cubes")).len(), 24);
    assert_eq!(
        files(&lab.path("out/cubes")),
        files(&lab.path("fresh/cubes"))
    );
    assert_eq!(lab.json("inspect out")["finished"], true);
}

#[test]
fn a_lost_or_damaged_file_is_done_again_to_the_bit() {
    let lab = Lab::new();
    run(&lab, SMALL, "--workers 2");
    let (whole, table) = (files(&lab.path("out/trials")), statistics(&lab, "out"));
    let names: Vec<&String> = whole.keys().collect();
    std::fs::remove_file(lab.path("out/trials").join(names[0])).unwrap();
    let mut bytes = whole[names[2]].clone();
    bytes[100] ^= 1;
    std::fs::write(lab.path("out/trials").join(names[2]), bytes).unwrap();
    assert_eq!(run(&lab, SMALL, "--workers 1")["computed_trials"], 6);
    assert_eq!(
        (files(&lab.path("out/trials")), statistics(&lab, "out")),
        (whole, table)
    );
}

/// The trials of the first format, which every later version must take as they are.
#[test]
fn a_sweep_of_the_first_format_can_grow() {
    let (lab, fixture) = (Lab::new(), repository("tests/fixtures/sweep"));
    copy_tree(&fixture.join("v1"), &lab.path("out"));
    lab.ok("report out");
    let job = std::fs::read_to_string(fixture.join("job.toml")).unwrap();
    assert_eq!(
        run(
            &lab,
            &job.replace("trials = 2", "trials = 3"),
            "--output out"
        )["computed_trials"],
        1
    );

    let manifest = std::fs::read_to_string(lab.path("out/run.json")).unwrap();
    std::fs::write(
        lab.path("out/run.json"),
        manifest.replace("\"format_version\": 1", "\"format_version\": 2"),
    )
    .unwrap();
    lab.refused("report out", &["upgrade fti"]);
}

#[test]
fn stored_trials_are_dropped_only_on_request() {
    let lab = Lab::new();
    run(&lab, SMALL, "");
    let before = files(&lab.path("out"));
    let fewer = SMALL.replace("[0.3, 0.6]", "0.6");
    refused(&lab, &fewer, &["6 trials", "--overwrite"]);
    refused(
        &lab,
        &format!("{SMALL}[solver]\ndomain = 'real'"),
        &["12 trials", "--overwrite"],
    );
    refused(
        &lab,
        &format!("seed = 2\n{SMALL}"),
        &["seed was 1 and is now 2", "--overwrite"],
    );
    assert_eq!(files(&lab.path("out")), before);

    assert_eq!(run(&lab, &fewer, "--overwrite")["computed_trials"], 0);
    assert_eq!(rows(&lab.path("out/trials")).len(), 6);
}
