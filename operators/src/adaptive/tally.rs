//! From the misses on held-out samples to the error of whole spectra.
//!
//! By Parseval, the error of a spectrum is the error of its whole scan. The scan's positions fall
//! into classes, by half octave of `|k|` and by whether the pixel was lit there. The held-out
//! samples give each class its error.

use super::axis::Axis;
use super::estimate::ErrorRange;
use super::holdout::{Trial, class_of};
use super::samples::turn_of;
use super::tiling::TILE_SIDE;
use crate::metrics;
use crate::solver::{Settings, Solution};

/// The positions of one half octave that are all lit, or all unlit.
#[derive(Debug, Clone, Default)]
struct Class {
    /// How many positions of the two-sided scan it has, over all pixels.
    positions: f64,
    /// The held-out squared errors, less the noise, with their `|k|` and their group of pixels.
    errors: Vec<(f64, usize, u32)>,
    /// A sum of bounds that need no held-out sample, and their number.
    ceiling: (f64, f64),
}

pub(super) struct Tally {
    axis: Axis,
    variance: f64,
    /// Unlit and lit, for each half octave.
    classes: Vec<[Class; 2]>,
    /// How many positions of one pixel's two-sided scan each half octave has.
    sizes: Vec<f64>,
    /// For each pixel, its group and the energy of its solution.
    energies: Vec<(u32, f64)>,
}

impl Tally {
    /// Pixels fall into this many groups, whose spread shows how far the probe stands for the image.
    const GROUPS: u32 = 16;

    pub(super) fn new(settings: &Settings, variance: f64) -> Self {
        let axis = Axis::new(settings.grid, Vec::new(), Vec::new(), settings.free_offset);
        let mut sizes = vec![0.0; class_of(settings.grid.bins() - 1) + 1];
        axis.indices()
            .for_each(|k| sizes[class_of(k as usize)] += axis.copies(k));
        Self {
            axis,
            variance,
            classes: vec![Default::default(); sizes.len()],
            sizes,
            energies: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, trial: &Trial, solution: &Solution) {
        let (pixel, grid) = (trial.pixel, self.axis.grid);
        let spectrum: Vec<f64> = solution.spectrum().into_iter().map(f64::from).collect();
        let scan = self.axis.scan(&spectrum, |bin| turn_of(pixel, bin));
        let side = TILE_SIDE as u32;
        let group = (solution.row / side * 4 + solution.col / side) % Self::GROUPS;
        self.energies.push((group, metrics::even_energy(&spectrum)));

        let predicted = |sample: usize| scan[grid.slot(pixel.opd_index[sample])];
        let kept = || {
            trial
                .cells
                .values()
                .flat_map(|(samples, held)| &samples[..samples.len() - held])
        };
        let offset = kept()
            .map(|&sample| pixel.samples[sample] - predicted(sample))
            .sum::<f64>()
            * f64::from(self.axis.free_offset)
            / kept().count().max(1) as f64;
        for ([unlit, _], size) in self.classes.iter_mut().zip(&self.sizes) {
            unlit.positions += size;
        }
        for (&k, (samples, held)) in &trial.cells {
            let [unlit, lit] = &mut self.classes[class_of(k)];
            let copies = self.axis.copies(k as i32);
            (unlit.positions, lit.positions) = (unlit.positions - copies, lit.positions + copies);
            let miss = |&sample: &usize| pixel.samples[sample] - offset - predicted(sample);
            let (kept, held) = samples.split_at(samples.len() - held);
            // No method that gives up on a position errs by more than the signal there.
            unlit.ceiling.0 += (pixel.samples[samples[0]] - offset).powi(2) - self.variance;
            unlit.ceiling.1 += 1.0;
            if let Some(sample) = kept.first() {
                // Stein: the error is the residual, less the noise, plus at most twice the noise.
                lit.ceiling.0 += miss(sample).powi(2) + self.variance;
                lit.ceiling.1 += 1.0;
            }
            let class = if kept.is_empty() { unlit } else { lit };
            class.errors.extend(
                held.iter()
                    .map(|sample| (miss(sample).powi(2) - self.variance, k, group)),
            );
        }
    }

    /// Adds up the classes. If the pixels share their frames they also share their luck, and a
    /// class is known only as well as its few frames stand for its few gaps.
    pub(super) fn range(&self, is_coded: bool) -> ErrorRange {
        let pixels = self.energies.len() as f64;
        let (mut likely, mut unknown, mut doubt, mut held_out) = (0.0, 0.0, 0.0, 0);
        let mut by_group = [0.0; Self::GROUPS as usize];
        let mut ceilings = [0.0; 2];
        for (is_lit, class) in self.classes.iter().flat_map(|pair| pair.iter().enumerate()) {
            let (positions, count) = (class.positions / pixels, class.errors.len() as f64);
            if class.ceiling.1 > 0.0 {
                ceilings[is_lit] = (class.ceiling.0 / class.ceiling.1).max(0.0);
            }
            if count < 3.0 {
                unknown += positions * ceilings[is_lit];
                continue;
            }
            held_out += class.errors.len() as u64;
            let mean = class.errors.iter().map(|error| error.0).sum::<f64>() / count;
            likely += positions * mean;
            for &(error, _, group) in &class.errors {
                by_group[group as usize] += positions * error / count;
            }
            let spread: f64 = class
                .errors
                .iter()
                .map(|error| (error.0 - mean).powi(2))
                .sum();
            doubt += positions.powi(2) * spread / (count * (count - 1.0));
            if is_coded && is_lit == 0 {
                let frames: std::collections::BTreeSet<_> =
                    class.errors.iter().map(|error| error.1).collect();
                doubt += (positions * mean).powi(2) * (2.0 / frames.len() as f64 + 4.0 / positions);
            }
        }
        let energy = self.energies.iter().map(|pixel| pixel.1).sum::<f64>() / pixels;
        for &(group, part) in self.energies.iter().filter(|_| energy > 0.0) {
            by_group[group as usize] -= likely * part / (energy * pixels);
        }
        let margin = 2.5
            * doubt
                .max(by_group.iter().map(|excess| excess * excess).sum())
                .sqrt();
        let likely = likely.max(0.0);
        ErrorRange {
            energy,
            least: likely - margin,
            likely: likely + 0.5 * unknown,
            most: (likely + margin + unknown) * if is_coded { 2.0 } else { 1.0 },
            held_out,
        }
    }
}
