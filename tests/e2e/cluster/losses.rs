//! Processes that are killed, frozen or told to stop.

use super::Case;
use super::fleet::{self, Process};
use crate::support::Lab;
use crate::support::s3::Fault;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

/// Seeded moments, as fractions of a run: one in each of `count` equal spans.
fn moments(seed: u64, count: usize) -> impl Iterator<Item = (usize, f64)> {
    use rand::{RngExt, SeedableRng};
    let mut random = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(move |trial| {
        (
            trial,
            (trial as f64 + random.random::<f64>()) / count as f64,
        )
    })
}

/// Kills one process. The others must name it, unless the run was finished by then.
fn kill(case: &Case, mut fleet: Vec<Process>, victim: usize, output: &str) {
    let mut killed = fleet.remove(victim);
    killed.kill();
    for mut process in fleet {
        fleet::until("a survivor to end", || process.has_ended());
        if case.manifest(output).is_none() || process.log().contains("error") {
            process.fails(3, &[&format!("process {victim} "), "is lost"]);
        }
    }
}

/// Each moment is one of the run's requests, which is held while a process is killed. So the kill
/// lands inside the run on a machine of any speed.
pub(super) fn kill_at_seeded_requests(case: &Case, seed: u64, trials: usize) {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&count);
    case.server.inject(move |request| {
        counter.fetch_add(usize::from(request.starts_with("PUT")), Ordering::SeqCst);
        None
    });
    fleet::run(3, || case.command("s3://lab/calm"));
    case.assert_whole("s3://lab/calm");
    let writes = count.load(Ordering::SeqCst) as f64;
    for (trial, moment) in moments(seed, trials) {
        let (output, fault) = (
            format!("s3://lab/out-{trial}"),
            [Fault::Stalled, Fault::StalledAfter][trial % 2],
        );
        let is_reached = case.fail_after("PUT", (moment * writes) as usize, fault);
        let fleet = fleet::start(3, || case.command(&output));
        fleet::until("the moment", is_reached);
        kill(case, fleet, trial % 3, &output);
        case.heal();
        case.resume(&output, 1 + trial / 2 % 3);
    }
}

/// Moments in time, which also fall inside a computation or a write to disk.
fn kill_at_seeded_times(case: &Case, seed: u64, trials: usize) {
    let fleet = fleet::start(3, || case.command("calm"));
    let start = Instant::now();
    fleet
        .into_iter()
        .for_each(|process| drop(process.succeeds()));
    let duration = start.elapsed();
    for (trial, moment) in moments(seed, trials) {
        let output = format!("out-{trial}");
        let fleet = fleet::start(3, || case.command(&output));
        std::thread::sleep(duration.mul_f64(moment));
        kill(case, fleet, trial % 3, &output);
        case.resume(&output, 1 + trial % 2);
    }
}

#[test]
fn ci_survives_the_death_of_any_process_at_any_moment() {
    let case = Case::ci();
    kill_at_seeded_requests(&case, 1, 6);
    kill_at_seeded_times(&case, 2, 6);
}

#[test]
fn si_survives_the_death_of_any_process_at_any_moment() {
    let case = Case::si();
    kill_at_seeded_requests(&case, 3, 6);
    kill_at_seeded_times(&case, 4, 6);
}

#[test]
fn a_frozen_peer_ends_the_others_and_itself_when_it_thaws() {
    for (case, victim) in [(Case::ci(), 0), (Case::si(), 2)] {
        let mut fleet = case.stall(3, "s3://lab/out --peer-timeout 3");
        let frozen = fleet.remove(victim);
        frozen.signal("STOP");
        for process in fleet {
            process.fails(3, &[&format!("process {victim} "), "silent for 3 s"]);
        }
        case.heal();
        case.resume("s3://lab/out", 2);
        frozen.signal("CONT");
        frozen.fails(3, &["is lost"]);
        case.assert_whole("s3://lab/out");
    }
}

#[test]
fn a_busy_peer_is_not_lost_and_does_not_outlast_one_that_is() {
    let lab = Lab::new();
    lab.ok("simulate frames --scheme si --rows 32 --cols 64 --opd-samples 64");
    // Two units, which never end.
    let line = "reconstruct frames out --independent-tiles 32 --tolerance 1e-9 --max-iterations 10000000 --epsilon 0 --workers 1 --peer-timeout 2";
    let mut fleet = fleet::start(2, || lab.command(line));
    std::thread::sleep(std::time::Duration::from_millis(2500));
    assert!(fleet.iter_mut().all(|process| !process.has_ended()));
    fleet[1].kill();
    fleet
        .remove(0)
        .fails(3, &["process 1", "its connection closed"]);
}

#[test]
fn a_signal_stops_all_processes_cleanly() {
    for (case, signal, name) in [
        (Case::ci(), "TERM", "SIGTERM"),
        (Case::si(), "INT", "Ctrl-C"),
    ] {
        let mut fleet = case.stall(3, "s3://lab/out");
        let victim = fleet.remove(1);
        victim.signal(signal);
        victim.fails(3, &["error: stopped by", name]);
        fleet
            .into_iter()
            .for_each(|process| process.fails(3, &["process 1", name]));

        let alone = case.stall(1, "s3://lab/out").remove(0);
        alone.signal(signal);
        alone.fails(3, &[name]);

        let mut waiting = Process::start(&mut fleet::place(
            case.command("s3://lab/out"),
            &fleet::peers(2),
            0,
        ));
        waiting.await_line("waiting for");
        waiting.signal(signal);
        waiting.fails(3, &[name]);
        case.heal();
        case.resume("s3://lab/out", 1);
    }
}
