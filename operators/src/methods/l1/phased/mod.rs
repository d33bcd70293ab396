//! The spectral prior's data block for even spectra under an instrument's phase.
//!
//! Let `B = C √W A`, where `C` takes off the free offset, and let `e` be the weighted misfits. The
//! projection onto the data moves the spectrum by `Bᵀs`. Here `s = μr`, the residual afterwards is
//! `r = (I + μG)⁻¹ e` with `G = B Bᵀ`, and `μ ≥ 0` makes `‖r‖` the radius. A band is part of `B`.
//!
//! A phase makes the samples on the two sides of the origin nearly dependent, so `G` is not diagonal.
//! There are two ways to find `s` all the same: a cheap one that [lags](lagged), and an [exact](exact)
//! one. Certificates rest on the transforms alone, and hold for any `s`.

mod exact;
mod lagged;
mod samples;

use super::lanes::{self, DataBlock, PriorBlock, Proof, Task};
use super::multiplier::LOOSE_ACCURACY;
use super::{Domain, Settings, Solver};
use crate::linalg::lanes::{add, dot};
use crate::simd::{Buffer, Kernel, Vector, buffer, vectorised};
use exact::Gram;
use samples::{Plan, Samples};

/// How `s` is found, in the order in which a pixel tries them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Projection {
    Lagged,
    Exact,
}

impl Projection {
    /// Whether a pixel that has a phase, and so many merged samples, should try it.
    pub(super) fn suits(self, settings: &Settings, terms: usize) -> bool {
        let len = settings.grid.samples();
        let is_cheap = match self {
            // A band makes most samples nearly dependent.
            Self::Lagged => settings.band.is_none(),
            Self::Exact => exact::is_affordable(len, terms),
        };
        // The folded Haar transform needs 16 entries.
        settings.domain == Domain::Even && len >= 16 && terms > 0 && is_cheap
    }
}

/// Pixels whose controls do not know yet what is unexplained. Some may be left without a solution.
pub(super) struct Queue<'a> {
    pub(super) solver: &'a Solver,
    pub(super) projection: Projection,
    pub(super) tasks: Vec<Task<'a>>,
}

impl Kernel for Queue<'_> {
    type Output = ();

    fn run<V: Vector>(self, zero: V) {
        let plan = Plan::new(self.solver.settings(), &self.tasks);
        let is_exact = self.projection == Projection::Exact;
        let mut block = Phased {
            solver: self.solver,
            waiting: self.tasks.into_iter(),
            ready: Vec::new(),
            staged: Samples::new(zero, &plan),
            samples: Samples::new(zero, &plan),
            grams: is_exact.then(|| [(); 2].map(|()| Gram::new(zero, plan.order))),
            spectrum: buffer(zero, plan.len / 2 + 1),
            moved: buffer(zero, plan.len / 2 + 1),
            scan: buffer(zero, plan.len),
            misfits: buffer(zero, plan.order),
            normal: buffer(zero, plan.order),
            multiplier: zero,
            is_new: zero,
            plan,
        };
        lanes::solve(zero, block.plan.len, &mut block);
    }
}

struct Phased<'a, V: Vector> {
    solver: &'a Solver,
    plan: Plan<V>,
    waiting: std::vec::IntoIter<Task<'a>>,
    /// Pixels are prepared a vector at a time. These are ready, each with its lane of `staged`.
    ready: Vec<(usize, Task<'a>)>,
    staged: Samples<V>,
    /// The pixels that are being solved.
    samples: Samples<V>,
    /// For the exact projection: that of the staged pixels, and that of those being solved.
    grams: Option<[Gram<V>; 2]>,
    spectrum: Buffer<V>,
    /// `Bᵀs`.
    moved: Buffer<V>,
    scan: Buffer<V>,
    misfits: Buffer<V>,
    /// `s`.
    normal: Buffer<V>,
    multiplier: V,
    /// Positive in the lanes that were filled since the last check.
    is_new: V,
}

