//! From the misses on held-out samples to the error of whole spectra:
//!
//! `‖x - x̂‖² = Σ_k (y[k] - ŷ[k])² ≈ Σ_c n_c · mean_c(miss² - σ²)`.
//!
//! By Parseval, the error of a spectrum `x` is that of its whole noiseless scan `y`. The scan's
//! positions fall into classes `c`, by half octave of `|k|` and by whether the pixel was lit there.
//! A class has `n_c` positions, and its held-out samples miss by the error plus noise of variance `σ²`.

use super::estimate::ErrorRange;
use super::holdout::class_of;
use super::misses::Misses;
use crate::collective::tiling::TILE_SIDE;
use crate::methods::adaptive::axis::Axis;
use crate::solver::Settings;
use std::collections::BTreeSet;

/// Tiles fall into groups by their place in a square of this side. The groups' spread shows how far
/// the probe stands for the image.
const GROUPS_ACROSS: u32 = 4;
const GROUPS: u32 = GROUPS_ACROSS * GROUPS_ACROSS;
/// A class with fewer held-out samples has no usable variance, and gets only its ceiling.
const MIN_HELD_OUT: f64 = 3.0;
/// The half width of the range, in standard errors. A normal variable passes it once in 160.
const STANDARD_ERRORS: f64 = 2.5;
/// The relative variance of one squared normal miss, as each shared position contributes.
const CHI_SQUARED_VARIANCE: f64 = 2.0;
/// The same for each gap that those positions stand for. A heuristic: twice the normal value.
const GAP_VARIANCE: f64 = 4.0;
/// The bound is widened by this factor if all pixels share their positions. A heuristic.
const CODED_CAUTION: f64 = 2.0;

/// One held-out sample.
#[derive(Debug, Clone, Copy)]
struct HeldOutSample {
    /// Its squared miss, less the noise's variance.
    error: f64,
    index: usize,
    group: u32,
}

/// Bounds on a position's error that need no held-out sample.
#[derive(Debug, Clone, Default)]
struct Ceiling {
    sum: f64,
    count: f64,
}

/// The positions of one half octave that are all lit, or all unlit.
#[derive(Debug, Clone, Default)]
struct Class {
    /// How many positions of the two-sided scan it has, over all pixels.
    positions: f64,
    errors: Vec<HeldOutSample>,
    ceiling: Ceiling,
}

/// The error of the probed pixels, class by class.
pub(crate) struct ErrorBudget {
    pub axis: Axis,
    variance: f64,
    /// Unlit and lit, for each half octave.
    classes: Vec<[Class; 2]>,
    /// How many positions of one pixel's two-sided scan each half octave has.
    sizes: Vec<f64>,
    /// For each pixel, its group and the energy of its solution.
    energies: Vec<(u32, f64)>,
}

impl ErrorBudget {
    pub(crate) fn new(settings: &Settings, variance: f64) -> Self {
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

    /// The error by these pixels, in whatever order they come. Gives nothing without samples.
    pub(super) fn range_of(mut self, mut pixels: Vec<Misses>) -> Option<ErrorRange> {
        pixels.sort_by_key(|pixel| pixel.place);
        let (mut first, mut is_coded) = (None, true);
        for pixel in &pixels {
            let lit = self.add(pixel);
            if !lit.is_empty() {
                is_coded &= *first.get_or_insert_with(|| lit.clone()) == lit;
            }
        }
        first.map(|_| self.range(is_coded))
    }

    /// Counts a pixel, and returns the `|k|` at which it was lit.
    fn add(&mut self, pixel: &Misses) -> Vec<usize> {
        let ((row, col), side) = (pixel.place, TILE_SIDE as u32);
        let group = (row / side * GROUPS_ACROSS + col / side) % GROUPS;
        self.energies.push((group, pixel.energy));
        for ([unlit, _], size) in self.classes.iter_mut().zip(&self.sizes) {
            unlit.positions += size;
        }
        for position in &pixel.positions {
            let index = position.index;
            let [unlit, lit] = &mut self.classes[class_of(index)];
            let copies = self.axis.copies(index as i32);
            (unlit.positions, lit.positions) = (unlit.positions - copies, lit.positions + copies);
            // No method that gives up on a position errs by more than the signal there.
            unlit.ceiling.sum += position.signal.powi(2) - self.variance;
            unlit.ceiling.count += 1.0;
            if let Some(miss) = position.kept {
                // Stein: the error is the residual, less the noise, plus at most twice the noise.
                lit.ceiling.sum += miss.powi(2) + self.variance;
                lit.ceiling.count += 1.0;
            }
            let class = if position.kept.is_none() { unlit } else { lit };
            let sample = |miss: &f64| HeldOutSample {
                error: miss.powi(2) - self.variance,
                index,
                group,
            };
            class.errors.extend(position.held_out.iter().map(sample));
        }
        pixel
            .positions
            .iter()
            .map(|position| position.index)
            .collect()
    }

    /// Adds up the classes. If the pixels share their positions, their errors at one are
    /// correlated, so a class is known only as well as its few positions stand for its few gaps.
    fn range(&self, is_coded: bool) -> ErrorRange {
        let pixels = self.energies.len() as f64;
        let (mut likely, mut unknown, mut sampling_variance, mut held_out) = (0.0, 0.0, 0.0, 0);
        let mut by_group = [0.0; GROUPS as usize];
        let mut ceilings = [0.0; 2];
        for (is_lit, class) in self.classes.iter().flat_map(|pair| pair.iter().enumerate()) {
            let (positions, count) = (class.positions / pixels, class.errors.len() as f64);
            if class.ceiling.count > 0.0 {
                ceilings[is_lit] = (class.ceiling.sum / class.ceiling.count).max(0.0);
            }
            if count < MIN_HELD_OUT {
                unknown += positions * ceilings[is_lit];
                continue;
            }
            held_out += class.errors.len() as u64;
            let mean = class.errors.iter().map(|sample| sample.error).sum::<f64>() / count;
            likely += positions * mean;
            for &HeldOutSample { error, group, .. } in &class.errors {
                by_group[group as usize] += positions * error / count;
            }
            let spread: f64 = class
                .errors
                .iter()
                .map(|sample| (sample.error - mean).powi(2))
                .sum();
            sampling_variance += positions.powi(2) * spread / (count * (count - 1.0));
            if is_coded && is_lit == 0 {
                let indices: BTreeSet<_> = class.errors.iter().map(|sample| sample.index).collect();
                sampling_variance += (positions * mean).powi(2)
                    * (CHI_SQUARED_VARIANCE / indices.len() as f64 + GAP_VARIANCE / positions);
            }
        }
        let energy = self.energies.iter().map(|pixel| pixel.1).sum::<f64>() / pixels;
        for &(group, part) in self.energies.iter().filter(|_| energy > 0.0) {
            by_group[group as usize] -= likely * part / (energy * pixels);
        }
        let margin = STANDARD_ERRORS
            * sampling_variance
                .max(by_group.iter().map(|excess| excess * excess).sum())
                .sqrt();
        let likely = likely.max(0.0);
        ErrorRange {
            energy,
            least: likely - margin,
            // A class without an estimate lies anywhere between zero and its ceiling.
            likely: likely + 0.5 * unknown,
            most: (likely + margin + unknown) * if is_coded { CODED_CAUTION } else { 1.0 },
            held_out,
        }
    }
}
