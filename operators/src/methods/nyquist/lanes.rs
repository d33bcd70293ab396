//! The classical transform of raw counts, with one pixel in each SIMD lane.
//!
//! Where all pixels share their OPD indices, the baseline, the window and the transform are the same
//! linear map for each.
//!
//! [`Nyquist::solve`] after [`Calibrator::apply`](crate::calibration::Calibrator::apply) is its twin, and
//! takes the pixels that lack a count.

use super::Nyquist;
use super::scans::ScanTransform;
use crate::Result;
use crate::calibration::SharedCalibration;
use crate::calibration::preparation::LanePreparation;
use crate::simd::{self, Kernel, Precision, Scalar, Simd, Vector, vectorised};

use std::ops::RangeInclusive;

/// The vectors that are taken from each frame at once. Frames lie far apart in memory, so a lone
/// cache line of each would leave the processor waiting.
const GROUPS: usize = 16;

/// A transform that is planned for the exposures of one acquisition.
#[derive(Debug, Clone)]
pub struct FrameTransform {
    preparation: LanePreparation,
    calibration: SharedCalibration,
    scans: ScanTransform,
    simd: Simd,
}

impl Nyquist {
    /// Plans the transform of whole frames, at these bins of its grid. `phase` is the stored phase
    /// if all pixels have the same. There is no plan if the settings need one, and they do not.
    #[doc(hidden)]
    pub fn for_frames(
        &self,
        (preparation, calibration): (LanePreparation, SharedCalibration),
        phase: Option<&[f32]>,
        bins: RangeInclusive<usize>,
        simd: Simd,
    ) -> Result<Option<FrameTransform>> {
        let simd = simd.resolve()?;
        let scans = ScanTransform::new(self, &calibration.indices, phase, bins);
        Ok(scans.map(|scans| FrameTransform {
            preparation,
            calibration,
            scans,
            simd,
        }))
    }
}

impl FrameTransform {
    /// The bins that it computes.
    pub fn bins(&self) -> RangeInclusive<usize> {
        self.scans.bins.clone()
    }

    /// From counts indexed `(exposure, pixel)` to spectra indexed `(bin, pixel)`, and the pixels that
    /// lack a count. Their spectra are of no use.
    pub fn solve(&self, counts: &[f32]) -> (Vec<f32>, Vec<usize>) {
        simd::dispatch(self.simd, Precision::Single, Solve(self, counts))
    }

    /// Takes the baseline off each lane.
    fn flatten<V: Vector>(counts: &mut [V], polynomials: &[Vec<[V::Scalar; 2]>]) {
        let like = counts[0];
        vectorised!(like, {
            // Less its first count, a pixel that never changes is exactly zero.
            counts.iter_mut().for_each(
                #[inline(always)]
                |count| *count = *count - like,
            );
            for polynomial in polynomials {
                // Four sums, since each must wait for its last addition.
                let mut sums = [like.constant(0.0); 4];
                let ((fours, rest), (terms, last)) =
                    (counts.as_chunks::<4>(), polynomial.as_chunks::<4>());
                for (four, terms) in fours.iter().zip(terms) {
                    for i in 0..4 {
                        sums[i] = four[i].mul_add(like.splat(terms[i][1]), sums[i]);
                    }
                }
                for (count, [_, dual]) in rest.iter().zip(last) {
                    sums[0] = count.mul_add(like.splat(*dual), sums[0]);
                }
                let amount = (sums[0] + sums[1]) + (sums[2] + sums[3]);
                for (count, [basis, _]) in counts.iter_mut().zip(polynomial) {
                    *count = amount.neg_mul_add(like.splat(*basis), *count);
                }
            }
        });
    }
}

struct Solve<'a>(&'a FrameTransform, &'a [f32]);

impl Kernel for Solve<'_> {
    type Output = (Vec<f32>, Vec<usize>);

    fn run<V: Vector>(self, zero: V) -> Self::Output {
        let Self(this, counts) = self;
        let (exposures, bins) = (this.preparation.exposures(), this.bins().count());
        let pixels = counts.len() / exposures;
        let mut plan = this.scans.plan(zero);
        let paired = |[basis, dual]: &[Vec<f64>; 2]| {
            let pairs = basis.iter().zip(dual);
            pairs.map(|(&q, &d)| [q, d].map(V::Scalar::of)).collect()
        };
        let polynomials: Vec<Vec<_>> = this.calibration.polynomials.iter().map(paired).collect();

        let (mut output, mut lacking) = (vec![0f32; bins * pixels], Vec::new());
        let mut corrected = simd::buffer(zero, exposures);
        let mut samples = simd::buffer(zero, this.calibration.indices.len());
        let mut rows = simd::buffer(zero, GROUPS * exposures);
        let mut spectra = simd::buffer(zero, GROUPS * bins);
        for first in (0..pixels).step_by(GROUPS * V::LANES) {
            let own = first..pixels.min(first + GROUPS * V::LANES);
            let (loaded, span) = (&mut rows[..], own.clone());
            vectorised!(zero, {
                for (exposure, frame) in counts.chunks_exact(pixels).enumerate() {
                    for (group, counts) in frame[span.clone()].chunks(V::LANES).enumerate() {
                        let row = loaded[group * exposures + exposure].lanes_mut();
                        copy::<V>(bytemuck::cast_slice_mut(row), counts);
                    }
                }
            });
            let groups = rows.chunks(exposures).zip(spectra.chunks_mut(bins));
            for ((rows, spectra), start) in groups.zip(own.clone().step_by(V::LANES)) {
                let lacks = this.preparation.apply(rows, &mut corrected, &mut samples);
                let lanes = start..own.end.min(start + V::LANES);
                lacking.extend(lanes.filter(|pixel| lacks.get(pixel - start) > 0.0));
                FrameTransform::flatten(&mut samples, &polynomials);
                this.scans.transform(&mut plan, &samples, spectra);
            }
            let (solved, planes) = (&spectra[..], &mut output[..]);
            vectorised!(zero, {
                for (bin, plane) in planes.chunks_exact_mut(pixels).enumerate() {
                    for (group, values) in plane[own.clone()].chunks_mut(V::LANES).enumerate() {
                        copy::<V>(
                            values,
                            bytemuck::cast_slice(solved[group * bins + bin].lanes()),
                        );
                    }
                }
            });
        }
        (output, lacking)
    }
}

/// Copies a vector's lanes as one move, or fewer at the end of a frame.
#[inline(always)]
fn copy<V: Vector>(to: &mut [f32], from: &[f32]) {
    match to.len().min(from.len()) {
        all if all == V::LANES => to[..V::LANES].copy_from_slice(&from[..V::LANES]),
        few => to[..few].copy_from_slice(&from[..few]),
    }
}
