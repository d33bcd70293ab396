//! The error of any method without ground truth, from samples that it was not shown.

mod budget;
pub(crate) mod estimate;
mod holdout;
mod misses;
pub(crate) mod probe;

pub use estimate::ErrorEstimate;
