//! A pixel's raw counts, stored as what its gridded samples lack.
//!
//! A sample is a scaled count less a polynomial baseline. So for exposure `t` of `T`,
//!
//! ```text
//! count[t] = dark + (sample + baseline(2t/T − 1) − dark) / gain[t]
//! ```
//!
//! and a few coefficients take the place of a second copy of the noise, which would make a data set
//! 40 to 80 % larger. The exposures in `skipped` have no sample. Those in `verbatim` have their
//! count written out: the skipped ones, and any for which the sum does not give the very bits.
//! The writer tries each sum as the reader will, so the record is exact whatever the baseline.

use crate::Result;
use crate::error::ensure;
use fti_operators::internal::{rounded, vectorised};
use std::f64::consts::PI;

/// The record's columns at one pixel.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PixelRecord {
    /// Highest power first. If it is empty, `counts` has every exposure.
    pub(super) baseline: Vec<f64>,
    pub(super) skipped: Vec<u32>,
    pub(super) verbatim: Vec<u32>,
    pub(super) counts: Vec<f32>,
    /// Under SI, the exposures that lit the pixel.
    pub(super) lit: Option<Vec<u32>>,
}

/// What all pixels' counts went through before their baseline was taken off.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Scaling<'a> {
    pub(crate) gains: Option<&'a [f64]>,
    pub(crate) dark: f64,
    /// Whether they were whole numbers.
    pub(crate) is_whole: bool,
}

/// The same as it was read, beside the pixel's samples.
pub(super) struct Packed<'a> {
    pub(super) samples: &'a [f64],
    pub(super) baseline: &'a [f64],
    pub(super) skipped: &'a [f64],
    pub(super) verbatim: &'a [f64],
    pub(super) counts: &'a [f64],
}

impl PixelRecord {
    /// Every count written out. Under SI most have no sample, so packing would gain nothing.
    pub(crate) fn plain(counts: &[f32], lit: Option<Vec<u32>>) -> Self {
        Self {
            counts: counts.to_vec(),
            lit,
            ..Self::default()
        }
    }

    /// `samples` are the counts of the rising exposures `sampled`, less a polynomial of `degree`.
    pub(crate) fn packed(
        counts: &[f32],
        sampled: &[u32],
        samples: &[f64],
        degree: usize,
        scaling: Scaling,
    ) -> Self {
        let total = counts.len();
        let point = |at: usize| {
            let exposure = sampled[at] as usize;
            let (count, dark) = (f64::from(counts[exposure]), scaling.dark);
            let scaled = (scaling.gains).map_or(count, |all| dark + (count - dark) * all[exposure]);
            let level = scaled - samples[at];
            (abscissa(exposure, total), level)
        };
        let mut record = Self {
            baseline: interpolate(nodes(samples.len(), degree).map(point).collect()),
            ..Self::default()
        };
        let mut sums = Vec::with_capacity(total);
        // Most pixels have every exposure, and then need no search for the ends of runs.
        let runs = match sampled.len() == total {
            true => vec![sampled],
            false => sampled.chunk_by(|a, b| a + 1 == *b).collect(),
        };
        for run in runs {
            let taken = sums.len() - record.skipped.len();
            record.skipped.extend(sums.len() as u32..run[0]);
            sums.resize(run[0] as usize, f64::NAN);
            sums.extend(
                samples[taken..][..run.len()]
                    .iter()
                    .map(|&y| f64::from(y as f32)),
            );
        }
        record.skipped.extend(sums.len() as u32..total as u32);
        sums.resize(total, f64::NAN);
        let mut restored = vec![0.0; total];
        restore(&sums, &record.baseline, scaling, &mut restored);
        let bits = bytemuck::cast_slice::<f32, u32>;
        if bits(&restored) != bits(counts) || !record.skipped.is_empty() {
            for (exposure, (sum, &count)) in (0..).zip(restored.iter().zip(counts)) {
                if sum.is_nan() || sum.to_bits() != count.to_bits() {
                    record.verbatim.push(exposure);
                    record.counts.push(count);
                }
            }
        }
        // A verbatim count also costs its exposure's number.
        if 2 * record.verbatim.len() > total {
            return Self::plain(counts, None);
        }
        record
    }
}

