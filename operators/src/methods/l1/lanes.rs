//! The iteration of the spectral prior: independent problems, one in each SIMD lane.
//!
//! A lane that is done takes the next pixel, so none waits for a slow neighbour. Pixels enter only
//! at a check, so each sees the same schedule of checks wherever it stands in the queue.

use super::Solution;
use super::column;
use super::control::{Control, Evidence};
use super::shrink::{Norms, Threshold, advance, carry, modulus, reflect, reflect_and_carry};
use super::terms::Merged;
use crate::acquisition::Interferogram;
use crate::simd::{Buffer, Scalar, Vector, buffer};
use crate::transform::Haar;

/// The usual iterations from one check to the next. A check costs about half of one.
pub(super) const PERIOD: u32 = 8;

/// A pixel that is waiting or being solved, and the place for its solution.
pub(super) struct Task<'a> {
    pub(super) pixel: &'a Interferogram,
    pub(super) merged: Merged,
    pub(super) control: Control,
    pub(super) solution: &'a mut Option<Solution>,
}

/// The half of an iteration that knows the samples. It holds the spectra, and the waiting pixels.
pub(super) trait DataBlock<'a, V: Vector, const P: usize> {
    /// The iterations from one check to the next.
    fn period(&self) -> u32 {
        PERIOD
    }

    /// Puts the next pixel into a lane.
    fn admit(&mut self, lane: usize) -> Option<Task<'a>>;

    /// The reflection before a step, and the feasible point after it.
    fn spectrum(&mut self) -> &mut [[V; P]];

    /// Projects onto the spectra whose residual is about `aim` or less.
    fn step(&mut self, aim: V);

    /// The same to a relative `accuracy`, with what the new point proves.
    fn check(&mut self, aim: V, accuracy: V, prior: &mut PriorBlock<V, P>) -> Proof<V>;

    /// The point that the last check spoke of.
    fn offer(&mut self) -> &[[V; P]];

    /// Tells it that the threshold has grown by `factor`.
    fn retune(&mut self, factor: V);

    /// Whether a lane's pixel is better left without a solution, for another method.
    fn gives_up(&mut self, _lane: usize, _task: &Task, _iterations: u32) -> bool {
        false
    }
}

/// The [`Evidence`] of all lanes.
pub(super) struct Proof<V> {
    pub(super) norms: Norms<V>,
    pub(super) squared_residual: V,
    pub(super) correlation: V,
    pub(super) normal_length: V,
}

impl<V: Vector> Proof<V> {
    fn of(&self, lane: usize) -> Evidence {
        Evidence {
            objective: self.norms.objective.get(lane),
            residual: self.squared_residual.get(lane).sqrt(),
            correlation: self.correlation.get(lane),
            normal_length: self.normal_length.get(lane),
            dual_norm: self.norms.dual_squared.get(lane).sqrt(),
        }
    }
}

/// Solves all pixels of `data`, whose spectra have `len` entries.
pub(super) fn solve<'a, V: Vector, const P: usize>(
    zero: V,
    len: usize,
    data: &mut dyn DataBlock<'a, V, P>,
) {
    let (one, period) = (zero.constant(1.0), data.period());
    let mut prior = PriorBlock {
        haar: Haar::new(zero, len),
        state: buffer([zero; P], len),
        threshold: Threshold::new(one, zero),
    };
    let (mut aim, mut accuracy) = (one, one);
    let mut running: Vec<Option<(Task, u32)>> = (0..V::LANES).map(|_| None).collect();
    loop {
        crate::interruption::poll();
        let (mut level, mut slack, mut is_new) = (prior.threshold.level, zero, zero);
        for (lane, slot) in running.iter_mut().enumerate() {
            if slot.is_none() {
                *slot = data.admit(lane).map(|task| (task, 0));
            }
            // With no pixel left, the lane goes on idly with its last one.
            let Some((task, iterations)) = slot else {
                accuracy.set(lane, 1.0);
                continue;
            };
            is_new.set(lane, f64::from(*iterations == 0));
            level.set(lane, task.control.threshold());
            slack.set(lane, task.control.slack());
            aim.set(lane, task.control.aim);
            accuracy.set(lane, task.control.accuracy(V::Scalar::EPSILON));
        }
        if running.iter().all(Option::is_none) {
            return;
        }
        let factor = level / prior.threshold.level;
        prior.relax(data.spectrum(), factor, is_new);
        prior.threshold = Threshold::new(level, slack);
        data.retune(factor);
        for _ in 2..period {
            data.step(aim);
            prior.relax(data.spectrum(), one, zero);
        }
        data.step(aim);
        prior.relax_for_check(data.spectrum());
        let proof = data.check(aim, accuracy, &mut prior);
        for (lane, slot) in running.iter_mut().enumerate() {
            let Some((task, iterations)) = slot else {
                continue;
            };
            *iterations += period;
            if let Some(certificate) = task.control.judge(&proof.of(lane), *iterations) {
                let (place, scale) = ((task.pixel.row, task.pixel.col), task.control.scale);
                let solution = column::solution(data.offer(), lane, scale, place, certificate);
                *task.solution = Some(solution);
                *slot = None;
            } else if data.gives_up(lane, task, *iterations) {
                *slot = None;
            }
        }
    }
}

/// The half of an iteration that knows the l1 norm.
pub(super) struct PriorBlock<V: Vector, const P: usize> {
    haar: Haar<V, P>,
    /// `z` for a check. In between, what it [carries](carry), which saves a thresholding.
    state: Buffer<[V; P]>,
    threshold: Threshold<V>,
}

impl<V: Vector, const P: usize> PriorBlock<V, P> {
    /// From the feasible point to the next reflection. The threshold is about to grow by `factor`,
    /// and the lanes that are new start from zero.
    fn relax(&mut self, spectrum: &mut [[V; P]], factor: V, is_new: V) {
        let (threshold, zero) = (self.threshold, factor.constant(0.0));
        self.haar.revise(
            spectrum,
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
    fn relax_for_check(&mut self, spectrum: &mut [[V; P]]) {
        let threshold = self.threshold;
        self.haar.revise(
            spectrum,
            &mut self.state,
            #[inline(always)]
            move |state, point| {
                *state = advance(*state, point);
                reflect(*state, threshold)
            },
        );
    }

    /// The norms of the spectrum. It leaves what `z` carries in the state, so a check calls it once.
    pub(super) fn norms(&mut self, spectrum: &mut [[V; P]]) -> Norms<V> {
        let threshold = self.threshold;
        self.haar.analyse(
            spectrum,
            &mut self.state,
            Norms::new(threshold.level.constant(0.0)),
            #[inline(always)]
            move |norms, z, point| {
                *norms = norms.with::<P, false>(*z, point.value(), threshold);
                *z = carry(*z, threshold);
            },
        )
    }

    /// The l1 norm of any spectrum.
    pub(super) fn objective(&mut self, spectrum: &mut [[V; P]]) -> V {
        self.haar.analyse(
            spectrum,
            &mut self.state,
            self.threshold.level.constant(0.0),
            #[inline(always)]
            |sum, _, point| *sum = *sum + modulus(point.value()),
        )
    }
}
