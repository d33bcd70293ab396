//! DC and drift, as a polynomial `b` in the time `t`:
//!
//! `minimise Σ_i w_i (y_i - b(t_i))²`, with `w = (floor + d⁴) / (1 + d⁴)`,
//!
//! where `d` is the distance of the sample `y_i` from the burst, in reaches. So it is fitted where the
//! fringes are weak. The polynomials are made orthogonal on the weighted samples by their three-term
//! recurrence, so each degree costs one pass and its worth can be judged alone.

use super::burst::Burst;
use super::quantile;
use super::trace::Samples;
use crate::linalg::dense::add_scaled;
use crate::simd::loops::{sums, vectorised};

/// The highest degree of drift.
pub(super) const MAX_DEGREE: usize = 16;
/// The samples for each degree that is chosen here, and for each that is asked for. Heuristics.
const SAMPLES_PER_DEGREE: usize = 16;
const MIN_SAMPLES_PER_DEGREE: usize = 4;
/// What a term must explain, in variances of the residual. Noise explains as much once in 640.
const PRICE: f64 = 10.0;
/// The share of the pixels whose drift the chosen degree must follow. A heuristic.
const SERVED: f64 = 0.75;
/// The weight at the burst's centre. A heuristic: it only keeps the polynomial from swinging there.
const FLOOR: f64 = 0.003;
/// The reach in half widths of the burst, and its least value in samples. Heuristics.
const REACH: (f64, f64) = (3.0, 12.0);
/// A polynomial whose squared norm falls by this factor from the last one's is rounding.
const EXHAUSTED: f64 = 1e-12;

/// What was taken off a pixel.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Baseline {
    /// Its mean over the samples.
    pub(super) dc: f64,
    /// Its highest value less its lowest.
    pub(super) drift: f64,
}

/// The highest degree that so many samples can bear.
pub(super) fn bearable_degree(samples: usize) -> usize {
    (samples / SAMPLES_PER_DEGREE).min(MAX_DEGREE)
}

/// What is left of a degree that was asked for, with so many samples.
pub(super) fn usable_degree(degree: usize, samples: usize) -> usize {
    degree.min(samples / MIN_SAMPLES_PER_DEGREE)
}

/// Subtracts the baseline. Samples in the burst, if that is known, count for little.
pub(super) fn remove(samples: &mut Samples, degree: usize, burst: Option<Burst>) -> Baseline {
    if samples.values.is_empty() {
        return Baseline::default();
    }
    let (degree, weights) = (
        usable_degree(degree, samples.values.len()),
        weights(samples, burst),
    );
    project_out(samples, degree, &weights, |_| ())
}

/// The degree, up to `most`, that three quarters of the pixels need at most.
pub(super) fn choose_degree(pixels: impl Iterator<Item = (Samples, Burst)>, most: usize) -> usize {
    let needed = |(mut samples, burst): (Samples, Burst)| {
        let weights = weights(&samples, Some(burst));
        let most = most.min(bearable_degree(weights.len()));
        let mut gains = Vec::new();
        project_out(&mut samples, most, &weights, |gain| gains.push(gain));
        let left: f64 = samples
            .values
            .iter()
            .zip(&weights)
            .map(|(x, w)| w * x * x)
            .sum();
        let variance = left / (weights.iter().sum::<f64>() - gains.len() as f64).max(1.0);
        let (mut profit, mut best) = (0.0, (0.0, 0));
        for (degree, gain) in gains.iter().enumerate().skip(1) {
            profit += gain - PRICE * variance;
            if profit > best.0 {
                best = (profit, degree);
            }
        }
        best.1 as f64
    };
    quantile(&mut pixels.map(needed).collect::<Vec<_>>(), SERVED).unwrap_or(0.0) as usize
}

/// Smooth, so that the fringes that they let through still average out.
pub(super) fn weights(samples: &Samples, burst: Option<Burst>) -> Vec<f64> {
    let Some(burst) = burst else {
        return vec![1.0; samples.values.len()];
    };
    let scale = (REACH.0 * burst.half_width).max(REACH.1).recip();
    let mut weights = Vec::from_iter(samples.positions.iter().map(|&at| f64::from(at)));
    vectorised(
        #[inline(always)]
        || {
            for weight in &mut weights {
                let far = ((*weight - burst.centre) * scale).powi(4);
                *weight = (FLOOR + far) / (1.0 + far);
            }
        },
    );
    weights
}

/// Leaves the residual in the values, and tells the weighted energy that each degree took.
fn project_out(
    samples: &mut Samples,
    degree: usize,
    weights: &[f64],
    mut tell: impl FnMut(f64),
) -> Baseline {
    let (len, Samples { frames, values, .. }) = (samples.values.len(), samples);
    let (frames, values, weights) = (&frames[..len], &mut values[..len], &weights[..len]);
    let mut scratch = vec![0.0; 3 * len];
    let (levels, polynomials) = scratch.split_at_mut(len);
    let (mut before, mut basis) = polynomials.split_at_mut(len);
    basis.fill(1.0);
    vectorised(
        #[inline(always)]
        || {
            let (scale, mut norm_before) = (extent(frames)[1].max(1.0).recip(), 1.0);
            for _ in 0..=degree {
                let [norm, moment, overlap] = sums(
                    [weights, basis, frames, values],
                    #[inline(always)]
                    |[w, q, t, y]| [w * q * q, w * q * q * t, w * q * y],
                );
                // Too few distinct frames have used up the polynomials.
                if norm < EXHAUSTED * norm_before {
                    break;
                }
                let (amount, middle, fall) = (overlap / norm, moment / norm, norm / norm_before);
                add_scaled(values, -amount, basis);
                add_scaled(levels, amount, basis);
                for ((last, term), frame) in before.iter_mut().zip(&*basis).zip(frames) {
                    *last = (frame - middle) * scale * term - fall * *last;
                }
                std::mem::swap(&mut before, &mut basis);
                tell(amount * overlap);
                norm_before = norm;
            }
            let ([sum], [lowest, highest]) = (sums([&*levels], |level| level), extent(levels));
            Baseline {
                dc: sum / len as f64,
                drift: highest - lowest,
            }
        },
    )
}

/// The lowest value and the highest. Whole numbers compare many at a time, so the values' bits are
/// turned into such numbers of the same order.
#[inline(always)]
fn extent(values: &[f64]) -> [f64; 2] {
    let ordered = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
    let keys = values.iter().map(|value| ordered(value.to_bits() as i64));
    let ends = keys.fold([i64::MAX, i64::MIN], |[low, high], key| {
        [low.min(key), high.max(key)]
    });
    ends.map(|key| f64::from_bits(ordered(key) as u64))
}
