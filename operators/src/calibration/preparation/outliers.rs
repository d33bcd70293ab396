//! Spikes and hot pixels, judged from each pixel's own counts, so that no sharp structure is harmed.
//!
//! A count `y[t]` of a pixel with the mean `m` is a spike if `y[t] − m > a[t]·|m| + b[t]`, where `a`
//! and `b` hold the fringes and the noise of the sampled pixels, and if it also stands far above
//! the pixel's own fringes at the positions around it. A pixel is hot if it is bright, but varies
//! far less than light does: its excess is an offset, which the lamp's gain must not scale.

use super::sample::{Sample, around, mean, median, power_sums, quantile_of};

/// The limits are this many times this quantile of the sampled pixels: 4 σ of noise in each term.
const MARGIN: (f64, f64) = (2.0, 0.95);
/// A spike exceeds its neighbours' largest swing by this factor. A fringe sampled at any rate has a
/// neighbour among these that swings at least half as far.
const ISOLATION: f64 = 2.5;
const NEIGHBOURS: usize = 8;
/// An exposure that lit fewer sampled pixels takes the widest limits of any.
const LEAST_PIXELS: usize = 4;
/// A hot pixel's relative variation is under this share of this quantile of the bright pixels'.
const STEADY: (f64, f64) = (0.5, 0.02);
/// That quantile needs so many bright pixels.
const LEAST_FOR_HOT: usize = 50;

/// What was wrong with one pixel.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Outliers {
    /// The exposures whose counts were spikes.
    pub spikes: Vec<u32>,
    /// Whether much of its level is no light.
    pub is_hot: bool,
}

/// What the sampled pixels keep to.
#[derive(Debug, Clone)]
pub(super) struct Limits {
    /// `[a, b]` of each exposure.
    pub(super) spike: Vec<[f32; 2]>,
    /// The exposures by rising position, and the place of each in that list.
    order: Vec<usize>,
    ranks: Vec<usize>,
}

impl Limits {
    /// From corrected counts above the dark level.
    pub(super) fn of(sample: &Sample) -> Self {
        let pixels = sample.pixels.iter().map(|counts| (mean(counts), counts));
        let mut pixels: Vec<(f64, &Vec<f32>)> = pixels.collect();
        pixels.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        let (dim, bright) = pixels.split_at(pixels.len() / 2);
        let limits = |pixels: &[(f64, &Vec<f32>)], is_relative: bool| -> Vec<f32> {
            let limit = |at: usize| {
                let swing = |(level, counts): &(f64, &Vec<f32>)| {
                    (f64::from(counts[at]) - level).abs()
                        / if is_relative { level.abs() } else { 1.0 }
                };
                let swings: Vec<f64> = pixels.iter().map(swing).filter(|x| x.is_finite()).collect();
                (swings.len() >= LEAST_PIXELS).then(|| quantile_of(swings, MARGIN.1))?
            };
            let own: Vec<Option<f64>> = (0..sample.times.len()).map(limit).collect();
            let widest = own.iter().flatten().copied().reduce(f64::max);
            let each = own
                .iter()
                .map(|own| own.or(widest).unwrap_or(f64::INFINITY));
            each.map(|limit| (MARGIN.0 * limit) as f32).collect()
        };
        let mut ranks = vec![0; sample.order.len()];
        for (rank, &at) in sample.order.iter().enumerate() {
            ranks[at] = rank;
        }
        let pairs = limits(bright, true).into_iter().zip(limits(dim, false));
        Self {
            spike: pairs.map(Into::into).collect(),
            order: sample.order.clone(),
            ranks,
        }
    }

    /// Replaces each spike by the level around it, and lists them.
    pub(super) fn mend(&self, counts: &mut [f32], dark: f32) -> Vec<u32> {
        let level = mean(counts) as f32;
        let light = (level - dark).abs();
        let mut spikes = Vec::new();
        let is_high = |count: f32, &[a, b]: &[f32; 2]| count - level > a * light + b;
        let each = counts.iter().zip(&self.spike);
        if !each.fold(false, |any, (&count, limit)| any | is_high(count, limit)) {
            return spikes;
        }
        for (at, limit) in self.spike.iter().enumerate() {
            if is_high(counts[at], limit)
                && let Some(usual) = self.level_if_isolated(counts, at)
            {
                counts[at] = usual;
                spikes.push(at as u32);
            }
        }
        spikes
    }

    fn level_if_isolated(&self, counts: &[f32], at: usize) -> Option<f32> {
        let (before, after) = self.order.split_at(self.ranks[at]);
        let value = |other: &usize| Some(f64::from(counts[*other])).filter(|x| x.is_finite());
        let mut near = Vec::from_iter(before.iter().rev().filter_map(value).take(NEIGHBOURS));
        near.reverse();
        let rank = near.len();
        near.extend(after[1..].iter().filter_map(value).take(NEIGHBOURS));
        let near = &near[around(rank, NEIGHBOURS, near.len())];
        let usual = median(near.iter().copied()).filter(|_| near.len() == NEIGHBOURS)?;
        let swing = near.iter().map(|x| (x - usual).abs()).fold(0.0, f64::max);
        (f64::from(counts[at]) - usual > ISOLATION * swing).then_some(usual as f32)
    }
}

/// How much the counts of bright pixels vary, as a share of their level.
#[derive(Debug, Clone, Copy)]
pub(super) struct Modulation {
    pub(super) least_level: f64,
    pub(super) least: f64,
    usual: f64,
}

impl Modulation {
    /// From raw counts, all of them lit.
    pub(super) fn of(sample: &Sample, dark: f64) -> Option<Self> {
        let moments = sample.pixels.iter().map(|counts| moments(counts));
        let moments: Vec<[f64; 2]> = moments.map(|[level, sd]| [level - dark, sd]).collect();
        let least_level = median(moments.iter().map(|own| own[0]))?;
        let bright = moments.iter().filter(|own| own[0] >= least_level);
        let shares: Vec<f64> = bright.map(|[level, sd]| sd / level).collect();
        (shares.len() >= LEAST_FOR_HOT && least_level > 0.0).then_some(())?;
        Some(Self {
            // A camera's offset makes dim pixels look steady, so only those far above count.
            least_level: least_level / STEADY.0,
            least: STEADY.0 * quantile_of(shares.iter().copied(), STEADY.1)?,
            usual: median(shares)?,
        })
    }

    /// The counts of a hot pixel that are no light.
    pub(super) fn excess(&self, counts: &[f32], dark: f64) -> Option<f64> {
        let [level, sd] = moments(counts);
        let light = level - dark;
        (light > self.least_level && sd < self.least * light).then(|| light - sd / self.usual)
    }
}

/// The mean and the standard deviation of the counts that are numbers.
fn moments(counts: &[f32]) -> [f64; 2] {
    let [number, sum, squares] = power_sums(counts);
    let level: f64 = sum / number;
    [level, (squares / number - level * level).max(0.0).sqrt()]
}
