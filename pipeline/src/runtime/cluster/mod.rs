//! Many processes as one team: who they are, how they meet, and how they notice a loss.
//!
//! Timely's own set-up waits for ever and trusts any client, and a lost peer is a panic or a hang.
//! So the connections are made and watched here, and Timely is given streams that never fail.

mod alarm;
mod greeter;
mod handshake;
mod hosts;
mod link;
mod network;
mod rendezvous;
mod roll;
mod slurm;

pub use super::cancellation::stop;
pub(crate) use super::cancellation::stopped;
use crate::Result;
use crate::error::ensure;
pub(crate) use alarm::Alarm;
pub(crate) use handshake::LISTING;
pub(crate) use network::{Builder, Network};
pub(crate) use rendezvous::{Meeting, meet};
use std::time::Duration;

/// The processes of a job, and this one's place among them.
#[derive(Clone)]
#[non_exhaustive]
pub struct Cluster {
    /// `HOST:PORT`, by index.
    peers: Vec<String>,
    index: usize,
    token: String,
    /// The `ADDRESS:PORT` to listen on. Default: this process's entry among the peers if that is
    /// an IP address or `localhost`, and else its port on all interfaces.
    pub listen: Option<std::net::SocketAddr>,
    /// How long to wait for all peers at the start.
    pub connect_timeout: Duration,
    /// How long a peer may be silent before it counts as lost.
    pub peer_timeout: Duration,
    /// If at least half of the processes are there, and no other has come for this long, they do the
    /// job without the rest. Default: never.
    pub go_on_after: Option<Duration>,
}

impl Cluster {
    /// The most processes of one job.
    pub const MAX_PROCESSES: usize = 256;

    /// Process `index` of `peers`, a list such as `a:7341,b:7341` or `node[01-16]:7341`. All must
    /// know the secret `token`.
    pub fn new(peers: &str, index: usize, token: &str) -> Result<Self> {
        Self::of(
            hosts::expand(peers).map_err(|error| error.at("--peers"))?,
            index,
            token,
        )
    }

    /// This task's place in a Slurm job step, or `None` outside a step of several tasks.
    /// `variable` looks up the environment. A node's tasks take `first_port` and those after it.
    pub fn from_slurm(
        variable: impl Fn(&str) -> Option<String>,
        first_port: Option<u16>,
        token: &str,
    ) -> Result<Option<Self>> {
        let cluster = |(peers, index): (Vec<String>, usize)| {
            let place = format!(
                "a Slurm step of {} tasks runs as one job, unless each has --standalone",
                peers.len()
            );
            Self::of(peers, index, token).map_err(|error| error.at(place))
        };
        slurm::discover(&variable, slurm::is_typed(&variable), first_port)?
            .map(cluster)
            .transpose()
    }

    fn of(peers: Vec<String>, index: usize, token: &str) -> Result<Self> {
        for (place, peer) in peers.iter().enumerate() {
            hosts::split(peer).map_err(|error| error.at("--peers"))?;
            ensure!(
                !peers[..place].contains(peer),
                "--peers: {peer} stands twice; give each process its own port"
            );
        }
        ensure!(
            index < peers.len(),
            "--index {index} is not among the {} peers, which count from 0",
            peers.len()
        );
        // A secret that was read from a file often ends in a line break.
        let token = token.trim().to_owned();
        ensure!(
            !token.is_empty(),
            "set FTI_CLUSTER_TOKEN to the same secret in all processes, for example from `openssl rand -hex 32`"
        );
        let (connect_timeout, peer_timeout) = (Duration::from_secs(60), Duration::from_secs(20));
        Ok(Self {
            peers,
            index,
            token,
            listen: None,
            connect_timeout,
            peer_timeout,
            go_on_after: None,
        })
    }

    /// How many processes there are.
    pub fn processes(&self) -> usize {
        self.peers.len()
    }

    /// This process's number. The first leads.
    pub fn index(&self) -> usize {
        self.index
    }

    /// A process as messages call it.
    fn name(&self, index: usize) -> String {
        match self.peers.get(index) {
            Some(address) => format!("process {index} ({address})"),
            None => format!("process {index}"),
        }
    }
}

// Not derived, because of the token.
impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cluster")
            .field("peers", &self.peers)
            .field("index", &self.index)
            .finish_non_exhaustive()
    }
}
