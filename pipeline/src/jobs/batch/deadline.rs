//! The time limit of one acquisition.

use crate::error::contain;
use crate::team::Cancellation;
use crate::{Error, Result};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

/// How soon a signal to the whole batch is passed on.
const POLL: Duration = Duration::from_millis(20);

/// Runs `work` as a job of its own, which is cancelled after `seconds`, or with the batch.
pub(super) fn within(seconds: Option<f64>, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let Some(seconds) = seconds else {
        return work();
    };
    let (batch, own, start) = (
        Cancellation::current(),
        Cancellation::default(),
        Instant::now(),
    );
    let result = std::thread::scope(|scope| {
        let (running, ended) = mpsc::channel::<()>();
        let (batch, own) = (&batch, &own);
        scope.spawn(move || {
            while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                if batch.is_cancelled() || start.elapsed().as_secs_f64() >= seconds {
                    own.cancel("the time limit");
                }
            }
        });
        let (_job, _running) = (own.enter(), running);
        contain(work)
    });
    match result {
        // As bad input, since a scheduler's retry would only use up the same time again.
        Err(Error::Lost(_) | Error::Interrupted) if own.is_cancelled() => {
            batch.check().and(Err(Error::Input(format!(
                "it took longer than time_limit_seconds = {seconds}; what was done is kept, so raise the limit and run the batch again"
            ))))
        }
        other => other,
    }
}
