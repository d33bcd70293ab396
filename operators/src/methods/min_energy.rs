//! The baseline: the spectrum of least norm among those that fit the samples best.
//!
//! In a plain domain that is the inverse transform of the merged samples. With a sign, a band, a
//! phase or an offset it is found by accelerated ascent on the dual of
//! `‖u‖² + ‖y - Au‖²/DAMPING`. The damping keeps nearly dependent samples from blowing up their
//! noise. It also shrinks the rest by a few percent, which a few passes give back, each adding the
//! misfit to `y`.

use super::l1::cone::Cone;
use super::l1::plain::{Operator, energy};
use super::l1::terms::Merged;
use super::l1::{Certificate, Domain, Settings, Solution, Solver, Status};
use crate::acquisition::Interferogram;
use rustfft::num_complex::Complex64;

const DAMPING: f64 = 0.05;
const PASSES: usize = 3;

pub(super) fn solve(
    solver: &Solver,
    operator: &mut Operator,
    pixel: &Interferogram,
    merged: &Merged,
) -> Solution {
    let settings = solver.settings();
    let samples = operator.load(&merged.terms, &pixel.phase);
    let layout = settings.layout(!pixel.phase.is_empty());
    let mut certificate = Certificate::new(Status::Solved);
    let mut spectrum = operator.spectrum(&samples, settings.domain, None);
    if Cone::needed(settings, layout).is_some() || settings.free_offset {
        let mut targets = samples.clone();
        for _ in 0..PASSES {
            spectrum = ascend(settings, operator, &targets, &mut certificate);
            targets
                .iter_mut()
                .zip(operator.misfits(&samples, &spectrum))
                .for_each(|(y, e)| *y += e);
        }
    }
    let misfits = operator.misfits(&samples, &spectrum);
    let squared = merged.totals.scatter + operator.weighted_energy(&misfits);
    certificate.residual = squared.sqrt() * solver.residual_unit(pixel.samples.len(), 1);
    certificate.objective = energy(&spectrum).sqrt();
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

fn ascend(
    settings: &Settings,
    operator: &mut Operator,
    targets: &[Complex64],
    certificate: &mut Certificate,
) -> Vec<Complex64> {
    // Weights enter relative to the least, so no sample is damped by more than DAMPING.
    let least = operator
        .terms
        .iter()
        .map(|term| term.weight)
        .fold(f64::INFINITY, f64::min);
    let dampings: Vec<f64> = operator
        .terms
        .iter()
        .map(|term| DAMPING * least / term.weight)
        .collect();
    let mut dual = vec![Complex64::ZERO; targets.len()];
    let (mut last, mut momentum_age) = (dual.clone(), 0.0);
    loop {
        let spectrum = operator.spectrum(&dual, settings.domain, settings.band.as_ref());
        let mut ascent = operator.misfits(targets, &spectrum);
        ascent
            .iter_mut()
            .zip(&dual)
            .zip(&dampings)
            .for_each(|((e, q), damping)| *e -= q * damping);
        operator.centre(&mut ascent, |_| 1.0);
        // The duality gap is Σ |ascent|²/damping, in the units of ‖u‖².
        let gap: f64 = ascent
            .iter()
            .zip(&dampings)
            .map(|(e, damping)| e.norm_sqr() / damping)
            .sum();
        let penalty: f64 = dual
            .iter()
            .zip(&dampings)
            .map(|(q, damping)| q.norm_sqr() * damping)
            .sum();
        certificate.gap = if gap > 0.0 {
            gap / (energy(&spectrum) + penalty + gap)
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
        crate::interruption::poll();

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
