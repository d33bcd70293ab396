//! The news that a job cannot go on. Every wait in a job is short, and looks here in between.

use crate::runtime::cancellation::Cancellation;
use crate::{Error, Result};
use std::sync::{Arc, OnceLock};

/// One job's alarm, which its cancellation raises too. The first cause stays.
#[derive(Clone, Default)]
pub(crate) struct Alarm {
    cause: Arc<OnceLock<Cause>>,
    cancellation: Cancellation,
}

struct Cause {
    error: Error,
    /// Whether its text does not say in which process it arose.
    is_own: bool,
}

impl Alarm {
    pub(crate) fn new(cancellation: Cancellation) -> Self {
        Self {
            cause: Arc::default(),
            cancellation,
        }
    }

    /// For a cause whose text holds in every process.
    pub(crate) fn raise(&self, error: Error) {
        if self.cause().is_none() {
            let _ = self.cause.set(Cause {
                error,
                is_own: false,
            });
        }
    }

    fn cause(&self) -> Option<&Cause> {
        match self.cancellation.check() {
            Ok(()) => self.cause.get(),
            Err(error) => Some(self.cause.get_or_init(|| Cause {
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
