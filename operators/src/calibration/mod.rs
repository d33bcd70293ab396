//! From a real instrument's samples to the model's: DC, drift, origin, phase and noise. Also the
//! classical transform of a full scan.
//!
//! A pixel's raw sample at mirror position `p` is modelled as
//! `baseline + Σ x(ω) cos(φ(ω) - ω(p - origin)) + noise`, with `ω` in radians per sample.
//! A [`Calibrator`] first surveys some pixels for what they share, then treats each pixel alone.
//!
//! ```
//! use fti_operators::calibration::{Calibrator, Request, Trace};
//! // A negative burst at frame 40.3, on a DC level of 100.
//! let burst = |p: f32| 100.0 - 9.0 * (-(p / 5.0).powi(2)).exp() * (1.2 * p).cos();
//! let trace = Trace::full_scan(0, 0, (0..128).map(|p| burst(p as f32 - 40.3)).collect());
//! let calibrator = Calibrator::survey(std::slice::from_ref(&trace), &Request::new(0..=127))?;
//! let pixel = calibrator.apply(&trace, None);
//! assert!((pixel.origin - 40.3).abs() < 0.02 && (pixel.dc - 100.0).abs() < 0.02);
//! # Ok::<(), fti_operators::Error>(())
//! ```

mod alignment;
mod baseline;
mod burst;
mod calibrator;
pub(crate) mod extremes;
mod fringes;
mod locator;
mod mertz;
mod noise;
#[doc(hidden)]
pub mod optics;
mod phase;
#[doc(hidden)]
pub mod preparation;
mod request;
mod shared;
mod sighting;
mod spread;
mod stand_in;
#[cfg(test)]
mod tests;
mod trace;

pub use crate::methods::nyquist::{Nyquist, NyquistSettings, PhaseCorrection};
pub use crate::transform::apodization::Apodization;
#[doc(hidden)]
pub use alignment::Alignment;
pub use calibrator::{Calibrated, Calibrator};
pub use noise::noise_sigma;
pub use phase::resample_phase;
pub use request::{Findings, Request, Source};
#[doc(hidden)]
pub use shared::SharedCalibration;
pub use trace::Trace;

use crate::quantile::quantile;
