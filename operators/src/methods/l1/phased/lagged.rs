//! A projection that costs one transform each way, and is right once the iteration has settled.
//!
//! It solves `(I + μM) r = e - (G - M) s⁻`, where `s⁻` is the last iteration's `s` and `M` is a
//! multiple of the weights. This is a linearised step of ADMM on the dual (Yang and Zhang, SIAM J.
//! Sci. Comput. 33, 2011). The misfits of the spectrum moved by `Bᵀs⁻` are `e - G s⁻`.

use super::exact;
use super::samples::Samples;
use crate::methods::l1::lanes::Task;
use crate::methods::l1::multiplier::find_multiplier;
use crate::simd::{Scalar, Vector, vectorised};
use std::convert::Infallible;

/// `M/W`. The eigenvalues of `G/W` lie between 0 and 2, so the lag alone dies out if this exceeds one.
/// The proof for the whole iteration asks for two, but this saves a fifth of the iterations, and a
/// pixel that does not settle goes on to the next method.
const GRAM_OVER_WEIGHTS: f64 = 1.2;
/// The lag lasts for about `μM` iterations. The exact projection is the quicker for a pixel whose
/// `μW` exceeds this in its first iterations, or that is not done after many. These constants affect
/// only the speed, and come from simulated camera frames.
const LONGEST_LAG: f64 = 6.0;
const FIRST_ITERATIONS: u32 = 16;
const MANY_ITERATIONS: u32 = 200;
/// The same where only the third block is left.
const MOST_ITERATIONS: u32 = 2000;

/// Replaces `s⁻` by `s`, and returns `μ`. The misfits are spoilt.
pub(super) fn find_normal<V: Vector>(
    samples: &Samples<V>,
    [multiplier, aim, accuracy]: [V; 3],
    misfits: &mut [V],
    normal: &mut [V],
) -> V {
    vectorised!(aim, {
        let (roots, gain) = (&samples.roots[..], aim.constant(GRAM_OVER_WEIGHTS));
        for ((misfit, &last), &root) in misfits.iter_mut().zip(&*normal).zip(roots) {
            *misfit = (gain * root * root).mul_add(last, *misfit);
        }
        let secular = |multiplier: V| {
            let (misfits, normal) = (&*misfits, &mut *normal);
            Ok::<_, Infallible>(vectorised!(aim, {
                let [value, slope] = residuals(samples, multiplier * gain, misfits, normal);
                [value, slope * gain]
            }))
        };
        let Ok(multiplier) = find_multiplier(multiplier, aim, accuracy, secular);
        residuals(samples, multiplier * gain, misfits, normal);
        for entry in normal {
            *entry = *entry * multiplier;
        }
        multiplier
    })
}

/// Sets `r = (I + μW)⁻¹ e` for the best offset, and returns `‖r‖²` and half of its fall with `μ`.
#[inline(always)]
fn residuals<V: Vector>(samples: &Samples<V>, mu: V, e: &[V], r: &mut [V]) -> [V; 2] {
    let (zero, one, roots) = (mu.constant(0.0), mu.constant(1.0), &samples.roots[..]);
    let (mut along, mut length) = (zero, mu.constant(V::Scalar::TINY));
    for ((left, &e), &root) in r.iter_mut().zip(e).zip(roots) {
        *left = (mu * root).mul_add(root, one).recip();
        along = (*left * root).mul_add(e, along);
        length = (*left * root).mul_add(root, length);
    }
    let offset = samples.centring.if_above(zero, along / length, zero);
    let (mut value, mut slope) = (zero, zero);
    for ((r, &e), &root) in r.iter_mut().zip(e).zip(roots) {
        let left = *r;
        *r = offset.neg_mul_add(root, e) * left;
        value = r.mul_add(*r, value);
        slope = (*r * root * left).mul_add(*r * root, slope);
    }
    [value, slope]
}

pub(super) fn gives_up(len: usize, task: &Task, multiplier: f64, iterations: u32) -> bool {
    if !exact::is_affordable(len, task.merged.terms.len()) {
        return iterations >= MOST_ITERATIONS;
    }
    let lag = multiplier * task.merged.totals.weight / task.merged.totals.terms;
    iterations >= MANY_ITERATIONS || (iterations <= FIRST_ITERATIONS && lag > LONGEST_LAG)
}
