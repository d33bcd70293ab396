//! Starting a process's workers, and seeing them end.

use super::mesh::Mesh;
use super::{Cores, Execution, Team};
use crate::cluster::{self, Alarm, Builder, Meeting, Network};
use crate::error::{catch_panic, contain};
use crate::{Error, Result};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use timely::worker::Worker;

/// How long workers get to notice the alarm.
const GRACE: Duration = Duration::from_secs(2);

/// Runs `program` on every worker, and returns the result of this process's first.
///
/// `plan` sums up the job; all processes must have the same.
pub(crate) fn run<R: Send>(
    execution: &Execution,
    plan: &str,
    program: impl Fn(&mut Team) -> Result<R> + Sync,
) -> Result<R> {
    resume(execution, &plan.into(), || Ok(None), program)
}

/// [`run`], unless `finished` finds that an earlier try has done the job.
///
/// The peers of a finished job exit without connecting. So it is asked first, and again while
/// waiting for them. If the processes' plans differ, the first key that does is named.
pub(crate) fn resume<R: Send>(
    execution: &Execution,
    plan: &serde_json::Value,
    finished: impl Fn() -> Result<Option<R>>,
    program: impl Fn(&mut Team) -> Result<R> + Sync,
) -> Result<R> {
    let (workers, alarm) = (
        execution.workers,
        Alarm::new(execution.cancellation.clone()),
    );
    let _job = execution.begin()?;
    if let Some(result) = finished()? {
        return Ok(result);
    }
    let mut network = match execution
        .cluster
        .as_ref()
        .filter(|cluster| cluster.processes() > 1)
    {
        None => Network::none(),
        Some(cluster) => match cluster::meet(cluster, workers, plan, &alarm, finished)? {
            Meeting::Met(network) => network,
            Meeting::Needless(result) => return Ok(result),
        },
    };
    let cores = Cores::new(workers, alarm.clone());
    let work = |builder: Builder| {
        let _job = execution.cancellation.enter();
        let worker = Worker::new(Default::default(), builder(), Some(Instant::now()));
        let mut team = Team {
            mesh: Mesh::new(worker, workers, alarm.clone()),
            execution,
            cores: &cores,
        };
        let result = contain(|| program(&mut team));
        team.mesh.close(result)
    };
    let builders = network.allocators(workers)?;
    std::thread::scope(|scope| {
        let (results, ended) = mpsc::channel();
        for (index, builder) in builders.into_iter().enumerate() {
            let (results, work, alarm) = (results.clone(), &work, &alarm);
            scope.spawn(move || {
                // A worker that dies in Timely itself cannot tell the others.
                let result = catch_panic(|| work(builder)).map_err(Error::internal);
                let result = result.inspect_err(|error| alarm.raise(error.clone()));
                let _ = results.send((index, result.flatten()));
            });
        }
        drop(results);
        let mut results = supervise(&ended, &alarm, execution);
        results.sort_unstable_by_key(|&(index, _)| index);
        Ok(results
            .into_iter()
            .map(|(_, result)| result)
            .collect::<Result<Vec<R>>>()?
            .swap_remove(0))
    })
}

/// Collects the workers' results, and reports those that stay busy long after the alarm.
fn supervise<T>(ended: &mpsc::Receiver<T>, alarm: &Alarm, execution: &Execution) -> Vec<T> {
    let (mut results, mut raised) = (Vec::new(), None);
    loop {
        match ended.recv_timeout(GRACE / 10) {
            Ok(result) => results.push(result),
            Err(mpsc::RecvTimeoutError::Disconnected) => return results,
            Err(mpsc::RecvTimeoutError::Timeout) => {}
        }
        if let Err(error) = alarm.check()
            && raised.get_or_insert_with(Instant::now).elapsed() >= GRACE
        {
            (execution.on_stuck)(&error);
            results.extend(ended);
            return results;
        }
    }
}
