//! The third block: what the domain and the band ask of the spectrum, entry by entry.
//!
//! It has a state `z` of its own, with `a` its projection onto the cone. The data projection acts
//! on the weighted mean of both blocks' reflections, and yields the point `x`. That point fits the
//! data but only nears the cone, so the solution offered is its projection.

use super::{Domain, Settings};
use crate::simd::{Vector, vectorised};
use crate::transform::Layout;
use std::ops::RangeInclusive;

/// The weight of this block against the l1 block.
pub(crate) const WEIGHT: f64 = 0.7;

#[derive(Debug, Clone)]
pub(crate) struct Cone {
    domain: Domain,
    band: RangeInclusive<usize>,
}

/// What to do with the spectrum `x` and the state `z`.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    /// Replace the l1 block's reflection `x` by the mean of both blocks' reflections.
    Mix,
    /// Advance `z` towards `x`.
    Relax,
    /// Replace `x` by the point whose distance from the l1 block's reflection is the dual
    /// direction: the data block's normal, less an exact normal of the cone.
    Dualise,
    /// Replace `x` by its projection.
    Project,
}

impl Cone {
    /// The cone, unless the layout alone keeps a spectrum in it.
    pub(crate) fn needed(settings: &Settings, layout: Layout) -> Option<Self> {
        let is_implied = matches!(
            (settings.domain, layout),
            (Domain::Complex, _) | (Domain::Real, Layout::Real) | (Domain::Even, Layout::Cosine)
        );
        (!is_implied || settings.band.is_some()).then(|| Self {
            domain: settings.domain,
            band: settings
                .band
                .clone()
                .unwrap_or(0..=settings.grid.samples() / 2),
        })
    }

    pub(crate) fn apply<V: Vector>(&self, step: Step, planes: usize, x: &mut [V], z: &mut [V]) {
        let (weight, relaxation) = (WEIGHT, super::shrink::RELAXATION);
        let (len, like) = (x.len() / planes, x[0]);
        // An odd length is one side of an even spectrum.
        let is_folded = len % 2 == 1;
        let half = if is_folded { len - 1 } else { len / 2 };
        macro_rules! each {
            ($source:ident, |$x:ident, $z:ident, $a:ident| $new:expr) => {
                vectorised!(like, {
                    for v in 0..=half {
                        let mirror = if is_folded { v } else { (len - v) & (len - 1) };
                        for plane in 0..planes {
                            let (own, other) = (v * planes + plane, mirror * planes + plane);
                            let projected = self.project(v, plane, $source[own], $source[other]);
                            let ($x, $z, $a) = (x[own], z[own], projected[0]);
                            (x[own], z[own]) = $new;
                            if other != own {
                                let ($x, $z, $a) = (x[other], z[other], projected[1]);
                                (x[other], z[other]) = $new;
                            }
                        }
                    }
                })
            };
        }
        match step {
            Step::Mix => each!(z, |x, z, a| {
                (
                    (a + a - z - x).mul_add(a.constant(weight / (1.0 + weight)), x),
                    z,
                )
            }),
            Step::Relax => each!(z, |x, z, a| (x, (x - a).mul_add(a.constant(relaxation), z))),
            Step::Dualise => each!(z, |x, z, a| ((x - a).mul_add(a.constant(weight), x), z)),
            Step::Project => each!(x, |_x, z, a| (a, z)),
        }
    }

    /// Keeps `a` and scales the normal `z - a` along with the l1 block's threshold.
    pub(crate) fn retune<V: Vector>(&self, planes: usize, z: &mut [V], factor: V) {
        let mut projected = z.to_vec();
        self.apply(Step::Project, planes, &mut projected, z);
        vectorised!(factor, {
            let change = factor - factor.constant(1.0);
            for (z, &a) in z.iter_mut().zip(&projected) {
                *z = (*z - a).mul_add(change, *z);
            }
        });
    }

    /// The projection of one part of the entries `v` and `N - v`.
    #[inline(always)]
    fn project<V: Vector>(&self, v: usize, plane: usize, value: V, mirror: V) -> [V; 2] {
        let (zero, mean) = (value.constant(0.0), (value + mirror) * value.constant(0.5));
        match self.domain {
            _ if !self.band.contains(&v) => [zero; 2],
            Domain::Complex => [value, mirror],
            _ if plane == 1 => [zero; 2],
            Domain::Real => [value, mirror],
            Domain::Even => [mean; 2],
            Domain::Nonnegative => [mean.max(zero); 2],
        }
    }
}
