//! Independent units of work, as one Timely dataflow.
//!
//! ```text
//!   ┌──── requests ─────┐
//!   ▼                   │
//! Grant ──► Read and solve ──► Write ──► Commit
//! leader       any worker       same     leader
//! ```
//!
//! Invariants:
//! - A unit's data stay with the worker that was granted it. Only its number and its result travel.
//! - A worker asks for a unit when it has solved one, which balances the load. Solving waits while
//!   too many files are unwritten, which bounds the memory.
//! - A result reaches Commit only after its file is stored. So when the frontier is empty, every
//!   worker knows that all units are done and stored.
//! - Units travel at [`UNIT_TIME`], while Grant holds the time before it until it has given out the
//!   last. Until then no unit can move a frontier, so Timely keeps its progress updates back.
//!   They go to all workers, and would grow as workers × units.

mod cores;
mod grant;
mod lanes;

use super::{Team, decode_all};
use crate::error::contain;
use crate::runtime::wire::{self, Payload};
use crate::{Error, Result};
pub(crate) use cores::Cores;
use fti_operators::internal::Collective;
use grant::grant;
use lanes::Lanes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{ConnectLoop, Feedback, Inspect, Operator};

/// The timestamp of every unit.
pub(crate) const UNIT_TIME: u64 = 1;
/// The files that may be written at once, for each unit that may be solved at once. They let the
/// work go on through a disk's pause.
const WRITES_PER_LANE: usize = 2;

/// A file that is yet to be stored.
#[derive(Clone)]
pub(crate) struct File {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
}

/// What solving a unit yields.
#[derive(Clone)]
pub(crate) struct Product<R> {
    /// For the leader. It is encoded already, so that Timely's operators are compiled once and not
    /// for every kind of result.
    result: Vec<u8>,
    file: Option<File>,
    /// For the job's own operators, on this worker.
    pub(crate) records: R,
}

impl<R> Product<R> {
    pub(crate) fn new(result: &impl Serialize, file: Option<File>, records: R) -> Result<Self> {
        Ok(Self {
            result: wire::encode(result)?,
            file,
            records,
        })
    }
}

/// The units `0..count` of a job, and what is done with each.
pub(crate) struct Stages<'a, R> {
    /// For the progress bar.
    pub(crate) name: &'a str,
    pub(crate) count: u64,
    /// How many units a worker reads and solves at once.
    pub(crate) depth: usize,
    /// It must compute inside [`Cores::compute`], and wait on the store outside.
    pub(crate) solve: &'a (dyn Fn(u64, &Cores) -> Result<Product<R>> + Sync),
    /// `None` if the products have no files.
    pub(crate) write: Option<&'a (dyn Fn(File) -> Result<()> + Sync)>,
}

