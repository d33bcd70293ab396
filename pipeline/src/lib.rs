//! The jobs of `fti` as a library: storage, file formats and the Timely dataflows that run them.
//!
//! Data flows one way: plan, read, solve, write, commit.

mod choice;
mod error;
mod jobs;
mod limits;
mod runtime;
mod storage;

#[doc(hidden)]
pub use choice::choice;
pub use error::{Error, Result};
pub use jobs::{batch, clean, design, inspect, instrument, process, reconstruct, simulate, sweep};
#[doc(hidden)]
pub use limits::{check_limits, check_noise_sigma, check_opd_step};
pub use runtime::{cluster, team};
pub use storage::cube;
/// The rules for outputs, for the commands that write files by themselves.
#[doc(hidden)]
pub mod output {
    pub use crate::storage::ledger::made::record_command;
    pub use crate::storage::ledger::report::*;
    pub use crate::storage::ledger::{Draft, Sink};
}
pub use storage::store::{Location, Writer};
use storage::{dataset, document, ledger, spectra, store, table};
