//! The classical transform of a full scan: window, zero fill, Fourier transform, phase correction.

pub(crate) mod holes;
pub(crate) mod lanes;
mod scans;
#[cfg(test)]
mod tests;

use crate::acquisition::{Interferogram, OpdGrid};
use crate::calibration::{Apodization, resample_phase};
use crate::error::ensure;
use crate::solver::{Certificate, Solution, Status};
use crate::{Result, named_enum};
use holes::HoleFiller;
use rustfft::{Fft, FftPlanner, num_complex::Complex64};
use std::sync::Arc;

named_enum! {
    /// Where the phase of the classical transform comes from.
    pub enum PhaseCorrection {
        /// Each pixel's own, from the samples on both sides of its origin.
        Mertz = "mertz",
        /// The calibration's. Unlike `mertz`, it does not turn noise into a positive floor.
        Stored = "stored",
        /// The real part as it is.
        None = "none",
    }
}

/// The choices of the classical transform.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct NyquistSettings {
    /// Spans the longer side of each pixel's scan. Default: boxcar.
    pub window: Apodization,
    /// Default: stored.
    pub phase: PhaseCorrection,
    /// How many samples on each side give the Mertz phase, if the scan has them. Default: 256.
    pub phase_samples: usize,
    /// A power of two by which the spectral axis is made finer. Default: 1.
    pub zero_fill: usize,
}

impl Default for NyquistSettings {
    fn default() -> Self {
        Self {
            window: Apodization::Boxcar,
            phase: PhaseCorrection::Stored,
            phase_samples: 256,
            zero_fill: 1,
        }
    }
}

/// How far a scan reaches from its origin, in steps.
#[derive(Clone, Copy)]
struct Sides {
    long: f64,
    short: f64,
    /// The sign of the indices on the long side.
    towards_long: f64,
}

/// A planned transform. Repeated samples are averaged, a few missing ones are filled in from their
/// neighbours, and wider gaps count as zero.
#[derive(Clone)]
pub struct Nyquist {
    input: OpdGrid,
    output: OpdGrid,
    settings: NyquistSettings,
    fft: Arc<dyn Fft<f64>>,
    /// The window from 0 to 1, to be interpolated.
    window: Vec<f64>,
    holes: HoleFiller,
}

impl Nyquist {
    const WINDOW_STEPS: usize = 1 << 13;
    /// A scan whose short side is below this share of its long one is single-sided.
    const DOUBLE_SIDED: f64 = 0.9;

    /// Plans the transform of interferograms on `grid`.
    pub fn new(grid: OpdGrid, settings: NyquistSettings) -> Result<Self> {
        let NyquistSettings {
            zero_fill,
            phase_samples,
            ..
        } = settings;
        ensure!(
            zero_fill.is_power_of_two(),
            "the zero fill {zero_fill} must be 1, 2, 4, 8 or so on"
        );
        ensure!(
            phase_samples >= 2,
            "the Mertz phase needs at least 2 samples on each side"
        );
        let output = OpdGrid::new(grid.samples().saturating_mul(zero_fill))?;
        let weight = |step| {
            settings
                .window
                .weight(step as f64 / Self::WINDOW_STEPS as f64)
        };
        Ok(Self {
            input: grid,
            output,
            settings,
            fft: FftPlanner::new().plan_fft_inverse(output.samples()),
            window: (0..Self::WINDOW_STEPS + 2).map(weight).collect(),
            holes: HoleFiller::new(),
        })
    }

    /// The grid of the spectra: that of the interferograms times the zero fill.
    pub fn grid(&self) -> OpdGrid {
        self.output
    }

