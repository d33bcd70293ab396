//! Ending a long computation from outside.
//!
//! The solvers' loops cannot fail, and their state is all their own. So a loop that is told to stop
//! unwinds to the caller that asked for it, and no function in between needs to know.

use crate::{Error, Result};
use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

thread_local! {
    static SHOULD_STOP: Cell<fn() -> bool> = const { Cell::new(|| false) };
}

struct Interruption;

/// Runs `work`, whose loops end with [`Error::Interrupted`] soon after `should_stop` says so.
pub fn interruptible<T>(should_stop: fn() -> bool, work: impl FnOnce() -> T) -> Result<T> {
    let outer = SHOULD_STOP.replace(should_stop);
    let result = catch_unwind(AssertUnwindSafe(work));
    SHOULD_STOP.set(outer);
    result.map_err(|payload| match is_interruption(&*payload) {
        true => Error::Interrupted,
        false => resume_unwind(payload),
    })
}

/// Whether a caught panic is none, and must be resumed.
pub fn is_interruption(payload: &dyn Any) -> bool {
    payload.is::<Interruption>()
}

/// For each round of a loop that may run long.
pub(crate) fn poll() {
    if SHOULD_STOP.get()() {
        resume_unwind(Box::new(Interruption));
    }
}
