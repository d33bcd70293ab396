//! The best linear prediction of fringes at one position from those at others (kriging):
//!
//! `w = (K + λI)⁻¹ k`, with `K_ij = c(z_i − z_j)` and `k_i = c(z_i − target)`.
//!
//! `c` is the autocorrelation of the fringes: the cosine transform of their power spectrum, which is
//! measured near the burst. `λ` is the noise's variance over theirs. A constant in `c` stands for
//! the DC level.

use nalgebra::{DMatrix, DVector};
use rustfft::num_complex::Complex64;

/// The standard deviation, in gaps, of the Gaussian that tapers the spectrum's window and `c`.
/// It blurs the edges of a band by 1.3 % of the Nyquist frequency.
const TAPER_GAPS: f64 = 24.0;
/// `c` is taken as 0 beyond so many of those, where the taper is below 4e-6.
const TAPER_REACH: f64 = 5.0;
/// The spectrum's lines are this many to the width of that blur, so `c` does not repeat in reach.
const LINES_PER_BLUR: f64 = 2.0;
/// The power that every line gets, as a share of the mean, for dyes that the sample lacks.
const FLOOR: f64 = 0.01;
/// The table of `c` has so many values a step. Its cubic interpolation is then good to 1e-5.
const VALUES_PER_STEP: f64 = 32.0;
/// The variance of the DC level over that of the fringes. Any large value does.
const DC_VARIANCE: f64 = 10.0;

/// The autocorrelation of a scan's fringes, 1 at no distance.
pub(super) struct Predictor(Vec<f64>);

impl Predictor {
    /// From `traces` without their DC, at `positions` that are typically `gap` steps apart around
    /// `centre`. There is no light outside `band`, in radians a step.
    pub(super) fn learn(
        positions: &[f64],
        traces: &[Vec<f64>],
        centre: f64,
        gap: f64,
        (low, high): (f64, f64),
    ) -> Self {
        let width = TAPER_GAPS * gap;
        let taper = |distance: f64| (-0.5 * (distance / width).powi(2)).exp();
        let lines = ((high - low) * width * LINES_PER_BLUR).ceil().max(1.0) as usize;
        let frequency = |line: usize| low + (high - low) * (line as f64 + 0.5) / lines as f64;
        let is_near = |at: &usize| (positions[*at] - centre).abs() < TAPER_REACH * width;
        let near: Vec<usize> = (0..positions.len()).filter(is_near).collect();

        let mut spectra = vec![vec![0.0; lines]; traces.len()];
        for line in 0..lines {
            let phasor = |&at: &usize| {
                let distance = positions[at] - centre;
                Complex64::from_polar(taper(distance), frequency(line) * distance)
            };
            let phasors: Vec<Complex64> = near.iter().map(phasor).collect();
            for (spectrum, trace) in spectra.iter_mut().zip(traces) {
                let terms = phasors.iter().zip(&near).map(|(z, &at)| z * trace[at]);
                spectrum[line] = terms.sum::<Complex64>().norm_sqr();
            }
        }
        let mut power = vec![FLOOR / lines as f64; lines];
        for spectrum in &spectra {
            let total = (spectrum.iter().sum::<f64>() * traces.len() as f64).max(f64::MIN_POSITIVE);
            (power.iter_mut().zip(spectrum)).for_each(|(sum, own)| *sum += own / total);
        }

        let total: f64 = power.iter().sum();
        let mut table = vec![0.0; (TAPER_REACH * width * VALUES_PER_STEP) as usize];
        let mut phasors: Vec<Complex64> = power.iter().map(|own| (own / total).into()).collect();
        let advance = |line| Complex64::cis(frequency(line) / VALUES_PER_STEP);
        let advances: Vec<Complex64> = (0..lines).map(advance).collect();
        for (at, value) in table.iter_mut().enumerate() {
            *value = taper(at as f64 / VALUES_PER_STEP) * phasors.iter().map(|z| z.re).sum::<f64>();
            (phasors.iter_mut().zip(&advances)).for_each(|(z, advance)| *z *= advance);
        }
        Self(table)
    }

    /// By Catmull and Rom's cubic.
    fn covariance(&self, distance: f64) -> f64 {
        let place = distance.abs() * VALUES_PER_STEP;
        let (at, u) = (place as usize, place.fract());
        let value = |at: usize| self.0.get(at).copied().unwrap_or(0.0);
        let [a, b, c, d] = [at.abs_diff(1), at, at + 1, at + 2].map(value);
        let cubic = 2.0 * a - 5.0 * b + 4.0 * c - d + u * (3.0 * (b - c) + d - a);
        DC_VARIANCE + b + 0.5 * u * (c - a + u * cubic)
    }

    /// The weights of the samples at `positions` that give the value at `target`. They add up to 1.
    /// With `own`, that sample is kept whole, and only the change from its position is predicted.
    pub(super) fn weights(
        &self,
        positions: &[f64],
        target: f64,
        own: Option<usize>,
        noise: f64,
    ) -> Vec<f64> {
        let count = positions.len();
        // Only the lower triangle is read.
        let matrix = DMatrix::from_fn(count, count, |i, j| match i >= j {
            true => self.covariance(positions[i] - positions[j]) + noise * f64::from(i == j),
            false => 0.0,
        });
        let wanted = DVector::from_fn(count, |i, _| {
            let start = own.map_or(0.0, |own| self.covariance(positions[i] - positions[own]));
            self.covariance(positions[i] - target) - start
        });
        let solved = matrix.cholesky().map(|factors| factors.solve(&wanted));
        let mut weights = solved.map_or_else(|| vec![0.0; count], |w| w.data.into());
        if let Some(own) = own {
            weights[own] += 1.0;
        }
        let lack = (1.0 - weights.iter().sum::<f64>()) / count as f64;
        weights.iter().map(|weight| weight + lack).collect()
    }
}
