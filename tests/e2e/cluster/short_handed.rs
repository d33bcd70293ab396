//! Processes that go on without some of their peers, or that list different inputs.

use super::Case;
use super::fleet::{self, Process, place};
use crate::support::Lab;

fn start(case: &Case, rest: &str, processes: usize, present: &[usize]) -> Vec<Process> {
    let peers = fleet::peers(processes);
    let start = |&index: &usize| Process::start(&mut place(case.command(rest), &peers, index));
    present.iter().map(start).collect()
}

#[test]
fn half_of_the_processes_give_the_same_result_even_without_the_leader() {
    let cases: [(Case, usize, &[usize]); 2] = [(Case::si(), 4, &[1, 3]), (Case::ci(), 2, &[1])];
    for (case, processes, present) in cases {
        for process in start(&case, "out --go-on-after 2", processes, present) {
            assert!(process.succeeds().contains("going on without process 0"));
        }
        case.assert_whole("out");
        let timings = &case.manifest("out").unwrap()["timings"];
        assert_eq!(timings["processes"], present.len());
    }
}

#[test]
fn fewer_than_half_wait() {
    let case = Case::ci();
    for process in start(&case, "out --go-on-after 1 --connect-timeout 2", 3, &[2]) {
        process.fails(3, &["in vain"]);
    }
    assert!(case.manifest("out").is_none());
}

#[test]
fn an_acquisition_that_arrives_while_they_start_costs_only_a_retry() {
    let lab = Lab::new();
    let arrive = |name| {
        lab.ok(&format!(
            "simulate in/{name} --rows 4 --cols 4 --opd-samples 32"
        ))
    };
    let job = "kind = 'batch'\ninputs = ['in/*']\noutput = 'out'";
    std::fs::write(lab.path("job.toml"), job).unwrap();
    let (command, peers) = (|| lab.command("run job.toml --workers 1"), fleet::peers(2));
    arrive("early");
    let mut first = Process::start(&mut place(command(), &peers, 0));
    first.await_line("waiting for");
    arrive("late");
    let second = Process::start(&mut place(command(), &peers, 1));
    for process in [first, second] {
        process.fails(3, &["different inputs"]);
    }
    fleet::run(2, command);
    assert!(lab.path("out/runs/late/run.json").exists());
}
