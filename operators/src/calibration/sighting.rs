//! Where the burst of fringes lies, to about a sample: at the peak of the squared envelope
//!
//! `e[k] = |y[k] + i (H y)[k]|²`,
//!
//! where `H` is the Hilbert transform of the samples `y`. So the burst's sign plays no part. The
//! constants are heuristics, unless they state a derivation.

use super::burst::Burst;
use super::trace::Samples;
use super::{baseline, quantile};
use rustfft::{Fft, FftPlanner, num_complex::Complex64};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// What a survey made of the bursts.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Sighting {
    /// All pixels have theirs in one place.
    Common(Burst),
    /// Each pixel has its own. The burst is a typical one, and the range holds all that were seen.
    Moving(Burst, RangeInclusive<f64>),
    /// Why no origin can be trusted.
    Unclear(String),
}

pub(super) const NO_BURST: &str = "no burst of fringes stands out";
pub(super) const SWEEPS: &str = "as when the mirror sweeps more than once";

/// A lobe ends at this share of its power, which is half of its amplitude.
const LOBE_EDGE: f64 = 0.25;
/// The quantile of the powers that is taken for the noise under a lobe.
const FLOOR_QUANTILE: f64 = 0.25;
/// A second peak with this share of the highest one's power puts that in doubt.
const RIVAL: f64 = 0.5;
/// The same for a peak that has a mirror image, of at least this share of its own power.
const PAIRED_RIVAL: f64 = 0.97;
const MIRROR_SHARE: f64 = 0.5;
/// The bursts move if one in so many pixels has a clear one, and one in so many of those is elsewhere.
const CLEAR_ONE_IN: usize = 20;
const STRAY_ONE_IN: usize = 10;
/// The quantiles of moving bursts that are taken for the lowest, the typical and the highest.
const RANGE_QUANTILES: [f64; 3] = [0.01, 0.5, 0.99];
/// Pure noise, averaged over `n` pixels, stays below a contrast of `1 + a/√n + b/n`, with these `a`
/// and `b`. No burst is believed below the least contrast, however many pixels there are.
const NOISE_PEAK: (f64, f64) = (8.0, 16.0);
const LEAST_CONTRAST: f64 = 2.0;
/// The contrast that a scan with gaps needs: with fewer than so many pixels, and with more.
const FEW_PIXELS: usize = 8;
const GAPPED_CONTRASTS: (f64, f64) = (20.0, 4.0);
/// The most that is added to a position's count, so that one which few pixels have cannot win by
/// chance. It grows by 1 for every [`FEW_PIXELS`].
const MAX_SLACK: f64 = 2.0;
/// An expected origin is kept if strong fringes lie within this many samples.
const NEAR: f64 = 2.0;

