//! The error of any method without ground truth, from samples that it was not shown.

pub(crate) mod estimate;
mod holdout;
pub(crate) mod probe;
mod tally;

pub use estimate::ErrorEstimate;
