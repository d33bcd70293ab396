//! One pixel's measurement operator in plain double precision.

use super::terms::Term;
use super::{Domain, Settings};
use crate::forward::ideal::Ideal;
use rustfft::num_complex::Complex64;
use std::ops::RangeInclusive;

/// Enough to explain all that a spectrum of plausible size can, and too few to reach a huge one.
pub(super) const LEAST_SQUARES_STEPS: usize = 16;

/// `A` on merged samples. [`load`](Self::load) sets the pixel.
pub(crate) struct Operator {
    ideal: Ideal,
    scratch: Vec<Complex64>,
    free_offset: bool,
    pub(crate) terms: Vec<Term>,
    /// `exp(iφ[v])/√N`.
    phasors: Vec<Complex64>,
}

pub(crate) fn energy(values: &[Complex64]) -> f64 {
    values.iter().map(Complex64::norm_sqr).sum()
}

impl Operator {
    pub(crate) fn new(settings: &Settings) -> Self {
        let ideal = Ideal::new(settings.grid);
        Self {
            scratch: ideal.scratch(),
            free_offset: settings.free_offset,
            terms: Vec::new(),
            phasors: ideal.phasors(&[]),
            ideal,
        }
    }

    /// Takes a pixel, and returns its merged samples `y`.
    pub(crate) fn load(&mut self, terms: &[Term], phase: &[f32]) -> Vec<Complex64> {
        self.phasors = self.ideal.phasors(phase);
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
        let n = self.phasors.len();
        let mut x = vec![Complex64::ZERO; n];
        for (term, value) in self.terms.iter().zip(dual) {
            x[term.slot] = value * term.unit;
        }
        self.ideal.adjoint(&mut x, &self.phasors, &mut self.scratch);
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
        let mut scan = spectrum.to_vec();
        self.ideal.scan(&mut scan, &self.phasors, &mut self.scratch);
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
        let subspace = if domain == Domain::Nonnegative {
            Domain::Even
        } else {
            domain
        };
        let zeros = vec![Complex64::ZERO; misfits.len()];
        let (mut direction, mut last) = (vec![Complex64::ZERO; self.phasors.len()], f64::INFINITY);
        for _ in 0..LEAST_SQUARES_STEPS {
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
