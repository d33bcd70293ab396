//! What a sweep sends over the network, and what it shows while it runs.

use super::{Case, fleet};
use crate::support::Lab;
use crate::support::s3::Fault;
use serde_json::Value;

/// Two points, whose units have ten tiny trials each.
fn write_job(lab: &Lab, trials: u32) {
    let job = format!(
        "kind = 'sweep'\noutput = 'unused'\ntrials = {trials}\n\
         [scene]\nopd_samples = 32\nrows = 2\ncols = 2\n\
         [grid]\nratio = [0.5, 0.8]\nsnr_db = 20\nmethod = 'min-energy'\n"
    );
    std::fs::write(lab.path("job.toml"), job).unwrap();
}

/// The bytes that all processes send.
fn traffic(lab: &Lab, processes: usize, trials: u32, output: &str) -> f64 {
    write_job(lab, trials);
    let line = format!("run job.toml --output {output} --workers 1 --verbose --log-format json");
    let logs = fleet::run(processes, || lab.command(&line));
    let sent = |log: &String| {
        let mut lines = log
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        lines.find_map(|line| line["sent_bytes"].as_f64()).unwrap()
    };
    logs.iter().map(sent).sum()
}

#[test]
fn the_traffic_of_a_trial_does_not_grow_with_the_workers() {
    let (lab, processes) = (Lab::new(), 6);
    // The difference leaves out the start and the end, which all pairs of workers share.
    let few = traffic(&lab, processes, 200, "few");
    let each = (traffic(&lab, processes, 1200, "many") - few) / 2000.0;
    // A record of 57 bytes travels at most once, and a unit's four messages are shared by ten trials.
    // A copy of the record for each of the five other processes would alone be 285 bytes.
    assert!((20.0..160.0).contains(&each), "{each} bytes a trial");

    // Nor are the stored trials or their files' names sent to everyone when the sweep grows.
    let few = traffic(&lab, processes, 220, "few");
    let each = (traffic(&lab, processes, 1220, "many") - few) / 2000.0;
    assert!(each < 80.0, "{each} bytes a stored trial");
}

#[test]
fn a_running_sweep_shows_the_statistics_of_its_stored_trials() {
    let lab = Lab::new();
    write_job(&lab, 10);
    let first_ten = lab.json("run job.toml --output first");
    write_job(&lab, 30);
    let (case, output) = (
        Case::new(lab, "run job.toml --output".into()),
        "s3://lab/out",
    );
    let (lab, inspect) = (&case.lab, format!("inspect {output}"));

    let is_stalled = case.fail_after("PUT /lab/out/trials/", 0, Fault::Stalled);
    let stalled = fleet::start(1, || case.command(output));
    fleet::until("the first file", is_stalled);
    lab.refused(&format!("report {output}"), &["no trial yet"]);
    drop(stalled);

    // Only the first unit of each point gets through.
    case.server.inject(|request| {
        let is_first = request.contains("part-000000") || request.contains("part-000001");
        (request.contains("PUT /lab/out/trials/") && !is_first).then_some(Fault::Stalled)
    });
    let mut running = fleet::start(2, || case.command(output));
    fleet::until("two units", || lab.json(&inspect)["units_done"] == 2);
    assert_eq!(lab.json(&inspect)["statistics_so_far"], first_ten["rows"]);
    let level = format!(
        "{:.2}",
        first_ten["rows"][1]["statistics"]["rsnr_db"]
            .as_f64()
            .unwrap()
    );
    assert!(lab.ok(&inspect).contains(&level));
    lab.ok(&format!("report {output} --output so-far.html"));
    let page = std::fs::read_to_string(lab.path("so-far.html")).unwrap();
    assert!(page.contains(&level) && page.contains("20 trials so far, from 2 of 6 units"));
    assert!(running.iter_mut().all(|process| !process.has_ended()));

    drop(running);
    case.heal();
    case.resume(output, 2);
    assert_eq!(
        lab.json(&inspect)["statistics_so_far"],
        serde_json::json!([])
    );
}
