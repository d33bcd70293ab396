//! The classical transform of pixels that share their OPD indices, with one in each SIMD lane.
//!
//! The windowed scan `a` and the short scan `b` that gives the Mertz phase go
//! through one complex FFT, `Z = F(a + ib)`, and are parted only at the bins that are wanted:
//!
//! `A[v] = (Z[v] + Z*[N-v]) / 2`, `B[v] = (Z[v] - Z*[N-v]) / 2i`, `x[v] = Re(A[v] B*[v]) / |B[v]|`.
//!
//! [`Nyquist::solve`] is its twin.

use super::{Nyquist, PhaseCorrection};
use crate::Result;
use crate::acquisition::Interferogram;
use crate::simd::{self, Kernel, Precision, Scalar, Simd, Vector, vectorised};
use crate::solver::{Certificate, Solution, Status};
use crate::transform::Fft;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// What one sample adds to the two scans.
#[derive(Debug, Clone, Copy)]
struct Tap {
    sample: usize,
    slot: usize,
    weights: [f64; 2],
}

/// A transform that is planned for one list of indices.
#[derive(Debug, Clone)]
pub(super) struct ScanTransform {
    taps: Vec<Tap>,
    samples: usize,
    pub(super) bins: RangeInclusive<usize>,
    /// The cosine and the sine of the phase at each bin, unless each pixel finds its own.
    phasors: Option<Vec<[f64; 2]>>,
}

/// The transform in the precision of a vector, and its workspace.
pub(super) struct Plan<V: Vector> {
    fft: Fft<V>,
    taps: Vec<(usize, usize, [V::Scalar; 2])>,
    scan: simd::Buffer<[V; 2]>,
}

impl ScanTransform {
    /// `listed` has each sample's index, unless it is left out. `phase` is the stored phase if all
    /// pixels have the same. There is no plan if the settings need one, and they do not.
    pub(super) fn new(
        nyquist: &Nyquist,
        listed: &[Option<i32>],
        phase: Option<&[f32]>,
        bins: RangeInclusive<usize>,
    ) -> Option<Self> {
        let indices: Vec<i32> = listed.iter().flatten().copied().collect();
        let (sides, mut repeats) = (nyquist.sides(&indices), BTreeMap::<i32, f64>::new());
        for &k in &indices {
            *repeats.entry(k).or_default() += 1.0;
        }
        let reach = nyquist.mertz_reach(sides);
        let phasors = match (reach, phase) {
            (Some(_), _) => None,
            (None, None) if nyquist.settings.phase != PhaseCorrection::None => return None,
            (None, phase) => {
                let stored = nyquist.stored_phasors(phase.unwrap_or_default());
                let at = |bin| {
                    stored
                        .get(bin)
                        .map_or([1.0, 0.0], |z: &super::Complex64| [z.re, z.im])
                };
                Some(bins.clone().map(at).collect())
            }
        };
        // With the half that parting the two scans needs.
        let scale = 0.5 / (nyquist.input.samples() as f64).sqrt();
        let tap = |(sample, k): (usize, &Option<i32>)| {
            let (k, share) = (*k).map(|k| (k, scale / repeats[&k]))?;
            let short = reach.map_or(0.0, |reach| Nyquist::mertz_weight(k.into(), reach));
            Some(Tap {
                sample,
                slot: nyquist.output.slot(k),
                weights: [share * nyquist.weight(sides, k.into()), share * short],
            })
        };
        let each = listed.iter().enumerate();
        let taps = each.filter_map(tap).collect();
        Some(Self {
            taps,
            samples: nyquist.output.samples(),
            bins,
            phasors,
        })
    }

    pub(super) fn plan<V: Vector>(&self, zero: V) -> Plan<V> {
        Plan {
            fft: Fft::new(self.samples),
            taps: (self.taps.iter())
                .map(|tap| (tap.sample, tap.slot, tap.weights.map(V::Scalar::of)))
                .collect(),
            scan: simd::buffer([zero; 2], self.samples),
        }
    }

    /// The spectra of flat scans.
    pub(super) fn transform<V: Vector>(&self, plan: &mut Plan<V>, rows: &[V], spectra: &mut [V]) {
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
                let mirror = scan[fft.position((self.samples - bin) & (self.samples - 1))];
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

impl Nyquist {
    /// [`solve`](Self::solve) for each pixel, to rounding. No pixel's bits depend on the others.
    #[doc(hidden)]
    pub fn solve_all(&self, pixels: &[Interferogram], simd: Simd) -> Result<Vec<Solution>> {
        (pixels.iter()).try_for_each(|pixel| pixel.validate(self.input))?;
        let mut alike = BTreeMap::<_, Vec<(usize, &Interferogram)>>::new();
        let mut numbered = pixels.iter().enumerate();
        let key = |pixel: &'_ Interferogram| pixel.phase.is_empty();
        for run in pixels.chunk_by(|a, b| key(a) == key(b) && a.opd_index == b.opd_index) {
            let group = alike.entry((key(&run[0]), &run[0].opd_index)).or_default();
            group.extend(numbered.by_ref().take(run.len()));
        }
        let mut solutions = vec![None; pixels.len()];
        for ((lacks_phase, indices), group) in alike {
            let plan = has_no_gap(indices).then(|| {
                let listed = Vec::from_iter(indices.iter().copied().map(Some));
                let phase = lacks_phase.then_some(&[][..]);
                ScanTransform::new(self, &listed, phase, 0..=self.output.bins() - 1)
            });
            if let Some(plan) = plan.flatten() {
                let kernel = Alike(&plan, &group, &mut solutions);
                simd::dispatch(simd.resolve()?, Precision::Double, kernel);
                continue;
            }
            for (at, pixel) in group {
                solutions[at] = Some(self.solve(pixel)?);
            }
        }
        Ok(solutions.into_iter().flatten().collect())
    }
}

fn has_no_gap(indices: &[i32]) -> bool {
    let mut sorted = indices.to_vec();
    sorted.sort_unstable();
    sorted.len() > 1 && sorted.is_sorted_by(|a, b| b - a <= 1)
}

/// Some pixels, each with the number of its solution.
struct Alike<'a>(
    &'a ScanTransform,
    &'a [(usize, &'a Interferogram)],
    &'a mut [Option<Solution>],
);

impl Kernel for Alike<'_> {
    type Output = ();

    fn run<V: Vector>(self, zero: V) {
        let Self(this, pixels, solutions) = self;
        let (mut plan, mut rows) = (this.plan(zero), simd::buffer(zero, this.taps.len()));
        let mut spectra = simd::buffer(zero, this.bins.clone().count());
        let mut spectrum = vec![0.0; spectra.len()];
        for group in pixels.chunks(V::LANES) {
            for (lane, (_, pixel)) in group.iter().enumerate() {
                for (row, &sample) in rows.iter_mut().zip(&pixel.samples) {
                    row.set(lane, sample);
                }
            }
            this.transform(&mut plan, &rows, &mut spectra);
            for (lane, &(at, pixel)) in group.iter().enumerate() {
                for (value, all) in spectrum.iter_mut().zip(&spectra[..]) {
                    *value = all.get(lane) as f32;
                }
                let certificate = Certificate::new(Status::Estimated);
                solutions[at] = Some(Solution::even(pixel.row, pixel.col, &spectrum, certificate));
            }
        }
    }
}
