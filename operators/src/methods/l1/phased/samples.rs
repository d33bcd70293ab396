//! The samples of a vector of pixels under their phases: the operator `B = C √W A` and its adjoint.

use crate::linalg::lanes::{dot, subtract};
use crate::methods::l1::Settings;
use crate::methods::l1::lanes::Task;
use crate::methods::l1::plain::LEAST_SQUARES_STEPS;
use crate::simd::{Buffer, Scalar, Vector, buffer, vectorised};
use crate::transform::phased::{PhasedFourier, Phasor, cycles, phasor};
use std::ops::RangeInclusive;

/// Least squares ignores directions whose eigenvalue is below this many rounding errors of the trace.
const LEAST_EIGENVALUE: f64 = 4.0;

/// What all pixels share.
pub(super) struct Plan<V: Vector> {
    pub(super) fourier: PhasedFourier<V>,
    pub(super) len: usize,
    /// The terms of a lane. Those with fewer are padded with weight zero.
    pub(super) order: usize,
    /// The slots of a pixel with all terms. Lanes with these are served by whole vectors, and the
    /// others number by number, so that a pixel with a saturated sample slows only itself.
    pub(super) usual: Vec<usize>,
    band: RangeInclusive<usize>,
    free_offset: bool,
}

impl<V: Vector> Plan<V> {
    pub(super) fn new(settings: &Settings, tasks: &[Task]) -> Self {
        let fullest = tasks.iter().max_by_key(|task| task.merged.terms.len());
        let usual: Vec<usize> = fullest.into_iter().flat_map(slots).collect();
        let len = settings.grid.samples();
        Self {
            fourier: PhasedFourier::new(len),
            len,
            order: usual.len(),
            usual,
            band: settings.band.clone().unwrap_or(0..=len / 2),
            free_offset: settings.free_offset,
        }
    }

    /// Sets a spectrum to zero outside the band.
    pub(super) fn confine(&self, spectrum: &mut [V]) {
        let zero = spectrum[0].constant(0.0);
        spectrum[..*self.band.start()].fill(zero);
        spectrum[self.band.end() + 1..].fill(zero);
    }
}

fn slots<'t>(task: &'t Task) -> impl Iterator<Item = usize> + 't {
    task.merged.terms.iter().map(|term| term.slot)
}

pub(super) fn copy_lane<V: Vector>(targets: &mut [V], lane: usize, sources: &[V], source: usize) {
    for (target, from) in targets.iter_mut().zip(sources) {
        target.lanes_mut()[lane] = from.lanes()[source];
    }
}

/// Those of one pixel in each lane.
pub(super) struct Samples<V: Vector> {
    pub(super) phasors: Buffer<Phasor<V>>,
    /// `√w` of each term.
    pub(super) roots: Buffer<V>,
    /// `√w · target` of each term.
    pub(super) targets: Buffer<V>,
    /// `Σ w`, which is about the trace of `G`.
    pub(super) weight: V,
    /// `1/Σ w` if the offset is free, else zero.
    pub(super) centring: V,
    /// The lanes whose slots are not the usual ones, with their own.
    pub(super) unusual: Vec<(usize, Vec<usize>)>,
}

impl<V: Vector> Samples<V> {
    pub(super) fn new(zero: V, plan: &Plan<V>) -> Self {
        Self {
            phasors: buffer([zero; 2], plan.len / 2),
            roots: buffer(zero, plan.order),
            targets: buffer(zero, plan.order),
            weight: zero.constant(1.0),
            centring: zero,
            unusual: Vec::new(),
        }
    }

    /// Takes up to a vector of pixels, each divided by its scale.
    pub(super) fn load(&mut self, plan: &Plan<V>, tasks: &[Task]) {
        let zero = self.weight.constant(0.0);
        self.roots.fill(zero);
        self.targets.fill(zero);
        self.unusual.clear();
        for (lane, task) in tasks.iter().enumerate() {
            let (weight, factor) = (task.merged.totals.weight, task.control.scale.recip());
            for (j, term) in task.merged.terms.iter().enumerate() {
                self.roots[j].set(lane, term.weight);
                self.targets[j].set(lane, term.target[0] * factor);
            }
            self.weight.set(lane, weight);
            (self.centring).set(lane, f64::from(plan.free_offset) / weight);
            if !slots(task).eq(plan.usual.iter().copied()) {
                self.unusual.push((lane, slots(task).collect()));
            }
        }
        vectorised!(zero, {
            for (root, target) in self.roots.iter_mut().zip(&mut self.targets[..]) {
                *root = root.sqrt();
                *target = *target * *root;
            }
            let phases: Vec<&[f32]> = tasks.iter().map(|task| &task.pixel.phase[..]).collect();
            for (v, entry) in self.phasors.iter_mut().enumerate() {
                *entry = [zero; 2];
                for (angle, phase) in entry[0].lanes_mut().iter_mut().zip(&phases) {
                    *angle = V::Scalar::of(cycles(phase[v]));
                }
            }
            for entry in self.phasors.iter_mut() {
                *entry = phasor(entry[0]);
            }
        });
    }

