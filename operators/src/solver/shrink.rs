//! The pointwise steps of Douglas-Rachford splitting on one Haar coefficient.
//!
//! The state is `z`. Soft thresholding gives `a`, the reflection `b = 2a - z` is projected onto
//! the data to give `p`, and then `z += RELAXATION · (p - a)`. Every `p` is feasible, and `p - b`
//! is a dual direction.

use crate::simd::{Scalar, Vector, vectorised};

pub(super) const RELAXATION: f64 = 1.7;

#[inline(always)]
pub(super) fn squared_norm<V: Vector, const P: usize>(value: [V; P]) -> V {
    let mut sum = value[0] * value[0];
    for &part in &value[1..] {
        sum = part.mul_add(part, sum);
    }
    sum
}

/// `z - a`: the nearest point whose modulus is at most the threshold.
#[inline(always)]
fn clip<V: Vector, const P: usize>(mut z: [V; P], threshold: V) -> [V; P] {
    if P == 1 {
        z[0] = z[0].min(threshold).max(threshold.constant(0.0) - threshold);
        return z;
    }
    let factor = threshold * squared_norm(z).max(threshold * threshold).rough_rsqrt();
    for part in &mut z {
        *part = *part * factor;
    }
    z
}

/// `b`.
#[inline(always)]
pub(super) fn reflect<V: Vector, const P: usize>(mut z: [V; P], threshold: V) -> [V; P] {
    let clipped = clip(z, threshold);
    for (part, clipped) in z.iter_mut().zip(clipped) {
        *part = clipped.neg_mul_add(threshold.constant(2.0), *part);
    }
    z
}

/// The next `z`, from `p`, or from `p - b` if `IS_MOVE`.
#[inline(always)]
pub(super) fn relax<V: Vector, const P: usize, const IS_MOVE: bool>(
    mut z: [V; P],
    value: [V; P],
    threshold: V,
) -> [V; P] {
    let relaxation = threshold.constant(RELAXATION);
    let clipped = clip(z, threshold);
    for ((part, clipped), value) in z.iter_mut().zip(clipped).zip(value) {
        let step = if IS_MOVE {
            value - clipped
        } else {
            value - (*part - clipped)
        };
        *part = step.mul_add(relaxation, *part);
    }
    z
}

/// Keeps `a` and the dual estimate `(z - a)/threshold` while the threshold grows by `factor`.
pub(super) fn retune<V: Vector, const P: usize>(state: &mut [[V; P]], threshold: V, factor: V) {
    vectorised!(threshold, {
        let change = factor - threshold.constant(1.0);
        for z in state {
            let clipped = clip(*z, threshold);
            for (part, clipped) in z.iter_mut().zip(clipped) {
                *part = clipped.mul_add(change, *part);
            }
        }
    });
}

/// The two norms of a certificate, lane by lane.
#[derive(Clone, Copy)]
pub(super) struct Norms<V> {
    /// `‖p‖₁`.
    pub(super) objective: V,
    /// `‖p - b‖∞²`.
    pub(super) dual_squared: V,
}

impl<V: Vector> Norms<V> {
    pub(super) fn new(zero: V) -> Self {
        Self {
            objective: zero,
            dual_squared: zero,
        }
    }

    /// Takes in one coefficient, from `p`, or from `p - b` if `IS_MOVE`.
    #[inline(always)]
    pub(super) fn with<const P: usize, const IS_MOVE: bool>(
        self,
        z: [V; P],
        value: [V; P],
        threshold: V,
    ) -> Self {
        let mut other = reflect(z, threshold);
        for (other, value) in other.iter_mut().zip(value) {
            *other = if IS_MOVE {
                value + *other
            } else {
                value - *other
            };
        }
        let (point, moved) = if IS_MOVE {
            (other, value)
        } else {
            (value, other)
        };
        let modulus = if P == 1 {
            point[0].abs()
        } else {
            let squared = squared_norm(point);
            squared
                * squared
                    .max(threshold.constant(V::Scalar::TINY.powi(2)))
                    .rsqrt()
        };
        Self {
            objective: self.objective + modulus,
            dual_squared: self.dual_squared.max(squared_norm(moved)),
        }
    }
}
