//! Many acquisitions in one job, and the experiment on lamp current and exposure.
//!
//! The output holds `runs/NAME` for each cube, `datasets/NAME` for each import, `exports/`,
//! `names.json`, `summary.csv`, `metrics.prom` and `run.json`. An experiment adds `trials.csv`, and
//! keeps only the brightest scan's cube.

mod acquisition;
mod deadline;
mod experiment;
mod export;
mod exposure;
mod glob;
mod job;
mod list;
mod manifest;
mod metrics;
mod names;
mod overview;
mod places;
mod results;
pub(crate) mod roster;
mod run;
mod series;
mod sheet;
mod step;
mod tables;
mod teacher;
mod trade;
mod unit;
mod walk;

pub use export::ExportSettings;
pub use job::{Batch, Exposure, Listed};
pub use manifest::{Experiment, Manifest, Outcome, Trial};
pub use overview::Overview;
pub(crate) use places::Placed;
#[doc(hidden)]
pub use run::Reporter;
pub use series::{Scan, Series};
pub use trade::{NoiseFit, Trade};

pub(crate) const KIND: &str = "batch";
const FOLDER: &str = "acquisitions";

/// The folder of an acquisition's cube below the output.
fn run_name(name: &str) -> String {
    format!("runs/{name}")
}

/// That of its data set.
pub(crate) fn dataset_name(name: &str) -> String {
    format!("datasets/{name}")
}
