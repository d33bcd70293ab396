//! From light to counts: `counts = offset + gain · (Poisson(light) + read noise)`, rounded and
//! clipped to the converter's range. Light is in electrons, and the gain in counts an electron.

use super::effect::within;
use crate::Result;
use rand::{Rng, RngExt};
use rand_distr::{Poisson, StandardNormal};

/// The variance of rounding to whole counts.
pub const ROUNDING_VARIANCE: f64 = 1.0 / 12.0;

/// The variance of a sample whose mean is `signal` counts above the offset: `gain · signal + dark`.
///
/// `dark_variance` is that of an unlit pixel, in counts². Where the signal is positive, the
/// derivatives in signal, gain and dark variance are the gain, the signal and 1.
#[inline]
pub fn variance(signal: f64, gain: f64, dark_variance: f64) -> f64 {
    gain * signal.max(0.0) + dark_variance
}

/// A camera. The default is a scientific CMOS sensor.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Camera {
    /// The counts of an unlit pixel. Default: 100.
    pub offset: f64,
    /// The inverse of the gain. Default: 0.46.
    pub electrons_per_count: f64,
    /// The rms read noise in electrons. Default: 1.6.
    pub read_noise_e: f64,
    /// The bits of the converter, at most 16. Default: 16.
    pub bits: u32,
}

impl Default for Camera {
    fn default() -> Self {
        Self {
            offset: 100.0,
            electrons_per_count: 0.46,
            read_noise_e: 1.6,
            bits: 16,
        }
    }
}

impl Camera {
    /// The counts of a saturated sample.
    pub fn full_scale(&self) -> f64 {
        2f64.powi(self.bits as i32) - 1.0
    }

    /// The mean counts of so many electrons, short of saturation.
    pub fn mean(&self, electrons: f64) -> f64 {
        self.offset + electrons / self.electrons_per_count
    }

    /// The variance of those counts.
    pub fn variance(&self, electrons: f64) -> f64 {
        let gain = self.electrons_per_count.recip();
        let dark = (gain * self.read_noise_e).powi(2) + ROUNDING_VARIANCE;
        variance(gain * electrons, gain, dark)
    }

    pub(super) fn check(&self) -> Result<()> {
        within("bits", self.bits.into(), 1.0..=16.0)?;
        within("camera_offset", self.offset, 0.0..=self.full_scale())?;
        within("electrons_per_count", self.electrons_per_count, 1e-3..=1e9)?;
        within("read_noise_e", self.read_noise_e, 0.0..=1e6)
    }

    /// One sample, of which `electrons` are expected, before it is clipped.
    #[inline]
    pub(super) fn read(&self, electrons: f64, random: &mut impl Rng) -> f64 {
        // The distribution refuses no light at all, and more than 1e19, where noise is nothing.
        let caught = Poisson::new(electrons).map_or(electrons, |shot| random.sample(shot));
        let noise: f64 = random.sample(StandardNormal);
        self.mean(caught + self.read_noise_e * noise).round()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_have_the_stated_mean_and_variance() {
        const DRAWS: f64 = 40_000.0;
        let (camera, mut random) = (Camera::default(), crate::random::stream(0, "test", 0));
        for electrons in [0.0, 3.0, 2000.0] {
            let (mean, variance) = (camera.mean(electrons), camera.variance(electrons));
            let errors = (0..DRAWS as usize).map(|_| camera.read(electrons, &mut random) - mean);
            let (sum, squares) = errors.fold((0.0, 0.0), |(a, b), e| (a + e, b + e * e));
            assert!(sum.abs() < 4.0 * (variance * DRAWS).sqrt());
            assert!((squares / DRAWS / variance - 1.0).abs() < 0.03);
        }
    }
}
