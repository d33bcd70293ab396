//! What remains unknown of one dye after some raw frames, in the forward model linearised about it:
//!
//! ```text
//! F(z, u) = exp(−b₁u − b₂u²) · (level + contrast · Σ_v x[v] · cos(phase(ω[v]) − ω[v]·z))
//! ```
//!
//! `z` is the position and `u` the share of the dose so far. The spectrum `x`, the DC `level`, the
//! cubic `phase` and the rates `b` all have Gaussian priors, so each frame is one Kalman update. An
//! image has so many pixels that a frame's error is mostly that of its lamp and its position.

use crate::forward::interferometer::{fringe, phasors};
use crate::linalg::dense::{add_outer, add_scaled};
use crate::simulator::Microscope;
use nalgebra::DVectorView;

/// The spectrum's prior is a sum of bumps, each half as wide as the last, from twice the dye's own
/// width. Past that width each has a quarter of the variance, which lies between what a kink and a
/// filter's edge need.
const BUMP_SCALES: i32 = 7;
const BUMP_DECAY: f64 = 0.25;
/// The bumps stand under a Gaussian of so many times the dye's width. Elsewhere in the band they keep
/// this share of its height, since the fit must first find out where the dye is.
const ENVELOPE_WIDTH: f64 = 2.0;
const ENVELOPE_FLOOR: f64 = 0.2;
/// The rms of the origin in steps, once the right fringe is found, and that of the phase's constant,
/// square and cube at the ends of the band, in radians. They are less than an instrument may have, since
/// each dye is planned for alone here, and the fit pools them all.
const ORIGIN_STEPS: f64 = 0.8;
const PHASE_RAD: [f64; 3] = [0.2, 0.2, 0.12];
/// The rms of `b₁` and `b₂`. The first alone bleaches 40 %.
const RATES: [f64; 2] = [0.5, 0.15];
/// The level, the origin, the phase's three terms and the two rates follow the spectrum.
const OTHERS: usize = 7;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    DVectorView::from_slice(a, a.len()).dot(&DVectorView::from_slice(b, b.len()))
}

/// A dye in one instrument.
pub(super) struct Setting<'a> {
    /// It adds up to 1.
    pub(super) spectrum: &'a [f64],
    /// Of each of its entries, rising, in radians a step.
    pub(super) frequencies: &'a [f64],
    /// The candidates, from this instrument's origin.
    pub(super) positions: &'a [f64],
    pub(super) microscope: &'a Microscope,
    /// The variance that shot noise leaves in the dye's level, after all pixels are pooled.
    pub(super) pooled_variance: f64,
}

#[derive(Clone)]
pub(super) struct Posterior {
    /// How many unknowns there are.
    order: usize,
    covariance: Vec<f64>,
    /// For each candidate, the derivative of `F(z, 0)` in the unknowns.
    slopes: Vec<f64>,
    /// The covariance times each of them.
    responses: Vec<f64>,
    /// For each candidate, `F(z, 0)` and the variance of its error.
    pub(super) levels: Vec<f64>,
    variances: Vec<f64>,
    /// `‖x‖²`.
    energy: f64,
}

/// The covariance of the unknowns before any frame.
fn prior(spectrum: &[f64]) -> Vec<f64> {
    let moment = |of: &dyn Fn(f64) -> f64| -> f64 {
        (0..).zip(spectrum).map(|(v, x)| x * of(v.into())).sum()
    };
    let centre = moment(&|v| v);
    // A bin's own width keeps a line from having none.
    let width = (moment(&|v| (v - centre).powi(2)) + 1.0 / 12.0).sqrt();
    let peak = spectrum.iter().copied().fold(0.0, f64::max);
    let bell = |distance: f64, width: f64| (-0.5 * (distance / width).powi(2)).exp();
    let (nodes, order) = (spectrum.len(), spectrum.len() + OTHERS);
    let envelope =
        Vec::from_iter((0..nodes).map(|v| {
            0.5 * peak * bell(v as f64 - centre, ENVELOPE_WIDTH * width).max(ENVELOPE_FLOOR)
        }));
    let correlation = |lag: usize| -> f64 {
        let bumps = |scale: i32| {
            let overlap = std::f64::consts::SQRT_2 * width * 2f64.powi(1 - scale);
            BUMP_DECAY.powi((scale - 1).max(0)) * bell(lag as f64, overlap)
        };
        (0..BUMP_SCALES).map(bumps).sum()
    };
    let correlations = Vec::from_iter((0..nodes).map(correlation));
    let mut covariance = vec![0.0; order * order];
    for (i, row) in covariance.chunks_mut(order).take(nodes).enumerate() {
        for (j, entry) in row[..nodes].iter_mut().enumerate() {
            *entry = envelope[i] * envelope[j] * correlations[i.abs_diff(j)];
        }
    }
    let others = [1.0, ORIGIN_STEPS].iter().chain(&PHASE_RAD).chain(&RATES);
    for (i, rms) in (nodes..).zip(others) {
        covariance[i * order + i] = rms * rms;
    }
    covariance
}

