//! A pixel's samples, with repeats and mirror images merged.
//!
//! Samples that measure the same number merge exactly into their mean with the sum of their
//! weights, plus a constant: their scatter, which no spectrum can explain.

use super::plain::Operator;
use super::terms::{Merged, Term, Totals};
use super::{Domain, Noise, Solver};
use crate::acquisition::{Interferogram, OpdGrid};
use crate::transform::Layout;
use std::f64::consts::SQRT_2;

pub(super) struct Merger<'a> {
    grid: OpdGrid,
    layout: Layout,
    weights: &'a [f64],
    solver: &'a Solver,
    /// Present if samples can be dependent without merging.
    operator: Option<Operator>,
    arrangement: Arrangement,
    /// By slot, how many samples it has, and then the number of its term. Zero between pixels.
    by_slot: Vec<u32>,
    /// A bit for each slot that has a sample, in the order of the terms. Zero between pixels.
    lit: Vec<u64>,
}

/// All that follows from a pixel's indices alone. Under CI the next pixel has the same.
#[derive(Default)]
struct Arrangement {
    opd_index: Vec<i32>,
    /// By sample, the number of its term.
    places: Vec<u32>,
    /// By term, how many samples it has.
    counts: Vec<f64>,
    /// With targets of zero.
    merged: Merged,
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
            arrangement: Arrangement::default(),
            by_slot: vec![0; settings.grid.samples()],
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

    /// Whether a slot stands for both `k` and `-k`.
    fn is_shared(&self, slot: usize) -> bool {
        self.layout.folds() && slot != 0 && slot != self.grid.samples() / 2
    }

    fn arrange(&mut self, opd_index: &[i32]) {
        let (n, mut new) = (self.grid.samples(), std::mem::take(&mut self.arrangement));
        opd_index.clone_into(&mut new.opd_index);
        let slot = |&k: &i32| {
            self.grid
                .slot(if self.layout.folds() { k.abs() } else { k }) as u32
        };
        new.places.clear();
        new.places.extend(opd_index.iter().map(slot));
        for slot in new.places.iter().map(|&slot| slot as usize) {
            let rank = (2 * slot).min(2 * (n - slot) + 1);
            self.lit[rank / 64] |= 1 << (rank % 64);
            self.by_slot[slot] += 1;
        }
        let Merged { terms, totals } = &mut new.merged;
        *totals = Totals::default();
        terms.clear();
        new.counts.clear();
        for word in 0..self.lit.len() {
            while self.lit[word] != 0 {
                let rank = 64 * word + self.lit[word].trailing_zeros() as usize;
                self.lit[word] &= self.lit[word] - 1;
                let slot = if rank.is_multiple_of(2) {
                    rank / 2
                } else {
                    n - rank / 2
                };
                let count = f64::from(std::mem::replace(
                    &mut self.by_slot[slot],
                    terms.len() as u32,
                ));
                let (share, unit) = if self.is_shared(slot) {
                    (0.5, SQRT_2)
                } else {
                    (1.0, 1.0)
                };
                let weight = count * self.weights[slot] * share;
                totals.weight += weight;
                totals.inverse_weight += weight.recip();
                new.counts.push(count);
                terms.push(Term {
                    slot,
                    weight,
                    target: [0.0; 2],
                    unit,
                });
            }
        }
        (totals.draws, totals.terms) = (opd_index.len() as f64, terms.len() as f64);
        for place in &mut new.places {
            *place = self.by_slot[*place as usize];
        }
        terms.iter().for_each(|term| self.by_slot[term.slot] = 0);
        self.arrangement = new;
    }

    /// Sets one part of the targets to the means of these values, and adds their scatter.
    fn average(&self, merged: &mut Merged, part: usize, values: &[f64]) {
        let (terms, Arrangement { places, counts, .. }) = (&mut merged.terms, &self.arrangement);
        for (&place, value) in places.iter().zip(values) {
            terms[place as usize].target[part] += value;
        }
        for (term, count) in terms.iter_mut().zip(counts) {
            let has_part = part == 0
                || self.layout == Layout::Complex
                || (self.layout == Layout::Real && self.is_shared(term.slot));
            term.target[part] = if has_part {
                term.target[part] / count
            } else {
                0.0
            };
        }
        let squared_miss = |(&place, value): (&u32, &f64)| {
            let term = &terms[place as usize];
            self.weights[term.slot] * (value - term.target[part]).powi(2)
        };
        merged.totals.scatter += places.iter().zip(values).map(squared_miss).sum::<f64>();
    }

    pub(super) fn merge(&mut self, pixel: &Interferogram) -> Merged {
        if self.arrangement.opd_index != pixel.opd_index {
            self.arrange(&pixel.opd_index);
        }
        let mut merged = self.arrangement.merged.clone();
        self.average(&mut merged, 0, &pixel.samples);
        if !pixel.imaginary.is_empty() {
            let folded = |(&k, &y): (&i32, &f64)| if self.layout.folds() && k < 0 { -y } else { y };
            let values: Vec<f64> = pixel
                .opd_index
                .iter()
                .zip(&pixel.imaginary)
                .map(folded)
                .collect();
            self.average(&mut merged, 1, &values);
        }
        let Merged { terms, totals } = &mut merged;
        for term in terms.iter_mut() {
            term.target = term.target.map(|mean| term.unit * mean);
        }
        if self.solver.settings.free_offset {
            centre(terms);
        }
        for term in terms {
            let energy = term.target[0].powi(2) + term.target[1].powi(2);
            totals.energy += energy;
            totals.misfit += term.weight * energy;
        }
        merged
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