/// Finds the envelopes of full scans, as the magnitude of their analytic signal.
#[derive(Clone)]
pub(super) struct Envelopes {
    first: i32,
    length: usize,
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl Envelopes {
    /// The power of a clear burst, in medians of its pixel's envelope. Noise reaches about 12.
    const CLEAR: f64 = 36.0;

    pub(super) fn new(span: &RangeInclusive<i32>) -> Self {
        let length = span.clone().count();
        // The padding keeps one end of the scan from leaking into the other.
        let padded = (length + length / 4).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (
            planner.plan_fft_forward(padded),
            planner.plan_fft_inverse(padded),
        );
        Self {
            first: *span.start(),
            length,
            forward,
            inverse,
        }
    }

    /// The squared envelope at each position, scaled to a sum of 1.
    fn power(&self, samples: &Samples) -> Vec<f64> {
        let mut samples = samples.clone();
        baseline::remove(&mut samples, baseline::bearable_degree(self.length), None);
        samples.fill_holes();
        let (scan, _) = samples.by_position(self.first, self.length);
        let peak = scan
            .iter()
            .fold(f64::MIN_POSITIVE, |peak, value| value.abs().max(peak));
        let mut signal: Vec<Complex64> = scan.iter().map(|x| (x / peak).into()).collect();
        signal.resize(self.forward.len(), Complex64::ZERO);
        self.forward.process(&mut signal);
        signal[self.forward.len() / 2 + 1..].fill(Complex64::ZERO);
        self.inverse.process(&mut signal);
        let power: Vec<f64> = signal[..self.length]
            .iter()
            .map(Complex64::norm_sqr)
            .collect();
        let total = power.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        power.iter().map(|value| value / total).collect()
    }

    /// One pixel's burst, if it is clear.
    pub(super) fn find(&self, samples: &Samples) -> Option<Burst> {
        let power = self.power(samples);
        (contrast(&power) >= Self::CLEAR).then(|| self.lobe(&power).0)
    }

    pub(super) fn survey(&self, pixels: &[Samples]) -> Sighting {
        let powers: Vec<Vec<f64>> = pixels.iter().map(|samples| self.power(samples)).collect();
        let pooled: Vec<f64> = (0..self.length)
            .map(|at| powers.iter().map(|power| power[at]).sum())
            .collect();
        let top = highest(&pooled);
        let clear: Vec<_> = powers
            .iter()
            .filter(|power| contrast(power) >= Self::CLEAR)
            .collect();
        let is_elsewhere = |power: &[f64]| power[top] < RIVAL * power[highest(power)];
        let strays = clear.iter().filter(|power| is_elsewhere(power)).count();

        if CLEAR_ONE_IN * clear.len() >= powers.len() && STRAY_ONE_IN * strays > clear.len() {
            let lobes: Vec<_> = clear.iter().map(|power| self.lobe(power)).collect();
            let rivalled: Vec<&String> = lobes.iter().filter_map(|lobe| lobe.1.as_ref()).collect();
            if 2 * rivalled.len() > lobes.len() {
                return Sighting::Unclear(rivalled[0].clone());
            }
            let at = |share, of: fn(&Burst) -> f64| {
                let mut values: Vec<f64> = lobes.iter().map(|lobe| of(&lobe.0)).collect();
                quantile(&mut values, share).unwrap_or_default()
            };
            let [low, centre, high] = RANGE_QUANTILES.map(|share| at(share, |b| b.centre));
            return Sighting::Moving(
                Burst {
                    centre,
                    half_width: at(0.5, |b| b.half_width),
                },
                low..=high,
            );
        }
        let count = powers.len() as f64;
        if contrast(&pooled)
            < (1.0 + NOISE_PEAK.0 / count.sqrt() + NOISE_PEAK.1 / count).max(LEAST_CONTRAST)
        {
            return Sighting::Unclear(NO_BURST.into());
        }
        match self.lobe(&pooled) {
            (burst, None) => Sighting::Common(burst),
            (_, Some(doubt)) => Sighting::Unclear(doubt),
        }
    }

    /// The highest lobe of an envelope, and any doubt that it is the only burst.
    fn lobe(&self, power: &[f64]) -> (Burst, Option<String>) {
        let top = highest(power);
        let floor = quantile(&mut power.to_vec(), FLOOR_QUANTILE).unwrap_or_default();
        let height = |at: usize| (power[at] - floor) / (power[top] - floor);
        let is_low = |&at: &usize| height(at) < LOBE_EDGE;
        let start = (0..top).rfind(is_low).map_or(0, |at| at + 1);
        let end = (top..power.len()).find(is_low).unwrap_or(power.len());
        let (mass, moment) = (start..end).fold((0.0, 0.0), |(mass, moment), at| {
            (
                mass + height(at) - LOBE_EDGE,
                moment + (height(at) - LOBE_EDGE) * at as f64,
            )
        });
        let burst = Burst {
            centre: f64::from(self.first) + moment / mass,
            half_width: (end - start) as f64 / 2.0,
        };
        // Two dyes beat, which makes high side lobes too, but those come in mirrored pairs.
        let outside = (0..start).chain(end..power.len());
        let rival = outside
            .max_by(|&a, &b| power[a].total_cmp(&power[b]))
            .filter(|&rival| {
                let mirror = (2 * top).checked_sub(rival).filter(|&at| at < power.len());
                let around = |at: usize| at.saturating_sub(1)..power.len().min(at + 2);
                let is_paired = mirror.is_some_and(|at| {
                    around(at).any(|at| height(at) > MIRROR_SHARE * height(rival))
                });
                height(rival) > if is_paired { PAIRED_RIVAL } else { RIVAL }
            });
        let position = |at: usize| self.first + at as i32;
        let doubt = |rival| {
            format!(
                "there are bursts at both {} and {}, {SWEEPS}",
                position(top),
                position(rival)
            )
        };
        (burst, rival.map(doubt))
    }
}

/// Finds the burst of scans with gaps, where no envelope can be had: from the mean square at each
/// position. `expected` is kept if the fringes are strong beside it.
pub(super) fn survey_with_gaps(
    pixels: &[Samples],
    span: &RangeInclusive<i32>,
    expected: Option<f64>,
) -> Sighting {
    let (first, length) = (*span.start(), span.clone().count());
    let (mut sums, mut counts) = (vec![0.0; length], vec![0.0; length]);
    for samples in pixels {
        let level = quantile(&mut samples.values.clone(), 0.5).unwrap_or_default();
        for (position, value) in samples.positions.iter().zip(&samples.values) {
            sums[(position - first) as usize] += (value - level).powi(2);
            counts[(position - first) as usize] += 1.0;
        }
    }
    let slack = (pixels.len() as f64 / FEW_PIXELS as f64).min(MAX_SLACK);
    let seen = span
        .clone()
        .zip(sums.iter().zip(&counts))
        .filter(|(_, (_, count))| **count > 0.0);
    let (positions, power): (Vec<f64>, Vec<f64>) = seen
        .map(|(at, (sum, count))| (f64::from(at), sum / (count + slack)))
        .unzip();
    let needed = if pixels.len() < FEW_PIXELS {
        GAPPED_CONTRASTS.0
    } else {
        GAPPED_CONTRASTS.1
    };
    if power.is_empty() || contrast(&power) < needed {
        return Sighting::Unclear(NO_BURST.into());
    }
    let top = highest(&power);
    let floor = quantile(&mut power.clone(), FLOOR_QUANTILE).unwrap_or_default();
    let strong = (positions.iter().zip(&power))
        .filter(|(_, at)| **at - floor >= LOBE_EDGE * (power[top] - floor));
    let distances = |from: f64| {
        strong
            .clone()
            .map(move |(position, _)| (position - from).abs())
    };
    let centre = expected.filter(|&at| distances(at).any(|distance| distance <= NEAR));
    let centre = centre.unwrap_or(positions[top]);
    Sighting::Common(Burst {
        centre,
        half_width: distances(centre).fold(1.0, f64::max),
    })
}

fn highest(values: &[f64]) -> usize {
    (0..values.len())
        .max_by(|&a, &b| values[a].total_cmp(&values[b]))
        .unwrap_or(0)
}

/// The highest value over the median.
fn contrast(power: &[f64]) -> f64 {
    let median = quantile(&mut power.to_vec(), 0.5).unwrap_or_default();
    power[highest(power)] / median.max(f64::MIN_POSITIVE)
}
