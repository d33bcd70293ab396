//! The sums over all pixels from which the components are solved, given the maps:
//!
//! `(Σ_p w_p E[a_p a_pᵀ]) u[k] = Σ_p w_p y_p[k] E[a_p]`,
//!
//! for the components' values `u[k]` in one frame, and each pixel's amounts `a_p`, its reading
//! `y_p[k]` and the precision `w_p` of that. This is the M step of expectation maximisation.

use super::{Components, Maps};
use crate::Result;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{add_outer, add_scaled, dot, product, unrolled};
use crate::methods::adaptive::samples::Samples;

/// What the maps say of the components, and how well both fit. Sums are weighted by precision.
pub(in crate::methods::adaptive) struct Evidence {
    /// For each frame: the normal equations (vector, matrix) of the components' values there.
    pub frames: Vec<f64>,
    /// The sum of squared residuals.
    pub misfit: f64,
    /// The degrees of freedom that the maps have used up.
    pub freedom: f64,
    /// The mean over the lit pixels of the amounts' second moment, and of their covariance.
    pub moment: Vec<f64>,
    pub covariance: Vec<f64>,
}

impl Maps {
    /// Sums up the posteriors, for the components last [observed](Self::observe).
    pub(in crate::methods::adaptive) fn evidence(
        &self,
        tiling: &mut Tiling,
        samples: &Samples,
        components: &Components,
    ) -> Result<Evidence> {
        let area = self.rank.pow(2);
        let size = samples.axis.frames.len() * (self.rank + area);
        let mut scratch = vec![0.0; self.rank + area];
        let mut sums = tiling.sum(size + 2 + 2 * area, |slots, sum| {
            unrolled(
                self.rank,
                #[inline(always)]
                |rank| {
                    let (frames, totals) = sum.split_at_mut(size);
                    for slot in slots.filter(|&slot| !samples.of(slot).is_empty()) {
                        self.add_pixel(
                            rank,
                            slot,
                            samples,
                            components,
                            (frames, totals),
                            &mut scratch,
                        );
                    }
                },
            );
        })?;
        let totals = sums.split_off(size);
        let mean = |sums: &[f64]| sums.iter().map(|sum| sum / samples.census.lit).collect();
        Ok(Evidence {
            frames: sums,
            misfit: totals[0],
            freedom: totals[1],
            moment: mean(&totals[2..][..area]),
            covariance: mean(&totals[2 + area..]),
        })
    }

    #[inline(always)]
    fn add_pixel(
        &self,
        rank: usize,
        slot: usize,
        samples: &Samples,
        components: &Components,
        (frames, totals): (&mut [f64], &mut [f64]),
        scratch: &mut [f64],
    ) {
        let area = rank * rank;
        let amounts = &self.amounts(slot)[..rank];
        let covariance = &self.covariances[slot * area..][..area];
        let absorbed = &self.absorbed[slot * rank..][..rank];
        let precision = self.variances[slot].recip();
        // The part of a frame's equations that does not depend on the value read.
        let shared = &mut scratch[..rank + area];
        let (shift, moment) = shared.split_at_mut(rank);
        moment.copy_from_slice(covariance);
        add_outer(moment, 1.0, amounts);
        for (shift, value) in shift.iter_mut().zip(product(moment, absorbed)) {
            *shift = value;
        }
        add_scaled(&mut totals[2..][..area], 1.0, moment);
        add_scaled(&mut totals[2 + area..], 1.0, covariance);
        let matrix = &self.equations[slot * (rank + area) + rank..][..area];
        totals[1] += precision * dot(matrix, covariance) + f64::from(samples.axis.free_offset);

        let offset = dot(absorbed, amounts);
        for reading in samples.of(slot) {
            let (frame, weight) = (reading.frame as usize, precision * f64::from(reading.count));
            let fitted = dot(&components.values[frame * rank..][..rank], amounts) - offset;
            totals[0] += weight * (reading.mean - fitted).powi(2);
            let equations = &mut frames[frame * (rank + area)..][..rank + area];
            add_scaled(equations, weight, shared);
            add_scaled(&mut equations[..rank], weight * reading.mean, amounts);
        }
    }
}
