//! The noise of a sample, by the robust median estimator:
//!
//! `σ = median |d| / Φ⁻¹(3/4)`,
//!
//! where the `d` are combinations of samples, of unit norm, that hold almost no signal.

use super::{Apodization, quantile};
use crate::acquisition::Interferogram;
use rustfft::{FftPlanner, num_complex::Complex64};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

/// The median magnitude of a standard normal variable.
const MEDIAN_MAGNITUDE: f64 = 0.674_489_750_196_081_7;
/// Daubechies' wavelet of four taps. It is blind to DC and to a steady drift.
const WAVELET: [f64; 4] = [
    -0.129_409_522_551_260_4,
    -0.224_143_868_042_013_4,
    0.836_516_303_737_807_9,
    -0.482_962_913_144_534_1,
];
/// The fewest numbers that make an estimate, to about a quarter.
const ENOUGH: usize = 24;
/// The fewest with which repeats or spectra overrule the wavelets. They fix σ to about 5 %.
const PLENTY: usize = 20 * ENOUGH;
/// The shares of the samples, nearest to the origin, that are left out in turn. A heuristic.
const INNER_SHARES: [f64; 4] = [0.5, 0.7, 0.85, 0.93];
/// The upper bound of an estimate from `n` numbers is this over `√n` above it: 3.4 standard errors.
const BOUND: f64 = 4.0;
/// The spectra's estimate is taken below this share of the wavelets': two of its standard errors.
const CLEARLY_LOWER: f64 = 0.9;
/// Unless one in so many repeats differs, they are copies of one sample. A heuristic.
const DISTINCT_ONE_IN: usize = 10;
/// A difference of more than this many σ is an outlier. Noise gives one in 500 million.
const OUTLIER_SIGMAS: f64 = 6.0;
/// A bin with this many times the mean power holds a line. Noise gives one in 400.
const LINE_POWER: f64 = 6.0;
/// How often those bins are set aside. A heuristic.
const CLIPPING_ROUNDS: usize = 3;
/// The samples of one short spectrum. A heuristic: a scan with gaps has few longer runs.
const RUN: usize = 64;
/// The main lobe of the four-term window, over which the DC spreads.
const DC_BINS: usize = 4;

/// Estimates σ as `median |d| / 0.6745` (Donoho and Johnstone), with `d` the finest wavelet
/// coefficients of the samples far from the origin. It needs neither a full scan nor the DC.
///
/// Fringes that last to the end of the scan inflate that. So the scatter of repeated samples is
/// taken instead if there are many, and else the median of the spectrum if it is clearly lower.
/// `None` if there are too few samples. A thousand pixels are plenty.
pub fn noise_sigma(pixels: &[Interferogram]) -> Option<f64> {
    let mut repeats = Vec::new();
    let mut scans: Vec<Vec<(i32, f64)>> = Vec::new();
    for pixel in pixels {
        let mut scan: Vec<_> = pixel
            .opd_index
            .iter()
            .copied()
            .zip(pixel.samples.clone())
            .collect();
        scan.sort_by_key(|&(k, _)| k);
        let pairs = scan.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        repeats.extend(pairs.map(|pair| FRAC_1_SQRT_2 * (pair[0].1 - pair[1].1).abs()));
        scan.dedup_by_key(|&mut (k, _)| k);
        // A constant pixel is dead or masked, and says nothing about the others.
        if scan.iter().any(|sample| sample.1 != scan[0].1) {
            scans.push(scan);
        }
    }
    let distance = |&(k, _): &(i32, f64)| f64::from(k).abs();
    let mut distances: Vec<f64> = scans.iter().flatten().map(distance).collect();
    let far_from = |distances: &mut [f64], share| {
        let far = quantile(distances, share).unwrap_or(0.0);
        let outer = |scan: &Vec<(i32, f64)>| {
            scan.iter()
                .copied()
                .filter(|sample| distance(sample) >= far)
                .collect()
        };
        scans.iter().map(outer).collect::<Vec<Vec<_>>>()
    };
    // Further out there are fewer fringes but also fewer samples. The lowest upper bound settles it.
    let estimates = INNER_SHARES.into_iter().filter_map(|share| {
        let mut details: Vec<f64> = far_from(&mut distances, share)
            .iter()
            .flat_map(|scan| details(scan))
            .collect();
        let sigma = (details.len() >= ENOUGH).then(|| median_sigma(&mut details))?;
        Some((sigma, sigma * (1.0 + BOUND / (details.len() as f64).sqrt())))
    });
    let sigma = estimates
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(sigma, _)| sigma);
    let is_lower = |&other: &f64| sigma.is_none_or(|sigma| other < CLEARLY_LOWER * sigma);
    let spectral = || from_spectra(&far_from(&mut distances, INNER_SHARES[0])).filter(is_lower);
    from_repeats(&mut repeats).or_else(spectral).or(sigma)
}

