//! The pointwise steps of Douglas-Rachford splitting on one Haar coefficient.
//!
//! The state is `z`. Soft thresholding gives `a`, the reflection `b = 2a - z` is projected onto
//! the data to give `p`, and then `z += RELAXATION · (p - a)`. Every `p` is feasible, and `p - b`
//! is a dual direction.

use crate::simd::{Scalar, Vector, vectorised};
use crate::transform::Coefficient;

pub(super) const RELAXATION: f64 = 1.7;
/// The modulus, in thresholds, beyond which a coefficient has no slack.
const SLACK_REACH: f64 = 0.06;

#[inline(always)]
pub(super) fn squared_norm<V: Vector, const P: usize>(value: [V; P]) -> V {
    let mut sum = value[0] * value[0];
    for &part in &value[1..] {
        sum = part.mul_add(part, sum);
    }
    sum
}

#[inline(always)]
pub(super) fn modulus<V: Vector, const P: usize>(value: [V; P]) -> V {
    if P == 1 {
        return value[0].abs();
    }
    let squared = squared_norm(value);
    squared
        * squared
            .max(squared.constant(V::Scalar::TINY.powi(2)))
            .rsqrt()
}

/// A soft threshold, which may be a little lower for small coefficients.
///
/// The dual bound suffers from the one coefficient whose dual value overshoots most, and that is
/// nearly always a small one. The *slack* leaves those room to overshoot. It makes the iteration
/// solve a slightly different problem, but the certificate is for the true one.
#[derive(Clone, Copy)]
pub(super) struct Threshold<V> {
    pub(super) level: V,
    /// `z - a` is `gain · clamp(clamp(z, knee) + slope · z, ceiling)`: all of `z` up to the knee, and
    /// from there it rises slowly to the level.
    knee: V,
    slope: V,
    ceiling: V,
    gain: V,
}

impl<V: Vector> Threshold<V> {
    /// `slack` is the share by which the threshold of the smallest coefficients is lower.
    pub(super) fn new(level: V, slack: V) -> Self {
        vectorised!(level, {
            let (one, rise) = (
                level.constant(1.0),
                slack * level.constant(SLACK_REACH.recip()),
            );
            let gain = one - rise;
            Self {
                level,
                knee: level * (one - slack),
                slope: rise / gain,
                ceiling: level / gain,
                gain,
            }
        })
    }
}

/// `own · z + clipped · (z - a)`, where `z - a` is the nearest point to `z` whose modulus is at most
/// the threshold.
#[inline(always)]
fn combine<V: Vector, const P: usize>(
    mut z: [V; P],
    threshold: Threshold<V>,
    own: f64,
    clipped: V,
) -> [V; P] {
    let (level, own) = (threshold.level, clipped.constant(own));
    if P == 1 {
        let bent = z[0].mul_add(threshold.slope, z[0].clamp(threshold.knee));
        z[0] = (bent.clamp(threshold.ceiling)).mul_add(clipped * threshold.gain, z[0] * own);
        return z;
    }
    // Slack saves no iterations on complex coefficients.
    let inverse = squared_norm(z).max(level * level).rough_rsqrt();
    let factor = inverse.mul_add(clipped * level, own);
    for part in &mut z {
        *part = *part * factor;
    }
    z
}

/// `b`.
#[inline(always)]
pub(super) fn reflect<V: Vector, const P: usize>(z: [V; P], threshold: Threshold<V>) -> [V; P] {
    combine(z, threshold, 1.0, threshold.level.constant(-2.0))
}

/// `z - RELAXATION · a`: all that the next `z` needs of this one.
#[inline(always)]
pub(super) fn carry<V: Vector, const P: usize>(z: [V; P], threshold: Threshold<V>) -> [V; P] {
    combine(
        z,
        threshold,
        1.0 - RELAXATION,
        threshold.level.constant(RELAXATION),
    )
}

/// `b` and what is carried, for a threshold that grows by `factor` now. That keeps `a`, and the dual
/// estimate `(z - a)/threshold`.
#[inline(always)]
pub(super) fn reflect_and_carry<V: Vector, const P: usize>(
    z: [V; P],
    threshold: Threshold<V>,
    factor: V,
) -> [[V; P]; 2] {
    [
        combine(z, threshold, 1.0, factor.constant(-1.0) - factor),
        combine(
            z,
            threshold,
            1.0 - RELAXATION,
            factor.constant(RELAXATION - 1.0) + factor,
        ),
    ]
}

/// The next `z`, from what was carried and `p`.
#[inline(always)]
pub(super) fn advance<V: Vector, const P: usize>(
    mut carried: [V; P],
    point: Coefficient<V, P>,
) -> [V; P] {
    for (part, sum) in carried.iter_mut().zip(point.sum) {
        *part = sum.mul_add(sum.constant(RELAXATION * point.height), *part);
    }
    carried
}

/// The next `z`, from this one and `p`, or `p - b` if `IS_MOVE`.
#[inline(always)]
pub(super) fn relax<V: Vector, const P: usize, const IS_MOVE: bool>(
    z: [V; P],
    value: Coefficient<V, P>,
    threshold: Threshold<V>,
) -> [V; P] {
    let carried = if IS_MOVE {
        combine(z, threshold, 1.0, threshold.level.constant(-RELAXATION))
    } else {
        carry(z, threshold)
    };
    advance(carried, value)
}

/// Keeps `a` and the dual estimate `(z - a)/threshold` while the threshold grows by `1 + change`.
#[inline(always)]
pub(super) fn retuned<V: Vector, const P: usize>(
    z: [V; P],
    threshold: Threshold<V>,
    change: V,
) -> [V; P] {
    combine(z, threshold, 1.0, change)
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
        threshold: Threshold<V>,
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
        Self {
            objective: self.objective + modulus(point),
            dual_squared: self.dual_squared.max(squared_norm(moved)),
        }
    }
}
