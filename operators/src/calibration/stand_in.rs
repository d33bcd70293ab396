//! A stand-in for the origin of a scan that has fringes but no one clear burst: that of a laser, of a
//! few lines, of a short scan, or of few frames.

use super::trace::Samples;
use super::{baseline, quantile};
use rustfft::{FftPlanner, num_complex::Complex64};
use std::ops::RangeInclusive;

/// A full scan has fringes if its spectrum peaks at this many times its median power. The noise of
/// one pixel does so once in 10⁹ bins.
const PEAK: f64 = 30.0;
/// Fringes last if, over stretches of this length, the lowest quarter has this share of the highest
/// power. Between two sweeps' bursts there is less.
const LASTING: (usize, f64) = (32, 0.02);

/// The position of the highest fringe, preferring the middle of the scan, if fringes are there.
/// With `must_last`, only if they also go on between the bursts.
pub(super) fn of_full_scan(
    pixels: &[Samples],
    span: &RangeInclusive<i32>,
    must_last: bool,
) -> Option<f64> {
    let (first, length) = (*span.start(), span.clone().count());
    let fft = FftPlanner::new().plan_fft_forward(length.next_power_of_two());
    let (mut sums, mut squares) = (vec![0.0; length], vec![0.0; length]);
    let mut power = vec![0.0; fft.len() / 2];
    for samples in pixels {
        let mut samples = samples.clone();
        baseline::remove(&mut samples, baseline::bearable_degree(length), None);
        let (scan, _) = samples.by_position(first, length);
        for ((sum, square), y) in sums.iter_mut().zip(&mut squares).zip(&scan) {
            (*sum, *square) = (*sum + y, *square + y * y);
        }
        let mut spectrum: Vec<Complex64> = scan.into_iter().map(Into::into).collect();
        spectrum.resize(fft.len(), Complex64::ZERO);
        fft.process(&mut spectrum);
        (power.iter_mut().zip(spectrum)).for_each(|(sum, z)| *sum += z.norm_sqr());
    }
    (quantile(&mut power, 1.0)? > PEAK * quantile(&mut power, 0.5)?).then_some(())?;
    let mut stretches = Vec::from_iter(squares.chunks_exact(LASTING.0).map(|own| own.iter().sum()));
    let highest = quantile(&mut stretches, 1.0).unwrap_or(0.0);
    let lasts = quantile(&mut stretches, 0.25).is_some_and(|low| low > LASTING.1 * highest);
    let height = |&at: &usize| sums[at] * (1.0 - (2.0 * at as f64 / length as f64 - 1.0).powi(2));
    let top = (0..length).max_by(|a, b| height(a).total_cmp(&height(b)))?;
    (lasts || !must_last).then(|| f64::from(first) + top as f64)
}

/// The position at which the pixels of a scan with gaps differ most from their levels.
pub(super) fn of_gapped_scan(pixels: &[Samples], span: &RangeInclusive<i32>) -> Option<f64> {
    let mut squares = vec![0.0; span.clone().count()];
    for samples in pixels {
        let mut samples = samples.clone();
        baseline::remove(&mut samples, 1, None);
        let (scan, _) = samples.by_position(*span.start(), squares.len());
        (squares.iter_mut().zip(scan)).for_each(|(square, y)| *square += y * y);
    }
    let top = (0..squares.len()).max_by(|&a, &b| squares[a].total_cmp(&squares[b]))?;
    (squares[top] > 0.0).then(|| f64::from(*span.start()) + top as f64)
}
