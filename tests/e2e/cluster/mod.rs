//! Many processes, and their faults. Every result is compared, bit for bit, with one thread's.

#![cfg(unix)]

mod containers;
mod docker;
pub(crate) mod fleet;
mod jobs;
mod losses;
mod manifests;
mod resuming;
mod short_handed;
mod startup;
mod stores;
mod sweeps;

use crate::support::Lab;
use crate::support::s3::{Fault, Server};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The standard output of a command that must succeed.
#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{command:?}:\n{stdout}{stderr}");
    stdout
}

/// A small acquisition, and what one undisturbed thread makes of it.
struct Case {
    lab: Lab,
    server: Server,
    /// Its command, without the output.
    line: String,
    expected: BTreeMap<String, Vec<u8>>,
}

impl Case {
    /// Six independent units.
    fn ci() -> Self {
        Self::reconstruction("--scheme ci --rows 72 --cols 80", "--tolerance 1e-2")
    }

    /// One coupled solve, which saves its state whenever it can.
    fn si() -> Self {
        Self::reconstruction(
            "--scheme si --rows 44 --cols 50",
            "--tolerance 1e-2 --checkpoint-seconds 0",
        )
    }

    fn reconstruction(simulation: &str, flags: &str) -> Self {
        let lab = Lab::new();
        lab.ok(&format!(
            "simulate frames --opd-samples 32 --ratio 0.4 {simulation}"
        ));
        Self::new(lab, format!("reconstruct frames {flags}"))
    }

    fn new(mut lab: Lab, line: String) -> Self {
        let server = Server::start();
        lab.environment = server.environment();
        lab.ok(&format!("{line} expected --workers 1"));
        let expected = fleet::results(&lab.path("expected"));
        assert!(expected.len() > 1, "a result of one file shows no sharing");
        Self {
            lab,
            server,
            line,
            expected,
        }
    }

    /// `rest` is the output, and more flags.
    fn command(&self, rest: &str) -> Command {
        let workers = if rest.contains("--workers") {
            ""
        } else {
            "--workers 1"
        };
        self.lab.command(&format!("{} {rest} {workers}", self.line))
    }

    fn folder(&self, output: &str) -> PathBuf {
        output
            .strip_prefix("s3://lab/")
            .map_or_else(|| self.lab.path(output), |key| self.server.path(key))
    }

    fn manifest(&self, output: &str) -> Option<serde_json::Value> {
        let bytes = std::fs::read(self.folder(output).join("run.json")).ok()?;
        Some(serde_json::from_slice(&bytes).unwrap())
    }

    /// The output is finished, has the expected files, and has no others.
    #[track_caller]
    fn assert_whole(&self, output: &str) {
        assert!(self.manifest(output).is_some(), "{output} is not finished");
        let found = fleet::results(&self.folder(output));
        assert!(
            found.keys().eq(self.expected.keys()),
            "{output} has {:?}, not {:?}",
            found.keys(),
            self.expected.keys()
        );
        assert!(found == self.expected, "{output} differs");
    }

    /// Runs the same command to its end. A result that passed for whole must have been so, and
    /// finished units must not be written again.
    #[track_caller]
    fn resume(&self, output: &str, processes: usize) {
        if self.manifest(output).is_some() {
            self.assert_whole(output);
        }
        let written = |name: &String| {
            self.folder(output)
                .join(name)
                .metadata()
                .and_then(|file| file.modified())
                .ok()
        };
        let units = self.expected.keys().filter(|name| name.contains("/part-"));
        let kept: Vec<_> = units
            .filter_map(|name| Some((name, written(name)?)))
            .collect();
        fleet::run(processes, || self.command(output));
        self.assert_whole(output);
        for (name, time) in kept {
            assert_eq!(written(name), Some(time), "{name} was done again");
        }
    }

    /// Lets `count` requests that hold `text` pass, and gives the rest of them a fault. The closure
    /// that is returned says whether one has met it.
    fn fail_after(
        &self,
        text: &'static str,
        count: usize,
        fault: Fault,
    ) -> impl Fn() -> bool + use<> {
        let seen = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&seen);
        self.server.inject(move |request| {
            (request.contains(text) && counter.fetch_add(1, Ordering::SeqCst) >= count)
                .then_some(fault)
        });
        move || seen.load(Ordering::SeqCst) > count
    }

    /// Starts a fleet that writes to the server, and returns when it is held up at its second file.
    fn stall(&self, processes: usize, rest: &str) -> Vec<fleet::Process> {
        let is_stalled = self.fail_after("PUT", 2, Fault::Stalled);
        let fleet = fleet::start(processes, || self.command(rest));
        fleet::until("the second file", is_stalled);
        fleet
    }

    fn heal(&self) {
        self.server.inject(|_| None);
    }
}

#[test]
fn the_result_is_the_same_for_any_threads_and_processes() {
    let others = [
        "--independent-tiles 32 --tolerance 1e-1",
        "--spatial-basis anisotropic --preset paper --tolerance 1e-1",
    ];
    let others = others.map(|flags| Case::reconstruction("--scheme si --rows 44 --cols 50", flags));
    for case in [Case::ci(), Case::si()].into_iter().chain(others) {
        for (processes, workers) in [(1, 2), (3, 1), (2, 3)] {
            let output = format!("out-{processes}-{workers}");
            fleet::run(processes, || {
                case.command(&format!("{output} --workers {workers}"))
            });
            case.assert_whole(&output);
            let timings = &case.manifest(&output).unwrap()["timings"];
            assert_eq!(
                [&timings["processes"], &timings["workers"]],
                [processes, processes * workers]
            );
        }
    }
}
