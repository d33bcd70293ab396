//! The classical transform of raw counts, with one pixel in each SIMD lane.
//!
//! Where all pixels share their OPD indices, the baseline, the window and the transform are the same
//! linear map for each. The windowed scan `a` and the short scan `b` that gives the Mertz phase go
//! through one complex FFT, `Z = F(a + ib)`, and are parted only at the bins that are wanted:
//!
//! `A[v] = (Z[v] + Z*[N-v]) / 2`, `B[v] = (Z[v] - Z*[N-v]) / 2i`, `x[v] = Re(A[v] B*[v]) / |B[v]|`.
//!
//! [`Nyquist::solve`] after [`Calibrator::apply`](crate::calibration::Calibrator::apply) is its twin, and
//! takes the pixels that lack a count.

use super::{Nyquist, PhaseCorrection};
use crate::Result;
use crate::calibration::SharedCalibration;
use crate::calibration::preparation::LanePreparation;
use crate::simd::{self, Kernel, Precision, Scalar, Simd, Vector, vectorised};
use crate::transform::Fft;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// The vectors that are taken from each frame at once. Frames lie far apart in memory, so a lone
/// cache line of each would leave the processor waiting.
const GROUPS: usize = 4;

/// What one sample adds to the two scans.
#[derive(Debug, Clone, Copy)]
struct Tap {
    sample: usize,
    slot: usize,
    weights: [f64; 2],
}

/// A transform that is planned for the exposures of one acquisition.
#[derive(Debug, Clone)]
pub struct FrameTransform {
    preparation: LanePreparation,
    calibration: SharedCalibration,
    taps: Vec<Tap>,
    samples: usize,
    bins: RangeInclusive<usize>,
    /// The cosine and the sine of the phase at each bin, unless each pixel finds its own.
    phasors: Option<Vec<[f64; 2]>>,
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
        let indices: Vec<i32> = calibration.indices.iter().flatten().copied().collect();
        let (sides, mut repeats) = (self.sides(&indices), BTreeMap::<i32, f64>::new());
        for &k in &indices {
            *repeats.entry(k).or_default() += 1.0;
        }
        let reach = self.mertz_reach(sides);
        let phasors = match (reach, phase) {
            (Some(_), _) => None,
            (None, None) if self.settings.phase != PhaseCorrection::None => return Ok(None),
            (None, phase) => {
                let stored = self.stored_phasors(phase.unwrap_or_default());
                let at = |bin| {
                    stored
                        .get(bin)
                        .map_or([1.0, 0.0], |z: &super::Complex64| [z.re, z.im])
                };
                Some(bins.clone().map(at).collect())
            }
        };
        // With the half that parting the two scans needs.
        let scale = 0.5 / (self.input.samples() as f64).sqrt();
        let tap = |(sample, k): (usize, &Option<i32>)| {
            let (k, share) = (*k).map(|k| (k, scale / repeats[&k]))?;
            let short = reach.map_or(0.0, |reach| Self::mertz_weight(k.into(), reach));
            Some(Tap {
                sample,
                slot: self.output.slot(k),
                weights: [share * self.weight(sides, k.into()), share * short],
            })
        };
        let each = calibration.indices.iter().enumerate();
        let taps = each.filter_map(tap).collect();
        Ok(Some(FrameTransform {
            preparation,
            calibration,
            taps,
            samples: self.output.samples(),
            bins,
            phasors,
            simd: simd.resolve()?,
        }))
    }
}

impl FrameTransform {
    /// The bins that it computes.
    pub fn bins(&self) -> RangeInclusive<usize> {
        self.bins.clone()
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

    /// The spectra of flat scans.
    fn transform<V: Vector>(&self, plan: &mut Plan<V>, rows: &[V], spectra: &mut [V]) {
        let (like, taps, scan) = (rows[0], &plan.taps, &mut plan.scan[..]);
        vectorised!(like, {
            scan.fill([like.constant(0.0); 2]);
            for &(sample, slot, [long, short]) in taps {
                let (value, [a, b]) = (rows[sample], scan[slot]);
                scan[slot] = [
                    value.mul_add(like.splat(long), a),
                    value.mul_add(like.splat(short), b),
                ];
            }
        });
        plan.fft.forward(&mut plan.scan, None);
        let (fft, scan) = (&plan.fft, &plan.scan);
        vectorised!(like, {
            let tiny = like.constant(V::Scalar::TINY);
            for (at, (bin, spectrum)) in self.bins.clone().zip(spectra).enumerate() {
                let z = scan[fft.position(bin)];
                let mirror = scan[fft.position((self.samples - bin) % self.samples)];
                let a = [z[0] + mirror[0], z[1] - mirror[1]];
                let phasor = match &self.phasors {
                    Some(phasors) => [like.constant(phasors[at][0]), like.constant(phasors[at][1])],
                    None => {
                        let b = [z[1] + mirror[1], mirror[0] - z[0]];
                        // Scaled to about 1 first, since its square may overflow.
                        let scale = b[0].abs().max(b[1].abs()).max(tiny).recip();
                        let b = [b[0] * scale, b[1] * scale];
                        let unit = b[0].mul_add(b[0], b[1].mul_add(b[1], tiny)).rsqrt();
                        [b[0] * unit, b[1] * unit]
                    }
                };
                *spectrum = a[0].mul_add(phasor[0], a[1] * phasor[1]);
            }
        });
    }
}

/// The transform in the precision of a vector, and its workspace.
struct Plan<V: Vector> {
    fft: Fft<V>,
    taps: Vec<(usize, usize, [V::Scalar; 2])>,
    scan: simd::Buffer<[V; 2]>,
}

struct Solve<'a>(&'a FrameTransform, &'a [f32]);

impl Kernel for Solve<'_> {
    type Output = (Vec<f32>, Vec<usize>);

    fn run<V: Vector>(self, zero: V) -> Self::Output {
        let Self(this, counts) = self;
        let (exposures, bins) = (this.preparation.exposures(), this.bins().count());
        let pixels = counts.len() / exposures;
        let mut plan = Plan {
            fft: Fft::new(this.samples),
            taps: (this.taps.iter())
                .map(|tap| (tap.sample, tap.slot, tap.weights.map(V::Scalar::of)))
                .collect(),
            scan: simd::buffer([zero; 2], this.samples),
        };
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
                this.transform(&mut plan, &samples, spectra);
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
