//! The corrections and the regridding of many pixels at once, one in each SIMD lane.
//!
//! The lanes only find out which pixels may be hot, dead or hold a spike. Those few go through
//! [`Corrections::apply`], so the rules stand once.

use super::{Corrections, Regridding};
use crate::calibration::Trace;
use crate::simd::{Scalar, Vector, vectorised};

/// Widens the test for a hot pixel, whose variance is only summed in single precision here.
const SLACK: f64 = 1.1;

/// From raw counts to the samples of a prepared trace.
#[derive(Debug, Clone)]
pub struct LanePreparation {
    corrections: Corrections,
    /// Each sample's `(exposure, weight)`, unless the samples are the exposures.
    rows: Option<Vec<Vec<(u32, f32)>>>,
    /// The magnitude from which a count is not measured.
    limit: f32,
}

impl LanePreparation {
    /// There is none for a scan with blank frames, where every pixel lacks samples.
    pub fn new(
        corrections: &Corrections,
        regridding: Option<&Regridding>,
        saturation: Option<f32>,
    ) -> Option<Self> {
        let rows = |map: &Regridding| map.rows().map(|(_, terms)| terms.to_vec()).collect();
        (!corrections.gains.contains(&0.0)).then(|| Self {
            corrections: corrections.clone(),
            rows: regridding.map(rows),
            limit: Trace::limit(saturation),
        })
    }

    pub(crate) fn exposures(&self) -> usize {
        self.corrections.gains.len()
    }

    /// Fills `samples`, and returns a vector that is above 0 in the lanes that lack a count. Those
    /// are of no use. `corrected` is a workspace as long as `counts`.
    pub(crate) fn apply<V: Vector>(
        &self,
        counts: &[V],
        corrected: &mut [V],
        samples: &mut [V],
    ) -> V {
        let Some(rows) = &self.rows else {
            return self.correct(counts, samples);
        };
        let (lacks, like) = (self.correct(counts, corrected), counts[0]);
        vectorised!(like, {
            let level = mean(corrected);
            for (sample, terms) in samples.iter_mut().zip(rows) {
                *sample = level;
                for &(exposure, weight) in terms {
                    let weight = if terms.len() > 1 { weight.into() } else { 1.0 };
                    *sample = (corrected[exposure as usize] - level)
                        .mul_add(like.constant(weight), *sample);
                }
            }
        });
        lacks
    }

    fn correct<V: Vector>(&self, counts: &[V], corrected: &mut [V]) -> V {
        let (own, first, scaled) = (&self.corrections, counts[0], &mut *corrected);
        let [lacks, is_suspect] = vectorised!(first, {
            let (zero, one) = (first.constant(0.0), first.constant(1.0));
            let (limit, dark) = (
                first.constant(self.limit.into()),
                first.constant(own.dark.into()),
            );
            let (mut lacks, mut sum, mut squares) = (zero, zero, zero);
            for ((&count, scaled), &gain) in counts.iter().zip(scaled.iter_mut()).zip(&own.gains) {
                lacks = limit.if_above(count.abs(), lacks, one);
                (sum, squares) = (
                    sum + (count - first),
                    (count - first).mul_add(count - first, squares),
                );
                *scaled = match own.is_scaled {
                    true => (count - dark).mul_add(first.splat(V::Scalar::of(gain.into())), dark),
                    false => count,
                };
            }
            let mut is_suspect = squares.if_above(zero, zero, one);
            if let Some(usual) = own.modulation {
                let share = first.constant((counts.len() as f64).recip());
                let (offset, light) = (sum * share, sum.mul_add(share, first) - dark);
                let least = light * first.constant(SLACK * usual.least);
                let is_steady = (least * least).if_above(
                    offset.neg_mul_add(offset, squares * share),
                    one,
                    is_suspect,
                );
                is_suspect = light.if_above(
                    first.constant(usual.least_level / SLACK),
                    is_steady,
                    is_suspect,
                );
            }
            if let Some(limits) = &own.limits {
                let level = mean(scaled);
                let light = (level - dark).abs();
                for (&count, &[a, b]) in scaled.iter().zip(&limits.spike) {
                    let most = light.mul_add(first.constant(a.into()), first.constant(b.into()));
                    is_suspect = (count - level).if_above(most, one, is_suspect);
                }
            }
            [lacks, is_suspect]
        });
        for lane in (0..V::LANES).filter(|&lane| is_suspect.get(lane) > lacks.get(lane)) {
            let mut pixel = Vec::from_iter(counts.iter().map(|count| count.get(lane) as f32));
            own.apply(&mut pixel);
            for (row, count) in corrected.iter_mut().zip(pixel) {
                row.set(lane, count.into());
            }
        }
        lacks
    }
}

#[inline(always)]
fn mean<V: Vector>(rows: &[V]) -> V {
    // Two sums, since each must wait for its last addition.
    let (pairs, last) = rows.as_chunks::<2>();
    let mut sums = [
        last.first().copied().unwrap_or(rows[0].constant(0.0)),
        rows[0].constant(0.0),
    ];
    for [a, b] in pairs {
        sums = [sums[0] + *a, sums[1] + *b];
    }
    (sums[0] + sums[1]) * rows[0].constant((rows.len() as f64).recip())
}
