//! Independent units of work, handed out on demand.
//!
//! Only unit numbers travel: a worker asks the leader for the next when it has room, which gives
//! balancing and back-pressure. The Timely thread only passes messages. The units run on lanes,
//! threads that may wait on the store, and [`Cores`] keeps those that compute to `--workers`.

use super::Team;
use super::mesh::Message;
use crate::Result;
use crate::cluster::Alarm;
use crate::error::contain;
use fti_operators::internal::Collective;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError, mpsc};
use std::time::Duration;

/// The right to compute, shared by the workers of a process.
pub(crate) struct Cores {
    free: Mutex<usize>,
    freed: Condvar,
    is_cancelled: AtomicBool,
    alarm: Alarm,
}

impl Cores {
    pub(super) fn new(count: usize, alarm: Alarm) -> Self {
        Self {
            free: Mutex::new(count),
            freed: Condvar::new(),
            is_cancelled: AtomicBool::new(false),
            alarm,
        }
    }

    /// Runs `work` when a core is free, unless the job has failed by then.
    pub(crate) fn compute<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let free = self.free.lock().unwrap_or_else(PoisonError::into_inner);
        *self
            .freed
            .wait_while(free, |free| *free == 0)
            .unwrap_or_else(PoisonError::into_inner) -= 1;
        let result = if self.is_cancelled.load(Ordering::Relaxed) {
            Err(crate::Error::Interrupted)
        } else {
            self.alarm.check().and_then(|()| contain(work))
        };
        *self.free.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.freed.notify_one();
        result
    }
}

impl Team<'_> {
    /// Runs the units `0..count`, each once on some worker, and gives everyone all results in order.
    ///
    /// A worker has up to `depth` units under way. `work` must do its computing inside
    /// [`Cores::compute`], and its waiting on the store outside.
    pub(crate) fn share_out<T: Serialize + DeserializeOwned + Send>(
        &mut self,
        stage: &str,
        count: u64,
        depth: usize,
        work: impl Fn(u64, &Cores) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (cores, coordinator) = (self.cores, std::thread::current());
        let (grants, granted) = mpsc::channel::<u64>();
        let (finished, results) = mpsc::channel();
        let granted = Mutex::new(granted);
        let lane = || {
            let next = || {
                granted
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .recv()
            };
            while let Ok(unit) = next() {
                let result = contain(|| work(unit, cores));
                let _ = finished.send(result.map(|value| (unit, value)));
                coordinator.unpark();
            }
        };
        let own = std::thread::scope(|scope| {
            for _ in 0..count.div_ceil(self.peers() as u64).min(depth as u64) {
                scope.spawn(lane);
            }
            let own = self.coordinate(stage, count, depth, grants, &results);
            if own
                .as_ref()
                .is_err_and(|error| *error != crate::Error::Interrupted)
            {
                cores.is_cancelled.store(true, Ordering::Relaxed);
            }
            own
        })?;
        let mut all: Vec<(u64, T)> = self.collect(&own)?.into_iter().flatten().collect();
        all.sort_unstable_by_key(|&(unit, _)| unit);
        Ok(all.into_iter().map(|(_, value)| value).collect())
    }

    fn coordinate<T>(
        &mut self,
        stage: &str,
        count: u64,
        depth: usize,
        grants: mpsc::Sender<u64>,
        results: &mpsc::Receiver<Result<(u64, T)>>,
    ) -> Result<Vec<(u64, T)>> {
        // The first units are dealt in turn, so that even a small job reaches every process.
        let mut next = count.min((depth * self.peers()) as u64);
        for unit in (self.index() as u64..next).step_by(self.peers()) {
            let _ = grants.send(unit);
        }
        let (mut own, mut done) = (Vec::new(), 0);
        self.report(stage, done, count);
        loop {
            for result in results.try_iter() {
                match result {
                    // Cancelled for a sibling's failure, whose message is on its way.
                    Err(crate::Error::Interrupted) => continue,
                    result => own.push(result?),
                }
                self.mesh.send(0, Message::Done);
            }
            while let Some((sender, message)) = self.mesh.receive() {
                match message {
                    Message::Done => {
                        done += 1;
                        self.report(stage, done, count);
                        if next < count {
                            self.mesh.send(sender, Message::Grant(next));
                            next += 1;
                        }
                    }
                    Message::Grant(unit) => drop(grants.send(unit)),
                    _ => return Ok(own),
                }
            }
            if self.is_leader() && done == count {
                (1..self.peers()).for_each(|to| self.mesh.send(to, Message::AllDone));
                return Ok(own);
            }
            self.mesh.step(Duration::MAX)?;
        }
    }
}
