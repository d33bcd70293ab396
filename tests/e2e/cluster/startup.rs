//! How processes find each other, and what they refuse.

use super::Case;
use super::fleet::{self, Process, TOKEN, peers, place};
use crate::support::s3::{Fault, free_ports};
use std::io::Write;
use std::net::{TcpListener, TcpStream};

fn member(case: &Case, rest: &str, peers: &str, index: usize) -> Process {
    Process::start(&mut place(case.command(rest), peers, index))
}

fn address(peers: &str, index: usize) -> &str {
    peers.split(',').nth(index).unwrap()
}

#[test]
fn a_peer_that_never_starts_is_named_at_the_deadline() {
    let (case, peers) = (Case::ci(), peers(3));
    for process in [0, 2].map(|index| member(&case, "out --connect-timeout 1", &peers, index)) {
        process.fails(3, &["waited 1 s", "process 1", address(&peers, 1)]);
    }
    assert!(!case.folder("out").exists());
}

#[test]
fn a_wrong_secret_is_refused_and_harms_nothing() {
    let (case, peers) = (Case::ci(), peers(2));
    let mut leader = member(&case, "out --verbose", &peers, 0);
    let mut impostor = place(case.command("out"), &peers, 1);
    Process::start(impostor.env("FTI_CLUSTER_TOKEN", "another"))
        .fails(2, &["process 0", "another FTI_CLUSTER_TOKEN"]);
    leader.await_line("another FTI_CLUSTER_TOKEN");
    // As a secret that was read from a file.
    Process::start(impostor.env("FTI_CLUSTER_TOKEN", format!("{TOKEN}\n"))).succeeds();
    leader.succeeds();
    case.assert_whole("out");
}

#[test]
fn a_mismatch_is_named_in_every_process() {
    let case = Case::ci();
    let mismatches = [
        ("--workers 2", "thread count (--workers)"),
        ("--domain real", "domain"),
        ("--overwrite", "overwrite"),
    ];
    for (flags, name) in mismatches {
        let peers = peers(2);
        for process in [
            member(&case, "out", &peers, 0),
            member(&case, &format!("out {flags}"), &peers, 1),
        ] {
            process.fails(2, &["disagree", name]);
        }
    }
    let three = peers(3);
    for process in [
        member(&case, "out", three.rsplit_once(',').unwrap().0, 0),
        member(&case, "out", &three, 1),
    ] {
        process.fails(2, &["the number of --peers"]);
    }
    assert!(!case.folder("out").exists());
}

#[test]
fn stray_connections_harm_nothing() {
    let (case, peers) = (Case::ci(), peers(2));
    let leader = member(&case, "out", &peers, 0);
    let connect = || TcpStream::connect(address(&peers, 0));
    fleet::until("the port", || connect().is_ok());
    let greetings: [&[u8]; 4] = [
        b"",
        b"GET / HTTP/1.1\r\n\r\n",
        b"fti-cluster\n",
        &[0xff; 200],
    ];
    let stray = |greeting: &&[u8]| {
        connect()
            .and_then(|mut socket| socket.write_all(greeting).map(|()| socket))
            .unwrap()
    };
    let _held: Vec<_> = greetings.iter().cycle().take(100).map(stray).collect();
    member(&case, "out", &peers, 1).succeeds();
    assert!(!leader.succeeds().contains("warning"));
    case.assert_whole("out");
}

#[test]
fn a_port_that_is_taken_is_named() {
    let (case, peers) = (Case::ci(), peers(2));
    let _squatter = TcpListener::bind(address(&peers, 0)).unwrap();
    member(&case, "out --connect-timeout 1", &peers, 0)
        .fails(3, &["cannot listen", address(&peers, 0)]);
}

