//! The noise of each pixel:
//!
//! `σ_p² = floor + slope · b_p`,
//!
//! where `b_p` is the pixel's brightness. The floor is read noise and the slope is shot noise. It is
//! the stated variance with no slope, unless the scatter of repeated samples shows otherwise.

use super::samples::Samples;
use crate::Result;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::add_scaled;

/// Repeats are believed from this many degrees of freedom on, which fix a variance to 10 %.
const MIN_REPEATS: f64 = 200.0;
/// The least variance, relative to the samples' power. It keeps noiseless data well posed.
pub(super) const LEAST_VARIANCE: f64 = 1e-8;
/// The evidence that overrules the stated noise. Chance gives as much once in two million images.
const STANDARD_ERRORS: f64 = 5.0;
/// Brightnesses whose relative variance is below this are equal but for rounding, and fix no slope.
const LEAST_CONTRAST: f64 = 1e-9;
/// No pixel's variance is below this share of the mean, since a fitted floor may be negative. A
/// heuristic.
const LEAST_SHARE: f64 = 0.1;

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
    /// evidence against it is [`STANDARD_ERRORS`] strong.
    pub(super) fn measure(
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
        brightness: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let [repeats, light, light_squared, scatter, scatter_light] =
            tiling.totals(|slot, sums| {
                let (pixel, light) = (&samples.pixels[slot], brightness(slot));
                let terms = [
                    pixel.repeats,
                    pixel.repeats * light,
                    pixel.repeats * light * light,
                    pixel.scatter,
                    pixel.scatter * light,
                ];
                add_scaled(sums, 1.0, &terms);
            })?;
        if repeats < MIN_REPEATS {
            return Ok(Self::uniform(stated));
        }
        let (light, mean) = (light / repeats, scatter / repeats);
        let spread = light_squared / repeats - light * light;
        let covariance = scatter_light / repeats - light * mean;
        let margin = STANDARD_ERRORS * mean * (2.0 / repeats).sqrt();
        if spread > LEAST_CONTRAST * light * light
            && covariance > margin * spread.sqrt()
            && mean > LEAST_VARIANCE
        {
            let slope = covariance / spread;
            let floor = mean - slope * light;
            return Ok(Self { mean, floor, slope });
        }
        Ok(Self::uniform(if (mean - stated).abs() > margin {
            mean
        } else {
            stated
        }))
    }

    pub(super) fn grows_with_light(self) -> bool {
        self.slope > 0.0
    }

    pub(super) fn variance(self, brightness: f64) -> f64 {
        (self.floor + self.slope * brightness).max(LEAST_SHARE * self.mean)
    }
}