/// Units by number, at the worker that made them.
type Products<'s, R> = StreamVec<'s, u64, (u64, Product<R>)>;
/// A job's own part of the dataflow.
type Operators<'a, R> = Box<dyn for<'s> FnOnce(Products<'s, R>) -> Products<'s, R> + 'a>;
/// The encoded results that have reached the leader, by unit.
type Committed = Rc<RefCell<Vec<(u64, Payload)>>>;

impl Team<'_> {
    /// Runs the units `0..count`, each once on some worker, and gives the leader all results in
    /// order. The others get an empty list. The arguments are those of [`Stages`].
    pub(crate) fn delegate<T: Serialize + DeserializeOwned>(
        &mut self,
        name: &str,
        count: u64,
        depth: usize,
        work: impl Fn(u64, &Cores) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let solve = &|unit, cores: &Cores| Product::new(&work(unit, cores)?, None, ());
        self.flow(Stages {
            name,
            count,
            depth,
            solve,
            write: None,
        })
    }

    /// [`delegate`](Self::delegate) for results that every worker needs in order to go on.
    pub(crate) fn share_out<T: Serialize + DeserializeOwned>(
        &mut self,
        name: &str,
        count: u64,
        depth: usize,
        work: impl Fn(u64, &Cores) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let results = self.delegate(name, count, depth, work)?;
        self.lead(|| Ok(results))
    }

    /// Runs the dataflow to its end, and gives the leader all results in order.
    pub(crate) fn flow<T: DeserializeOwned>(&mut self, stages: Stages<()>) -> Result<Vec<T>> {
        self.flow_through(stages, |products| products)
    }

    /// The same with operators of the job's own between Write and Commit.
    pub(crate) fn flow_through<T: DeserializeOwned, R: Send + 'static>(
        &mut self,
        stages: Stages<R>,
        operators: impl for<'s> FnOnce(Products<'s, R>) -> Products<'s, R>,
    ) -> Result<Vec<T>> {
        decode_all(self.run_stages(stages, Box::new(operators))?)
    }

    fn run_stages<R: Send + 'static>(
        &mut self,
        stages: Stages<R>,
        operators: Operators<R>,
    ) -> Result<Vec<Vec<u8>>> {
        let Stages {
            name,
            count,
            depth,
            solve,
            write,
        } = stages;
        let (cores, committed) = (self.cores, Committed::default());
        let solvers = count.div_ceil(self.peers() as u64).min(depth as u64) as usize;
        let writers = WRITES_PER_LANE * solvers;
        let id = self.worker().next_dataflow_index();
        std::thread::scope(|threads| {
            let lanes = Lanes {
                threads,
                failure: Rc::default(),
            };
            let result = contain(|| {
                self.worker().dataflow::<u64, _, _>(|scope| {
                    // One token for each product between Solve and the end of Write.
                    let (unwritten, written) = mpsc::sync_channel(writers);
                    let (feedback, requests) = scope.feedback(1);
                    let units = grant(requests, count, depth);
                    let (mut products, requests) =
                        lanes.map("Solve", units, solvers, move |unit| {
                            let product = solve(unit, cores)?;
                            // Without a Write, or after a failure, the channel is closed and holds nobody up.
                            let _ = unwritten.send(());
                            Ok((unit, product))
                        });
                    requests.connect_loop(feedback);
                    if let Some(write) = write {
                        let store = move |(unit, mut product): (u64, Product<R>)| {
                            product.file.take().map_or(Ok(()), write)?;
                            Ok((unit, product))
                        };
                        let (stored, vacancies) = lanes.map("Write", products, writers, store);
                        vacancies.inspect(move |_| written.try_recv().unwrap_or_default());
                        products = stored;
                    }
                    let results =
                        operators(products).map(|(unit, product)| (unit, Payload(product.result)));
                    commit(results, Rc::clone(&committed));
                });
                // Timely retires a dataflow when all its frontiers are empty.
                let mut reported = 0;
                while self.worker().installed_dataflows().contains(&id) {
                    self.step(Duration::MAX)?;
                    lanes.failure.get().cloned().map_or(Ok(()), Err)?;
                    let done = committed.borrow().len() as u64;
                    (reported..=done).for_each(|done| self.report(name, done, count));
                    reported = done + 1;
                }
                Ok(())
            });
            if result
                .as_ref()
                .is_err_and(|error| *error != Error::Interrupted)
            {
                cores.close();
            }
            // After a failure it would never end by itself, and nor would its lanes.
            self.worker().drop_dataflow(id);
            result
        })?;
        let mut results = committed.take();
        results.sort_unstable_by_key(|&(unit, _)| unit);
        Ok(results.into_iter().map(|(_, result)| result.0).collect())
    }
}

fn commit(results: StreamVec<'_, u64, (u64, Payload)>, committed: Committed) {
    let to_leader = Exchange::new(|_: &(u64, Payload)| 0);
    results.sink(to_leader, "Commit", move |(results, _)| {
        results.for_each(|_, results| committed.borrow_mut().append(results));
    });
}
