//! The spectral prior: independent problems, one in each SIMD lane.
//!
//! A lane that is done takes the next pixel, so none waits for a slow neighbour. Pixels enter only
//! at a check, so each sees the same schedule of checks wherever it stands in the queue.

use super::column::{self, Bench, Column};
use super::cone::{self, Step};
use super::control::{Control, Evidence};
use super::multiplier::{LOOSE_ACCURACY, find_multiplier};
use super::shrink::{Norms, Threshold, advance, carry, modulus, reflect, reflect_and_carry};
use super::terms::Merged;
use super::{Certificate, Settings, Solution};
use crate::acquisition::Interferogram;
use crate::simd::{Buffer, Kernel, Scalar, Vector, buffer};
use crate::transform::Haar;
use std::convert::Infallible;

/// A pixel that is waiting or being solved, and the place for its solution.
pub(super) struct Task<'a> {
    pub(super) pixel: &'a Interferogram,
    pub(super) merged: Merged,
    pub(super) control: Control,
    pub(super) solution: &'a mut Option<Solution>,
}

pub(super) struct Queue<'a> {
    pub(super) settings: &'a Settings,
    pub(super) has_phase: bool,
    pub(super) tasks: Vec<Task<'a>>,
}

impl Kernel for Queue<'_> {
    type Output = ();

    fn run<V: Vector>(self, zero: V) {
        match self.settings.layout(self.has_phase).planes() {
            1 => Lanes::<V, 1>::new(zero, &self).solve(self.tasks),
            _ => Lanes::<V, 2>::new(zero, &self).solve(self.tasks),
        }
    }
}

struct Lanes<V: Vector, const P: usize> {
    bench: Bench<V, P>,
    haar: Haar<V, P>,
    column: Column<V>,
    /// `z` for a check. In between, what it [carries](carry), which saves a thresholding.
    state: Buffer<[V; P]>,
    /// The reflection before a projection, and the feasible point after it.
    rows: Buffer<V>,
    /// With a third block: the point's projection onto the cone, and scratch.
    offer: Buffer<V>,
    spare: Buffer<V>,
    threshold: Threshold<V>,
    multiplier: V,
    aim: V,
    accuracy: V,
}

impl<V: Vector, const P: usize> Lanes<V, P> {
    fn new(zero: V, queue: &Queue) -> Self {
        let bench = Bench::new(zero, queue.settings, queue.has_phase);
        let terms = queue.tasks.iter().map(|task| task.merged.terms.len()).max();
        let for_cone = buffer(
            zero,
            bench.cone.as_ref().map_or(0, |_| bench.fourier.rows()),
        );
        let one = zero.constant(1.0);
        Self {
            haar: Haar::new(zero, bench.len),
            column: bench.column(terms.unwrap_or(0)),
            state: buffer([zero; P], bench.len),
            rows: bench.rows(),
            offer: for_cone.clone(),
            spare: for_cone,
            threshold: Threshold::new(one, zero),
            multiplier: zero,
            aim: one,
            accuracy: one,
            bench,
        }
    }

    fn solve(mut self, tasks: Vec<Task>) {
        let period = if self.bench.cone.is_some() { 12 } else { 8 };
        let zero = self.bench.zero;
        let mut waiting = tasks.into_iter();
        let mut running: Vec<Option<(Task, u32)>> = (0..V::LANES).map(|_| None).collect();
        loop {
            let (mut level, mut slack, mut is_new) = (self.threshold.level, zero, zero);
            for (lane, slot) in running.iter_mut().enumerate() {
                if slot.is_none() {
                    *slot = waiting.next().map(|task| (task, 0));
                }
                // With no pixel left, the lane goes on idly with its last one.
                let Some((task, iterations)) = slot else {
                    self.accuracy.set(lane, 1.0);
                    continue;
                };
                if *iterations == 0 {
                    self.load(lane, task);
                    is_new.set(lane, 1.0);
                }
                level.set(lane, task.control.threshold());
                slack.set(lane, task.control.slack());
                self.aim.set(lane, task.control.aim);
                self.accuracy
                    .set(lane, task.control.accuracy(V::Scalar::EPSILON));
            }
            if running.iter().all(Option::is_none) {
                return;
            }
            self.relax_towards(Threshold::new(level, slack), is_new);
            for _ in 2..period {
                self.step();
                self.relax(zero.constant(1.0), zero);
            }
            self.step();
            self.relax_for_check();
            let evidence = self.check();
            for (lane, slot) in running.iter_mut().enumerate() {
                let Some((task, iterations)) = slot else {
                    continue;
                };
                *iterations += period;
                if let Some(certificate) = task.control.judge(&evidence(lane), *iterations) {
                    self.deliver(lane, task, certificate);
                    *slot = None;
                }
            }
        }
    }

    fn load(&mut self, lane: usize, task: &Task) {
        let (terms, phase) = (&task.merged.terms, &task.pixel.phase);
        self.bench
            .load(&mut self.column, lane, terms, phase, task.control.scale);
        self.multiplier.set(lane, 0.0);
    }

