//! Some pixels of a scan, in all its exposures.

use crate::acquisition::Exposure;
pub(super) use crate::quantile::quantile_of;
use crate::simd::loops::{sums, vectorised};

/// A local mean takes so many places on each side: about one fringe in all.
const LOCAL_SIDE: usize = 3;
/// Whatever takes over 128 frames to swing is the lamp's doing, and no fringe.
const WIDEST_SIDE: usize = 64;

/// The counts of a bounded number of pixels.
#[derive(Debug, Clone)]
pub struct Sample {
    pub(super) positions: Vec<f64>,
    /// From 0 for the first exposure to 1 for the last.
    pub(super) times: Vec<f64>,
    /// The exposures by rising position.
    pub(super) order: Vec<usize>,
    /// One count for each exposure, with NaN where the pixel was not lit.
    pub pixels: Vec<Vec<f32>>,
}

impl Sample {
    /// Pixels that never change are left out.
    pub fn new(exposures: &[Exposure], mut pixels: Vec<Vec<f32>>) -> Self {
        pixels.retain(|counts| !is_constant(counts));
        let positions: Vec<f64> = exposures.iter().map(|own| own.position).collect();
        let seconds = || exposures.iter().map(|own| own.time_s);
        let first = seconds().fold(f64::INFINITY, f64::min);
        let duration = (seconds().fold(first, f64::max) - first).max(f64::MIN_POSITIVE);
        let mut order: Vec<usize> = (0..positions.len()).collect();
        order.sort_by(|&a, &b| positions[a].total_cmp(&positions[b]));
        Self {
            times: seconds().map(|time| (time - first) / duration).collect(),
            positions,
            order,
            pixels,
        }
    }

    /// The exposures that have a number among `values`, grouped by rising place. Repeats share their
    /// fringes, so a place counts once however often it was visited.
    pub(super) fn places(&self, values: &[f64]) -> Vec<Vec<usize>> {
        let known = self.order.iter().filter(|&&at| values[at].is_finite());
        let known: Vec<usize> = known.copied().collect();
        let step = |at: &usize| self.positions[*at].round();
        (known.chunk_by(|a, b| step(a) == step(b)).map(Vec::from)).collect()
    }

    /// For each exposure, the mean of the numbers among `values` at the places around it.
    pub(super) fn local_mean(&self, values: &[f64]) -> Vec<f64> {
        self.mean_within(LOCAL_SIDE, values)
    }

    /// The places on each side that take in one of these fringes, if they are finely sampled. For a
    /// cosine of `ω` radians a place, each difference multiplies the rms by `2 sin(ω/2)`.
    pub(super) fn fringe_side(&self, fringes: &[f64]) -> usize {
        let differences = |of: &[f64]| Vec::from_iter(of.windows(2).map(|pair| pair[1] - pair[0]));
        let norm = |of: &[f64]| of.iter().map(|x| x * x).sum::<f64>().sqrt();
        let each = Vec::from_iter(self.places(fringes).iter().map(|own| fringes[own[0]]));
        let slopes = differences(&each);
        let frequency = 2.0 * (0.5 * norm(&differences(&slopes)) / norm(&slopes)).asin();
        ((std::f64::consts::PI / frequency) as usize).clamp(LOCAL_SIDE, WIDEST_SIDE)
    }

    /// The mean of the numbers among `values`, over `side` places on each side of each exposure.
    pub(super) fn mean_within(&self, side: usize, values: &[f64]) -> Vec<f64> {
        let places = self.places(values);
        let mean =
            |own: &Vec<usize>| own.iter().map(|&at| values[at]).sum::<f64>() / own.len() as f64;
        let each: Vec<f64> = places.iter().map(mean).collect();
        let mut means = vec![f64::NAN; values.len()];
        for (rank, place) in places.iter().enumerate() {
            let near = &each[around(rank, 2 * side + 1, each.len())];
            let mean = near.iter().sum::<f64>() / near.len() as f64;
            place.iter().for_each(|&at| means[at] = mean);
        }
        means
    }

    /// The mean square by which each exposure differs from its pixels' own levels.
    pub(super) fn fringe_power(&self) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.positions.len()];
        for counts in &self.pixels {
            let level = mean(counts);
            for ((sum, number), count) in sums.iter_mut().zip(counts) {
                if count.is_finite() {
                    *sum += (f64::from(*count) - level).powi(2);
                    *number += 1.0;
                }
            }
        }
        sums.iter().map(|(sum, number)| sum / number).collect()
    }

    /// The position of the strongest fringes, if there is a burst and the exposures within `reach`
    /// steps of position 0 show that it is not there.
    pub fn burst_away_from_zero(&self, reach: f64) -> Option<f64> {
        /// Three exposures within a fringe cannot all fall on its nodes.
        const WITNESSES: usize = 3;
        /// The most power near 0, as a share of the burst's: a third of its amplitude.
        const WEAK: f64 = 0.1;
        /// The burst's power over the median. The noise of one pixel reaches it once in 4500.
        const CLEAR: f64 = 30.0;
        let power = self.fringe_power();
        let known = || (0..power.len()).filter(|&at| power[at].is_finite());
        let mut ranked: Vec<usize> = known().collect();
        ranked.sort_by(|&a, &b| power[b].total_cmp(&power[a]));
        // The second strongest decides, since a flash may fill one frame.
        let strong = power[*ranked.get(1)?];
        let near: Vec<usize> = (known().filter(|&at| self.positions[at].abs() <= reach)).collect();
        let is_absent = near.len() >= WITNESSES && near.iter().all(|&at| power[at] < WEAK * strong);
        (is_absent && strong > CLEAR * power[ranked[ranked.len() / 2]])
            .then(|| self.positions[ranked[0]])
    }
}

/// `count` neighbouring places around `rank`, as far as there are so many below `length`.
pub(super) fn around(rank: usize, count: usize, length: usize) -> std::ops::Range<usize> {
    let start = (rank.saturating_sub(count / 2)).min(length.saturating_sub(count));
    start..length.min(start + count)
}

/// How many of the counts are numbers, their sum, and the sum of their squares.
pub(super) fn power_sums(counts: &[f32]) -> [f64; 3] {
    let terms = |[count]: [f32; 1]| {
        let is_number = count.is_finite();
        let count = f64::from(if is_number { count } else { 0.0 });
        [if is_number { 1.0 } else { 0.0 }, count, count * count]
    };
    vectorised(
        #[inline(always)]
        || sums([counts], terms),
    )
}

/// The mean of the counts that are numbers, or 0.
pub(super) fn mean(counts: &[f32]) -> f64 {
    let [number, sum, _] = power_sums(counts);
    sum / f64::max(number, 1.0)
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile_of(values, 0.5)
}

pub(super) fn is_constant(counts: &[f32]) -> bool {
    let mut numbers = counts.iter().filter(|count| count.is_finite());
    numbers
        .next()
        .is_none_or(|first| numbers.all(|count| count == first))
}
