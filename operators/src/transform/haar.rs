//! The full-depth Haar transform along the spectrum.
//!
//! Coefficient 0 is the mean, and `m..2m` are the details of the level with `m` blocks. They pass
//! through closures, so that the solver's pointwise steps need no pass of their own. The three
//! finest levels, which hold 7/8 of the work, are done in registers.

use crate::simd::{Vector, vectorised};
use std::f64::consts::FRAC_1_SQRT_2;

/// Builds the signal from its coefficients, or the entries `0..=N/2` of its even part if `signal`
/// has that length. `means` is scratch of length `N/8`.
pub(crate) fn synthesise<V: Vector, const P: usize>(
    signal: &mut [[V; P]],
    means: &mut [[V; P]],
    coefficient: impl Fn(usize) -> [V; P],
) {
    vectorised!(signal[0][0], {
        let (blocks, half) = (means.len(), signal[0][0].constant(0.5));
        means[0] = coefficient(0);
        for count in (0..blocks.ilog2()).map(|level| 1 << level) {
            for i in (0..count).rev() {
                (means[2 * i], means[2 * i + 1]) = step(means[i], coefficient(count + i));
            }
        }
        for (i, &mean) in means.iter().enumerate().rev() {
            let (left, right) = step(mean, coefficient(blocks + i));
            let (a, b) = step(left, coefficient(2 * (blocks + i)));
            let (c, d) = step(right, coefficient(2 * (blocks + i) + 1));
            let (mut block, finest) = ([mean; 8], 4 * (blocks + i));
            (block[0], block[1]) = step(a, coefficient(finest));
            (block[2], block[3]) = step(b, coefficient(finest + 1));
            (block[4], block[5]) = step(c, coefficient(finest + 2));
            (block[6], block[7]) = step(d, coefficient(finest + 3));
            if P == 2 || signal.len() == 8 * blocks {
                signal.as_chunks_mut::<8>().0[i] = block;
            } else if 2 * i >= blocks {
                let mirrored = &mut signal[8 * (blocks - i) - 7..][..8];
                for j in 0..8 {
                    mirrored[7 - j] = block[j];
                }
            } else {
                // Entry 0 is its own mirror image, like entry N/2.
                if i == 0 {
                    signal[0] = block[0];
                }
                let entries = &mut signal[8 * i..][..8];
                for j in 0..8 {
                    entries[j][0] = (entries[j][0] + block[j][0]) * half;
                }
            }
        }
    });
}

/// Folds over the coefficients of a signal that is held as [`synthesise`] leaves it.
pub(crate) fn analyse<V: Vector, const P: usize, T>(
    signal: &[[V; P]],
    means: &mut [[V; P]],
    mut state: T,
    mut visit: impl FnMut(T, usize, [V; P]) -> T,
) -> T {
    vectorised!(signal[0][0], {
        let blocks = means.len();
        macro_rules! merge {
            ($left:expr, $right:expr, $index:expr) => {{
                let (mean, detail) = step($left, $right);
                state = visit(state, $index, detail);
                mean
            }};
        }
        for (i, mean) in means.iter_mut().enumerate() {
            let block = if P == 2 || signal.len() == 8 * blocks || 2 * i < blocks {
                signal.as_chunks::<8>().0[i]
            } else {
                let [a, b, c, d, e, f, g, h] = signal[1..].as_chunks::<8>().0[blocks - i - 1];
                [h, g, f, e, d, c, b, a]
            };
            let finest = 4 * (blocks + i);
            let a = merge!(block[0], block[1], finest);
            let b = merge!(block[2], block[3], finest + 1);
            let c = merge!(block[4], block[5], finest + 2);
            let d = merge!(block[6], block[7], finest + 3);
            let left = merge!(a, b, 2 * (blocks + i));
            let right = merge!(c, d, 2 * (blocks + i) + 1);
            *mean = merge!(left, right, blocks + i);
        }
        for count in (0..blocks.ilog2()).rev().map(|level| 1 << level) {
            for i in 0..count {
                means[i] = merge!(means[2 * i], means[2 * i + 1], count + i);
            }
        }
        visit(state, 0, means[0])
    })
}

/// `(a ± b)/√2`, which is its own inverse.
#[inline(always)]
fn step<V: Vector, const P: usize>(mut a: [V; P], mut b: [V; P]) -> ([V; P], [V; P]) {
    let half = a[0].constant(FRAC_1_SQRT_2);
    for (a, b) in a.iter_mut().zip(&mut b) {
        let scaled = *a * half;
        (*a, *b) = (b.mul_add(half, scaled), b.neg_mul_add(half, scaled));
    }
    (a, b)
}
