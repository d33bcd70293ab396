//! The lamp's power: `lamp_t = (1 + drift · time_t) · (1 + rms · n_t)`, with white Gaussian `n`.
//!
//! The light is proportional to it, so the derivative in `lamp_t` is the light over `lamp_t`.

use super::effect::{Effect, Scan, State, within};
use crate::{Result, random};
use rand::RngExt;
use rand_distr::StandardNormal;

/// Changes of the lamp's power, as shares of its nominal one.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Flicker {
    /// The rms change that is new in each exposure.
    pub rms: f64,
    /// The steady rise from the first exposure to the last, or the fall if negative.
    pub drift: f64,
}

impl Effect for Flicker {
    fn check(&self) -> Result<()> {
        within("flicker", self.rms, 0.0..=0.5)?;
        within("lamp_drift", self.drift, -1.0..=1.0)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.rms = 0.01 * factor;
    }

    fn perturb(&self, scan: &Scan, states: &mut [State]) {
        let noise = random::stream(scan.seed, "flicker", 0).sample_iter::<f64, _>(StandardNormal);
        for (state, noise) in states.iter_mut().zip(noise) {
            state.lamp *= (1.0 + self.drift * state.time) * (1.0 + self.rms * noise).max(0.0);
        }
    }
}
