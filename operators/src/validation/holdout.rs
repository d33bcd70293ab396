//! Which of a pixel's samples are held back from a second solve.

use crate::acquisition::Interferogram;
use crate::random;
use rand::RngExt;
use std::collections::BTreeMap;

/// The share of a pixel's positions that are held out whole, which shows the error in a gap. A
/// heuristic: the second solve should have nearly the light of the first.
const GAP_SHARE: f64 = 0.07;
/// A position with more repeats is so likely that no real gap resembles it. A heuristic.
const MAX_GAP_REPEATS: usize = 4;
/// The share of repeated positions that keep all their samples. The others give up one, which shows
/// the error where a pixel was lit. A heuristic.
const WHOLE_SHARE: f64 = 0.8;

/// One pixel, with some samples held back.
pub(crate) struct Split<'a> {
    pub pixel: &'a Interferogram,
    /// For each `|k|`, the numbers of its samples, and how many of the last are held back.
    pub positions: BTreeMap<usize, (Vec<usize>, usize)>,
}

impl<'a> Split<'a> {
    pub(crate) fn new(pixel: &'a Interferogram, bins: usize) -> Self {
        let mut positions: BTreeMap<usize, (Vec<usize>, usize)> = BTreeMap::new();
        for (sample, k) in pixel.opd_index.iter().enumerate() {
            positions
                .entry(k.unsigned_abs() as usize)
                .or_default()
                .0
                .push(sample);
        }
        let mut lit = vec![0; class_of(bins - 1) + 1];
        positions.keys().for_each(|&k| lit[class_of(k)] += 1);
        (0..bins).for_each(|k| lit[class_of(k)] -= 1);
        let mut random = random::stream(
            0,
            "held-out samples",
            u64::from(pixel.row) << 32 | u64::from(pixel.col),
        );
        for (&k, (samples, held)) in &mut positions {
            let chance: f64 = random.random();
            let values = || samples.iter().map(|&sample| pixel.samples[sample]);
            let is_fresh = |last: f64| values().filter(|&value| value == last).count() == 1;
            // A gap is only worth making where the scan has real ones.
            if chance < GAP_SHARE && samples.len() <= MAX_GAP_REPEATS && lit[class_of(k)] < 0 {
                *held = samples.len();
            } else if chance > WHOLE_SHARE
                && samples.len() > 1
                && values().next_back().is_some_and(is_fresh)
            {
                *held = 1;
            }
        }
        Self { pixel, positions }
    }

    /// The numbers of the samples that are not held back.
    pub(crate) fn kept_samples(&self) -> impl Iterator<Item = usize> {
        (self.positions.values())
            .flat_map(|(samples, held)| &samples[..samples.len() - held])
            .copied()
    }

    /// The pixel with those alone, at another place.
    pub(crate) fn kept(&self, (row, col): (u32, u32)) -> Interferogram {
        Interferogram {
            row,
            col,
            opd_index: self
                .kept_samples()
                .map(|sample| self.pixel.opd_index[sample])
                .collect(),
            samples: self
                .kept_samples()
                .map(|sample| self.pixel.samples[sample])
                .collect(),
            imaginary: self
                .kept_samples()
                .filter_map(|sample| self.pixel.imaginary.get(sample).copied())
                .collect(),
            phase: self.pixel.phase.clone(),
        }
    }
}

/// The half octave of an index.
pub(crate) fn class_of(k: usize) -> usize {
    (k * k).checked_ilog2().map_or(0, |log| log as usize + 1)
}
