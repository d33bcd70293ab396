//! What is done to raw counts before their origin and phase are sought.
//!
//! A bounded [`Sample`] of the pixels settles the [`Corrections`] of each exposure, and the
//! [`Regridding`] of positions that are not whole steps. Each pixel is then treated alone.

mod blanks;
mod corrections;
mod fading;
mod flicker;
mod lanes;
mod levels;
mod outliers;
mod predictor;
mod regridding;
mod sample;
mod spacing;
#[cfg(test)]
mod tests;

pub use corrections::Corrections;
pub use lanes::LanePreparation;
pub use outliers::Outliers;
pub use regridding::Regridding;
pub use sample::Sample;
pub use spacing::even_spacing;
