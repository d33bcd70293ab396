//! The peers of a task that `srun` started.

use super::hosts;
use crate::error::ensure;
use crate::{Error, Result};

/// Default ports lie below those that Linux gives to clients, in a slot chosen by the job's number,
/// so that jobs which share a node rarely meet.
const LOWEST_PORT: usize = 20_000;
const SLOTS: usize = 191;
const SLOT_PORTS: usize = 64;

/// Whether a shell with a terminal started this process. Slurm gives a terminal only to the first
/// task of `srun --pty`.
pub(super) fn is_typed(variable: &dyn Fn(&str) -> Option<String>) -> bool {
    let is_task = variable("SLURM_TASK_PID") == Some(std::process::id().to_string());
    !is_task && std::fs::File::open("/dev/tty").is_ok()
}

/// All tasks' addresses, node by node, and this task's index among them.
pub(super) fn discover(
    variable: &dyn Fn(&str) -> Option<String>,
    is_typed: bool,
    first_port: Option<u16>,
) -> Result<Option<(Vec<String>, usize)>> {
    let number = |name: &str| {
        let parse = |text: String| {
            text.trim()
                .parse::<usize>()
                .map_err(|_| Error::Input(format!("{name} is {text:?}, not a number")))
        };
        variable(name).map(parse).transpose()
    };
    // A batch script has no step.
    let Some(list) = variable("SLURM_STEP_NODELIST") else {
        return Ok(None);
    };
    let step_tasks = number("SLURM_STEP_NUM_TASKS")?;
    // The shell of `srun --pty` runs its commands alone. The steps that it starts inherit this
    // variable, but not its terminal.
    let tasks = match variable("SLURM_PTY_PORT") {
        Some(_) if is_typed => return Ok(None),
        Some(_) => step_tasks,
        None => step_tasks.or(number("SLURM_NTASKS")?),
    };
    let (Some(tasks @ 2..), Some(rank)) = (tasks, number("SLURM_PROCID")?) else {
        return Ok(None);
    };
    hosts::check_count(tasks).map_err(|error| error.at("SLURM_NTASKS"))?;
    let nodes = hosts::expand(&list).map_err(|error| error.at("SLURM_STEP_NODELIST"))?;
    let counts = match variable("SLURM_STEP_TASKS_PER_NODE") {
        Some(text) => tasks_per_node(&text).unwrap_or_default(),
        None => (0..nodes.len())
            .map(|node| (tasks + nodes.len() - 1 - node) / nodes.len())
            .collect(),
    };
    ensure!(
        counts.len() == nodes.len() && counts.iter().sum::<usize>() == tasks,
        "SLURM_STEP_TASKS_PER_NODE does not put {tasks} tasks on {list}; give --peers and --index"
    );
    // Unlike the rank, these two do not depend on how Slurm deals tasks to nodes.
    let index = match (number("SLURM_NODEID")?, number("SLURM_LOCALID")?) {
        (Some(node), Some(local)) => counts
            .iter()
            .take(node)
            .sum::<usize>()
            .saturating_add(local),
        _ => rank,
    };
    let slot = (number("SLURM_JOB_ID")?.unwrap_or(0) % SLOTS
        + 97 * (number("SLURM_STEP_ID")?.unwrap_or(0) % SLOTS))
        % SLOTS;
    let first_port = first_port.map_or(LOWEST_PORT + slot * SLOT_PORTS, usize::from);
    let addresses = |(node, &count): (&String, &usize)| {
        (first_port..first_port + count)
            .map(|port| format!("{node}:{port}"))
            .collect::<Vec<_>>()
    };
    Ok(Some((
        nodes.iter().zip(&counts).flat_map(addresses).collect(),
        index,
    )))
}

/// `2(x3),1` is 2, 2, 2, 1.
fn tasks_per_node(text: &str) -> Option<Vec<usize>> {
    let mut counts = Vec::new();
    for entry in text.split(',') {
        let (count, repeats) = entry
            .trim_end_matches(')')
            .split_once("(x")
            .unwrap_or((entry, "1"));
        let [count, repeats] =
            [count, repeats].map(|text| text.parse::<u16>().ok().map(usize::from));
        hosts::check_count(counts.len() + repeats?).ok()?;
        counts.extend(std::iter::repeat_n(count?, repeats?));
    }
    Some(counts)
}

#[cfg(test)]
mod tests {
    fn discover(variables: &str) -> crate::Result<Option<(Vec<String>, usize)>> {
        let variable = |name: &str| {
            let mut pairs = variables
                .split_whitespace()
                .filter_map(|pair| pair.split_once('='));
            pairs
                .find(|(key, _)| format!("SLURM_{key}") == name)
                .map(|(_, value)| value.to_owned())
        };
        super::discover(&variable, variables.ends_with("typed"), Some(100))
    }

    #[test]
    fn tasks_that_share_a_node_get_a_port_each_however_they_are_dealt() {
        let step = "NTASKS=5 STEP_NODELIST=n[1-3] STEP_TASKS_PER_NODE=2(x2),1";
        let (peers, index) = discover(&format!("{step} PROCID=3 NODEID=0 LOCALID=1"))
            .unwrap()
            .unwrap();
        assert_eq!(peers, ["n1:100", "n1:101", "n2:100", "n2:101", "n3:100"]);
        assert_eq!(index, 1);
        assert_eq!(
            discover("NTASKS=5 STEP_NODELIST=n[1-3] PROCID=3").unwrap(),
            Some((peers, 3))
        );
    }

    #[test]
    fn a_batch_script_a_shell_and_a_single_task_run_alone() {
        for variables in [
            "NTASKS=4 PROCID=0",
            "NTASKS=4 PROCID=0 STEP_NODELIST=a PTY_PORT=1",
            "STEP_NUM_TASKS=4 PROCID=0 STEP_NODELIST=a PTY_PORT=1 typed",
            "NTASKS=4 STEP_NUM_TASKS=1 PROCID=0 STEP_NODELIST=a",
        ] {
            assert_eq!(discover(variables), Ok(None), "{variables}");
        }
    }

    #[test]
    fn a_step_that_a_shell_starts_is_one_job() {
        for rank in 0..2 {
            let task = format!("STEP_NUM_TASKS=2 PROCID={rank} STEP_NODELIST=a,b PTY_PORT=1");
            let peers = vec!["a:100".into(), "b:100".into()];
            assert_eq!(discover(&task), Ok(Some((peers, rank))));
        }
    }

    #[test]
    fn counts_that_do_not_add_up_are_refused() {
        assert!(discover("NTASKS=4 PROCID=0 STEP_NODELIST=a,b STEP_TASKS_PER_NODE=2,1").is_err());
        assert_eq!(super::tasks_per_node("1(x200),1(x65535)"), None);
    }
}