    /// Starts a lane with the pixel in a lane of another.
    pub(super) fn copy_lane(&mut self, lane: usize, other: &Self, source: usize) {
        let phasors = self.phasors.as_flattened_mut();
        copy_lane(phasors, lane, other.phasors.as_flattened(), source);
        copy_lane(&mut self.roots, lane, &other.roots, source);
        copy_lane(&mut self.targets, lane, &other.targets, source);
        self.weight.set(lane, other.weight.get(source));
        self.centring.set(lane, other.centring.get(source));
        self.unusual.retain(|own| own.0 != lane);
        let own = other.unusual.iter().find(|own| own.0 == source);
        self.unusual.extend(own.map(|own| (lane, own.1.clone())));
    }

    /// Sets `values = Bx`. `scan` is scratch, here and below.
    fn measure(&self, plan: &Plan<V>, spectrum: &[V], scan: &mut [V], values: &mut [V]) {
        plan.fourier.scan(spectrum, &self.phasors, scan);
        vectorised!(self.weight, {
            for (value, &slot) in values.iter_mut().zip(&plan.usual) {
                *value = scan[slot];
            }
            for &(lane, ref own) in &self.unusual {
                for (value, &slot) in values.iter_mut().zip(own) {
                    value.lanes_mut()[lane] = scan[slot].lanes()[lane];
                }
            }
            for (value, &root) in values.iter_mut().zip(&self.roots[..]) {
                *value = *value * root;
            }
            self.centre(values);
        });
    }

    /// Sets the weighted misfits of a spectrum.
    pub(super) fn compare(&self, plan: &Plan<V>, x: &[V], scan: &mut [V], misfits: &mut [V]) {
        self.measure(plan, x, scan, misfits);
        vectorised!(self.weight, {
            for (misfit, &target) in misfits.iter_mut().zip(&self.targets[..]) {
                *misfit = target - *misfit;
            }
        });
    }

    /// Centres the values, and sets `x = Bᵀ values`.
    pub(super) fn adjoint(&self, plan: &Plan<V>, values: &mut [V], scan: &mut [V], x: &mut [V]) {
        let rows = &mut *scan;
        vectorised!(self.weight, {
            self.centre(values);
            rows.fill(self.weight.constant(0.0));
            for ((&value, &root), &slot) in values.iter().zip(&self.roots[..]).zip(&plan.usual) {
                rows[slot] = value * root;
            }
            for &(lane, ref own) in &self.unusual {
                for &slot in &plan.usual {
                    rows[slot].set(lane, 0.0);
                }
                for ((value, root), &slot) in values.iter().zip(&self.roots[..]).zip(own) {
                    rows[slot].set(lane, value.get(lane) * root.get(lane));
                }
            }
        });
        plan.fourier.adjoint(scan, &self.phasors, x);
    }

    #[inline(always)]
    fn centre(&self, values: &mut [V]) {
        let offset = dot(self.weight, values, &self.roots) * self.centring;
        subtract(values, offset, &self.roots);
    }

    /// The twin of [`Operator::unexplained`](crate::methods::l1::plain::Operator::unexplained), as
    /// conjugate residuals on `G`. Each direction is made orthogonal to all earlier ones, without
    /// which single precision would leave more than double does. The band plays no part.
    pub(super) fn unexplained(&self, plan: &Plan<V>, enough: V, scan: &mut [V]) -> V {
        let zero = enough.constant(0.0);
        let (mut misfits, mut gradient) = (self.targets.clone(), buffer(zero, plan.len / 2 + 1));
        let mut directions = buffer(zero, LEAST_SQUARES_STEPS * plan.order);
        vectorised!(zero, {
            let least = self.weight * zero.constant(LEAST_EIGENVALUE * V::Scalar::EPSILON);
            let mut left = dot(zero, &misfits, &misfits);
            for step in 0..LEAST_SQUARES_STEPS {
                if (left - enough).largest() <= 0.0 {
                    break;
                }
                let (earlier, rest) = directions.split_at_mut(step * plan.order);
                let new = &mut rest[..plan.order];
                new.copy_from_slice(&misfits);
                self.adjoint(plan, new, scan, &mut gradient);
                self.measure(plan, &gradient, scan, new);
                for old in earlier.chunks_exact(plan.order) {
                    subtract(new, dot(zero, new, old), old);
                }
                let squared = left.if_above(enough, dot(zero, new, new), zero);
                let rounding = (left * least).mul_add(least, zero.constant(V::Scalar::TINY));
                let scale = squared.if_above(rounding, zero.constant(1.0) / squared.sqrt(), zero);
                for entry in new.iter_mut() {
                    *entry = *entry * scale;
                }
                let along = dot(zero, new, &misfits);
                subtract(&mut misfits, along, new);
                left = dot(zero, &misfits, &misfits);
            }
            left
        })
    }
}
