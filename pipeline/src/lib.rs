//! The jobs of `fti` as a library: storage, file formats and the Timely dataflows that run them.
//!
//! Data flows one way: plan, read, solve, write, commit.

pub mod batch;
mod choice;
pub mod cluster;
pub mod cube;
mod dataset;
pub mod design;
mod document;
mod error;
pub mod inspect;
pub mod instrument;
mod ledger;
mod limits;
pub mod reconstruct;
pub mod simulate;
mod spectra;
mod store;
pub mod sweep;
mod table;
pub mod team;

#[doc(hidden)]
pub use choice::choice;
pub use error::{Error, Result};
#[doc(hidden)]
pub use limits::{check_limits, check_noise_sigma, check_opd_step};
pub use store::{Location, Writer};
