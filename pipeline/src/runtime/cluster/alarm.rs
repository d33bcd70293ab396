//! The news that a job cannot go on. Every wait in a job is short, and looks here in between.

use crate::{Error, Result};
use std::sync::{Arc, OnceLock};

static STOPPED: OnceLock<Error> = OnceLock::new();

/// Ends every job of this process with [`Error::Lost`], now and later. For a signal's handler
/// thread, with the signal's name as `cause`.
pub fn stop(cause: &str) -> Error {
    let error = || {
        Error::Lost(format!(
            "stopped by {cause}; run the same command again to resume"
        ))
    };
    STOPPED.get_or_init(error).clone()
}

/// Fails once [`stop`] was called.
pub(crate) fn stopped() -> Result<()> {
    STOPPED.get().cloned().map_or(Ok(()), Err)
}

/// One job's alarm. The first cause stays.
#[derive(Clone, Default)]
pub(crate) struct Alarm(Arc<OnceLock<Cause>>);

struct Cause {
    error: Error,
    /// Whether its text does not say in which process it arose.
    is_own: bool,
}

impl Alarm {
    /// For a cause whose text holds in every process.
    pub(crate) fn raise(&self, error: Error) {
        if self.cause().is_none() {
            let _ = self.0.set(Cause {
                error,
                is_own: false,
            });
        }
    }

    fn cause(&self) -> Option<&Cause> {
        match stopped() {
            Ok(()) => self.0.get(),
            Err(error) => Some(self.0.get_or_init(|| Cause {
                error,
                is_own: true,
            })),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.cause()
            .map_or(Ok(()), |cause| Err(cause.error.clone()))
    }

    /// The cause as the peers of the process called `name` should hear it.
    pub(super) fn news(&self, name: &str) -> Option<Error> {
        self.cause().map(|Cause { error, is_own }| {
            if *is_own {
                error.clone().at(name)
            } else {
                error.clone()
            }
        })
    }
}
