//! The Timely workers of a job, in one process or many.
//!
//! Every worker runs the same program and meets the others at the same calls. An error in one
//! reaches all the others at their next call, so none is left waiting.

mod mesh;
mod units;

use crate::error::{catch_panic, ensure};
use crate::{Error, Result};
use fti_operators::Collective;
use mesh::Mesh;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use timely::communication::AllocatorBuilder;
use timely::worker::Worker;
pub(crate) use units::Cores;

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
}

impl Default for Execution {
    fn default() -> Self {
        Self {
            workers: std::thread::available_parallelism().map_or(1, usize::from),
            on_progress: Arc::new(|_| ()),
        }
    }
}

impl Execution {
    /// The most workers of one process.
    pub const MAX_WORKERS: usize = 512;

    /// One silent thread, for a job that is a unit of another.
    pub(crate) fn single() -> Self {
        Self {
            workers: 1,
            ..Self::default()
        }
    }
}

/// Returns what `finished` finds, or else runs `program`. The look comes before the workers
/// connect, since the peers of a finished run are gone.
pub(crate) fn resume<R: Send>(
    execution: &Execution,
    plan: &serde_json::Value,
    finished: impl Fn() -> Result<Option<R>>,
    program: impl Fn(&mut Team) -> Result<R> + Sync,
) -> Result<R> {
    finished()?.map_or_else(|| run(execution, &plan.to_string(), program), Ok)
}

/// Runs `program` on every worker, and returns the result of this process's first.
///
/// `plan` sums up the job; all processes must have the same.
pub(crate) fn run<R: Send>(
    execution: &Execution,
    plan: &str,
    program: impl Fn(&mut Team) -> Result<R> + Sync,
) -> Result<R> {
    let workers = execution.workers;
    ensure!(
        (1..=Execution::MAX_WORKERS).contains(&workers),
        "--workers {workers} is outside the limits of 1 to {}",
        Execution::MAX_WORKERS
    );
    tracing::debug!(plan, workers, "starting the workers");
    let (builders, network) = timely::CommunicationConfig::Process(workers)
        .try_build()
        .map_err(Error::Other)?;
    let (cores, results) = (Cores::new(workers), Mutex::new(BTreeMap::new()));
    on_workers(builders, network, &|worker| {
        let mut team = Team {
            mesh: Mesh::new(worker.clone()),
            execution,
            cores: &cores,
        };
        let result = catch_panic(|| program(&mut team)).unwrap_or_else(|text| Err(internal(&text)));
        let result = team.mesh.close(result);
        results
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(worker.index(), result);
    })?;
    let results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    Ok(results
        .into_values()
        .collect::<Result<Vec<R>>>()?
        .swap_remove(0))
}

/// Timely's `execute_from` for work that borrows from its caller, like scoped threads.
fn on_workers(
    builders: Vec<AllocatorBuilder>,
    network: Box<dyn Any + Send>,
    work: &(dyn Fn(&mut Worker) + Sync),
) -> Result<()> {
    // SAFETY: every thread that gets `work` is joined below, or else the process ends.
    let work: &'static (dyn Fn(&mut Worker) + Sync) = unsafe { std::mem::transmute(work) };
    let threads = timely::execute::execute_from(builders, network, Default::default(), work)
        .unwrap_or_else(|text| {
            tracing::error!("cannot start the workers' threads: {text}");
            std::process::exit(1)
        });
    threads
        .join()
        .into_iter()
        .try_for_each(|outcome| outcome.map_err(|text| internal(&text)))
}

fn internal(text: &str) -> Error {
    Error::Other(format!("internal error, please report it: {text}"))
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

    /// The Timely worker, for a dataflow of the job's own. All workers must build the same ones.
    #[allow(dead_code)]
    pub(crate) fn worker(&mut self) -> &mut Worker {
        &mut self.mesh.worker
    }

    /// Steps all dataflows, waiting at most `patience` for work. Fails if any worker has.
    #[allow(dead_code)]
    pub(crate) fn step(&mut self, patience: std::time::Duration) -> Result<()> {
        self.mesh.wait(patience)
    }

    /// Reports progress, if this is the leader.
    pub(crate) fn report(&self, stage: &str, done: u64, total: u64) {
        if self.is_leader() {
            (self.execution.on_progress)(Progress { stage, done, total });
        }
    }

    /// Everyone's value, by worker. Values travel as JSON, so their floats must be finite.
    pub(crate) fn collect<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>> {
        let message = serde_json::to_vec(value).map_err(|error| internal(&error.to_string()))?;
        let decode = |message: &Vec<u8>| {
            serde_json::from_slice(message).map_err(|error| internal(&error.to_string()))
        };
        self.gather(message)?.iter().map(decode).collect()
    }

    /// Runs `work` on the leader alone, and gives everyone its result.
    pub(crate) fn lead<T: Serialize + DeserializeOwned>(
        &mut self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let own: Vec<T> = if self.is_leader() {
            vec![work()?]
        } else {
            Vec::new()
        };
        Ok(self.collect(&own)?.swap_remove(0).swap_remove(0))
    }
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
}
