//! Fills the few samples that a full scan lacks, such as clipped peaks, spikes and blank frames.
//!
//! Around each hole, the missing samples `x` of the tapered stretch `u` are those that
//!
//! `minimise Σ_v |U[v]|² / P[v]`,
//!
//! where `U` is the transform of `u`, and `P` its own smoothed power from the round before. So they
//! add as little as they can at frequencies where the pixel has no fringes. This is the iteration of
//! Janssen, Veldhuis and Vries (1986), with the periodogram in place of an autoregressive model.

use crate::acquisition::Interferogram;
use crate::search::is_consecutive;
use nalgebra::{DMatrix, DVector};
use rustfft::{Fft, FftPlanner, num_complex::Complex64};
use std::f64::consts::PI;
use std::sync::{Arc, LazyLock};

/// The samples of a stretch: a few widths of a dye's burst.
const STRETCH: usize = 128;
/// The holes within this distance of the middle are unknowns, and those within the second are kept.
const REACHES: (usize, usize) = (48, 16);
/// A scan that lacks more than one sample in so many has gaps by design, which count as zero.
const ONE_IN: usize = 8;
/// Nor is a run of more missing samples than this filled: it may hide whole fringes.
const LONGEST_RUN: usize = 8;
/// The most rounds, and the change, as a share of the stretch's highest sample, that ends them.
const ROUNDS: usize = 12;
const SETTLED: f64 = 1e-3;
/// The bins on each side over which the power is averaged.
const SMOOTHING: usize = 2;
/// The least power, as a share of the mean. It bounds the condition of the equations.
const FLOOR: f64 = 1e-6;

#[derive(Clone)]
pub(crate) struct HoleFiller(Arc<dyn Fft<f64>>);

impl HoleFiller {
    pub(crate) fn new() -> Self {
        Self(FftPlanner::new().plan_fft_forward(STRETCH))
    }

    /// The pixel with samples in its holes, if it has a few.
    pub(crate) fn fill(&self, pixel: &Interferogram) -> Option<Interferogram> {
        let indices = &pixel.opd_index;
        (!is_consecutive(indices)).then_some(())?;
        let (low, high) = (*indices.iter().min()?, *indices.iter().max()?);
        let length = (high - low + 1) as usize;
        // The scan, with half a stretch of zeros before it and after it.
        let (mut scan, mut counts) = (vec![0.0; length + STRETCH], vec![0.0; length + STRETCH]);
        for (&k, sample) in indices.iter().zip(&pixel.samples) {
            let slot = (k - low) as usize + STRETCH / 2;
            counts[slot] += 1.0;
            scan[slot] += (sample - scan[slot]) / counts[slot];
        }
        let slots = STRETCH / 2..STRETCH / 2 + length;
        let missing: Vec<usize> = slots.filter(|&slot| counts[slot] == 0.0).collect();
        (ONE_IN * missing.len() <= length).then_some(())?;
        let runs = missing.chunk_by(|a, b| a + 1 == *b);
        let holes = Vec::from_iter(
            runs.filter(|run| run.len() <= LONGEST_RUN)
                .flatten()
                .copied(),
        );

        let (mut filled, mut rest) = ((!holes.is_empty()).then(|| pixel.clone())?, &holes[..]);
        while let Some(&first) = rest.first() {
            let kept;
            (kept, rest) = rest.split_at(rest.partition_point(|&at| at <= first + 2 * REACHES.1));
            let middle = first.midpoint(kept[kept.len() - 1]);
            let start = middle - STRETCH / 2;
            let near = holes.iter().filter(|at| at.abs_diff(middle) <= REACHES.0);
            let unknown: Vec<usize> = near.map(|at| at - start).collect();
            self.settle(&mut scan[start..][..STRETCH], &unknown);
            for &slot in kept {
                filled.opd_index.push(low + (slot - STRETCH / 2) as i32);
                filled.samples.push(scan[slot]);
            }
        }
        Some(filled)
    }

    fn settle(&self, stretch: &mut [f64], unknown: &[usize]) -> Option<()> {
        static HANN: LazyLock<[f64; STRETCH]> = LazyLock::new(|| {
            std::array::from_fn(|at| (PI * at as f64 / STRETCH as f64).sin().powi(2))
        });
        let hann = &*HANN;
        let highest = stretch.iter().fold(0.0, |most: f64, y| most.max(y.abs()));
        (highest > 0.0).then_some(())?;
        let mut scratch = vec![Complex64::ZERO; self.0.get_inplace_scratch_len()];
        let mut transform = |mut values: [Complex64; STRETCH]| {
            self.0.process_with_scratch(&mut values, &mut scratch);
            values
        };
        for _ in 0..ROUNDS {
            let spectrum = transform(std::array::from_fn(|at| {
                (hann[at] * stretch[at] / highest).into()
            }));
            let power = spectrum.map(|z| z.norm_sqr());
            let floor = FLOOR * power.iter().sum::<f64>() / STRETCH as f64;
            let weights: [f64; STRETCH] = std::array::from_fn(|bin| {
                let near = bin + STRETCH - SMOOTHING..=bin + STRETCH + SMOOTHING;
                (floor + near.map(|bin| power[bin % STRETCH]).sum::<f64>()).recip()
            });
            // Both transforms are real, so one holds the gradient and, as its imaginary part, the kernel.
            let both = transform(std::array::from_fn(|bin| {
                (spectrum[bin].conj() + Complex64::I) * weights[bin]
            }));
            let count = unknown.len();
            let kernel = DMatrix::from_fn(count, count, |i, j| {
                both[unknown[i].abs_diff(unknown[j])].im
            });
            let gradient = DVector::from_fn(count, |i, _| both[unknown[i]].re);
            let step = kernel.cholesky()?.solve(&gradient);
            for (&at, step) in unknown.iter().zip(&step) {
                stretch[at] -= highest * step / hann[at];
            }
            (step.amax() > SETTLED).then_some(())?;
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clipped_peaks_are_restored_and_designed_gaps_are_not() {
        let burst = |k: i32| (-f64::from(k * k) / 200.0).exp() * (1.14 * f64::from(k) + 0.3).cos();
        let pixel = |keeps: &dyn Fn(i32) -> bool| {
            let indices: Vec<i32> = (-100..100).filter(|&k| keeps(k)).collect();
            let samples = indices.iter().map(|&k| burst(k)).collect();
            Interferogram::new(0, 0, indices, samples)
        };
        let filler = HoleFiller::new();
        let filled = filler.fill(&pixel(&|k| burst(k) < 0.4 && k != 70)).unwrap();
        assert_eq!(filled.samples.len(), 200);
        for (&k, sample) in filled.opd_index.iter().zip(&filled.samples) {
            assert!((sample - burst(k)).abs() < 5e-3, "{sample} at {k}");
        }
        assert_eq!(filler.fill(&pixel(&|k| k % 3 != 0)), None);
        assert_eq!(filler.fill(&pixel(&|_| true)), None);
    }
}
