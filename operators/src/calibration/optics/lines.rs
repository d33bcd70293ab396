//! A wavelength table from a scan of known lines.
//!
//! The peaks of the scan's power spectrum give fringes per mm `f`. Each line `λ` is matched with a
//! peak, so that the OPD per travel `g = f·λ` follows Cauchy's formula, a polynomial in `1/λ²`.

use crate::calibration::{Apodization, Trace, baseline, quantile};
use crate::error::ensure;
use crate::{Error, Result};
use nalgebra::{DMatrix, DVector};
use rustfft::{FftPlanner, num_complex::Complex64};
use std::ops::RangeInclusive;

/// The spectrum is this many times finer than the scan resolves, so a parabola fits each peak.
const ZERO_FILL: usize = 4;
/// A peak has this many times the median power, and this share of the highest one's. The window's
/// side lobes stay below that.
const LEAST_POWER: (f64, f64) = (20.0, 1e-4);
/// A line makes at least so many fringes over the scan. Fewer are the drift of the lamp.
const LEAST_FRINGES: usize = 8;
/// The lamp may show so many strong lines that were not listed.
const SPARE_PEAKS: usize = 6;
/// The most lines, which keeps the matches to be tried below 10⁵.
const MAX_LINES: usize = 16;
/// The share by which a line may miss the fitted formula: 1.5 nm in the green.
const TOLERANCE: f64 = 0.003;
/// The relative rise of `g` for each µm⁻² of `1/λ²`. It is 0 for a mirror, 0.02 for α-BBO and quartz,
/// and 0.05 for YVO₄. A match outside these has taken the wrong peaks.
const DISPERSIONS: RangeInclusive<f64> = -0.01..=0.08;
/// The highest degree of the formula. One line more than it needs is always left as a check.
const MOST_DEGREE: usize = 3;

/// Cauchy's formula through some lines.
#[derive(Debug, Clone)]
pub struct LineFit {
    /// `[nm, measured fringes per mm]` of each line, by rising wavelength.
    pub lines: Vec<[f64; 2]>,
    /// Of `f·λ` in `1/λ²`, with `λ` in µm, lowest power first.
    terms: Vec<f64>,
}

impl LineFit {
    fn through(lines: Vec<[f64; 2]>) -> Option<Self> {
        let count = lines.len();
        let degree = count.saturating_sub(2).clamp(1, MOST_DEGREE).min(count - 1);
        let powers = DMatrix::from_fn(count, degree + 1, |line, power| {
            abscissa(lines[line][0]).powi(power as i32)
        });
        let values = DVector::from_fn(count, |line, _| lines[line][0] * lines[line][1]);
        let terms = powers
            .tr_mul(&powers)
            .cholesky()?
            .solve(&powers.tr_mul(&values));
        Some(Self {
            lines,
            terms: terms.data.into(),
        })
    }

    /// The formula at a wavelength.
    pub fn fringes_per_mm(&self, nm: f64) -> f64 {
        let horner = |sum: f64, term: &f64| sum * abscissa(nm) + term;
        self.terms.iter().rfold(0.0, horner) / nm
    }

    /// The share by which the formula misses its worst line.
    pub fn worst_miss(&self) -> f64 {
        let miss = |&[nm, fringes]: &[f64; 2]| (self.fringes_per_mm(nm) / fringes - 1.0).abs();
        self.lines.iter().map(miss).fold(0.0, f64::max)
    }

    fn is_plausible(&self) -> bool {
        let ([a, fa], [b, fb]) = (self.lines[0], self.lines[self.lines.len() - 1]);
        let rise = (a * fa / (b * fb) - 1.0) / (abscissa(a) - abscissa(b));
        self.worst_miss() < TOLERANCE && (a == b || DISPERSIONS.contains(&rise))
    }
}

fn abscissa(nm: f64) -> f64 {
    (1e3 / nm).powi(2)
}

