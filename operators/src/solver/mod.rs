//! Certified l1 recovery, and the minimum-energy baseline.

mod settings;
mod solution;

pub use settings::{Domain, Noise, Settings, Simd, SpatialBasis, Weights};
pub use solution::{Certificate, Solution, Status};
