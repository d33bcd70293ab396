//! The flags of jobs that can run over many processes.

use crate::common::Threads;
use crate::console::Console;
use fti_pipeline::cluster::Cluster;
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Result};
use std::time::Duration;

pub(crate) const TOKEN: &str = "FTI_CLUSTER_TOKEN";
/// Where Kubernetes and Slurm put a process's number.
const INDEX_VARIABLES: [&str; 2] = ["JOB_COMPLETION_INDEX", "SLURM_PROCID"];

#[derive(clap::Args)]
#[command(next_help_heading = "Execution", about = None, long_about = None)]
pub(crate) struct Placement {
    #[command(flatten)]
    pub(crate) threads: Threads,
    /// All processes of the job, in the same order for each; `node[1-8]:7341` is a range. Needs a
    /// shared secret in FTI_CLUSTER_TOKEN (default: the tasks of a Slurm step, or this process alone)
    #[arg(long, value_name = "HOST:PORT,...", env = "FTI_PEERS")]
    peers: Option<String>,
    /// This process's place among the peers, from 0 (default: JOB_COMPLETION_INDEX or SLURM_PROCID)
    #[arg(long, value_name = "I")]
    index: Option<usize>,
    /// Where to listen, if not at this process's own entry in --peers
    #[arg(
        long,
        value_name = "ADDRESS:PORT",
        env = "FTI_LISTEN",
        hide_short_help = true
    )]
    listen: Option<std::net::SocketAddr>,
    /// The first port on each node of a Slurm step (default: from the job's number)
    #[arg(
        long,
        value_name = "PORT",
        env = "FTI_SLURM_PORT",
        hide_short_help = true
    )]
    slurm_port: Option<u16>,
    /// Run alone, whatever the environment says
    #[arg(long, conflicts_with = "index", hide_short_help = true)]
    standalone: bool,
    /// How long to wait for all peers at the start (default: 60)
    #[arg(long, value_name = "SECONDS", env = "FTI_CONNECT_TIMEOUT_SECONDS", value_parser = seconds)]
    connect_timeout: Option<Duration>,
    /// How long a peer may be silent before it counts as lost (default: 20)
    #[arg(long, value_name = "SECONDS", env = "FTI_PEER_TIMEOUT_SECONDS", value_parser = seconds)]
    peer_timeout: Option<Duration>,
    /// Go on without the missing peers when none has come for so long, if at least half are there
    #[arg(long, value_name = "SECONDS", env = "FTI_GO_ON_AFTER_SECONDS", value_parser = seconds, hide_short_help = true)]
    go_on_after: Option<Duration>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (1.0..=86_400.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("give a number from 1 to 86400")
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

impl Placement {
    pub(crate) fn execution(&self, console: &Console) -> Result<Execution> {
        let mut execution = self.threads.execution(console);
        execution.cluster = self.cluster()?;
        if let Some(cluster) = &mut execution.cluster {
            cluster.listen = self.listen;
            cluster.go_on_after = self.go_on_after;
            let usual = cluster.connect_timeout + self.go_on_after.unwrap_or_default();
            cluster.connect_timeout = self.connect_timeout.unwrap_or(usual);
            cluster.peer_timeout = self.peer_timeout.unwrap_or(cluster.peer_timeout);
        }
        Ok(execution)
    }

    fn cluster(&self) -> Result<Option<Cluster>> {
        let token = variable(TOKEN).unwrap_or_default();
        match (&self.peers, self.index) {
            _ if self.standalone => Ok(None),
            (Some(peers), index) => {
                Cluster::new(peers, index.map_or_else(scheduled_index, Ok)?, &token).map(Some)
            }
            (None, Some(_)) => Err(Error::Input(
                "--index needs --peers, the addresses of all processes".into(),
            )),
            (None, None) => Cluster::from_slurm(variable, self.slurm_port, &token),
        }
    }
}

fn scheduled_index() -> Result<usize> {
    let Some((name, text)) = INDEX_VARIABLES
        .into_iter()
        .find_map(|name| Some((name, variable(name)?)))
    else {
        return Err(Error::Input(
            "--peers needs --index, this process's place in the list, from 0".into(),
        ));
    };
    text.trim()
        .parse()
        .map_err(|_| Error::Input(format!("{name} is {text:?}, not a number")))
}