impl<V: Vector> Phased<'_, V> {
    /// Prepares the next vector of pixels, and settles their budgets.
    fn stage(&mut self) {
        let tasks: Vec<Task> = self.waiting.by_ref().take(V::LANES).collect();
        self.staged.load(&self.plan, &tasks);
        let mut enough = self.is_new.constant(0.0);
        for (lane, task) in tasks.iter().enumerate() {
            enough.set(lane, task.control.spare_budget());
        }
        let unexplained = (self.staged).unexplained(&self.plan, enough, &mut self.scan);
        let projection = match &mut self.grams {
            Some([staged, _]) => {
                staged.factor(&self.plan, &self.staged);
                Projection::Exact
            }
            None => Projection::Lagged,
        };
        for (lane, mut task) in tasks.into_iter().enumerate() {
            let totals = &mut task.merged.totals;
            totals.unexplained = unexplained.get(lane) * task.control.scale.powi(2);
            let control = task.control.under_phase(self.solver, totals, projection);
            if let Some(certificate) = control.trivial() {
                *task.solution = Some(self.solver.zero_solution(task.pixel, certificate));
            } else if control.precision as usize <= task.control.precision as usize {
                self.ready.push((lane, Task { control, ..task }));
            }
        }
    }

    /// From the reflection to the feasible point, or nearly so.
    fn project(&mut self, aim: V, accuracy: V) {
        let (plan, samples, scan) = (&self.plan, &self.samples, &mut self.scan[..]);
        let (misfits, normal) = (&mut self.misfits[..], &mut self.normal[..]);
        let goal = [self.multiplier, aim, accuracy];
        self.multiplier = if let Some([_, gram]) = &mut self.grams {
            plan.confine(&mut self.spectrum);
            samples.compare(plan, &self.spectrum, scan, misfits);
            gram.find_normal(goal, misfits, normal)
        } else {
            add(&mut self.moved, &self.spectrum);
            samples.compare(plan, &self.moved, scan, misfits);
            lagged::find_normal(samples, goal, misfits, normal)
        };
        samples.adjoint(plan, normal, scan, &mut self.moved);
        plan.confine(&mut self.moved);
        add(&mut self.spectrum, &self.moved);
    }
}

impl<'a, V: Vector> DataBlock<'a, V, 1> for Phased<'a, V> {
    fn admit(&mut self, lane: usize) -> Option<Task<'a>> {
        while self.ready.is_empty() && self.waiting.len() > 0 {
            self.stage();
        }
        let (source, task) = self.ready.pop()?;
        self.samples.copy_lane(lane, &self.staged, source);
        if let Some([staged, gram]) = &mut self.grams {
            gram.copy_lane(lane, staged, source);
        }
        self.is_new.set(lane, 1.0);
        Some(task)
    }

    fn spectrum(&mut self) -> &mut [[V; 1]] {
        self.spectrum.as_chunks_mut().0
    }

    fn step(&mut self, aim: V) {
        self.project(aim, aim.constant(LOOSE_ACCURACY));
    }

    fn check(&mut self, aim: V, accuracy: V, prior: &mut PriorBlock<V, 1>) -> Proof<V> {
        // One more Newton step follows, which squares the error.
        self.project(aim, accuracy.sqrt());
        (self.samples).compare(
            &self.plan,
            &self.spectrum,
            &mut self.scan,
            &mut self.misfits,
        );
        let norms = prior.norms(self.spectrum());
        vectorised!(aim, {
            let squared_residual = dot(aim, &self.misfits, &self.misfits);
            if let Some([_, gram]) = &mut self.grams {
                gram.learn(aim, squared_residual.sqrt());
            }
            Proof {
                norms,
                squared_residual,
                correlation: dot(aim, &self.normal, &self.samples.targets),
                normal_length: dot(aim, &self.normal, &self.normal).sqrt(),
            }
        })
    }

    fn offer(&mut self) -> &[[V; 1]] {
        self.spectrum.as_chunks().0
    }

    fn retune(&mut self, factor: V) {
        vectorised!(factor, {
            let (zero, is_new) = (factor.constant(0.0), self.is_new);
            let multiplier = std::slice::from_mut(&mut self.multiplier);
            for values in [&mut self.moved[..], &mut self.normal[..], multiplier] {
                for value in values {
                    *value = is_new.if_above(zero, zero, *value * factor);
                }
            }
            self.is_new = zero;
        });
    }

    fn gives_up(&mut self, lane: usize, task: &Task, iterations: u32) -> bool {
        let multiplier = self.multiplier.get(lane);
        match &mut self.grams {
            Some([_, gram]) => gram.gives_up(lane, multiplier, iterations),
            None => lagged::gives_up(self.plan.len, task, multiplier, iterations),
        }
    }
}
