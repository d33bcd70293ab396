//! The Timely workers of a job, in one process or many.
//!
//! Every worker runs the same program and meets the others at the same calls. An error in one
//! reaches all the others at their next call, so none is left waiting.

mod launch;
mod mesh;
mod units;

pub use super::cancellation::Cancellation;
use super::cancellation::Entered;
use super::wire;
use crate::cluster::Cluster;
use crate::error::ensure;
use crate::{Error, Result};
use fti_operators::internal::Collective;
pub(crate) use launch::{resume, run};
use mesh::Mesh;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::sync::Arc;
use timely::worker::Worker;
pub(crate) use units::{Cores, File, Product, Stages, UNIT_TIME};

/// How far a stage of a job has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done.
    pub stage: &'a str,
    /// The steps that are done.
    pub done: u64,
    /// All steps. It may be an estimate that changes.
    pub total: u64,
}

/// Where a job runs. It has no effect on the result.
#[derive(Clone)]
#[non_exhaustive]
pub struct Execution {
    /// The threads that compute in this process. Default: one for each core.
    pub workers: usize,
    /// Called in the first process as the job goes on.
    pub on_progress: Arc<dyn Fn(Progress) + Send + Sync>,
    /// The other processes, if there are any. Each must run the same job with as many workers.
    pub cluster: Option<Cluster>,
    /// Called when a peer is lost, and a worker is still inside a long unit two seconds later. The job
    /// returns the same error once that unit ends; a program may safely exit here instead.
    pub on_stuck: Arc<dyn Fn(&Error) + Send + Sync>,
    /// Ends this job early, from any thread. Default: a new token, which clones of this value share.
    pub cancellation: Cancellation,
}

impl Default for Execution {
    fn default() -> Self {
        Self {
            workers: std::thread::available_parallelism().map_or(1, usize::from),
            on_progress: Arc::new(|_| ()),
            cluster: None,
            on_stuck: Arc::new(|_| ()),
            cancellation: Cancellation::default(),
        }
    }
}

impl Execution {
    /// The most workers of one process.
    pub const MAX_WORKERS: usize = 512;

    /// Checks this, and lets its cancellation end this thread's requests to stores while the guard
    /// lives. A job that touches a store before its workers start must call it first.
    pub(crate) fn begin(&self) -> Result<Entered> {
        self.validate()?;
        self.cancellation.check()?;
        Ok(self.cancellation.enter())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let workers = self.workers;
        ensure!(
            (1..=Self::MAX_WORKERS).contains(&workers),
            "--workers {workers} is outside the limits of 1 to {}",
            Self::MAX_WORKERS
        );
        Ok(())
    }

    /// One silent thread, for a job that is a unit of another, and is cancelled with it.
    pub(crate) fn single() -> Self {
        Self {
            workers: 1,
            cancellation: Cancellation::current(),
            ..Self::default()
        }
    }
}

/// One worker's end of the team.
pub(crate) struct Team<'a> {
    mesh: Mesh,
    execution: &'a Execution,
    cores: &'a Cores,
}

impl Team<'_> {
    pub(crate) fn is_leader(&self) -> bool {
        self.index() == 0
    }

    /// How many processes the team has.
    pub(crate) fn processes(&self) -> usize {
        self.peers() / self.execution.workers
    }

    /// How many of its workers each process has.
    pub(crate) fn threads(&self) -> usize {
        self.execution.workers
    }

    /// Whether it has gone on without some of its processes.
    pub(crate) fn is_short_handed(&self) -> bool {
        let cluster = self.execution.cluster.as_ref();
        cluster.is_some_and(|cluster| self.processes() < cluster.processes())
    }

    /// The Timely worker, for a dataflow of the job's own. All workers must build the same ones.
    pub(crate) fn worker(&mut self) -> &mut Worker {
        &mut self.mesh.worker
    }

    /// Steps all dataflows, waiting at most `patience` for work. Fails if any worker has.
    pub(crate) fn step(&mut self, patience: std::time::Duration) -> Result<()> {
        self.mesh.step(patience)
    }

    /// Reports progress, if this is the leader.
    pub(crate) fn report(&self, stage: &str, done: u64, total: u64) {
        if self.is_leader() {
            (self.execution.on_progress)(Progress { stage, done, total });
        }
    }

    /// Hands this process's freed pages back to the system, if this is its first worker. glibc keeps
    /// them for the thread that freed them, and all processes get the same limit.
    pub(crate) fn release_free_memory(&self) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        if self.index().is_multiple_of(self.execution.workers) {
            unsafe extern "C" {
                safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
            }
            malloc_trim(0);
        }
    }

    /// Everyone's value, by worker.
    pub(crate) fn collect<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>> {
        decode_all(self.gather(wire::encode(value)?)?)
    }

    /// The same for the leader alone. The others get an empty list.
    pub(crate) fn collect_at_leader<T: Serialize + DeserializeOwned>(
        &mut self,
        value: &T,
    ) -> Result<Vec<T>> {
        decode_all(self.mesh.gather_at_leader(wire::encode(value)?)?)
    }

    /// Deals the leader's items out in turn, and returns this worker's. The others' are ignored.
    pub(crate) fn deal<T: Serialize + DeserializeOwned>(&mut self, items: &[T]) -> Result<Vec<T>> {
        let hand = |to| wire::encode(&Vec::from_iter(items.iter().skip(to).step_by(self.peers())));
        let hands = (0..self.peers()).map(hand).collect::<Result<_>>()?;
        wire::decode(&self.exchange(hands)?[0])
    }

    /// Runs `work` on the leader alone, and gives everyone its result.
    pub(crate) fn lead<T: Serialize + DeserializeOwned>(
        &mut self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let own: Vec<T> = if self.is_leader() {
            let value = work()?;
            if self.processes() > 1 {
                self.release_free_memory();
            }
            vec![value]
        } else {
            Vec::new()
        };
        Ok(self.collect(&own)?.swap_remove(0).swap_remove(0))
    }
}

fn decode_all<T: DeserializeOwned>(messages: impl IntoIterator<Item = Vec<u8>>) -> Result<Vec<T>> {
    messages
        .into_iter()
        .map(|message| wire::decode(&message))
        .collect()
}

impl Collective for Team<'_> {
    fn index(&self) -> usize {
        self.mesh.worker.index()
    }

    fn peers(&self) -> usize {
        self.mesh.worker.peers()
    }

    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> fti_operators::Result<Vec<Vec<u8>>> {
        self.mesh
            .exchange(outgoing)
            .map_err(|_| fti_operators::Error::Interrupted)
    }

    fn gather(&mut self, message: Vec<u8>) -> fti_operators::Result<Vec<Vec<u8>>> {
        self.mesh
            .gather(message)
            .map_err(|_| fti_operators::Error::Interrupted)
    }
}
