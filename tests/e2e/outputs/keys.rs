//! Every flag is a key, in every kind of job that has its table.

use super::write;
use crate::support::Lab;

/// Flags that say where or whether a command runs, and not what it makes.
const PLACEMENT: [&str; 17] = [
    "overwrite",
    "workers",
    "peers",
    "go_on_after",
    "index",
    "listen",
    "port",
    "slurm_port",
    "standalone",
    "connect_timeout",
    "peer_timeout",
    "json",
    "quiet",
    "verbose",
    "log_format",
    "help",
    "version",
];

/// The flags in a command's help, as keys.
fn flags(lab: &Lab, command: &str) -> Vec<String> {
    let help = lab.ok(&format!("{command} --help"));
    let starts = help
        .lines()
        .filter_map(|line| line.strip_prefix("      --"));
    let names = starts.filter_map(|rest| rest.split([' ', '[', '=']).next());
    let keys = names.map(|name| name.replace('-', "_"));
    keys.filter(|key| !PLACEMENT.contains(&key.as_str()))
        .collect()
}

/// The error for a job file, which `fti k8s` checks without opening any input.
fn complaint(lab: &Lab, text: &str) -> String {
    write(lab, "job.toml", text);
    let outcome = lab.run("k8s job.toml --image fti --pods 1 --memory 1Gi --volume claim:/data");
    if outcome.code == Some(0) {
        String::new()
    } else {
        outcome.stderr
    }
}

const BATCH: &str = "kind = 'batch'\noutput = 'out'\n";
const LISTED: &str = "kind = 'batch'\noutput = 'out'\n[[acquisition]]\ninput = 'in'\n";
const RECONSTRUCT: &str = "kind = 'reconstruct'\noutput = 'out'\ninput = 'in'\n[solver]\n";
const PROCESS: &str = "kind = 'process'\noutput = 'out'\ninput = 'in'\n";
const SWEEP: &str = "kind = 'sweep'\noutput = 'out'\n";

#[test]
fn every_flag_is_a_key() {
    let lab = Lab::new();
    for (command, place) in [
        ("reconstruct", RECONSTRUCT.to_owned()),
        ("reconstruct", format!("{BATCH}[solver]\n")),
        ("reconstruct", format!("{LISTED}[acquisition.solver]\n")),
        ("reconstruct", format!("{SWEEP}[solver]\n")),
        ("reconstruct", format!("{SWEEP}[grid]\n")),
        ("reconstruct", format!("{PROCESS}[solver]\n")),
        ("import", format!("{PROCESS}[import]\n")),
        ("import", format!("{BATCH}[import]\n")),
        ("import", format!("{LISTED}[acquisition.import]\n")),
        ("export", format!("{BATCH}[[export]]\nformat = 'csv'\n")),
    ] {
        let message = complaint(&lab, &format!("{place}qqqqqq = 1"));
        let (_, valid) = message.split_once("alid are: ").expect(&message);
        let valid = Vec::from_iter(valid.trim().split(", "));
        let mut missing = flags(&lab, command);
        assert!(missing.len() > 5);
        missing.retain(|key| !valid.contains(&key.as_str()));
        assert!(missing.is_empty(), "{place} lacks {missing:?}");
    }
}

#[test]
fn keys_that_need_a_method_are_taken_with_it() {
    let lab = Lab::new();
    let keys = "window = 'triangle'\nphase = 'mertz'\nphase_samples = 16\nzero_fill = 2\n";
    let method = "method = 'nyquist'\n";
    for text in [
        format!("{RECONSTRUCT}{keys}{method}"),
        format!("{BATCH}[solver]\n{keys}{method}"),
        format!("{LISTED}[acquisition.solver]\n{keys}[solver]\n{method}"),
        format!("{SWEEP}[solver]\n{keys}{method}"),
        format!("{SWEEP}[grid]\n{keys}[solver]\n{method}"),
    ] {
        assert_eq!(complaint(&lab, &text), "", "{text}");
    }
}
