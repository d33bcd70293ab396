//! Every command, killed at seeded moments and raced against itself and against a rival.

use super::{scan, sweep, write};
use crate::cluster::fleet::{Process, results, until};
use crate::support::Lab;
use rand::RngExt;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Each writes below `out`: a command, and a rival that writes other content to the same place.
const COMMANDS: [[&str; 2]; 11] = [
    [
        "simulate out --rows 5 --cols 5 --opd-samples 32 --save-truth",
        "--seed 2",
    ],
    [
        "simulate out --rows 3 --cols 3 --opd-samples 32 --currents-ma 100,200",
        "--seed 2",
    ],
    [
        "simulate out/a.tif --raw --rows 5 --cols 5 --opd-samples 32",
        "--seed 2",
    ],
    [
        "design out/a.csv --scheme si --rows 4 --cols 4 --opd-samples 32 --ratio 0.3",
        "--seed 2",
    ],
    ["import raw/a.tif out --opd-step-nm 81.21", "--no-phase"],
    [
        "process raw/a.tif out --opd-step-nm 81.21 --method nyquist",
        "--window triangle",
    ],
    ["export run out/a.hdr", "--region 0:2,0:3"],
    [
        "export run out/a.zarr --band-nm 400:900",
        "--region 0:2,0:3",
    ],
    ["report run --output out/a.html", ""],
    ["run sweep.toml", "run other-sweep.toml"],
    ["run batch.toml", "run other-batch.toml"],
];

fn prepared() -> Lab {
    let lab = Lab::new();
    scan(&lab, "raw/a", 1);
    scan(&lab, "raw/b", 2);
    lab.ok("simulate frames --rows 4 --cols 4 --opd-samples 32");
    lab.ok("reconstruct frames run --method min-energy");
    write(&lab, "sweep.toml", &sweep(2, 20));
    write(&lab, "other-sweep.toml", &sweep(2, 30));
    for (name, window) in [("batch", "triangle"), ("other-batch", "boxcar")] {
        let text = format!(
            "kind = 'batch'\noutput = 'out'\nexport = {{format = 'envi'}}\ninputs = 'raw/*.tif'\n[import]\nopd_step_nm = 81.21\n\
             [solver]\nmethod = 'nyquist'\nwindow = '{window}'\n"
        );
        write(&lab, &format!("{name}.toml"), &text);
    }
    lab
}

fn start(lab: &Lab, line: &str) -> Process {
    Process::start(&mut lab.command(line))
}

/// Takes all below `out` away, hidden and temporary files too, but for what holds times.
fn harvest(lab: &Lab) -> BTreeMap<String, Vec<u8>> {
    let mut files = results(&lab.path("out"));
    for (name, bytes) in &mut files {
        if name == "metrics.prom" || name.contains("report") {
            bytes.clear();
        }
    }
    std::fs::remove_dir_all(lab.path("out")).unwrap();
    files
}

/// Starts a command, and returns once it has begun to write.
fn begin(lab: &Lab, line: &str) -> Process {
    let process = start(lab, line);
    // It is not waited for, so that it can be sent a signal even if it has ended.
    until("the output", || {
        lab.path("out").exists() || process.log().contains("error")
    });
    process
}

/// What a command writes undisturbed, and how long the writing takes.
fn undisturbed(lab: &Lab, line: &str) -> (BTreeMap<String, Vec<u8>>, Duration) {
    let (process, begun) = (begin(lab, line), Instant::now());
    process.succeeds();
    (harvest(lab), begun.elapsed())
}

#[track_caller]
fn assert_same(
    found: &BTreeMap<String, Vec<u8>>,
    expected: &BTreeMap<String, Vec<u8>>,
    line: &str,
) {
    assert_eq!(
        Vec::from_iter(found.keys()),
        Vec::from_iter(expected.keys()),
        "{line}"
    );
    for (name, bytes) in found {
        assert!(*bytes == expected[name], "{line}: {name} differs");
    }
}

#[test]
fn every_command_resumes_after_a_kill_and_leaves_nothing_else() {
    let lab = prepared();
    let mut random = fti_operators::internal::random_stream(1, "kills", 0);
    for [line, _] in COMMANDS {
        let (expected, time) = undisturbed(&lab, line);
        for signal in ["KILL", "TERM"] {
            let process = begin(&lab, line);
            std::thread::sleep(time.mul_f64(random.random()));
            process.signal(signal);
            let (code, log) = process.end();
            assert!(matches!(code, None | Some(0 | 3)), "{line}: {log}");
            lab.ok(line);
            assert_same(&harvest(&lab), &expected, line);
        }
    }
}

#[test]
fn equal_commands_share_an_output_and_unequal_ones_have_one_owner() {
    let lab = prepared();
    let mut random = fti_operators::internal::random_stream(1, "races", 0);
    for [line, change] in COMMANDS {
        let (expected, time) = undisturbed(&lab, line);
        for twin in [start(&lab, line), start(&lab, line)] {
            twin.succeeds();
        }
        assert_same(&harvest(&lab), &expected, line);

        let rival = match change {
            "" => continue,
            flags if flags.starts_with("--") => format!("{line} {flags}"),
            other => other.to_owned(),
        };
        let (theirs, _) = undisturbed(&lab, &rival);
        for flag in ["", " --overwrite"] {
            let first = begin(&lab, line);
            until("the claim", || !results_and_plans(&lab).is_empty());
            std::thread::sleep(time.mul_f64(0.5 * random.random::<f64>()));
            first.signal("STOP");
            let second = lab.run(&format!("{rival}{flag}"));
            first.signal("CONT");
            let (code, log) = first.end();
            // A sweep that has stored no trial yet gives way to one with another grid.
            let owner = match (flag, code, second.code) {
                ("", Some(0), Some(2)) => &expected,
                ("", Some(2), Some(0)) if line.contains("sweep") => &theirs,
                (" --overwrite", _, Some(0)) => &theirs,
                codes => panic!("{line}: {codes:?}\n{log}{}", second.stderr),
            };
            // One that was stopped between a check and a removal may cost the owner a file.
            if !flag.is_empty() && code != Some(0) {
                lab.ok(&format!("{rival}{flag}"));
            }
            assert_same(&harvest(&lab), owner, line);
        }
    }
}

/// The names in `out`, at any depth, of plans and of all files that have been stored.
fn results_and_plans(lab: &Lab) -> Vec<String> {
    let plan = lab.path("out/plan.json").exists().then(String::new);
    let names = results(&lab.path("out")).into_keys();
    names
        .filter(|name| !name.contains('#'))
        .chain(plan)
        .collect()
}
