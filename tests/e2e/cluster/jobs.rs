//! Job files on many processes.

use super::losses::kill_at_seeded_requests;
use super::{Case, fleet};
use crate::support::Lab;

const SWEEP: &str = r#"
kind = "sweep"
output = "unused"
trials = 5

[scene]
kind = "sparse"
opd_samples = 64

[grid]
scheme = ["ci", "si"]
ratio = [0.3, 0.5, 0.7]
snr_db = [20.0]

[solver]
tolerance = 0.05
"#;

#[test]
fn a_sweep_survives_the_death_of_any_process() {
    let lab = Lab::new();
    std::fs::write(lab.path("job.toml"), SWEEP).unwrap();
    kill_at_seeded_requests(&Case::new(lab, "run job.toml --output".into()), 5, 3);
}

#[test]
fn a_batch_survives_the_death_of_a_process_and_later_takes_new_acquisitions() {
    let lab = Lab::new();
    let acquire = |lab: &Lab, seed: u32| {
        lab.ok(&format!(
            "simulate frames/{seed} --rows 12 --cols 12 --opd-samples 32 --seed {seed}"
        ))
    };
    (1..=5).for_each(|seed| drop(acquire(&lab, seed)));
    std::fs::write(
        lab.path("job.toml"),
        "kind = \"batch\"\noutput = \"unused\"\ninputs = [\"frames/*\"]",
    )
    .unwrap();
    let (case, output) = (
        Case::new(lab, "run job.toml --output".into()),
        "s3://lab/out",
    );
    // The summaries hold times.
    let cubes = |output: &str| fleet::results(&case.folder(output).join("runs"));

    let is_reached = case.fail_after("/cube/", 2, crate::support::s3::Fault::Stalled);
    let mut fleet = fleet::start(3, || case.command(output));
    fleet::until("the third cube", is_reached);
    fleet.remove(1).kill();
    fleet
        .into_iter()
        .for_each(|process| process.fails(3, &["process 1"]));
    assert!(case.manifest(output).is_none());
    case.heal();
    fleet::run(2, || case.command(output));
    assert!(cubes(output).len() == 5 && cubes(output) == cubes("expected"));

    acquire(&case.lab, 6);
    fleet::run(3, || case.command(output));
    assert_eq!(cubes(output).len(), 6);
}

#[test]
fn frames_are_processed_into_a_store_by_many_processes() {
    for method in ["adaptive", "nyquist"] {
        let lab = Lab::new();
        lab.ok("simulate scan.ome.tif --raw --rows 140 --cols 8 --even-steps 1 --ratio 0.1");
        let line = format!("process scan.ome.tif --positions scan.positions.csv --method {method}");
        let (mut case, output) = (Case::new(lab, line), "s3://lab/out");
        fleet::run(2, || case.command(output));
        // The page holds the run's location.
        case.expected.remove("report.html").unwrap();
        std::fs::remove_file(case.folder(output).join("report.html")).unwrap();
        case.assert_whole(output);
    }
}
