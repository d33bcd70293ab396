//! The part of the fit that touches every sample, in single precision and sixteen pixels at a time.

mod amounts;
pub(super) mod hot;
pub(super) mod lanes;
pub(super) mod plane;
mod sheet;
pub(super) mod smoothing;
pub(super) mod spikes;
pub(super) mod survey;
#[cfg(test)]
mod tests;
pub(super) mod view;

pub(super) use amounts::{Amounts, Step};
pub(super) use sheet::Sheet;
