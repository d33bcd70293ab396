//! Ending one job early, or all jobs of a process.
//!
//! A request to a store is made far from the job's `Execution`, and must not outlast the job. So
//! each thread knows the token of the job that it works for, and passes it to threads that it starts.

use crate::{Error, Result};
use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

static PROCESS_STOPPED: OnceLock<Error> = OnceLock::new();

thread_local! {
    static CURRENT: RefCell<Cancellation> = RefCell::default();
}

/// Ends the jobs whose [`Execution`](crate::team::Execution) holds this token or a clone of it.
/// Other jobs of the process go on. A token stays cancelled, so a later job needs a new one.
///
/// ```
/// let execution = fti_pipeline::team::Execution::default();
/// let token = execution.cancellation.clone();
/// std::thread::spawn(move || token.cancel("Ctrl-C")).join().unwrap();
/// assert!(execution.cancellation.is_cancelled());
/// ```
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<OnceLock<Error>>);

impl Cancellation {
    /// Ends the jobs, and their solves under way, with the [`Error::Lost`] that it returns.
    /// `cause` completes "stopped by". Their peers are told, and running them again resumes.
    pub fn cancel(&self, cause: &str) -> Error {
        self.0.get_or_init(|| stopped_by(cause)).clone()
    }

    /// Whether this token was cancelled, or the whole process was [stopped](crate::cluster::stop).
    pub fn is_cancelled(&self) -> bool {
        self.check().is_err()
    }

    pub(crate) fn check(&self) -> Result<()> {
        let cause = self.0.get().or(PROCESS_STOPPED.get());
        cause.cloned().map_or(Ok(()), Err)
    }

    /// The token of the job that this thread works for.
    pub(crate) fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    /// Makes this thread work for the token's job, until the guard is dropped.
    pub(crate) fn enter(&self) -> Entered {
        Entered(CURRENT.replace(self.clone()))
    }
}

/// Holds the token that the thread had before.
#[must_use]
pub(crate) struct Entered(Cancellation);

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.set(self.0.clone());
    }
}

/// `work` for a new thread, which then works for the same job as this one.
pub(crate) fn inherit<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let token = Cancellation::current();
    move || {
        let _job = token.enter();
        work()
    }
}

/// Ends every job of this process with [`Error::Lost`], now and later. For the signal handler of a
/// program that is about to exit, with the signal's name as `cause`. To end one job, use its
/// [`Cancellation`].
pub fn stop(cause: &str) -> Error {
    PROCESS_STOPPED.get_or_init(|| stopped_by(cause)).clone()
}

/// Fails once the job that this thread works for is cancelled.
pub(crate) fn stopped() -> Result<()> {
    CURRENT.with_borrow(Cancellation::check)
}

fn stopped_by(cause: &str) -> Error {
    Error::Lost(format!(
        "stopped by {cause}; run the same command again to resume"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Location;
    use crate::store::concurrently;
    use crate::team::{self, Execution};
    use std::sync::Mutex;

    #[test]
    fn a_token_reaches_the_requests_and_the_inner_jobs_of_a_unit() {
        let folder = tempfile::tempdir().unwrap();
        let file = Location::parse(folder.path().to_str().unwrap())
            .unwrap()
            .join("file");
        let (execution, seen) = (Execution::default(), Mutex::new(Vec::new()));
        let result = team::run(&execution, "", |team| {
            team.delegate("", 1, 1, |_, _| {
                execution.cancellation.cancel("a test");
                let request = concurrently(&[&file], |file| file.exists()).map(drop);
                let inner_job = team::run(&Execution::single(), "", |_| Ok(()));
                seen.lock().unwrap().extend([request.clone(), inner_job]);
                request
            })
        });
        let error = stopped_by("a test");
        assert_eq!(
            *seen.lock().unwrap(),
            [Err(error.clone()), Err(error.clone())]
        );
        assert_eq!((result, file.exists()), (Err(error), Ok(false)));
    }
}
