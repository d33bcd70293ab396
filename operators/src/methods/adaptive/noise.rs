//! The noise of each pixel: as stated, unless repeated samples show otherwise.

use super::samples::Samples;
use crate::Result;
use crate::collective::tiling::Tiling;

/// Repeats are believed from this many degrees of freedom on, which fix a variance to 10 %.
const MIN_REPEATS: f64 = 200.0;
/// The least variance, relative to the samples' power. It keeps noiseless data well posed.
pub(super) const LEAST_VARIANCE: f64 = 1e-8;

/// The variance of one sample, as `floor + slope · brightness`. Shot noise has a slope.
#[derive(Debug, Clone, Copy)]
pub(super) struct NoiseLaw {
    /// The mean over the image.
    pub mean: f64,
    floor: f64,
    slope: f64,
}

impl NoiseLaw {
    pub(super) fn uniform(variance: f64) -> Self {
        let mean = variance.max(LEAST_VARIANCE);
        Self {
            mean,
            floor: mean,
            slope: 0.0,
        }
    }

    /// Regresses the scatter of repeats on the pixels' brightness, keeping `stated` unless the
    /// evidence against it is five standard errors strong.
    pub(super) fn measure(
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
        brightness: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let sums = tiling.sum(5, |slots, sum| {
            for slot in slots {
                let (pixel, light) = (&samples.pixels[slot], brightness(slot));
                sum[0] += pixel.repeats;
                sum[1] += pixel.repeats * light;
                sum[2] += pixel.repeats * light * light;
                sum[3] += pixel.scatter;
                sum[4] += pixel.scatter * light;
            }
        })?;
        let repeats = sums[0];
        if repeats < MIN_REPEATS {
            return Ok(Self::uniform(stated));
        }
        let (light, mean) = (sums[1] / repeats, sums[3] / repeats);
        let spread = sums[2] / repeats - light * light;
        let covariance = sums[4] / repeats - light * mean;
        let doubt = 5.0 * mean * (2.0 / repeats).sqrt();
        if spread > 1e-9 * light * light
            && covariance > doubt * spread.sqrt()
            && mean > LEAST_VARIANCE
        {
            let slope = covariance / spread;
            let floor = mean - slope * light;
            return Ok(Self { mean, floor, slope });
        }
        Ok(Self::uniform(if (mean - stated).abs() > doubt {
            mean
        } else {
            stated
        }))
    }

    pub(super) fn grows_with_light(self) -> bool {
        self.slope > 0.0
    }

    pub(super) fn variance(self, brightness: f64) -> f64 {
        (self.floor + self.slope * brightness).max(0.1 * self.mean)
    }
}
