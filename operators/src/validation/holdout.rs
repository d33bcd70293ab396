//! Which of a pixel's samples are held back from a second solve.

use crate::acquisition::Interferogram;
use crate::random;
use rand::RngExt;
use std::collections::BTreeMap;

/// One pixel, with some samples held back.
pub(crate) struct Trial<'a> {
    pub pixel: &'a Interferogram,
    /// For each `|k|`, the numbers of its samples, and how many of the last are held back.
    pub cells: BTreeMap<usize, (Vec<usize>, usize)>,
}

impl<'a> Trial<'a> {
    pub(crate) fn new(pixel: &'a Interferogram, bins: usize) -> Self {
        let mut cells: BTreeMap<usize, (Vec<usize>, usize)> = BTreeMap::new();
        for (sample, k) in pixel.opd_index.iter().enumerate() {
            cells
                .entry(k.unsigned_abs() as usize)
                .or_default()
                .0
                .push(sample);
        }
        let mut lit = vec![0; class_of(bins - 1) + 1];
        cells.keys().for_each(|&k| lit[class_of(k)] += 1);
        (0..bins).for_each(|k| lit[class_of(k)] -= 1);
        let mut random = random::stream(
            0,
            "held-out samples",
            u64::from(pixel.row) << 32 | u64::from(pixel.col),
        );
        for (&k, (samples, held)) in &mut cells {
            let chance: f64 = random.random();
            let values = || samples.iter().map(|&sample| pixel.samples[sample]);
            let is_fresh = |last: f64| values().filter(|&value| value == last).count() == 1;
            // A gap is only worth making where the scan has real ones.
            if chance < 0.07 && samples.len() <= 4 && lit[class_of(k)] < 0 {
                *held = samples.len();
            } else if chance > 0.8
                && samples.len() > 1
                && values().next_back().is_some_and(is_fresh)
            {
                *held = 1;
            }
        }
        Self { pixel, cells }
    }

    pub(crate) fn kept(&self, (row, col): (u32, u32)) -> Interferogram {
        let kept = || {
            self.cells
                .values()
                .flat_map(|(samples, held)| &samples[..samples.len() - held])
        };
        Interferogram {
            row,
            col,
            opd_index: kept().map(|&sample| self.pixel.opd_index[sample]).collect(),
            samples: kept().map(|&sample| self.pixel.samples[sample]).collect(),
            imaginary: kept()
                .filter_map(|&sample| self.pixel.imaginary.get(sample).copied())
                .collect(),
            phase: self.pixel.phase.clone(),
        }
    }
}

/// The half octave of an index.
pub(crate) fn class_of(k: usize) -> usize {
    (k * k).checked_ilog2().map_or(0, |log| log as usize + 1)
}
