//! What is measured: the OPD grid, which positions are lit, and the samples that result.

mod band;
mod density;
mod detector;
mod grid;
mod interferogram;
mod pattern;
mod shape;

pub use band::Band;
pub use density::Density;
pub use detector::Detector;
pub use grid::OpdGrid;
pub use interferogram::Interferogram;
pub use pattern::{Pattern, Scheme};
pub use shape::{Shape, Window};
