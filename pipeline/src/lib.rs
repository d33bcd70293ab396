//! The jobs of `fti` as a library: storage, file formats and the Timely dataflows that run them.
//!
//! Data flows one way: plan, read, solve, write, commit.

pub mod adaptive;
pub mod batch;
mod error;
pub mod instrument;
pub mod sweep;
pub mod team;

pub use error::{Error, Result};
