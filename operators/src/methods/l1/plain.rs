//! One pixel's measurement operator in plain double precision, through rustfft.

use super::terms::Term;
use super::{Domain, Settings};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// `A` on merged samples. [`load`](Self::load) sets the pixel.
pub(crate) struct Operator {
    forward: Arc<dyn Fft<f64>>,
    backward: Arc<dyn Fft<f64>>,
    scratch: Vec<Complex64>,
    free_offset: bool,
    pub(crate) terms: Vec<Term>,
    /// `exp(iφ[v])/√N`.
    turns: Vec<Complex64>,
}

pub(crate) fn energy(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}

impl Operator {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (mut planner, n) = (FftPlanner::new(), settings.grid.samples());
        let (forward, backward) = (planner.plan_fft_forward(n), planner.plan_fft_inverse(n));
        let scratch = forward
            .get_inplace_scratch_len()
            .max(backward.get_inplace_scratch_len());
        Self {
            forward,
            backward,
            scratch: vec![Complex64::ZERO; scratch],
            free_offset: settings.free_offset,
            terms: Vec::new(),
            turns: vec![Complex64::ZERO; n],
        }
    }

    /// Takes a pixel, and returns its merged samples `y`.
    pub(crate) fn load(&mut self, terms: &[Term], phase: &[f32]) -> Vec<Complex64> {
        let n = self.turns.len();
        let scale = (n as f64).sqrt().recip();
        self.turns.fill(scale.into());
        for (v, &angle) in phase.iter().enumerate().take(n / 2).skip(1) {
            self.turns[v] = Complex64::from_polar(scale, angle.into());
            self.turns[n - v] = self.turns[v].conj();
        }
        self.terms = terms.to_vec();
        terms
            .iter()
            .map(|term| Complex64::new(term.target[0], term.target[1]))
            .collect()
    }

    /// `Aᵀ dual`, projected onto a domain and a band.
    pub(crate) fn spectrum(
        &mut self,
        dual: &[Complex64],
        domain: Domain,
        band: Option<&RangeInclusive<usize>>,
    ) -> Vec<Complex64> {
        let n = self.turns.len();
        let mut x = vec![Complex64::ZERO; n];
        for (term, value) in self.terms.iter().zip(dual) {
            x[term.slot] = value * term.unit;
        }
        self.backward
            .process_with_scratch(&mut x, &mut self.scratch);
        x.iter_mut()
            .zip(&self.turns)
            .for_each(|(x, turn)| *x *= turn.conj());
        let project = |v: usize| {
            let even = 0.5 * (x[v].re + x[(n - v) & (n - 1)].re);
            match domain {
                _ if band.is_some_and(|band| !band.contains(&v.min(n - v))) => Complex64::ZERO,
                Domain::Complex => x[v],
                Domain::Real => x[v].re.into(),
                Domain::Even => even.into(),
                Domain::Nonnegative => even.max(0.0).into(),
            }
        };
        (0..n).map(project).collect()
    }

    /// `targets - Au`, less the best offset if that is free.
    pub(crate) fn misfits(
        &mut self,
        targets: &[Complex64],
        spectrum: &[Complex64],
    ) -> Vec<Complex64> {
        let mut scan: Vec<_> = spectrum
            .iter()
            .zip(&self.turns)
            .map(|(x, turn)| x * turn)
            .collect();
        self.forward
            .process_with_scratch(&mut scan, &mut self.scratch);
        let terms = self.terms.iter().zip(targets);
        let mut misfits: Vec<_> = terms
            .map(|(term, y)| y - scan[term.slot] * term.unit)
            .collect();
        self.centre(&mut misfits, |term| term.weight);
        misfits
    }

    /// Takes the weighted mean off, if the offset is free.
    pub(crate) fn centre(&self, values: &mut [Complex64], weight: impl Fn(&Term) -> f64) {
        if self.free_offset {
            let along: f64 = self
                .terms
                .iter()
                .zip(&*values)
                .map(|(term, x)| weight(term) * term.unit * x.re)
                .sum();
            let length: f64 = self
                .terms
                .iter()
                .map(|term| weight(term) * term.unit * term.unit)
                .sum();
            values
                .iter_mut()
                .zip(&self.terms)
                .for_each(|(x, term)| x.re -= term.unit * along / length);
        }
    }

    pub(crate) fn weighted_energy(&self, values: &[Complex64]) -> f64 {
        self.terms
            .iter()
            .zip(values)
            .map(|(term, e)| term.weight * e.norm_sqr())
            .sum()
    }

    /// The squared residual that a few conjugate-gradient steps of least squares leave, or any
    /// value below `enough`.
    ///
    /// Under a phase, samples on opposite sides of the origin are nearly dependent, but do not
    /// merge. This is their contradiction, without the part that only huge spectra could explain.
    pub(crate) fn unexplained(
        &mut self,
        mut misfits: Vec<Complex64>,
        domain: Domain,
        enough: f64,
    ) -> f64 {
        const STEPS: usize = 16;
        let subspace = if domain == Domain::Nonnegative {
            Domain::Even
        } else {
            domain
        };
        let zeros = vec![Complex64::ZERO; misfits.len()];
        let (mut direction, mut last) = (vec![Complex64::ZERO; self.turns.len()], f64::INFINITY);
        for _ in 0..STEPS {
            if self.weighted_energy(&misfits) <= enough {
                break;
            }
            let weighted: Vec<_> = misfits
                .iter()
                .zip(&self.terms)
                .map(|(e, term)| e * term.weight)
                .collect();
            let gradient = self.spectrum(&weighted, subspace, None);
            let steepness = energy(&gradient);
            direction
                .iter_mut()
                .zip(gradient)
                .for_each(|(d, g)| *d = g + *d * (steepness / last));
            let change = self.misfits(&zeros, &direction);
            let step = steepness / self.weighted_energy(&change);
            if !step.is_normal() {
                break;
            }
            misfits
                .iter_mut()
                .zip(change)
                .for_each(|(e, change)| *e += change * step);
            last = steepness;
        }
        self.weighted_energy(&misfits)
    }
}