    fn deliver(&mut self, lane: usize, task: &mut Task, certificate: Certificate) {
        let spectrum = self.bench.spectrum(match self.bench.cone {
            Some(_) => &mut self.offer,
            None => &mut self.rows,
        });
        let (place, scale) = ((task.pixel.row, task.pixel.col), task.control.scale);
        *task.solution = Some(column::solution(spectrum, lane, scale, place, certificate));
    }

    /// The first half of an iteration, from the reflection to the feasible point.
    fn project(&mut self, accuracy: V) {
        self.bench.measure(&mut self.column, &mut self.rows);
        let secular = |multiplier| Ok::<_, Infallible>(self.column.data.secular(multiplier));
        let Ok(multiplier) = find_multiplier(self.multiplier, self.aim, accuracy, secular);
        self.multiplier = multiplier;
        self.bench
            .project(&mut self.column, multiplier, &mut self.rows);
    }

    /// The first half, and the third block's second.
    fn step(&mut self) {
        self.project(self.bench.zero.constant(LOOSE_ACCURACY));
        (self.bench).cone_step(Step::Relax, &mut self.column, &mut self.rows);
    }

    /// The second half, from that point to the next reflection. The threshold is about to grow by
    /// `factor`, and the lanes that are new start from zero.
    fn relax(&mut self, factor: V, is_new: V) {
        let (threshold, zero) = (self.threshold, self.bench.zero);
        self.haar.revise(
            self.bench.spectrum(&mut self.rows),
            &mut self.state,
            #[inline(always)]
            move |state, point| {
                let mut z = advance(*state, point);
                for part in &mut z {
                    *part = is_new.if_above(zero, zero, *part);
                }
                let reflection;
                [reflection, *state] = reflect_and_carry(z, threshold, factor);
                reflection
            },
        );
    }

    /// The same before a check, which needs `z` itself.
    fn relax_for_check(&mut self) {
        let threshold = self.threshold;
        self.haar.revise(
            self.bench.spectrum(&mut self.rows),
            &mut self.state,
            #[inline(always)]
            move |state, point| {
                *state = advance(*state, point);
                reflect(*state, threshold)
            },
        );
    }

    /// The same after a check, on to a new threshold.
    fn relax_towards(&mut self, threshold: Threshold<V>, is_new: V) {
        let factor = threshold.level / self.threshold.level;
        self.relax(factor, is_new);
        self.bench.retune(&mut self.column, factor);
        (self.threshold, self.multiplier) = (threshold, self.multiplier * factor);
    }

    /// The first half of an iteration and the third block's second, with each lane's evidence.
    fn check(&mut self) -> impl Fn(usize) -> Evidence + use<V, P> {
        self.project(self.accuracy);
        let moved = self.column.data.moved(self.multiplier);
        let (norms, residual, gain) = if self.bench.cone.is_some() {
            let (norms, residual) = self.offer_in_cone();
            (norms, residual, 1.0 + cone::WEIGHT)
        } else {
            (self.norms(), moved.residual, 1.0)
        };
        self.bench
            .cone_step(Step::Relax, &mut self.column, &mut self.rows);
        let multiplier = self.multiplier;
        move |lane| Evidence {
            objective: norms.objective.get(lane),
            residual: residual.get(lane).sqrt(),
            correlation: gain * moved.correlation.get(lane),
            normal_length: gain * multiplier.get(lane) * moved.residual.get(lane).sqrt(),
            dual_norm: norms.dual_squared.get(lane).sqrt(),
        }
    }

    /// The norms of the spectrum. It leaves what `z` carries in the state.
    fn norms(&mut self) -> Norms<V> {
        let threshold = self.threshold;
        self.haar.analyse(
            self.bench.spectrum(&mut self.rows),
            &mut self.state,
            Norms::new(self.bench.zero),
            #[inline(always)]
            move |norms, z, point| {
                *norms = norms.with::<P, false>(*z, point.value(), threshold);
                *z = carry(*z, threshold);
            },
        )
    }

    /// Projects the point onto the cone, and returns the norms and the squared residual.
    fn offer_in_cone(&mut self) -> (Norms<V>, V) {
        self.spare.copy_from_slice(&self.rows);
        self.bench
            .cone_step(Step::Dualise, &mut self.column, &mut self.rows);
        let dual_squared = self.norms().dual_squared;
        self.rows.copy_from_slice(&self.spare);
        self.bench
            .cone_step(Step::Project, &mut self.column, &mut self.rows);
        self.offer.copy_from_slice(&self.rows);
        let objective = self.haar.analyse(
            self.bench.spectrum(&mut self.rows),
            &mut self.state,
            self.bench.zero,
            #[inline(always)]
            |sum, _, point| *sum = *sum + modulus(point.value()),
        );
        let residual = self.bench.squared_residual(&self.column, &mut self.rows);
        std::mem::swap(&mut self.rows, &mut self.spare);
        (
            Norms {
                objective,
                dual_squared,
            },
            residual,
        )
    }
}
