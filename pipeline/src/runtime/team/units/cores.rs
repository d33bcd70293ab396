//! More units are under way than there are cores, so that waiting on the store costs none.

use crate::cluster::Alarm;
use crate::error::contain;
use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

/// The right to compute, shared by the workers of a process.
pub(crate) struct Cores {
    free: Mutex<usize>,
    freed: Condvar,
    has_failed: AtomicBool,
    alarm: Alarm,
}

impl Cores {
    pub(crate) fn new(count: usize, alarm: Alarm) -> Self {
        Self {
            free: Mutex::new(count),
            freed: Condvar::new(),
            has_failed: AtomicBool::new(false),
            alarm,
        }
    }

    /// Turns away all later work, since a unit has failed.
    pub(super) fn close(&self) {
        self.has_failed.store(true, Ordering::Relaxed);
    }

    /// Runs `work` when a core is free, unless the job has failed by then.
    pub(crate) fn compute<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let free = self.free.lock().unwrap_or_else(PoisonError::into_inner);
        *self
            .freed
            .wait_while(free, |free| *free == 0)
            .unwrap_or_else(PoisonError::into_inner) -= 1;
        let result = if self.has_failed.load(Ordering::Relaxed) {
            Err(Error::Interrupted)
        } else {
            self.alarm.check().and_then(|()| contain(work))
        };
        *self.free.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        self.freed.notify_one();
        result
    }
}
