//! Where a scan lies on its reference.
//!
//! Spectra are never negative and the instrument's phase is the same in both, so the correlation
//!
//! `c(zero) = Σ_pixels Σ_k y[k] · reference[zero ± k]`
//!
//! peaks where the two truly coincide, whatever their spectra.

use super::trace::Samples;
use super::{Trace, baseline};

/// The pixels that are compared, and the samples of each that lie nearest to its burst.
const PIXELS: usize = 8;
const SAMPLES: usize = 256;
/// The expected place stands if it has this share of the peak. A full scan with both sides of its
/// burst then errs by under 0.14 rad. Gaps and a missing side bias the peak by up to 0.8 rad.
const AGREEMENT: (f64, f64) = (0.99, 0.7);
/// The positions that a full scan needs on each side for the stricter share.
const LEAST_SIDE: i32 = 16;
/// A reversal must raise the peak by this factor. Below it, the phase is as good as even.
const REVERSAL_GAIN: f64 = 1.005;
/// A peak below this share of the two norms shows nothing: the two have too little light in common.
const LEAST_CORRELATION: f64 = 0.2;

/// Position `k` of a scan is the reference's `zero + k`, or `zero − k` if it is reversed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Alignment {
    /// The reference's position that is position 0 of the scan.
    pub zero: f64,
    /// Whether the two run in opposite directions.
    pub is_reversed: bool,
}

impl Alignment {
    /// The reference's position `zero` is position 0, and both run the same way.
    pub fn at(zero: i32) -> Self {
        Self {
            zero: zero.into(),
            is_reversed: false,
        }
    }

    /// The scan's position for one of the reference.
    pub(super) fn position(self, reference: f64) -> f64 {
        (reference - self.zero) * if self.is_reversed { -1.0 } else { 1.0 }
    }

    /// The true alignment of the same pixels of a scan and of its reference, if the fringes
    /// contradict the expected `zero`.
    pub fn unless_at(zero: i32, traces: &[Trace], scans: &[Trace]) -> Option<Self> {
        let flat = |trace: &Trace| {
            let mut samples = trace.measured(None);
            baseline::remove(&mut samples, 1, None);
            samples
        };
        let energy = |samples: &Samples| samples.values.iter().map(|y| y * y).sum::<f64>();
        let mut pairs = Vec::from_iter(traces.iter().map(flat).zip(scans));
        pairs.sort_by(|a, b| energy(&b.0).total_cmp(&energy(&a.0)));
        pairs.truncate(PIXELS);
        let (first, last) = span(pairs.iter().flat_map(|pair| &pair.1.positions))?;
        let (low, high) = span(pairs.iter().flat_map(|pair| &pair.0.positions))?;
        let (length, reach) = ((last - first + 1) as usize, (high - low) as usize);

        // Entry `i` lays the scan's lowest position, or its highest, on `first + i − reach`.
        let mut sums = [(); 2].map(|()| vec![0.0; length + reach]);
        let (mut norms, mut is_full) = (0.0, true);
        for (samples, scan) in &pairs {
            let (reference, _) = flat(scan).by_position(first, length);
            let (values, counts) = samples.by_position(low, reach + 1);
            let top = (0..=reach).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs()))?;
            let mut slots: Vec<usize> = (0..=reach).filter(|&slot| counts[slot] > 0.0).collect();
            let side = LEAST_SIDE as usize;
            is_full &= top >= side && top + side <= reach && 10 * slots.len() > 9 * reach;
            slots.sort_by_key(|slot| slot.abs_diff(top));
            slots.truncate(SAMPLES);
            let own: f64 = slots.iter().map(|&slot| values[slot].powi(2)).sum();
            norms += (own * reference.iter().map(|y| y * y).sum::<f64>()).sqrt();
            for slot in slots {
                for (sums, start) in sums.iter_mut().zip([reach - slot, slot]) {
                    let terms = sums[start..].iter_mut().zip(&reference);
                    terms.for_each(|(sum, other)| *sum += values[slot] * other);
                }
            }
        }
        let (forward, backward) = (peak(&sums[0])?, peak(&sums[1])?);
        let is_reversed = is_full && backward.1 > REVERSAL_GAIN * forward.1;
        let (entry, height) = if is_reversed { backward } else { forward };
        let expected = i64::from(zero) + i64::from(low) - i64::from(first) + reach as i64;
        let expected = usize::try_from(expected)
            .ok()
            .and_then(|at| sums[0].get(at));
        let share = if is_full { AGREEMENT.0 } else { AGREEMENT.1 };
        let stands = !is_reversed && expected.is_some_and(|&sum| sum > share * height);
        let laid = f64::from(first) + entry - reach as f64;
        (!stands && height > LEAST_CORRELATION * norms).then_some(Self {
            zero: laid + f64::from(if is_reversed { high } else { -low }),
            is_reversed,
        })
    }
}

fn span<'a>(positions: impl Iterator<Item = &'a i32> + Clone) -> Option<(i32, i32)> {
    Some((*positions.clone().min()?, *positions.max()?))
}

/// The place and the height of the highest crest, each from the cosine through three values.
fn peak(values: &[f64]) -> Option<(f64, f64)> {
    let crest = |at: usize| {
        let (a, b, c) = (values[at - 1], values[at], values[at + 1]);
        (b > 0.0 && b > a && b >= c).then_some(())?;
        // Near the Nyquist frequency, three values no longer fix the height.
        let frequency = ((a + c) / (2.0 * b)).max(-0.9).acos();
        let phase = ((c - a) / (2.0 * b * frequency.sin())).atan();
        Some((at as f64 + phase / frequency, b / phase.cos()))
    };
    let crests = (1..values.len().saturating_sub(1)).filter_map(crest);
    crests.max_by(|a, b| a.1.total_cmp(&b.1))
}
