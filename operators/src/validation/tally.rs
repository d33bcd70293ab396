//! From the misses on held-out samples to the error of whole spectra.
//!
//! By Parseval, the error of a spectrum is the error of its whole scan. The scan's positions fall
//! into classes, by half octave of `|k|` and by whether the pixel was lit there. The held-out
//! samples give each class its error.

use super::estimate::ErrorRange;
use super::holdout::{Trial, class_of};
use crate::collective::tiling::TILE_SIDE;
use crate::methods::adaptive::axis::Axis;
use crate::methods::adaptive::samples::turn_of;
use crate::metrics;
use crate::solver::{Settings, Solution};
use std::collections::{BTreeMap, BTreeSet};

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

pub(crate) struct Tally {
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

    /// Appends a pixel's record: its length, the row, the column and the solution's energy. For each
    /// `|k|` follow that, the signal, whether a sample was kept, and a count of misses: of one kept
    /// sample, and of all that were held back.
    pub(crate) fn record(&self, trial: &Trial, solution: &Solution, records: &mut Vec<f64>) {
        let (pixel, grid) = (trial.pixel, self.axis.grid);
        let spectrum: Vec<f64> = solution.spectrum().into_iter().map(f64::from).collect();
        let scan = self.axis.scan(&spectrum, |bin| turn_of(pixel, bin));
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
        let (start, energy) = (records.len(), metrics::even_energy(&spectrum));
        records.extend([0.0, solution.row.into(), solution.col.into(), energy]);
        for (&k, (samples, held)) in &trial.cells {
            let miss = |&sample: &usize| pixel.samples[sample] - offset - predicted(sample);
            let (kept, held) = samples.split_at(samples.len() - held);
            let (signal, kept) = (
                pixel.samples[samples[0]] - offset,
                &kept[..kept.len().min(1)],
            );
            records.extend([
                k as f64,
                signal,
                kept.len() as f64,
                (kept.len() + held.len()) as f64,
            ]);
            records.extend(kept.iter().chain(held).map(miss));
        }
        records[start] = (records.len() - start) as f64;
    }

    /// The error by these records, in whatever order they come. Gives nothing without samples.
    pub(crate) fn range_of(mut self, mut numbers: &[f64]) -> Option<ErrorRange> {
        let mut records = BTreeMap::new();
        while let [length, row, col, ..] = *numbers {
            let record = numbers.split_off(..length as usize)?;
            records.insert((row as u32, col as u32), &record[3..]);
        }
        let (mut first, mut is_coded) = (None, true);
        for (place, record) in records {
            let lit = self.add(place, record[0], &record[1..]);
            if !lit.is_empty() {
                is_coded &= *first.get_or_insert_with(|| lit.clone()) == lit;
            }
        }
        first.map(|_| self.range(is_coded))
    }

    /// Counts a pixel, and returns the `|k|` at which it was lit.
    fn add(&mut self, (row, col): (u32, u32), energy: f64, mut cells: &[f64]) -> Vec<usize> {
        let side = TILE_SIDE as u32;
        let group = (row / side * 4 + col / side) % Self::GROUPS;
        self.energies.push((group, energy));
        for ([unlit, _], size) in self.classes.iter_mut().zip(&self.sizes) {
            unlit.positions += size;
        }
        let mut indices = Vec::new();
        while let [k, signal, kept, count, ref rest @ ..] = *cells {
            let (k, (kept, held)) = (k as usize, rest[..count as usize].split_at(kept as usize));
            cells = &rest[count as usize..];
            indices.push(k);
            let [unlit, lit] = &mut self.classes[class_of(k)];
            let copies = self.axis.copies(k as i32);
            (unlit.positions, lit.positions) = (unlit.positions - copies, lit.positions + copies);
            // No method that gives up on a position errs by more than the signal there.
            unlit.ceiling.0 += signal.powi(2) - self.variance;
            unlit.ceiling.1 += 1.0;
            if let Some(miss) = kept.first() {
                // Stein: the error is the residual, less the noise, plus at most twice the noise.
                lit.ceiling.0 += miss.powi(2) + self.variance;
                lit.ceiling.1 += 1.0;
            }
            let class = if kept.is_empty() { unlit } else { lit };
            let error = |miss: &f64| (miss.powi(2) - self.variance, k, group);
            class.errors.extend(held.iter().map(error));
        }
        indices
    }

    /// Adds up the classes. If the pixels share their frames they also share their luck, and a
    /// class is known only as well as its few frames stand for its few gaps.
    fn range(&self, is_coded: bool) -> ErrorRange {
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
                let frames: BTreeSet<_> = class.errors.iter().map(|error| error.1).collect();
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