impl Packed<'_> {
    /// Fills in the count of each exposure.
    pub(super) fn unpack(&self, scaling: Scaling, counts: &mut [f32]) -> Result<()> {
        let (total, written) = (counts.len(), self.counts.len());
        if self.baseline.is_empty() {
            ensure!(
                written == total,
                "has {written} counts, but the record has {total} exposures"
            );
            for (count, &value) in counts.iter_mut().zip(self.counts) {
                *count = value as f32;
            }
            return Ok(());
        }
        check_exposures("skipped", self.skipped, total)?;
        check_exposures("verbatim", self.verbatim, total)?;
        ensure!(
            self.samples.len() + self.skipped.len() == total,
            "has {} samples and {} skipped exposures, but the record has {total} exposures",
            self.samples.len(),
            self.skipped.len()
        );
        ensure!(
            written == self.verbatim.len(),
            "has {written} counts for {} verbatim exposures",
            self.verbatim.len()
        );
        let mut samples = Vec::with_capacity(total);
        for (passed, &skipped) in self.skipped.iter().enumerate() {
            samples.extend(&self.samples[samples.len() - passed..skipped as usize - passed]);
            samples.push(f64::NAN);
        }
        samples.extend(&self.samples[samples.len() - self.skipped.len()..]);
        restore(&samples, self.baseline, scaling, counts);
        for (&exposure, &count) in self.verbatim.iter().zip(self.counts) {
            counts[exposure as usize] = count as f32;
        }
        Ok(())
    }
}

/// Fails unless a column's list holds rising numbers of exposures.
pub(super) fn check_exposures(column: &str, numbers: &[f64], total: usize) -> Result<()> {
    let is_exposure = |number: &f64| number.fract() == 0.0 && (0.0..total as f64).contains(number);
    ensure!(
        numbers.iter().all(is_exposure) && numbers.is_sorted_by(|a, b| a < b),
        "needs rising whole numbers from 0 to {} in the column {column:?}",
        total - 1
    );
    Ok(())
}

/// Within ±1, where the powers of a high degree still differ enough for double precision.
#[inline(always)]
fn abscissa(exposure: usize, total: usize) -> f64 {
    (2 * exposure) as f64 / total as f64 - 1.0
}

/// The count of every exposure, from its sample or NaN. It follows Horner's rule with separate
/// roundings, as `numpy.polyval` does, so that both give the same bits.
fn restore(samples: &[f64], baseline: &[f64], scaling: Scaling, counts: &mut [f32]) {
    let (
        total,
        Scaling {
            gains,
            dark,
            is_whole,
        },
    ) = (counts.len(), scaling);
    let mut scratch = vec![0.0; 2 * total];
    let (sums, abscissas) = scratch.split_at_mut(total);
    vectorised(
        #[inline(always)]
        || {
            for (exposure, x) in abscissas.iter_mut().enumerate() {
                *x = abscissa(exposure, total);
            }
            for term in baseline {
                for (level, x) in sums.iter_mut().zip(&*abscissas) {
                    *level = *level * x + term;
                }
            }
            sums.iter_mut()
                .zip(samples)
                .for_each(|(sum, sample)| *sum += sample);
            for (sum, gain) in sums.iter_mut().zip(gains.unwrap_or_default()) {
                *sum = dark + (*sum - dark) / gain;
            }
            // Adding zero turns the −0 of a rounded small negative sum into the 0 that a camera stores.
            for (count, &sum) in counts.iter_mut().zip(&*sums) {
                *count = (if is_whole { rounded(sum) + 0.0 } else { sum }) as f32;
            }
        },
    );
}

/// Up to `degree + 1` distinct places among `count`, spaced like Chebyshev's points, through which
/// interpolation is stable.
fn nodes(count: usize, degree: usize) -> impl Iterator<Item = usize> {
    let wanted = count.min(degree + 1);
    (0..wanted).map(move |node| {
        let share = (1.0 - (PI * node as f64 / (wanted - 1).max(1) as f64).cos()) / 2.0;
        node + (share * (count - wanted) as f64).round() as usize
    })
}

/// The polynomial through points `(x, y)`, highest power first, by Newton's divided differences.
fn interpolate(mut points: Vec<(f64, f64)>) -> Vec<f64> {
    for order in 1..points.len() {
        for at in (order..points.len()).rev() {
            points[at].1 =
                (points[at].1 - points[at - 1].1) / (points[at].0 - points[at - order].0);
        }
    }
    let mut terms: Vec<f64> = Vec::with_capacity(points.len());
    for &(root, difference) in points.iter().rev() {
        // terms ← terms · (x − root) + difference
        terms.push(difference);
        for at in (1..terms.len()).rev() {
            terms[at] -= root * terms[at - 1];
        }
    }
    terms
}
