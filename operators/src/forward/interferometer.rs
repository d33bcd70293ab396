//! The fringes: `fringe(z) = Σ_v spectrum[v] · (1 + contrast · cos(phase[v] − ω[v]·z))`.
//!
//! `z` is any real position, in steps from the origin, and `ω` is in radians a step.

use super::effect::within;
use crate::Result;
use crate::acquisition::OpdGrid;
use rustfft::num_complex::Complex64;
use std::f64::consts::TAU;

/// A Michelson's `ω[v] = 2πv/N` at the one-sided bins.
pub fn frequencies(grid: OpdGrid) -> Vec<f64> {
    let per_bin = TAU / grid.samples() as f64;
    (0..grid.bins()).map(|v| per_bin * v as f64).collect()
}

/// `exp(i(phase − ω·z))`. Its derivative is `i` times itself in the phase, and `−iω` times in `z`.
#[inline]
pub fn phasor(phase: f64, frequency: f64, position: f64) -> Complex64 {
    Complex64::cis(phase - frequency * position)
}

/// The [`phasor`] of every bin at one position.
pub fn phasors(phase: &[f64], frequencies: &[f64], position: f64) -> Vec<Complex64> {
    (phase.iter().zip(frequencies))
        .map(|(&phase, &frequency)| phasor(phase, frequency, position))
        .collect()
}

/// `1 + contrast · cos(phase − ω·z)`: the fringe's derivative in one bin of the spectrum.
#[inline]
pub fn transmission(phasor: Complex64, contrast: f64) -> f64 {
    1.0 + contrast * phasor.re
}

/// The derivative of [`transmission`] in the phase.
#[inline]
pub fn transmission_d_phase(phasor: Complex64, contrast: f64) -> f64 {
    -contrast * phasor.im
}

/// The light of one spectrum at one position.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Fringe {
    /// The DC level and the modulation together.
    pub value: f64,
    /// Its derivative in the position, and so in the jitter. That in the origin is the negative.
    pub d_position: f64,
    /// Its derivative in the contrast.
    pub d_contrast: f64,
}

/// The fringe of a spectrum, from the [`phasors`] of a position.
pub fn fringe(
    spectrum: &[f64],
    frequencies: &[f64],
    phasors: &[Complex64],
    contrast: f64,
) -> Fringe {
    let mut sum = Fringe::default();
    for ((x, frequency), &phasor) in spectrum.iter().zip(frequencies).zip(phasors) {
        sum.value += x * transmission(phasor, contrast);
        sum.d_position -= x * frequency * transmission_d_phase(phasor, contrast);
        sum.d_contrast += x * phasor.re;
    }
    sum
}

/// Adds the adjoint of [`fringe`] in the spectrum, applied to one sample.
pub fn add_adjoint(spectrum: &mut [f64], sample: f64, phasors: &[Complex64], contrast: f64) {
    for (x, &phasor) in spectrum.iter_mut().zip(phasors) {
        *x += sample * transmission(phasor, contrast);
    }
}

/// The phase of one radian of dispersion: a parabola that is 0 in the middle of a band of
/// frequencies and 1 at its ends.
pub fn dispersion(frequency: f64, [low, high]: [f64; 2]) -> f64 {
    ((2.0 * frequency - low - high) / (high - low)).powi(2)
}

/// The interferometer of a simulation.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Interferometer {
    /// The OPD of one step. Default: that of the built-in dyes.
    pub opd_step_nm: f64,
    /// The depth of the fringes, from 0 to 1. Default: 1.
    pub contrast: f64,
    /// The phase at the ends of the band in which the specimen emits, against its middle.
    pub dispersion_rad: f64,
}

impl Default for Interferometer {
    fn default() -> Self {
        Self {
            opd_step_nm: crate::scene::Scene::CELLS_OPD_STEP_NM,
            contrast: 1.0,
            dispersion_rad: 0.0,
        }
    }
}

impl Interferometer {
    pub(super) fn check(&self) -> Result<()> {
        within("opd_step_nm", self.opd_step_nm, 1e-3..=1e9)?;
        within("contrast", self.contrast, 0.0..=1.0)?;
        within("dispersion_rad", self.dispersion_rad, -100.0..=100.0)
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, assert_slope, dot, noise};
    use super::*;

    #[test]
    fn the_derivatives_and_the_adjoint_match_the_value() {
        let (spectrum, phase, omega) = (noise(9, 0), noise(9, 1), noise(9, 2));
        let at = |z, contrast| fringe(&spectrum, &omega, &phasors(&phase, &omega, z), contrast);
        let found = at(3.7, 0.8);
        assert_slope(found.d_position, 3.7, |z| at(z, 0.8).value);
        assert_slope(found.d_contrast, 0.8, |contrast| at(3.7, contrast).value);
        let d_phase = transmission_d_phase(phasor(0.4, 1.1, 3.7), 0.8);
        assert_slope(d_phase, 0.4, |x| transmission(phasor(x, 1.1, 3.7), 0.8));

        let mut back = [0.0; 9];
        add_adjoint(&mut back, -2.5, &phasors(&phase, &omega, 3.7), 0.8);
        assert_near(dot(&back, &spectrum), -2.5 * found.value, 1e-12);
    }
}
