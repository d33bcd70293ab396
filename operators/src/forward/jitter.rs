//! The mirror's unrecorded error: white and Gaussian, and the same for all pixels of an exposure.
//!
//! The light's derivative in it is [`Fringe::d_position`](super::interferometer::Fringe).

use super::effect::{Effect, Scan, State, within};
use crate::{Result, random};
use rand::RngExt;
use rand_distr::StandardNormal;

/// The difference between the true OPD and the recorded one.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Jitter {
    /// Its standard deviation.
    pub rms_nm: f64,
}

impl Effect for Jitter {
    fn check(&self) -> Result<()> {
        within("jitter_nm", self.rms_nm, 0.0..=1e6)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.rms_nm = 5.0 * factor;
    }

    fn perturb(&self, scan: &Scan, states: &mut [State]) {
        let noise = random::stream(scan.seed, "jitter", 0).sample_iter::<f64, _>(StandardNormal);
        for (state, noise) in states.iter_mut().zip(noise) {
            state.position += self.rms_nm / scan.opd_step_nm * noise;
        }
    }
}
