//! What is measured: the OPD grid, which positions are lit, and the samples that result.

mod band;
mod density;
mod grid;
mod interferogram;
mod pattern;
mod recording;
mod schedule;
mod shape;

pub use crate::forward::detector::Detector;
pub use band::Band;
pub use density::Density;
pub use grid::OpdGrid;
pub use interferogram::Interferogram;
pub use pattern::{Pattern, Scheme};
pub use recording::Recording;
pub use schedule::{Exposure, Schedule};
pub use shape::{Shape, Window};