#[test]
fn a_process_may_leave_and_come_again_while_the_others_wait() {
    let (case, peers) = (Case::ci(), peers(3));
    let mut fleet = Vec::from([0, 1].map(|index| member(&case, "out", &peers, index)));
    for index in [0, 1] {
        // It then lacks only the third, so the first two are linked.
        fleet[index].await_line("waiting for process 2");
        fleet[index].kill();
        fleet[index] = member(&case, "out", &peers, index);
    }
    fleet.push(member(&case, "out", &peers, 2));
    fleet
        .into_iter()
        .for_each(|process| drop(process.succeeds()));
    case.assert_whole("out");
}

#[test]
fn nobody_waits_for_the_peers_of_a_finished_run() {
    let (case, peers) = (Case::ci(), peers(3));
    let mut early = member(&case, "out --connect-timeout 600", &peers, 1);
    early.await_line("waiting for");
    fleet::run(1, || case.command("out"));
    early.succeeds();
    assert!(
        !member(&case, "out --connect-timeout 600", &peers, 2)
            .succeeds()
            .contains("waiting")
    );
}

#[test]
fn a_leader_that_dies_just_after_the_commit_loses_nothing() {
    let (case, output) = (Case::ci(), "s3://lab/out");
    let _ = case.fail_after("PUT /lab/out/run.json", 0, Fault::StalledAfter);
    let mut fleet = fleet::start(2, || case.command(output));
    fleet::until("the commit", || case.manifest(output).is_some());
    fleet[0].kill();
    fleet.remove(1).fails(3, &["process 0", "is lost"]);
    case.assert_whole(output);
    member(&case, output, &peers(2), 1).succeeds();
}

#[test]
fn bad_input_in_one_process_ends_all_with_its_cause() {
    let (case, peers) = (Case::ci(), peers(2));
    // As on machines that share no disk.
    for process in [
        member(&case, "here", &peers, 0),
        member(&case, "there", &peers, 1),
    ] {
        process.fails(2, &["there", "same folder"]);
    }
    assert!(case.manifest("here").is_none());
}

#[test]
fn kubernetes_and_slurm_place_processes_through_the_environment() {
    let (case, port) = (Case::ci(), free_ports(3));
    let kubernetes = |index| {
        format!(
            "JOB_COMPLETION_INDEX={index} FTI_PEERS=localhost:[{port}-{}]",
            port + 2
        )
    };
    let slurm = |index| {
        format!(
            "SLURM_PROCID={index} SLURM_NTASKS=3 SLURM_STEP_NODELIST=localhost FTI_SLURM_PORT={port}"
        )
    };
    for (output, variables) in [
        ("pods", [0, 1, 2].map(kubernetes)),
        ("tasks", [0, 1, 2].map(slurm)),
    ] {
        let start = |variables: &String, flags: &str, token: &str| {
            let variables = variables.split(' ').filter_map(|pair| pair.split_once('='));
            Process::start(
                case.command(&format!("{output}{flags}"))
                    .envs(variables)
                    .env("FTI_CLUSTER_TOKEN", token),
            )
        };
        start(&variables[0], "", "").fails(2, &["FTI_CLUSTER_TOKEN"]);
        start(&variables[1], "-alone --standalone", "").succeeds();
        for process in variables
            .each_ref()
            .map(|variables| start(variables, "", TOKEN))
        {
            process.succeeds();
        }
        case.assert_whole(output);
        assert_eq!(case.manifest(output).unwrap()["timings"]["processes"], 3);
    }
}

#[test]
fn bad_placements_are_refused() {
    let mut lab = crate::support::Lab::new();
    lab.environment
        .push(("FTI_CLUSTER_TOKEN".into(), TOKEN.into()));
    for (flags, phrase) in [
        ("--index 1", "--index needs --peers"),
        ("--peers localhost:[1-2]", "--peers needs --index"),
        ("--peers localhost:[1-2] --index 2", "not among the 2 peers"),
        ("--peers localhost:1,localhost --index 0", "not HOST:PORT"),
        ("--peers localhost:1,localhost:1 --index 0", "stands twice"),
        ("--peers localhost:[1-300] --index 0", "limit of 256"),
        ("--peer-timeout 0", "from 1 to 86400"),
    ] {
        lab.refused(&format!("reconstruct frames out {flags}"), &[phrase]);
    }
}
