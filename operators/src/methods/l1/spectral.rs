//! The spectral prior's data block for any domain: samples are orthonormal coordinates, and what
//! else is asked of a spectrum goes into a third block.

use super::Settings;
use super::column::{Bench, Column};
use super::cone::{self, Step};
use super::lanes::{self, DataBlock, PriorBlock, Proof, Task};
use super::multiplier::{LOOSE_ACCURACY, find_multiplier};
use super::shrink::Norms;
use crate::simd::{Buffer, Kernel, Vector, buffer};
use std::convert::Infallible;

pub(super) struct Queue<'a> {
    pub(super) settings: &'a Settings,
    pub(super) has_phase: bool,
    pub(super) tasks: Vec<Task<'a>>,
}

impl Kernel for Queue<'_> {
    type Output = ();

    fn run<V: Vector>(self, zero: V) {
        let len = self.settings.grid.samples();
        match self.settings.layout(self.has_phase).planes() {
            1 => lanes::solve(zero, len, &mut Orthonormal::<V, 1>::new(zero, self)),
            _ => lanes::solve(zero, len, &mut Orthonormal::<V, 2>::new(zero, self)),
        }
    }
}

struct Orthonormal<'a, V: Vector, const P: usize> {
    waiting: std::vec::IntoIter<Task<'a>>,
    bench: Bench<V, P>,
    column: Column<V>,
    rows: Buffer<V>,
    /// With a third block: the point's projection onto the cone, and scratch.
    offer: Buffer<V>,
    spare: Buffer<V>,
    multiplier: V,
}

impl<'a, V: Vector, const P: usize> Orthonormal<'a, V, P> {
    fn new(zero: V, queue: Queue<'a>) -> Self {
        let bench = Bench::new(zero, queue.settings, queue.has_phase);
        let terms = queue.tasks.iter().map(|task| task.merged.terms.len()).max();
        let for_cone = buffer(
            zero,
            bench.cone.as_ref().map_or(0, |_| bench.fourier.rows()),
        );
        Self {
            waiting: queue.tasks.into_iter(),
            column: bench.column(terms.unwrap_or(0)),
            rows: bench.rows(),
            offer: for_cone.clone(),
            spare: for_cone,
            multiplier: zero,
            bench,
        }
    }

    /// From the reflection to the feasible point.
    fn project(&mut self, aim: V, accuracy: V) {
        self.bench.measure(&mut self.column, &mut self.rows);
        let secular = |multiplier| Ok::<_, Infallible>(self.column.data.secular(multiplier));
        let Ok(multiplier) = find_multiplier(self.multiplier, aim, accuracy, secular);
        self.multiplier = multiplier;
        self.bench
            .project(&mut self.column, multiplier, &mut self.rows);
    }

    fn cone_step(&mut self, step: Step) {
        self.bench.cone_step(step, &mut self.column, &mut self.rows);
    }

    /// Projects the point onto the cone, and returns the norms and the squared residual.
    fn offer_in_cone(&mut self, prior: &mut PriorBlock<V, P>) -> (Norms<V>, V) {
        self.spare.copy_from_slice(&self.rows);
        self.cone_step(Step::Dualise);
        let mut norms = prior.norms(self.spectrum());
        self.rows.copy_from_slice(&self.spare);
        self.cone_step(Step::Project);
        self.offer.copy_from_slice(&self.rows);
        norms.objective = prior.objective(self.spectrum());
        let residual = self.bench.squared_residual(&self.column, &mut self.rows);
        std::mem::swap(&mut self.rows, &mut self.spare);
        (norms, residual)
    }
}

impl<'a, V: Vector, const P: usize> DataBlock<'a, V, P> for Orthonormal<'a, V, P> {
    fn period(&self) -> u32 {
        // A third block's check costs more.
        match self.bench.cone {
            Some(_) => lanes::PERIOD * 3 / 2,
            None => lanes::PERIOD,
        }
    }

    fn admit(&mut self, lane: usize) -> Option<Task<'a>> {
        let task = self.waiting.next()?;
        let (terms, phase) = (&task.merged.terms, &task.pixel.phase);
        self.bench
            .load(&mut self.column, lane, terms, phase, task.control.scale);
        self.multiplier.set(lane, 0.0);
        Some(task)
    }

    fn spectrum(&mut self) -> &mut [[V; P]] {
        self.bench.spectrum(&mut self.rows)
    }

    fn step(&mut self, aim: V) {
        self.project(aim, aim.constant(LOOSE_ACCURACY));
        self.cone_step(Step::Relax);
    }

    fn check(&mut self, aim: V, accuracy: V, prior: &mut PriorBlock<V, P>) -> Proof<V> {
        self.project(aim, accuracy);
        let moved = self.column.data.moved(self.multiplier);
        let ((norms, squared_residual), gain) = match self.bench.cone {
            Some(_) => (self.offer_in_cone(prior), 1.0 + cone::WEIGHT),
            None => ((prior.norms(self.spectrum()), moved.residual), 1.0),
        };
        self.cone_step(Step::Relax);
        let gain = aim.constant(gain);
        Proof {
            norms,
            squared_residual,
            correlation: gain * moved.correlation,
            normal_length: gain * self.multiplier * moved.residual.sqrt(),
        }
    }

    fn offer(&mut self) -> &[[V; P]] {
        self.bench.spectrum(match self.bench.cone {
            Some(_) => &mut self.offer,
            None => &mut self.rows,
        })
    }

    fn retune(&mut self, factor: V) {
        self.bench.retune(&mut self.column, factor);
        self.multiplier = self.multiplier * factor;
    }
}
