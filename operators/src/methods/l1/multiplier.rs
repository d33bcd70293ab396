//! The root of the [data block](super::data)'s equation `φ(μ) = radius²`.
//!
//! `1/√φ` is concave and nearly linear, so Newton's method on it converges from any start.

use crate::simd::{Scalar, Vector, vectorised};

/// How closely a projection between checks meets its radius before its last Newton step.
pub(super) const LOOSE_ACCURACY: f64 = 0.2;

/// Improves the multiplier by Newton steps, each lane until it took one from a point whose
/// residual was within `accuracy` of the radius, relatively.
pub(super) fn find_multiplier<V: Vector, E>(
    mut multiplier: V,
    radius: V,
    accuracy: V,
    mut secular: impl FnMut(V) -> Result<[V; 2], E>,
) -> Result<V, E> {
    const MAX_STEPS: usize = 40;
    // Positive in the lanes that are not done.
    let mut pending = radius;
    for _ in 0..MAX_STEPS {
        let [value, slope] = secular(multiplier)?;
        (multiplier, pending) = vectorised!(radius, {
            let zero = radius.constant(0.0);
            let excess = value.sqrt() / radius - radius.constant(1.0);
            let step = excess * (value / slope.max(radius.constant(V::Scalar::TINY)));
            // With no misfit at all there is no slope to follow, and nothing to correct.
            let next = value.if_above(zero, (multiplier + step).max(zero), zero);
            let error = multiplier.if_above(zero, excess.abs(), excess);
            (
                pending.if_above(zero, next, multiplier),
                pending.min(error - accuracy),
            )
        });
        if pending.largest() <= 0.0 {
            break;
        }
    }
    Ok(multiplier)
}
