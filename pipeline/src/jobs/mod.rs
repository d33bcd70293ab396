//! Each job as a library call.

pub mod batch;
pub mod clean;
pub mod design;
pub mod inspect;
pub mod instrument;
pub mod process;
pub mod reconstruct;
pub mod simulate;
pub mod sweep;
