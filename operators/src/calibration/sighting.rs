//! Where the burst of fringes lies, to about a sample. Its sign plays no part.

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

const NO_BURST: &str = "no burst of fringes stands out";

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
        let is_elsewhere = |power: &[f64]| power[top] < 0.5 * power[highest(power)];
        let strays = clear.iter().filter(|power| is_elsewhere(power)).count();

        if 20 * clear.len() >= powers.len() && 10 * strays > clear.len() {
            let lobes: Vec<_> = clear.iter().map(|power| self.lobe(power)).collect();
            let rivalled: Vec<&String> = lobes.iter().filter_map(|lobe| lobe.1.as_ref()).collect();
            if 2 * rivalled.len() > lobes.len() {
                return Sighting::Unclear(rivalled[0].clone());
            }
            let at = |share, of: fn(&Burst) -> f64| {
                let mut values: Vec<f64> = lobes.iter().map(|lobe| of(&lobe.0)).collect();
                quantile(&mut values, share).unwrap_or_default()
            };
            let [low, centre, high] = [0.01, 0.5, 0.99].map(|share| at(share, |b| b.centre));
            return Sighting::Moving(
                Burst {
                    centre,
                    half_width: at(0.5, |b| b.half_width),
                },
                low..=high,
            );
        }
        // What the highest point of pure noise would stay below, averaged over so many pixels.
        let count = powers.len() as f64;
        if contrast(&pooled) < (1.0 + 8.0 / count.sqrt() + 16.0 / count).max(2.0) {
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
        let floor = quantile(&mut power.to_vec(), 0.25).unwrap_or_default();
        let height = |at: usize| (power[at] - floor) / (power[top] - floor);
        let is_low = |&at: &usize| height(at) < 0.25;
        let start = (0..top).rfind(is_low).map_or(0, |at| at + 1);
        let end = (top..power.len()).find(is_low).unwrap_or(power.len());
        let (mass, moment) = (start..end).fold((0.0, 0.0), |(mass, moment), at| {
            (
                mass + height(at) - 0.25,
                moment + (height(at) - 0.25) * at as f64,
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
                let is_paired =
                    mirror.is_some_and(|at| around(at).any(|at| height(at) > 0.5 * height(rival)));
                height(rival) > if is_paired { 0.97 } else { 0.5 }
            });
        let position = |at: usize| self.first + at as i32;
        let doubt = |rival| {
            format!(
                "there are bursts at both {} and {}",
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
    // The added count keeps a position that few pixels have from winning by chance.
    let slack = (pixels.len() as f64 / 8.0).min(2.0);
    let seen = span
        .clone()
        .zip(sums.iter().zip(&counts))
        .filter(|(_, (_, count))| **count > 0.0);
    let (positions, power): (Vec<f64>, Vec<f64>) = seen
        .map(|(at, (sum, count))| (f64::from(at), sum / (count + slack)))
        .unzip();
    if power.is_empty() || contrast(&power) < if pixels.len() < 8 { 20.0 } else { 4.0 } {
        return Sighting::Unclear(NO_BURST.into());
    }
    let top = highest(&power);
    let floor = quantile(&mut power.clone(), 0.25).unwrap_or_default();
    let strong = (positions.iter().zip(&power))
        .filter(|(_, at)| **at - floor >= 0.25 * (power[top] - floor));
    let distances = |from: f64| {
        strong
            .clone()
            .map(move |(position, _)| (position - from).abs())
    };
    let centre = expected.filter(|&at| distances(at).any(|distance| distance <= 2.0));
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