impl Posterior {
    pub(super) fn new(setting: &Setting) -> Self {
        let Setting {
            spectrum,
            frequencies,
            microscope,
            ..
        } = *setting;
        let (contrast, order) = (microscope.interferometer.contrast, spectrum.len() + OTHERS);
        let jitter_steps = microscope.jitter.rms_nm / microscope.interferometer.opd_step_nm;
        let (low, high) = (frequencies[0], frequencies[spectrum.len() - 1]);
        let across =
            |frequency: f64| (2.0 * frequency - low - high) / (high - low).max(f64::EPSILON);
        let (mut slopes, mut levels, mut variances) = (Vec::new(), Vec::new(), Vec::new());
        for &position in setting.positions {
            let phasors = phasors(&vec![0.0; spectrum.len()], frequencies, position);
            let at = fringe(spectrum, frequencies, &phasors, contrast);
            slopes.extend(phasors.iter().map(|phasor| contrast * phasor.re));
            slopes.extend([1.0, -at.d_position]);
            slopes.extend([0, 2, 3].map(|power| -> f64 {
                (spectrum.iter().zip(frequencies).zip(&phasors))
                    .map(|((x, &w), phasor)| -contrast * x * phasor.im * across(w).powi(power))
                    .sum()
            }));
            // The rates' slopes depend on the dose, and are added for each frame.
            slopes.extend([0.0; 2]);
            levels.push(at.value);
            let (lamp, mirror) = (
                microscope.flicker.rms * at.value,
                jitter_steps * at.d_position,
            );
            variances.push(lamp * lamp + mirror * mirror + setting.pooled_variance);
        }
        let covariance = prior(spectrum);
        let responses = (slopes.chunks(order))
            .flat_map(|slope| covariance.chunks(order).map(|row| dot(row, slope)))
            .collect();
        Self {
            order,
            covariance,
            slopes,
            responses,
            levels,
            variances,
            energy: dot(spectrum, spectrum),
        }
    }

    /// The covariance of the unknowns with the logarithm of what bleaching has taken.
    fn fading(&self, dose: f64) -> Vec<f64> {
        let (first, second) = self.covariance[(self.order - 2) * self.order..].split_at(self.order);
        Vec::from_iter((first.iter().zip(second)).map(|(a, b)| dose * (a + dose * b)))
    }

    /// Fills in the covariance of the unknowns with a frame, and returns that frame's variance.
    fn respond(&self, candidate: usize, dose: f64, fading: &[f64], response: &mut [f64]) -> f64 {
        let (n, level) = (self.order, self.levels[candidate]);
        response.copy_from_slice(&self.responses[candidate * n..][..n]);
        add_scaled(response, -level, fading);
        dot(&self.slopes[candidate * n..][..n], response)
            - level * dose * (response[n - 2] + dose * response[n - 1])
    }

    /// Adds, for each candidate, `weight` times the relative error that a frame there would remove.
    pub(super) fn add_gains(&self, dose: f64, weight: f64, gains: &mut [f64]) {
        let (fading, mut response) = (self.fading(dose), vec![0.0; self.order]);
        for (candidate, gain) in gains.iter_mut().enumerate() {
            let unknown = self.respond(candidate, dose, &fading, &mut response);
            let spectral = &response[..self.order - OTHERS];
            let variance = unknown.max(0.0) + self.variances[candidate];
            *gain += weight * dot(spectral, spectral) / (variance * self.energy);
        }
    }

    /// Takes a frame if `sign` is 1, and takes it back if that is −1.
    pub(super) fn expose(&mut self, candidate: usize, dose: f64, sign: f64) {
        let mut response = vec![0.0; self.order];
        let unknown = self.respond(candidate, dose, &self.fading(dose), &mut response);
        let factor = -(unknown + sign * self.variances[candidate]).recip();
        add_outer(&mut self.covariance, factor, &response);
        let slopes = self.slopes.chunks(self.order);
        for (other, slope) in self.responses.chunks_mut(self.order).zip(slopes) {
            add_scaled(other, factor * dot(&response, slope), &response);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn the_updates_agree_with_one_solve_for_all_frames() {
        let spectrum = [0.05, 0.2, 0.4, 0.25, 0.1];
        let positions = Vec::from_iter((-6..12).map(|k| f64::from(k) + 0.3));
        let start = Posterior::new(&Setting {
            spectrum: &spectrum,
            frequencies: &[0.8, 0.9, 1.0, 1.1, 1.2],
            positions: &positions,
            microscope: &Microscope::ordinary(1e5, 1.0),
            pooled_variance: 1e-5,
        });
        let n = start.order;
        let error = |frames: &[(usize, f64)]| {
            let slopes = DMatrix::from_fn(frames.len(), n, |row, unknown| {
                let (candidate, dose) = frames[row];
                match unknown.checked_sub(n - 2) {
                    Some(term) => -start.levels[candidate] * dose.powi(term as i32 + 1),
                    None => start.slopes[candidate * n + unknown],
                }
            });
            let prior = DMatrix::from_vec(n, n, start.covariance.clone());
            let noise = DVector::from_fn(frames.len(), |row, _| start.variances[frames[row].0]);
            let seen = &slopes * &prior;
            let gram = &seen * slopes.transpose() + DMatrix::from_diagonal(&noise);
            let left = &prior - seen.transpose() * gram.try_inverse().unwrap() * &seen;
            left.diagonal().rows(0, spectrum.len()).sum() / start.energy
        };
        let (mut state, mut frames) =
            (start.clone(), vec![(6, 0.1), (2, 0.3), (6, 0.9), (15, 0.5)]);
        frames
            .iter()
            .for_each(|&(at, dose)| state.expose(at, dose, 1.0));
        let (at, dose) = frames.remove(1);
        state.expose(at, dose, -1.0);
        let mut gains = vec![0.0; positions.len()];
        state.add_gains(0.7, 1.0, &mut gains);
        for (candidate, gain) in gains.iter().enumerate() {
            let expected = error(&frames) - error(&[&frames[..], &[(candidate, 0.7)]].concat());
            assert!((gain - expected).abs() < 1e-6 * expected, "{candidate}");
        }
    }
}
