//! A pixel's samples, with repeats and mirror images merged.
//!
//! Samples that measure the same number merge exactly into their mean with the sum of their
//! weights, plus a constant: their scatter, which no spectrum can explain.

use super::plain::Operator;
use super::{Domain, Noise, Solver};
use crate::acquisition::{Interferogram, OpdGrid};
use crate::transform::Layout;

/// The share `weight · ‖target - coordinates‖²` of the squared residual.
#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub(super) slot: usize,
    pub(super) weight: f64,
    pub(super) target: [f64; 2],
    /// The first coordinate of a constant interferogram of height 1.
    pub(super) unit: f64,
}

/// The sums over the samples of a problem that set its scale and its budget.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Totals {
    pub(super) draws: f64,
    /// The part of the squared residual that is the same for every spectrum.
    pub(super) scatter: f64,
    /// Under a phase, a further part that no reasonable spectrum removes.
    pub(super) unexplained: f64,
    /// `Σ ‖target‖²`, the squared norm of the minimum-energy spectrum.
    pub(super) energy: f64,
    /// `Σ weight · ‖target‖²`, the rest of the squared residual of the zero spectrum.
    pub(super) misfit: f64,
    /// `Σ weight` and `Σ 1/weight`, whose product bounds the spread of the weights.
    pub(super) weight: f64,
    pub(super) inverse_weight: f64,
    pub(super) terms: f64,
}

// SAFETY: it is `repr(C)` and holds nothing but `f64`.
unsafe impl bytemuck::Zeroable for Totals {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Totals {}

#[derive(Debug, Clone, Default)]
pub(super) struct Merged {
    /// By rising distance from the origin, where most pixels have the same slots.
    pub(super) terms: Vec<Term>,
    pub(super) totals: Totals,
}

pub(super) struct Merger<'a> {
    grid: OpdGrid,
    layout: Layout,
    weights: &'a [f64],
    solver: &'a Solver,
    /// Present if samples can be dependent without merging.
    operator: Option<Operator>,
    /// By slot, the count and the complex sum. Zero between pixels.
    sums: Vec<[f64; 3]>,
    /// A bit for each slot that has a sample, in the order of the terms. Zero between pixels.
    lit: Vec<u64>,
}

impl<'a> Merger<'a> {
    pub(super) fn new(solver: &'a Solver, has_phase: bool) -> Self {
        let settings = &solver.settings;
        Self {
            grid: settings.grid,
            layout: settings.layout(has_phase),
            weights: &solver.weights,
            operator: (has_phase && settings.domain != Domain::Complex)
                .then(|| Operator::new(settings)),
            sums: vec![[0.0; 3]; settings.grid.samples()],
            lit: vec![0; settings.grid.samples() / 64 + 1],
            solver,
        }
    }

    /// Merges, and also finds what stays unexplained. The pixel's problem has `pixels` in all.
    pub(super) fn merge_for_l1(&mut self, pixel: &Interferogram, pixels: usize) -> Merged {
        let mut merged = self.merge(pixel);
        if let Some(operator) = &mut self.operator {
            let (settings, totals) = (&self.solver.settings, &mut merged.totals);
            let share = match settings.noise {
                Noise::Sigma(sigma) => sigma * sigma * totals.weight,
                Noise::Epsilon(epsilon) => {
                    (epsilon / self.solver.residual_unit(pixel.samples.len(), pixels)).powi(2)
                }
            };
            // Half of the pixel's share of the budget is low enough not to matter.
            let (samples, enough) = (
                operator.load(&merged.terms, &pixel.phase),
                0.5 * share - totals.scatter,
            );
            totals.unexplained =
                operator.unexplained(samples, settings.domain, enough.max(1e-14 * totals.misfit));
        }
        merged
    }

    /// The slot that a sample merges into, and its value there.
    fn place(&self, pixel: &Interferogram, i: usize) -> (usize, [f64; 2]) {
        let (k, imaginary) = (
            pixel.opd_index[i],
            pixel.imaginary.get(i).map_or(0.0, |&y| y),
        );
        let is_mirrored = self.layout.folds() && k < 0;
        let sign = if is_mirrored { -1 } else { 1 };
        (
            self.grid.slot(sign * k),
            [pixel.samples[i], f64::from(sign) * imaginary],
        )
    }

    /// Whether a slot stands for both `k` and `-k`.
    fn is_shared(&self, slot: usize) -> bool {
        self.layout.folds() && slot != 0 && slot != self.grid.samples() / 2
    }

    pub(super) fn merge(&mut self, pixel: &Interferogram) -> Merged {
        let n = self.grid.samples();
        let draws = pixel.samples.len();
        for i in 0..draws {
            let (slot, [re, im]) = self.place(pixel, i);
            let has_imaginary = self.layout == Layout::Complex
                || (self.layout == Layout::Real && self.is_shared(slot));
            let sum = &mut self.sums[slot];
            let rank = (2 * slot).min(2 * (n - slot) + 1);
            self.lit[rank / 64] |= 1 << (rank % 64);
            *sum = [
                sum[0] + 1.0,
                sum[1] + re,
                sum[2] + if has_imaginary { im } else { 0.0 },
            ];
        }
        let mut slots = Vec::with_capacity(draws);
        for (word, bits) in self.lit.iter_mut().enumerate() {
            while *bits != 0 {
                let rank = 64 * word + bits.trailing_zeros() as usize;
                slots.push(if rank.is_multiple_of(2) {
                    rank / 2
                } else {
                    n - rank / 2
                });
                *bits &= *bits - 1;
            }
        }
        for &slot in &slots {
            let [count, re, im] = self.sums[slot];
            self.sums[slot] = [count, re / count, im / count];
        }
        let mut totals = Totals {
            draws: draws as f64,
            terms: slots.len() as f64,
            ..Totals::default()
        };
        for i in 0..draws {
            let (slot, [re, im]) = self.place(pixel, i);
            let [_, mean_re, mean_im] = self.sums[slot];
            totals.scatter +=
                self.weights[slot] * ((re - mean_re).powi(2) + (im - mean_im).powi(2));
        }

        let mut terms: Vec<Term> = (slots.into_iter())
            .map(|slot| {
                let [count, re, im] = std::mem::take(&mut self.sums[slot]);
                let (copies, unit) = if self.is_shared(slot) {
                    (2.0, std::f64::consts::SQRT_2)
                } else {
                    (1.0, 1.0)
                };
                Term {
                    slot,
                    weight: count * self.weights[slot] / copies,
                    target: [unit * re, unit * im],
                    unit,
                }
            })
            .collect();
        if self.solver.settings.free_offset {
            centre(&mut terms);
        }
        for term in &terms {
            let energy = term.target[0].powi(2) + term.target[1].powi(2);
            totals.energy += energy;
            totals.misfit += term.weight * energy;
            totals.weight += term.weight;
            totals.inverse_weight += term.weight.recip();
        }
        Merged { terms, totals }
    }
}

/// Takes off the best constant. The offset stays free; this only keeps a large DC level from
/// eating the digits of single precision.
fn centre(terms: &mut [Term]) {
    let sum = |value: fn(&Term) -> f64| -> f64 {
        terms
            .iter()
            .map(|term| term.weight * term.unit * value(term))
            .sum()
    };
    let offset = sum(|term| term.target[0]) / sum(|term| term.unit);
    for term in terms {
        term.target[0] -= offset * term.unit;
    }
}
