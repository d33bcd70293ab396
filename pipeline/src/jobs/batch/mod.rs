//! Many acquisitions in one job, and the experiment on lamp current and exposure.
//!
//! The output holds `datasets/NAME` for each raw input, `runs/NAME` for each cube, `summary.csv`,
//! and `run.json`. An experiment adds `trials.csv`, and keeps only the brightest scan's cube.

mod exposure;
mod glob;
mod job;
mod list;
mod manifest;
mod run;
mod series;
mod sheet;
mod step;
mod trade;
mod unit;

pub use job::{Batch, Exposure, Listed};
pub use manifest::{Experiment, Manifest, Outcome, Trial};
pub use series::{Scan, Series};
pub use trade::{NoiseFit, Trade};
