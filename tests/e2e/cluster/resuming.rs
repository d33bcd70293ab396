//! What a second run keeps, does again or refuses.

use super::Case;
use super::fleet::{self, Process};
use crate::support::s3::Fault;
use std::path::Path;

fn flip_a_bit(file: &Path) {
    let mut bytes = std::fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(file, bytes).unwrap();
}

#[test]
fn a_damaged_or_missing_unit_is_found_and_redone() {
    // One file of a coupled solve takes the whole solve.
    for (case, kept_units) in [(Case::ci(), 5), (Case::si(), 0)] {
        fleet::run(1, || case.command("out"));
        let files: Vec<_> = case
            .expected
            .keys()
            .map(|name| case.folder("out").join(name))
            .collect();
        flip_a_bit(&files[0]);
        case.lab.refused(
            "inspect out",
            &[case.expected.keys().next().unwrap(), "damaged"],
        );
        fleet::run(3, || case.command("out"));
        case.assert_whole("out");
        assert_eq!(
            case.manifest("out").unwrap()["timings"]["kept_units"],
            kept_units
        );

        std::fs::remove_file(&files[1]).unwrap();
        fleet::run(2, || case.command("out"));
        case.assert_whole("out");
    }
}

#[test]
fn a_run_that_died_between_two_files_of_a_coupled_solve_keeps_the_first() {
    let adaptive = Case::reconstruction("--scheme si --rows 44 --cols 50", "--method adaptive");
    for case in [Case::si(), adaptive] {
        let last = case.expected.keys().next_back().unwrap();
        for name in [last, "run.json"] {
            std::fs::remove_file(case.folder("expected").join(name)).unwrap();
        }
        case.resume("expected", 2);
    }
}

#[test]
fn a_coupled_solve_goes_on_from_a_sound_checkpoint_and_not_from_a_damaged_one() {
    let case = Case::si();
    for (output, is_damaged) in [("s3://lab/sound", false), ("s3://lab/damaged", true)] {
        let is_reached = case.fail_after("/cube/", 0, Fault::Stalled);
        let fleet = fleet::start(3, || case.command(output));
        fleet::until("the end of the solve", is_reached);
        let state = case.lab.json(&format!("inspect {output}"));
        assert_eq!(state["finished"], false);
        drop(fleet);
        case.heal();
        if is_damaged {
            let files = fleet::results(&case.folder(output));
            flip_a_bit(
                &case
                    .folder(output)
                    .join(files.keys().find(|name| name.ends_with(".bin")).unwrap()),
            );
        }
        case.resume(output, 2);
        let (saved, resumed) = (
            &state["checkpoint"][0],
            &case.manifest(output).unwrap()["timings"]["resumed_iteration"],
        );
        assert!(
            saved.as_u64() > Some(0)
                && resumed.as_u64() == if is_damaged { Some(0) } else { saved.as_u64() },
            "{saved} {resumed}"
        );
    }
}

#[test]
fn other_settings_or_input_are_refused_in_every_process_unless_overwritten() {
    let (case, output) = (Case::ci(), "s3://lab/out");
    drop(case.stall(2, &format!("{output} --domain real")));
    case.heal();
    let refused = |phrase: &str| {
        for process in fleet::start(2, || case.command(output)) {
            process.fails(2, &[phrase, "--overwrite"]);
        }
    };
    refused("domain");
    fleet::run(2, || case.command(&format!("{output} --overwrite")));
    case.assert_whole(output);
    case.lab.ok(
        "simulate frames --opd-samples 32 --ratio 0.4 --rows 72 --cols 80 --seed 2 --overwrite",
    );
    refused("input");
    case.assert_whole(output);
}

#[test]
fn two_runs_that_race_for_one_output_cannot_corrupt_it() {
    for case in [Case::ci(), Case::si()] {
        for (output, rival) in [
            ("twins", "--workers 2"),
            ("rivals", "--domain real"),
            ("usurpers", "--domain real --overwrite"),
        ] {
            let racers = [output.to_owned(), format!("{output} {rival}")]
                .map(|rest| Process::start(&mut case.command(&rest)));
            let ends = racers.map(Process::end);
            // Equal runs are no mistake of the user's, so a scheduler must be allowed to retry.
            let allowed = if output == "twins" {
                [0, 0, 3]
            } else {
                [0, 2, 3]
            };
            assert!(
                ends.iter()
                    .all(|(code, _)| allowed.map(Some).contains(code)),
                "{ends:?}"
            );
            assert!(ends.iter().any(|(code, _)| *code == Some(0)), "{ends:?}");
            if let Some(manifest) = case.manifest(output) {
                let listed = manifest["parts"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|part| part["name"].as_str().unwrap());
                let files = fleet::results(&case.folder(output));
                assert!(
                    files
                        .keys()
                        .filter(|name| name.starts_with("cube/"))
                        .eq(listed),
                    "{output}: {:?}",
                    files.keys()
                );
                case.lab.ok(&format!("inspect {output}"));
            }
            fleet::run(1, || case.command(&format!("{output} --overwrite")));
            case.assert_whole(output);
        }
    }
}

#[test]
fn a_rerun_removes_the_checkpoint_that_a_slower_twin_left() {
    let case = Case::si();
    let tag = case
        .expected
        .keys()
        .next()
        .unwrap()
        .split('-')
        .nth(2)
        .unwrap();
    let folder = case.folder("expected/checkpoint");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join(format!("90-1-of-2.fti-{tag}.bin")), "late").unwrap();
    fleet::run(1, || case.command("expected"));
    case.assert_whole("expected");
}

#[test]
fn a_run_that_wakes_after_a_takeover_leaves_no_trace() {
    let case = Case::ci();
    for (output, request) in [
        ("s3://lab/early", "/cube/"),
        ("s3://lab/late", "PUT /lab/late/run.json"),
    ] {
        // The client tries again after a 503, so the request comes back when the sleeper wakes.
        let is_reached = case.fail_after(request, 0, Fault::Unavailable);
        let sleeper = Process::start(&mut case.command(&format!("{output} --domain real")));
        fleet::until("the request", is_reached);
        sleeper.signal("STOP");
        case.heal();
        fleet::run(1, || case.command(&format!("{output} --overwrite")));
        sleeper.signal("CONT");
        sleeper.fails(2, &["another run"]);
        case.assert_whole(output);
        assert_eq!(
            case.manifest(output).unwrap()["settings"],
            case.manifest("expected").unwrap()["settings"]
        );
    }
}

#[test]
fn logs_can_be_json_lines() {
    let case = Case::ci();
    let mut fleet = case.stall(2, "s3://lab/out --log-format json");
    fleet[1].kill();
    let (code, log) = fleet.remove(0).end();
    let lines: Vec<serde_json::Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines.len() > 1
            && lines
                .iter()
                .all(|line| line["timestamp"].is_string() && line["message"].is_string()),
        "{log}"
    );
    assert_eq!(
        (code, &lines[lines.len() - 1]["exit_code"]),
        (Some(3), &3.into())
    );
}
