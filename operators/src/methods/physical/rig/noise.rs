//! The variance of a sample with the light `μ`: `dark + gain·μ + (relative·μ)²`.
//!
//! The first two terms are the camera's. The third is what the model misses in proportion to the
//! light. They come from a weighted regression of the squared residuals.

use crate::linalg::nnls::Fit;
use crate::methods::physical::pixels::lanes::Lanes;
use crate::methods::physical::pixels::view::{OUTLIER_SIGMAS, View};
use crate::simd::loops::vectorised;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// In the rig's unit of light.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Noise {
    pub dark: f64,
    pub gain: f64,
    pub relative_squared: f64,
}

#[derive(Default)]
pub(crate) struct NoiseSums {
    /// `Σ μ^k / variance²`.
    moments: [f64; 5],
    /// `Σ μ^k · r² / variance²`.
    squares: [f64; 3],
    pub samples: f64,
    /// The samples, each counted by its share of the full light.
    pub lit_samples: f64,
    /// The samples that have lost most of their weight.
    pub outliers: f64,
    /// `Σ weight · r²`.
    pub misfit: f64,
}

impl NoiseSums {
    pub(crate) fn add(&mut self, view: &View, lit: Option<&[Lanes]>) {
        let mut sums = [Lanes::ZERO; 12];
        vectorised(
            #[inline(always)]
            || {
                for (at, &precision) in view.precision.iter().enumerate() {
                    let (light, weight) = (view.light[at].max(Lanes::ZERO), view.weight[at]);
                    let square = view.residual[at] * view.residual[at];
                    let clipped = (square * precision).min(Lanes::splat(OUTLIER_SIGMAS.powi(2)));
                    let [a, b, c] = [precision, precision * light, precision * light * light];
                    let measured = precision.zip(precision, |p, _| if p > 0.0 { 1.0 } else { 0.0 });
                    sums[0] += a * a;
                    sums[1] += a * b;
                    sums[2] += b * b;
                    sums[3] += b * c;
                    sums[4] += c * c;
                    sums[5] += a * clipped;
                    sums[6] += b * clipped;
                    sums[7] += c * clipped;
                    sums[8] += measured;
                    sums[9] += lit.map_or(measured, |lit| lit[at] * measured);
                    sums[10] +=
                        (weight * 10.0).zip(precision, |w, p| if w < p { 1.0 } else { 0.0 });
                    sums[11] += weight * square;
                }
            },
        );
        let totals = (self.moments.iter_mut().chain(&mut self.squares)).chain([
            &mut self.samples,
            &mut self.lit_samples,
            &mut self.outliers,
            &mut self.misfit,
        ]);
        totals
            .zip(sums)
            .for_each(|(total, sum)| *total += sum.sum());
    }

    /// The law that fits, where the maps have `unknowns` values. `gain` is held if it is given.
    pub(super) fn law(
        &self,
        unknowns: f64,
        least_dark: f64,
        gain: Option<f64>,
        last: Noise,
    ) -> Noise {
        /// A term falls by at most this factor in a round, so that no weight leaps.
        const FASTEST_FALL: f64 = 30.0;
        let inflation =
            self.lit_samples / (self.lit_samples - unknowns).max(0.25 * self.lit_samples);
        let held = gain.unwrap_or(0.0);
        let scales = [0, 2, 4].map(|k| self.moments[k].sqrt().recip());
        let matrix = DMatrix::from_fn(3, 3, |i, j| {
            self.moments[i + j] * scales[i] * scales[j] + 1e-9 * f64::from(i == j)
        });
        let vector = DVector::from_fn(3, |i, _| {
            (inflation * self.squares[i] - held * self.moments[i + 1]) * scales[i]
        });
        let Some(root) = matrix.cholesky().map(|factor| factor.l()) else {
            return last;
        };
        let Some(target) = root
            .solve_lower_triangular(&vector)
            .filter(|x| x.norm().is_finite())
        else {
            return last;
        };
        let mut columns = root.transpose();
        if gain.is_some() {
            columns.column_mut(1).fill(0.0);
        }
        let mut terms = [0.0, held, 0.0];
        for (term, amount) in Fit::solve(&columns, &target, 0.0).active {
            terms[term] = amount * scales[term];
        }
        Noise {
            dark: terms[0].max(last.dark / FASTEST_FALL).max(least_dark),
            gain: terms[1],
            relative_squared: terms[2],
        }
    }
}
