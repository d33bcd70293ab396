//! The variance of a sample with the light `μ`: `dark + gain·μ + (relative·μ)² + blurred·detail`.
//!
//! The first two terms are the camera's. The third is what the model misses in proportion to the
//! light, and the fourth what the shift filter misses of the finest detail. They come from a
//! weighted regression of the squared residuals.

use crate::linalg::dense::add_scaled;
use crate::linalg::nnls::Fit;
use crate::methods::physical::pixels::lanes::Lanes;
use crate::methods::physical::pixels::view::{OUTLIER_SIGMAS, View};
use crate::simd::loops::vectorised;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

const TERMS: usize = 4;

/// In the rig's unit of light.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Noise {
    pub dark: f64,
    pub gain: f64,
    pub relative_squared: f64,
    pub blurred: f64,
}

#[derive(Default)]
pub(crate) struct NoiseSums {
    /// The products of the regressors, and in the last column those with the squared residual, each
    /// over the variance squared. Only the upper triangle is filled.
    products: [[f64; TERMS + 1]; TERMS],
    pub samples: f64,
    /// The samples, each counted by its share of the full light.
    pub lit_samples: f64,
    /// The samples that have lost nine tenths of their weight.
    pub outliers: f64,
}

impl NoiseSums {
    /// Adds the sums of other samples.
    pub(crate) fn join(&mut self, other: &Self) {
        add_scaled(
            self.products.as_flattened_mut(),
            1.0,
            other.products.as_flattened(),
        );
        self.samples += other.samples;
        self.lit_samples += other.lit_samples;
        self.outliers += other.outliers;
    }

    pub(crate) fn add(&mut self, view: &View, lit: Option<&[Lanes]>) {
        let (mut products, mut counts) = ([[Lanes::ZERO; TERMS + 1]; TERMS], [Lanes::ZERO; 3]);
        vectorised(
            #[inline(always)]
            || {
                for (at, &precision) in view.precision.iter().enumerate() {
                    let (light, residual) = (view.light[at].max(Lanes::ZERO), view.residual[at]);
                    let square =
                        (residual * residual * precision).min(Lanes::splat(OUTLIER_SIGMAS.powi(2)));
                    let terms = [
                        precision,
                        precision * light,
                        precision * light * light,
                        precision
                            * lit
                                .map_or(view.detail[at], |lit| view.detail[at] * lit[at] * lit[at]),
                        square,
                    ];
                    for i in 0..TERMS {
                        for j in i..=TERMS {
                            products[i][j] += terms[i] * terms[j];
                        }
                    }
                    let measured = precision.zip(precision, |p, _| if p > 0.0 { 1.0 } else { 0.0 });
                    counts[0] += measured;
                    counts[1] += lit.map_or(measured, |lit| lit[at] * measured);
                    counts[2] += (view.weight[at] * 10.0)
                        .zip(precision, |w, p| if w < p { 1.0 } else { 0.0 });
                }
            },
        );
        let totals = (self.products.as_flattened_mut().iter_mut()).chain([
            &mut self.samples,
            &mut self.lit_samples,
            &mut self.outliers,
        ]);
        totals
            .zip(products.as_flattened().iter().chain(&counts))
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
        /// The dark term falls by at most this factor in a round, so that no weight leaps.
        const FASTEST_FALL: f64 = 10.0;
        /// Keeps terms apart that the samples cannot tell apart, as in an even image.
        const RIDGE: f64 = 1e-6;
        let inflation =
            self.lit_samples / (self.lit_samples - unknowns).max(0.25 * self.lit_samples);
        let product = |i: usize, j: usize| self.products[i.min(j)][i.max(j)];
        let mut terms = [
            (last.dark / FASTEST_FALL).max(least_dark),
            gain.unwrap_or(0.0),
            0.0,
            0.0,
        ];
        let scales: [f64; TERMS] = std::array::from_fn(|i| {
            if product(i, i) > 0.0 {
                product(i, i).sqrt().recip()
            } else {
                0.0
            }
        });
        let matrix = DMatrix::from_fn(TERMS, TERMS, |i, j| {
            product(i, j) * scales[i] * scales[j] + RIDGE * f64::from(i == j)
        });
        let rest = |i: usize| {
            inflation * product(i, TERMS) - terms[0] * product(i, 0) - terms[1] * product(i, 1)
        };
        let vector = DVector::from_fn(TERMS, |i, _| rest(i) * scales[i]);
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
        for (term, amount) in Fit::solve(&columns, &target, 0.0).active {
            terms[term] += amount * scales[term];
        }
        let [dark, gain, relative_squared, blurred] = terms;
        Noise {
            dark,
            gain,
            relative_squared,
            blurred,
        }
    }
}
