//! The lamp of each frame, where the frames show it.
//!
//! About its trend, a frame's level is `r[t] = fringe(z_t) + flicker[t]`. Fringes decay away from the
//! burst and fill only a band, whereas flicker does neither. If the far frames look so, with the
//! variance `f²`, Wiener's estimate is `flicker[t] = r[t] · f² / s²[t]`, where `s²` is the variance of
//! `r` at the positions around `t`. So the burst is left as it is.

use super::sample::{Sample, quantile_of};
use rustfft::num_complex::Complex64;
use std::f64::consts::PI;

/// The far frames are this share of all, and at least and at most so many.
const FAR_SHARE: f64 = 0.4;
const FAR_FRAMES: (usize, usize) = (24, 256);
/// Less may be the far fringes of a filter's edge, and more those of narrow lines.
const PLAUSIBLE: std::ops::Range<f64> = 0.005..0.06;
/// Flicker must be this many standard errors of a frame's level.
const ABOVE_NOISE: f64 = 2.0;
/// The nearer half of the far frames may have this many times the variance of the farther half.
/// Twelve frames in each reach it by chance once in a hundred.
const MOST_DECAY: f64 = 4.0;
/// The lowest quarter of a white periodogram ends at 0.29 of its mean. Half of that is required.
const LEAST_QUARTILE: f64 = 0.14;
/// Its highest of `n` values passes `ln n` plus this many means once in 150.
const PEAK_MARGIN: f64 = 5.0;
/// So many repeats must show this share of the flicker's variance. Five fall short once in 17.
const REPEATS: (usize, f64) = (5, 0.25);
/// A local variance from seven frames exceeds the true one by this factor once in six.
const LOCAL_SLACK: f64 = 1.5;

/// The flicker's standard deviation, and each exposure's estimate.
pub(super) fn find(sample: &Sample, residual: &[f64], noise: f64) -> Option<(f64, Vec<f64>)> {
    let local = sample.local_mean(&Vec::from_iter(residual.iter().map(|r| r * r)));
    let mut far: Vec<usize> = (0..local.len()).collect();
    far.retain(|&at| local[at].is_finite());
    let burst = *far
        .iter()
        .max_by(|&&a, &&b| local[a].total_cmp(&local[b]))?;
    let distance = |at: usize| (sample.positions[at] - sample.positions[burst]).abs();
    far.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
    far.truncate(((FAR_SHARE * far.len() as f64) as usize).min(FAR_FRAMES.1));
    (far.len() >= FAR_FRAMES.0).then_some(())?;

    let variance = |part: &[usize]| {
        part.iter().map(|&at| residual[at].powi(2)).sum::<f64>() / part.len() as f64
    };
    let (farther, nearer) = far.split_at(far.len() / 2);
    let (all, lasting) = (variance(&far), variance(farther));
    let flicker = (lasting.min(all) - noise * noise).sqrt();
    let is_flicker = PLAUSIBLE.contains(&flicker)
        && flicker > ABOVE_NOISE * noise
        && variance(nearer) < MOST_DECAY * lasting
        && repeats_differ(sample, residual, flicker)
        && is_white(sample, residual, &far);
    let estimate = |(r, local): (&f64, &f64)| match r.is_finite() {
        true => r * flicker.powi(2) / (local / LOCAL_SLACK).max(lasting.min(all)),
        false => 0.0,
    };
    is_flicker.then(|| (flicker, residual.iter().zip(&local).map(estimate).collect()))
}

/// Fringes are the same in each visit to a place, and flicker is not.
fn repeats_differ(sample: &Sample, residual: &[f64], flicker: f64) -> bool {
    let places = sample.places(residual);
    let pairs = places.iter().flat_map(|own| own.windows(2));
    let variances =
        Vec::from_iter(pairs.map(|pair| (residual[pair[0]] - residual[pair[1]]).powi(2) / 2.0));
    let least = REPEATS.1 * flicker.powi(2) * variances.len() as f64;
    variances.len() < REPEATS.0 || variances.iter().sum::<f64>() > least
}

fn is_white(sample: &Sample, residual: &[f64], frames: &[usize]) -> bool {
    let count = 2 * frames.len();
    let power = |line: usize| {
        let frequency = PI * (line as f64 + 0.5) / count as f64;
        let term =
            |&at: &usize| Complex64::from_polar(residual[at], frequency * sample.positions[at]);
        frames.iter().map(term).sum::<Complex64>().norm_sqr()
    };
    let powers: Vec<f64> = (0..count).map(power).collect();
    let mean = powers.iter().sum::<f64>() / count as f64;
    let at = |share| quantile_of(powers.iter().copied(), share).unwrap_or(0.0) / mean;
    at(0.25) > LEAST_QUARTILE && at(1.0) < (count as f64).ln() + PEAK_MARGIN
}
