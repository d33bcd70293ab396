//! The repeatable errors of a stage, from the fringes of a laser.
//!
//! The phase `φ(x)` of the analytic signal counts the true travel. With `a + b·x` the line that fits
//! it best, the stage truly stands at `x + (φ(x) − a − b·x) / b`. So its mean scale stays that with
//! which the wavelength table was measured, and the laser's wavelength need not be known.

use super::interpolate;
use crate::Result;
use crate::calibration::phase::wrap;
use crate::calibration::quantile;
use crate::error::ensure;
use rustfft::{FftPlanner, num_complex::Complex64};
use std::f64::consts::TAU;

/// The frequencies that are kept, in carriers. Below them lies the drift of the laser's power.
const BAND: std::ops::Range<f64> = 0.125..3.0;
/// The fewest fringes, and the fewest samples to a fringe.
const LEAST_FRINGES: f64 = 16.0;
const LEAST_SAMPLES_PER_FRINGE: f64 = 3.0;
/// The fringes at each end whose phase the end itself disturbs.
const EDGE_FRINGES: f64 = 2.0;
/// Of a laser's amplitude, this quantile is at least this share of the median.
const STEADY: (f64, f64) = (0.02, 0.5);

/// What must be added to a stage's reading.
#[derive(Debug, Clone)]
pub struct StageErrors {
    /// `[reading, error]` in mm.
    knots: Vec<[f64; 2]>,
    /// The first and the last reading of the laser's scan.
    pub range_mm: [f64; 2],
    /// The laser's fringes per mm.
    pub fringes_per_mm: f64,
}

impl StageErrors {
    /// From `[reading in mm, signal]` in any order.
    pub fn measure(mut scan: Vec<[f64; 2]>) -> Result<Self> {
        scan.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let count = scan.len();
        let range_mm = [scan.first(), scan.last()].map(|row| row.map_or(0.0, |row| row[0]));
        let pitch = (range_mm[1] - range_mm[0]) / (count as f64 - 1.0);
        ensure!(pitch.is_normal(), "its positions do not change");
        let reading = |at: usize| range_mm[0] + pitch * at as f64;
        let (signal, carrier) = analytic((0..count).map(|at| interpolate(&scan, reading(at))));
        ensure!(
            carrier * count as f64 >= LEAST_FRINGES && carrier * LEAST_SAMPLES_PER_FRINGE <= 1.0,
            "it holds {:.0} fringes in {count} samples, but needs {LEAST_FRINGES} or more, with \
             {LEAST_SAMPLES_PER_FRINGE} samples to each; the positions must come first, and the signal second",
            carrier * count as f64
        );
        let edge = (EDGE_FRINGES / carrier) as usize;
        let inner = &signal[edge..count - edge];
        let mut amplitudes: Vec<f64> = inner.iter().map(|z| z.norm()).collect();
        let [low, usual] = [STEADY.0, 0.5].map(|share| quantile(&mut amplitudes, share));
        ensure!(
            low > usual.map(|usual| STEADY.1 * usual),
            "its fringes fade or beat, so it is no scan of one laser line"
        );

        // The phase less the carrier's, unwrapped.
        let mut phases = vec![0.0];
        for pair in inner.windows(2) {
            let advance = wrap((pair[1] * pair[0].conj()).arg() - TAU * carrier);
            phases.push(phases[phases.len() - 1] + advance);
        }
        let offset = |at: usize| at as f64 - (phases.len() - 1) as f64 / 2.0;
        let sum = |term: &dyn Fn(usize) -> f64| (0..phases.len()).map(term).sum::<f64>();
        let level = sum(&|at| phases[at]) / phases.len() as f64;
        let slope = sum(&|at| offset(at) * phases[at]) / sum(&|at| offset(at).powi(2));
        let radians_per_mm = (TAU * carrier + slope) / pitch;
        let knot = |at: usize| {
            let error = (phases[at] - level - slope * offset(at)) / radians_per_mm;
            [reading(edge + at), error]
        };
        Ok(Self {
            knots: (0..phases.len()).map(knot).collect(),
            range_mm,
            fringes_per_mm: radians_per_mm / TAU,
        })
    }

    /// The error at a reading, in mm. Beyond the laser's scan, that of its end.
    pub fn at(&self, reading_mm: f64) -> f64 {
        interpolate(&self.knots, reading_mm)
    }
}

/// The analytic signal about the strongest line, and that line's fringes per sample.
fn analytic(values: impl Iterator<Item = f64>) -> (Vec<Complex64>, f64) {
    let mut signal: Vec<Complex64> = values.map(Into::into).collect();
    let count = signal.len();
    let level = signal.iter().sum::<Complex64>() / count as f64;
    signal.iter_mut().for_each(|value| *value -= level);
    // The padding keeps one end of the scan from leaking into the other.
    let size = (2 * count).next_power_of_two();
    signal.resize(size, Complex64::ZERO);
    let mut planner = FftPlanner::new();
    planner.plan_fft_forward(size).process(&mut signal);
    let power = |bin: &usize| signal[*bin].norm_sqr();
    let line = (1..size / 2).max_by(|a, b| power(a).total_cmp(&power(b)));
    let line = line.unwrap_or(1) as f64;
    for (bin, value) in signal.iter_mut().enumerate() {
        if bin >= size / 2 || !BAND.contains(&(bin as f64 / line)) {
            *value = Complex64::ZERO;
        }
    }
    planner.plan_fft_inverse(size).process(&mut signal);
    signal.truncate(count);
    (signal, line / size as f64)
}
