//! How much the pixels' phases truly differ, and so how far each pixel's own estimate is trusted:
//!
//! `step = S (S + C)⁻¹ · estimate`,
//!
//! where `S` is the covariance of the true steps over the image, and `C` that of the estimate's noise.
//! A faint pixel of a uniform instrument gets the common phase; a bright one of a tilted instrument
//! gets its own.

use super::phase::Step;
use super::quantile;
use nalgebra::Matrix2;

/// Only estimates whose phase has less variance, in rad², are far from wrapping. A heuristic.
const SHARP: f64 = 0.1;
/// The noise's own variance is only known roughly, so the scatter must be this many times that. A
/// heuristic.
const LEAST_SCATTER: f64 = 2.0;

/// One pixel's deviation from the common line.
#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub(super) step: Step,
    pub(super) covariance: Matrix2<f64>,
}

/// The variances of the two parts of a [`Step`] over the image.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Spread(pub(super) Step);

impl Spread {
    /// Finds what must be added to the noise to account for the scatter of the estimates.
    pub(super) fn of(estimates: &[Estimate]) -> Self {
        // Three quarters of the squares of a standard normal variable lie below this.
        const QUARTILE: f64 = 1.323;
        let sharp: Vec<&Estimate> = estimates
            .iter()
            .filter(|e| e.covariance[(0, 0)] < SHARP)
            .collect();
        let variance = |part: usize| {
            let excess = |of: f64| {
                let beyond = |e: &&Estimate| {
                    e.step[part].powi(2) / QUARTILE - of * e.covariance[(part, part)]
                };
                quantile(&mut sharp.iter().map(beyond).collect::<Vec<_>>(), 0.75).unwrap_or(0.0)
            };
            if excess(LEAST_SCATTER) > 0.0 {
                excess(1.0)
            } else {
                0.0
            }
        };
        Self(Step::new(variance(0), variance(1)))
    }

    /// The most likely deviation of a pixel.
    pub(super) fn shrink(self, estimate: Estimate) -> Step {
        // Noise passes this χ² of two degrees once in 3 million pixels.
        const OUTLIER: f64 = 30.0;
        let prior = Matrix2::from_diagonal(&self.0);
        let Some(weight) = (prior + estimate.covariance).try_inverse() else {
            return estimate.step;
        };
        let pull = weight * estimate.step;
        if estimate.step.dot(&pull) > OUTLIER {
            estimate.step
        } else {
            prior * pull
        }
    }
}
