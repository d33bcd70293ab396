//! Stores that fail.

use super::Case;
use super::fleet::{self, Process};
use crate::support::s3::Fault;
use std::collections::HashMap;
use std::process::Command;

#[test]
fn errors_and_dropped_connections_are_ridden_out() {
    for mut case in [Case::ci(), Case::si()] {
        std::fs::rename(case.lab.path("frames"), case.server.path("frames")).unwrap();
        case.line = case
            .line
            .replace("frames", "s3://lab/frames")
            .replace("--checkpoint-seconds 0", "");
        for fault in [Fault::Unavailable, Fault::Dropped, Fault::Unanswered] {
            // Every kind of request meets the fault the first time.
            let mut counts = HashMap::<String, u32>::new();
            case.server.inject(move |request| {
                let count = counts.entry(request.into()).or_default();
                *count += 1;
                (*count % 8 == 1).then_some(fault)
            });
            let output = format!("s3://lab/{fault:?}");
            fleet::run(2, || case.command(&output));
            case.assert_whole(&output);
        }
    }
}

#[test]
fn a_restart_of_the_server_is_ridden_out() {
    for mut case in [Case::ci(), Case::si()] {
        let fleet = case.stall(3, "s3://lab/out");
        // A request that the stand-in is reading from disk as it stops would be answered "not found".
        case.server.inject(|_| Some(Fault::Stalled));
        std::thread::sleep(std::time::Duration::from_millis(300));
        case.server.stop();
        case.heal();
        std::thread::sleep(std::time::Duration::from_millis(300));
        case.server.restart();
        fleet
            .into_iter()
            .for_each(|process| drop(process.succeeds()));
        case.assert_whole("s3://lab/out");
    }
}

#[test]
fn a_store_that_stays_down_ends_all_with_exit_3() {
    for (mut case, fault) in [
        (Case::ci(), Fault::Unavailable),
        (Case::si(), Fault::Stalled),
    ] {
        case.lab
            .environment
            .push(("FTI_STORE_TIMEOUT_SECONDS".into(), "2".into()));
        let _ = case.fail_after("PUT", 3, fault);
        for process in fleet::start(3, || case.command("s3://lab/out")) {
            process.fails(3, &["s3://lab/out/", "the store failed"]);
        }
        assert!(case.manifest("s3://lab/out").is_none());
        case.lab.environment.pop();
        case.heal();
        case.resume("s3://lab/out", 2);
    }
}

/// The same command, started by a shell after `script`.
fn after(script: &str, shell: &[&str], command: &Command) -> Command {
    let mut wrapped = Command::new(shell[0]);
    wrapped
        .args(&shell[1..])
        .args(["-c", script])
        .arg(command.get_program())
        .args(command.get_args());
    wrapped
        .current_dir(command.get_current_dir().unwrap())
        .env_clear()
        .env("PATH", "/usr/bin:/bin");
    wrapped
}

#[test]
fn a_limit_on_file_sizes_ends_all_with_exit_3() {
    for case in [Case::ci(), Case::si()] {
        for process in fleet::start(3, || {
            after(
                r#"ulimit -f 8; exec "$0" "$@""#,
                &["sh"],
                &case.command("out"),
            )
        }) {
            process.fails(3, &["the disk is full"]);
        }
        assert!(case.manifest("out").is_none());
        case.resume("out", 2);
    }
}

#[test]
#[ignore = "mounts a file system, in a namespace of its own"]
fn a_full_disk_ends_the_run_with_exit_3() {
    for case in [Case::ci(), Case::si()] {
        let size = case.expected.values().map(Vec::len).sum::<usize>() * 2 / 3;
        let script = format!(
            r#"mkdir disk && mount -t tmpfs -o size={size} tmpfs disk && {{ "$0" "$@"; code=$?; cp -a disk/out out; exit $code; }}"#
        );
        let mut command = after(
            &script,
            &["unshare", "--map-root-user", "--mount", "sh"],
            &case.command("disk/out"),
        );
        Process::start(&mut command).fails(3, &["the disk is full"]);
        assert!(case.manifest("out").is_none());
        case.resume("out", 3);
    }
}
