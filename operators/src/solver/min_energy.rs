//! The baseline: the spectrum of least norm among those that fit the samples best.
//!
//! In a plain domain that is the inverse transform of the merged samples. With a sign, a band, a
//! phase or an offset it is found by accelerated ascent on the dual of
//! `‖u‖² + ‖y - Au‖²/DAMPING`. The damping keeps nearly dependent samples from blowing up noise.

use super::merge::{Merged, Term};
use super::{Certificate, Domain, Solution, Solver, Status};
use crate::acquisition::Interferogram;
use crate::transform::Layout;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};
use std::sync::Arc;

const DAMPING: f64 = 1e-3;

pub(super) struct MinEnergy<'a> {
    solver: &'a Solver,
    forward: Arc<dyn Fft<f64>>,
    backward: Arc<dyn Fft<f64>>,
    scratch: Vec<Complex64>,
}

/// The measurement operator of one pixel, on its merged samples.
struct Pixel {
    terms: Vec<Term>,
    targets: Vec<Complex64>,
    /// `exp(iφ[v])/√N`.
    turns: Vec<Complex64>,
}

impl<'a> MinEnergy<'a> {
    pub(super) fn new(solver: &'a Solver) -> Self {
        let (mut planner, n) = (FftPlanner::new(), solver.settings().grid.samples());
        let (forward, backward) = (planner.plan_fft_forward(n), planner.plan_fft_inverse(n));
        let scratch = forward
            .get_inplace_scratch_len()
            .max(backward.get_inplace_scratch_len());
        Self {
            solver,
            forward,
            backward,
            scratch: vec![Complex64::ZERO; scratch],
        }
    }

    /// Solves one pixel, whose samples were merged in the given layout.
    pub(super) fn solve(
        &mut self,
        pixel: &Interferogram,
        layout: Layout,
        merged: Merged,
    ) -> Solution {
        let settings = self.solver.settings();
        let n = settings.grid.samples();
        let turn = |v: usize| match pixel.phase.get(v.min(n - v)) {
            Some(&angle) if !v.is_multiple_of(n / 2) => {
                Complex64::cis(f64::from(if v < n / 2 { angle } else { -angle }))
            }
            _ => Complex64::ONE,
        };
        let operator = Pixel {
            targets: merged
                .terms
                .iter()
                .map(|term| Complex64::new(term.target[0], term.target[1]))
                .collect(),
            turns: (0..n).map(|v| turn(v) / (n as f64).sqrt()).collect(),
            terms: merged.terms,
        };
        let is_plain =
            super::cone::Cone::needed(settings, layout).is_none() && !settings.free_offset;
        let mut certificate = Certificate::new(Status::Solved);
        let spectrum = if is_plain {
            self.spectrum(&operator, &operator.targets)
        } else {
            self.ascend(&operator, &mut certificate)
        };

        let misfits = self.misfits(&operator, &spectrum);
        let weighted = operator
            .terms
            .iter()
            .zip(misfits)
            .map(|(term, e)| term.weight * e.norm_sqr());
        let squared = merged.totals.scatter + weighted.sum::<f64>();
        certificate.residual = squared.sqrt() * self.solver.residual_unit(pixel.samples.len(), 1);
        certificate.objective = spectrum.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        let imag = spectrum
            .iter()
            .filter(|_| settings.domain == Domain::Complex);
        Solution {
            row: pixel.row,
            col: pixel.col,
            real: spectrum.iter().map(|x| x.re as f32).collect(),
            imag: imag.map(|x| x.im as f32).collect(),
            certificate,
        }
    }

