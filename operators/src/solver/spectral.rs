//! The spectral prior: independent problems, one in each SIMD lane.
//!
//! A lane that is done takes the next pixel, so none waits for a slow neighbour. Pixels enter only
//! at a check, so each sees the same schedule of checks wherever it stands in the queue.

use super::column::{self, Bench, Column};
use super::cone::{self, Step};
use super::control::{Control, Evidence};
use super::data::find_multiplier;
use super::merge::Merged;
use super::shrink::{Norms, reflect, relax, retune};
use super::{Settings, Solution};
use crate::acquisition::Interferogram;
use crate::simd::{Buffer, Kernel, Scalar, Vector, buffer, bytes};
use std::convert::Infallible;

/// How closely a projection between checks meets its radius before its last Newton step.
pub(super) const LOOSE_ACCURACY: f64 = 0.2;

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
    column: Column<V>,
    state: Buffer<[V; P]>,
    /// With a third block: the point, and its projection onto the cone.
    point: Buffer<V>,
    offer: Buffer<V>,
    threshold: V,
    multiplier: V,
    aim: V,
    accuracy: V,
}

impl<V: Vector, const P: usize> Lanes<V, P> {
    fn new(zero: V, queue: &Queue) -> Self {
        let mut bench = Bench::new(zero, queue.settings, queue.has_phase);
        let terms = queue.tasks.iter().map(|task| task.merged.terms.len()).max();
        let column = bench.column(terms.unwrap_or(0));
        let one = zero.constant(1.0);
        Self {
            state: buffer([zero; P], bench.len),
            point: column.cone_state.clone(),
            offer: column.cone_state.clone(),
            threshold: one,
            multiplier: zero,
            aim: one,
            accuracy: one,
            bench,
            column,
        }
    }

    fn solve(mut self, tasks: Vec<Task>) {
        let period = if self.bench.cone.is_some() { 12 } else { 4 };
        let loose = self.bench.zero.constant(LOOSE_ACCURACY);
        let mut waiting = tasks.into_iter();
        let mut running: Vec<Option<(Task, u32)>> = (0..V::LANES).map(|_| None).collect();
        loop {
            for (lane, slot) in running
                .iter_mut()
                .enumerate()
                .filter(|(_, slot)| slot.is_none())
            {
                *slot = waiting.next().map(|task| (task, 0));
                self.load(lane, slot.as_ref().map(|(task, _)| task));
            }
            if running.iter().all(Option::is_none) {
                return;
            }
            for _ in 1..period {
                self.project(loose);
                self.relax();
            }
            let evidence = self.check();
            let mut threshold = self.threshold;
            for (lane, slot) in running.iter_mut().enumerate() {
                let Some((task, iterations)) = slot else {
                    continue;
                };
                *iterations += period;
                let verdict = task.control.judge(&evidence(lane), *iterations);
                self.aim.set(lane, task.control.aim);
                self.accuracy
                    .set(lane, task.control.accuracy(V::Scalar::EPSILON));
                threshold.set(lane, task.control.threshold());
                let Some(certificate) = verdict else { continue };
                let spectrum = match self.bench.cone {
                    Some(_) => &self.offer[..],
                    None => self.bench.fourier.spectrum(),
                };
                let (place, scale) = ((task.pixel.row, task.pixel.col), task.control.scale);
                *task.solution = Some(column::solution::<V, P>(
                    spectrum,
                    lane,
                    scale,
                    place,
                    certificate,
                ));
                *slot = None;
            }
            self.retune(threshold);
        }
    }

    fn retune(&mut self, threshold: V) {
        if bytes(&[threshold]) != bytes(&[self.threshold]) {
            let factor = threshold / self.threshold;
            retune(&mut self.state, self.threshold, factor);
            self.bench.retune(&mut self.column, factor);
            (self.threshold, self.multiplier) = (threshold, self.multiplier * factor);
        }
    }

    /// Starts a pixel in a lane. With none left, the lane goes on idly with its last one.
    fn load(&mut self, lane: usize, task: Option<&Task>) {
        let Some(Task {
            pixel,
            merged,
            control,
            ..
        }) = task
        else {
            self.accuracy.set(lane, 1.0);
            return;
        };
        self.bench.load(
            &mut self.column,
            lane,
            &merged.terms,
            &pixel.phase,
            control.scale,
        );
        self.state
            .as_flattened_mut()
            .iter_mut()
            .for_each(|z| z.set(lane, 0.0));
        self.threshold.set(lane, control.threshold());
        self.multiplier.set(lane, 0.0);
        self.aim.set(lane, control.aim);
        self.accuracy
            .set(lane, control.accuracy(V::Scalar::EPSILON));
    }

    /// The first half of an iteration, which leaves the feasible point in the spectrum.
    fn project(&mut self, accuracy: V) -> super::data::Moved<V> {
        let (state, threshold) = (&self.state[..], self.threshold);
        self.bench.measure(
            &mut self.column,
            #[inline(always)]
            move |i| reflect(state[i], threshold),
        );
        let secular = |multiplier| Ok::<_, Infallible>(self.column.data.secular(multiplier));
        let Ok(multiplier) = find_multiplier(self.multiplier, self.aim, accuracy, secular);
        self.multiplier = multiplier;
        self.bench.project(&mut self.column, multiplier)
    }

    /// The second half.
    fn relax(&mut self) {
        self.bench.cone_step(Step::Relax, &mut self.column);
        let (state, threshold) = (&mut self.state[..], self.threshold);
        self.bench.analyse(
            (),
            #[inline(always)]
            move |(), i, point| state[i] = relax::<V, P, false>(state[i], point, threshold),
        );
    }

    fn norms(&mut self) -> Norms<V> {
        let (state, threshold) = (&self.state[..], self.threshold);
        self.bench.analyse(
            Norms::new(self.bench.zero),
            #[inline(always)]
            move |norms, i, point| norms.with::<P, false>(state[i], point, threshold),
        )
    }

    /// An iteration that also yields each lane's evidence.
    fn check(&mut self) -> impl Fn(usize) -> Evidence + use<V, P> {
        let moved = self.project(self.accuracy);
        let (norms, residual, gain) = if self.bench.cone.is_some() {
            let (norms, residual) = self.offer_in_cone();
            (norms, residual, 1.0 + cone::WEIGHT)
        } else {
            (self.norms(), moved.residual, 1.0)
        };
        self.relax();
        let multiplier = self.multiplier;
        move |lane| Evidence {
            objective: norms.objective.get(lane),
            residual: residual.get(lane).sqrt(),
            correlation: gain * moved.correlation.get(lane),
            normal_length: gain * multiplier.get(lane) * moved.residual.get(lane).sqrt(),
            dual_norm: norms.dual_squared.get(lane).sqrt(),
        }
    }

    /// Projects the point onto the cone, and returns the norms and the squared residual.
    fn offer_in_cone(&mut self) -> (Norms<V>, V) {
        self.point.copy_from_slice(self.bench.fourier.spectrum());
        self.bench.cone_step(Step::Dualise, &mut self.column);
        let dual_squared = self.norms().dual_squared;
        self.bench.fourier.spectrum().copy_from_slice(&self.point);
        self.bench.cone_step(Step::Project, &mut self.column);
        self.offer.copy_from_slice(self.bench.fourier.spectrum());
        let objective = self.norms().objective;
        let residual = self.bench.squared_residual(&self.column);
        self.bench.fourier.spectrum().copy_from_slice(&self.point);
        (
            Norms {
                objective,
                dual_squared,
            },
            residual,
        )
    }
}