/// Finds the lines in full scans over `span`, whose points are `step_mm` apart. Of the matches that
/// are plausible, it takes the one with the strongest peaks.
pub fn fit_lines(
    traces: &[Trace],
    span: RangeInclusive<i32>,
    step_mm: f64,
    lines_nm: &[f64],
) -> Result<LineFit> {
    let mut lines = lines_nm.to_vec();
    lines.sort_by(f64::total_cmp);
    lines.dedup();
    ensure!(
        (1..=MAX_LINES).contains(&lines.len()) && lines.iter().all(|nm| (100.0..=1e6).contains(nm)),
        "--lines-nm needs 1 to {MAX_LINES} wavelengths, each from 100 to 1000000 nm"
    );
    let mut peaks = peaks(traces, span);
    peaks.truncate(lines.len() + SPARE_PEAKS);
    peaks.sort_by(|a, b| b[0].total_cmp(&a[0]));
    let chosen = |set: u32| (peaks.iter().zip(0..)).filter(move |(_, bit)| set >> bit & 1 == 1);
    let sets = (0..1u32 << peaks.len()).filter(|set| set.count_ones() as usize == lines.len());
    let fits = sets.filter_map(|set| {
        let pairs = lines.iter().zip(chosen(set));
        let pairs = pairs.map(|(&nm, (peak, _))| [nm, peak[0] / step_mm]);
        let fit = LineFit::through(pairs.collect()).filter(LineFit::is_plausible)?;
        Some((chosen(set).map(|(peak, _)| peak[1].ln()).sum::<f64>(), fit))
    });
    let best = fits.max_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, fit)| fit).ok_or_else(|| {
        let seen = peaks.iter().map(|peak| format!("{:.2}", peak[0] / step_mm));
        Error::Invalid(format!(
            "its peaks, at [{}] fringes per mm, do not match the lines {lines:?} nm; list only lines \
             that the lamp shows and the scan resolves, with more than two frames to a fringe",
            seen.collect::<Vec<_>>().join(", ")
        ))
    })
}

/// `[fringes per step, power]` of each peak, the strongest first.
fn peaks(traces: &[Trace], span: RangeInclusive<i32>) -> Vec<[f64; 2]> {
    let length = span.clone().count();
    let size = (ZERO_FILL * length).next_power_of_two();
    let fft = FftPlanner::new().plan_fft_forward(size);
    let taper =
        |at| Apodization::NortonBeerStrong.weight((2 * at + 1) as f64 / length as f64 - 1.0);
    let window: Vec<f64> = (0..length).map(taper).collect();
    let mut power = vec![f64::MIN_POSITIVE; size / 2];
    for trace in traces {
        let mut samples = trace.measured(None);
        baseline::remove(&mut samples, 1, None);
        let (scan, _) = samples.by_position(*span.start(), length);
        let tapered = scan.iter().zip(&window).map(|(y, w)| (y * w).into());
        let mut spectrum: Vec<Complex64> = tapered.collect();
        spectrum.resize(size, Complex64::ZERO);
        fft.process(&mut spectrum);
        (power.iter_mut().zip(spectrum)).for_each(|(sum, z)| *sum += z.norm_sqr());
    }
    let peak = |bin: usize| {
        let [a, b, c] = [bin - 1, bin, bin + 1].map(|at| power[at].ln());
        let top = bin as f64 + 0.5 * (a - c) / (a - 2.0 * b + c);
        (b > a && b >= c).then(|| [top / size as f64, power[bin]])
    };
    let bins = LEAST_FRINGES * size / length..power.len() - 1;
    let mut peaks: Vec<[f64; 2]> = bins.filter_map(peak).collect();
    peaks.sort_by(|a, b| b[1].total_cmp(&a[1]));
    let highest = peaks.first().map_or(0.0, |peak| peak[1]);
    let floor = LEAST_POWER.0 * quantile(&mut power, 0.5).unwrap_or(0.0);
    peaks.retain(|peak| peak[1] > floor.max(LEAST_POWER.1 * highest));
    peaks
}