/// Gaps do no harm: any orthonormal filter leaves white noise white.
fn details(scan: &[(i32, f64)]) -> Vec<f64> {
    let haar = [FRAC_1_SQRT_2, -FRAC_1_SQRT_2];
    let taps = if scan.len() >= WAVELET.len() {
        &WAVELET[..]
    } else {
        &haar
    };
    let filter = |run: &[(i32, f64)]| -> f64 {
        run.iter()
            .zip(taps)
            .map(|(sample, tap)| (sample.1 - run[0].1) * tap)
            .sum()
    };
    scan.windows(taps.len())
        .map(|run| filter(run).abs())
        .collect()
}

fn root_mean_square(values: &[f64]) -> f64 {
    (values.iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt()
}

/// A quiet 8-bit camera repeats its value more often than not, and the median is then zero.
fn median_sigma(magnitudes: &mut [f64]) -> f64 {
    let median = quantile(magnitudes, 0.5).filter(|&median| median > 0.0);
    median.map_or_else(
        || root_mean_square(magnitudes),
        |median| median / MEDIAN_MAGNITUDE,
    )
}

/// Differences of whole counts have a coarse median, so that only sets what is an outlier.
fn from_repeats(differences: &mut Vec<f64>) -> Option<f64> {
    // Repeats that are copies of one sample hold no noise of their own.
    let distinct = differences
        .iter()
        .filter(|&&difference| difference > 0.0)
        .count();
    (distinct >= PLENTY && DISTINCT_ONE_IN * distinct >= differences.len()).then_some(())?;
    let limit = OUTLIER_SIGMAS * median_sigma(differences);
    differences.retain(|&difference| difference <= limit);
    Some(root_mean_square(differences))
}

/// A few narrow lines fill few bins, however long their fringes last.
fn from_spectra(scans: &[Vec<(i32, f64)>]) -> Option<f64> {
    let fft = FftPlanner::new().plan_fft_forward(RUN);
    let taper = |at| Apodization::BlackmanHarris4.weight((2 * at + 1) as f64 / RUN as f64 - 1.0);
    let window: Vec<f64> = (0..RUN).map(taper).collect();
    let mut powers = Vec::new();
    let unbroken = scans
        .iter()
        .flat_map(|scan| scan.chunk_by(|a, b| a.0 + 1 == b.0));
    for run in unbroken.flat_map(|stretch| stretch.chunks_exact(RUN)) {
        let tapered = run
            .iter()
            .zip(&window)
            .map(|(sample, w)| ((sample.1 - run[0].1) * w).into());
        let mut spectrum: Vec<Complex64> = tapered.collect();
        fft.process(&mut spectrum);
        powers.extend(spectrum[DC_BINS..RUN / 2].iter().map(Complex64::norm_sqr));
    }
    (powers.len() >= PLENTY).then_some(())?;
    let gain: f64 = window.iter().map(|w| w * w).sum();
    let mut mean = 0.0;
    // The bins of the lines lift the median, so they are set aside and it is taken again.
    for _ in 0..CLIPPING_ROUNDS {
        mean = quantile(&mut powers, 0.5).filter(|&median| median > 0.0)? / LN_2;
        powers.retain(|&power| power <= LINE_POWER * mean);
    }
    Some((mean / gain).sqrt())
}