    fn ascend(&mut self, pixel: &Pixel, certificate: &mut Certificate) -> Vec<Complex64> {
        let settings = self.solver.settings();
        // Weights enter relative to the least, so no sample is damped by more than DAMPING.
        let least = pixel
            .terms
            .iter()
            .map(|term| term.weight)
            .fold(f64::INFINITY, f64::min);
        let dampings: Vec<f64> = pixel
            .terms
            .iter()
            .map(|term| DAMPING * least / term.weight)
            .collect();
        let mut dual = vec![Complex64::ZERO; pixel.terms.len()];
        let (mut last, mut momentum_age) = (dual.clone(), 0.0);
        loop {
            let spectrum = self.spectrum(pixel, &dual);
            let mut ascent = self.misfits(pixel, &spectrum);
            ascent
                .iter_mut()
                .zip(&dual)
                .zip(&dampings)
                .for_each(|((e, q), damping)| *e -= q * damping);
            self.centre(pixel, &mut ascent, |_| 1.0);
            // The duality gap is Σ |ascent|²/damping, in the units of ‖u‖².
            let gap: f64 = ascent
                .iter()
                .zip(&dampings)
                .map(|(e, damping)| e.norm_sqr() / damping)
                .sum();
            let energy: f64 = spectrum.iter().map(Complex64::norm_sqr).sum();
            let penalty: f64 = dual
                .iter()
                .zip(&dampings)
                .map(|(q, damping)| q.norm_sqr() * damping)
                .sum();
            certificate.gap = if gap > 0.0 {
                gap / (energy + penalty + gap)
            } else {
                0.0
            };
            if certificate.gap <= settings.tolerance {
                return spectrum;
            }
            if certificate.iterations >= settings.max_iterations {
                certificate.status = Status::Unconverged;
                return spectrum;
            }
            certificate.iterations += 1;

            let next: Vec<_> = dual
                .iter()
                .zip(&ascent)
                .map(|(q, e)| q + e / (1.0 + DAMPING))
                .collect();
            let agreement: f64 = (0..next.len())
                .map(|j| (ascent[j].conj() * (next[j] - last[j])).re)
                .sum();
            momentum_age = if agreement > 0.0 {
                momentum_age + 1.0
            } else {
                1.0
            };
            let momentum = (momentum_age - 1.0) / (momentum_age + 2.0);
            dual = next
                .iter()
                .zip(&last)
                .map(|(next, last)| next + (next - last) * momentum)
                .collect();
            last = next;
        }
    }

    /// `Aᵀ dual`, projected onto the domain and the band.
    fn spectrum(&mut self, pixel: &Pixel, dual: &[Complex64]) -> Vec<Complex64> {
        let (settings, n) = (self.solver.settings(), pixel.turns.len());
        let mut x = vec![Complex64::ZERO; n];
        for (term, value) in pixel.terms.iter().zip(dual) {
            x[term.slot] = value * term.unit;
        }
        self.backward
            .process_with_scratch(&mut x, &mut self.scratch);
        x.iter_mut()
            .zip(&pixel.turns)
            .for_each(|(x, turn)| *x *= turn.conj());
        let project = |v: usize| {
            let even = 0.5 * (x[v].re + x[(n - v) & (n - 1)].re);
            match settings.domain {
                _ if settings
                    .band
                    .as_ref()
                    .is_some_and(|band| !band.contains(&v.min(n - v))) =>
                {
                    Complex64::ZERO
                }
                Domain::Complex => x[v],
                Domain::Real => x[v].re.into(),
                Domain::Even => even.into(),
                Domain::Nonnegative => even.max(0.0).into(),
            }
        };
        (0..n).map(project).collect()
    }

    /// `y - Au`, less the best offset if that is free.
    fn misfits(&mut self, pixel: &Pixel, spectrum: &[Complex64]) -> Vec<Complex64> {
        let mut scan: Vec<_> = spectrum
            .iter()
            .zip(&pixel.turns)
            .map(|(x, turn)| x * turn)
            .collect();
        self.forward
            .process_with_scratch(&mut scan, &mut self.scratch);
        let terms = pixel.terms.iter().zip(&pixel.targets);
        let mut misfits: Vec<_> = terms
            .map(|(term, y)| y - scan[term.slot] * term.unit)
            .collect();
        self.centre(pixel, &mut misfits, |term| term.weight);
        misfits
    }

    fn centre(&self, pixel: &Pixel, values: &mut [Complex64], weight: impl Fn(&Term) -> f64) {
        if self.solver.settings().free_offset {
            let along: f64 = pixel
                .terms
                .iter()
                .zip(&*values)
                .map(|(term, x)| weight(term) * term.unit * x.re)
                .sum();
            let length: f64 = pixel
                .terms
                .iter()
                .map(|term| weight(term) * term.unit * term.unit)
                .sum();
            values
                .iter_mut()
                .zip(&pixel.terms)
                .for_each(|(x, term)| x.re -= term.unit * along / length);
        }
    }
}