    /// The spectrum of one pixel. Zero fill leaves its height unchanged.
    pub fn solve(&self, pixel: &Interferogram) -> Result<Solution> {
        pixel.validate(self.input)?;
        let filled = self.holes.fill(pixel);
        let pixel = filled.as_ref().unwrap_or(pixel);
        let sides = self.sides(&pixel.opd_index);
        let spectrum = self.transform(pixel, |k| self.weight(sides, k));
        let turns = match self.mertz_reach(sides) {
            Some(reach) => {
                let coarse = self.transform(pixel, |k| Self::mertz_weight(k, reach));
                let unit = |z: &Complex64| z.conj() / z.norm_sqr().sqrt().max(f64::MIN_POSITIVE);
                coarse.iter().map(unit).collect()
            }
            None => self.stored_phasors(&pixel.phase),
        };
        let scale = (self.input.samples() as f64).sqrt().recip();
        let turns = turns.into_iter().chain(std::iter::repeat(Complex64::ONE));
        let real: Vec<f32> = spectrum
            .iter()
            .zip(turns)
            .map(|(z, turn)| (scale * (z * turn).re) as f32)
            .collect();
        Ok(Solution::even(
            pixel.row,
            pixel.col,
            &real,
            Certificate::new(Status::Estimated),
        ))
    }

    fn sides(&self, indices: &[i32]) -> Sides {
        let lowest = indices.iter().copied().min().unwrap_or(0);
        let highest = indices.iter().copied().max().unwrap_or(0);
        Sides {
            long: f64::from(highest.max(-lowest).max(1)),
            short: f64::from(highest.min(-lowest).max(0)),
            towards_long: if highest >= -lowest { 1.0 } else { -1.0 },
        }
    }

    /// The window, times Mertz's ramp: with that, the weights of `k` and `-k` add up to 2, whether
    /// one or both were measured.
    fn weight(&self, sides: Sides, k: f64) -> f64 {
        let ramp = match sides.short + 1.0 < Self::DOUBLE_SIDED * sides.long {
            true => (1.0 + sides.towards_long * k / sides.short.max(0.5)).clamp(0.0, 2.0),
            false => 1.0,
        };
        self.taper(k / sides.long) * ramp
    }

    /// How many samples on each side give a pixel its own phase, if it is to have one.
    fn mertz_reach(&self, Sides { short, .. }: Sides) -> Option<f64> {
        (self.settings.phase == PhaseCorrection::Mertz && short >= 2.0)
            .then(|| short.min(self.settings.phase_samples as f64))
    }

    /// The triangle's transform is never negative, so it cannot flip a weak bin.
    fn mertz_weight(k: f64, reach: f64) -> f64 {
        Apodization::Triangle.weight(k / reach)
    }

    /// What takes a stored phase off each bin. The bins beyond the list keep theirs.
    fn stored_phasors(&self, phase: &[f32]) -> Vec<Complex64> {
        if self.settings.phase == PhaseCorrection::None {
            return Vec::new();
        }
        let mut phase = resample_phase(phase, self.output);
        phase.pop();
        let phasor = |(bin, &angle): (usize, &f32)| match bin {
            0 => Complex64::ONE,
            _ => Complex64::cis(-f64::from(angle)),
        };
        phase.iter().enumerate().map(phasor).collect()
    }

    fn taper(&self, u: f64) -> f64 {
        let position = u.abs() * Self::WINDOW_STEPS as f64;
        let step = position as usize;
        self.window[step] + (position - step as f64) * (self.window[step + 1] - self.window[step])
    }

    /// `Σ weight(k) y[k] exp(2πikv/N)` at the one-sided bins.
    fn transform(&self, pixel: &Interferogram, weight: impl Fn(f64) -> f64) -> Vec<Complex64> {
        // Until the means are taken, each imaginary part counts the repeats.
        let mut scan = vec![Complex64::ZERO; self.output.samples()];
        for (&k, sample) in pixel.opd_index.iter().zip(&pixel.samples) {
            scan[self.output.slot(k)] += Complex64::new(weight(k.into()) * sample, 1.0);
        }
        scan.iter_mut()
            .for_each(|sum| *sum = (sum.re / sum.im.max(1.0)).into());
        self.fft.process(&mut scan);
        scan.truncate(self.output.bins());
        scan
    }
}

impl std::fmt::Debug for Nyquist {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Nyquist({:?}, {:?})", self.input, self.settings)
    }
}
