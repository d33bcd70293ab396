//! The exact projection, from each pixel's Gram matrix in tridiagonal form, `G = Q T Qᵀ`.
//!
//! Since `2 cos a cos b = cos(a - b) + cos(a + b)`, the entry of `A Aᵀ` for the indices `k` and `l` is
//! `(g[k - l] + h[k + l]) / 2√N`, where `g` and `h` are the scans of a spectrum of ones under no phase
//! and under twice the phase. So two transforms give the whole matrix.

use super::samples::{Plan, Samples, copy_lane};
use crate::linalg::lanes::{self, damped_energy, dot, packed_len, solve_shifted};
use crate::methods::l1::multiplier::find_multiplier;
use crate::simd::{Buffer, Scalar, Vector, buffer, vectorised};
use crate::transform::phased::{doubled, phasor};
use std::convert::Infallible;

/// An iteration costs the square of the terms here, and their reduction the cube. By a count of
/// operations, a third block is the cheaper from this many squared terms an entry of the spectrum.
const MOST_SQUARED_TERMS: usize = 40;
/// With this many terms, the matrices of a vector of pixels take 2 MiB.
const MOST_TERMS: usize = 256;
/// `μ` times the rounding error of `G` stays below this, so that `I + μG` stays positive.
const MOST_AMPLIFIED_ROUNDING: f64 = 0.05;
/// A pixel goes on to the third block after so many checks at that limit, or so many iterations.
/// Both are heuristics, and affect only the speed.
const MOST_CHECKS_AT_LIMIT: u32 = 40;
const MOST_ITERATIONS: u32 = 2000;

pub(super) fn is_affordable(len: usize, terms: usize) -> bool {
    terms <= MOST_TERMS && terms * terms <= MOST_SQUARED_TERMS * len
}

/// That of one pixel in each lane.
pub(super) struct Gram<V: Vector> {
    /// `Q`.
    reflectors: Buffer<V>,
    /// `T`.
    bands: Buffer<[V; 2]>,
    /// Those of `I + μT`.
    factors: Buffer<[V; 2]>,
    largest_multiplier: V,
    checks_at_limit: Vec<u32>,
    /// `‖r‖` of the last projection.
    expected: V,
    /// By how much the true residual exceeded that at the last check, since `G` is rounded.
    bias: V,
}

impl<V: Vector> Gram<V> {
    pub(super) fn new(zero: V, order: usize) -> Self {
        Self {
            reflectors: buffer(zero, packed_len(order)),
            bands: buffer([zero; 2], order),
            factors: buffer([zero; 2], order),
            largest_multiplier: zero,
            checks_at_limit: vec![0; V::LANES],
            expected: zero,
            bias: zero,
        }
    }

    /// Builds and reduces the matrices of these samples.
    pub(super) fn factor(&mut self, plan: &Plan<V>, samples: &Samples<V>) {
        let (zero, last) = (self.bias.constant(0.0), plan.len - 1);
        let height = zero.constant(0.5 / (plan.len as f64).sqrt());
        let mut flat = buffer(height, plan.len / 2 + 1);
        plan.confine(&mut flat);
        let (mut g, mut h) = (buffer(zero, plan.len), buffer(zero, plan.len));
        let mut phasors = buffer(phasor(zero), plan.len / 2);
        plan.fourier.scan(&flat, &phasors, &mut g);
        let pairs = phasors.iter_mut().zip(&samples.phasors[..]);
        vectorised!(zero, {
            for (twice, &once) in pairs {
                *twice = doubled(once);
            }
        });
        plan.fourier.scan(&flat, &phasors, &mut h);

        let (g, h, mut scratch) = (&g[..], &h[..], buffer(zero, plan.order));
        vectorised!(zero, {
            let (mut rest, roots) = (&mut self.reflectors[..], &samples.roots[..]);
            for (i, &k) in plan.usual.iter().enumerate() {
                let row;
                (row, rest) = rest.split_at_mut(plan.order - i);
                for (entry, &l) in row.iter_mut().zip(&plan.usual[i..]) {
                    *entry = g[k.wrapping_sub(l) & last] + h[(k + l) & last];
                }
                for (lane, own) in &samples.unusual {
                    for (entry, &l) in row.iter_mut().zip(own.get(i..).unwrap_or_default()) {
                        let parts = [&g[own[i].wrapping_sub(l) & last], &h[(own[i] + l) & last]];
                        entry.lanes_mut()[*lane] =
                            parts[0].lanes()[*lane] + parts[1].lanes()[*lane];
                    }
                }
                for (entry, &root) in row.iter_mut().zip(&roots[i..]) {
                    *entry = *entry * (root * roots[i]);
                }
            }
            lanes::transform(&mut self.reflectors, samples.centring, roots, &mut scratch);
            lanes::reduce(&mut self.reflectors, &mut self.bands, &mut scratch);
            let amplification = zero.constant(MOST_AMPLIFIED_ROUNDING / V::Scalar::EPSILON);
            self.largest_multiplier = amplification / samples.weight;
        });
    }

    /// Starts a lane with the pixel in a lane of another.
    pub(super) fn copy_lane(&mut self, lane: usize, other: &Self, source: usize) {
        copy_lane(&mut self.reflectors, lane, &other.reflectors, source);
        let bands = self.bands.as_flattened_mut();
        copy_lane(bands, lane, other.bands.as_flattened(), source);
        (self.largest_multiplier).set(lane, other.largest_multiplier.get(source));
        self.bias.set(lane, 0.0);
        self.checks_at_limit[lane] = 0;
    }

    /// Sets `s`, and returns `μ`. The misfits are spoilt.
    pub(super) fn find_normal(
        &mut self,
        [multiplier, aim, accuracy]: [V; 3],
        misfits: &mut [V],
        normal: &mut [V],
    ) -> V {
        lanes::to_tridiagonal(&self.reflectors, misfits);
        vectorised!(aim, {
            let (aim, limit) = (aim - self.bias, self.largest_multiplier);
            let (bands, misfits) = (&self.bands[..], &*misfits);
            let secular = |multiplier: V| {
                let (factors, r) = (&mut self.factors[..], &mut *normal);
                Ok::<_, Infallible>(vectorised!(aim, {
                    solve_shifted(bands, multiplier.min(limit), misfits, factors, r);
                    // At the limit, a residual that is too large counts as met.
                    let value = dot(aim, r, r);
                    let value = limit.if_above(multiplier, value, value.min(aim * aim));
                    [value, damped_energy(bands, factors, r)]
                }))
            };
            let Ok(multiplier) = find_multiplier(multiplier.min(limit), aim, accuracy, secular);
            let multiplier = multiplier.min(limit);
            solve_shifted(bands, multiplier, misfits, &mut self.factors, normal);
            self.expected = dot(aim, normal, normal).sqrt();
            for entry in normal.iter_mut() {
                *entry = *entry * multiplier;
            }
            lanes::from_tridiagonal(&self.reflectors, normal);
            multiplier
        })
    }

    /// Takes note of the true residual after a projection.
    #[inline(always)]
    pub(super) fn learn(&mut self, aim: V, residual: V) {
        // The aim must stay positive.
        self.bias = (residual - self.expected).clamp(aim * aim.constant(0.5));
    }

    pub(super) fn gives_up(&mut self, lane: usize, multiplier: f64, iterations: u32) -> bool {
        self.checks_at_limit[lane] += u32::from(multiplier >= self.largest_multiplier.get(lane));
        self.checks_at_limit[lane] > MOST_CHECKS_AT_LIMIT || iterations >= MOST_ITERATIONS
    }
}
