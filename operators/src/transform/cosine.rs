//! The Fourier transform of an even signal (a DCT-I), through a real one of half its length.
//!
//! With `n = N/2` and `t` the entries `0..=n`, the real transform `R` of
//! `(t[j] + t[n-j]) - 2 sin(πj/n) (t[j] - t[n-j])` has `Re R[k] = X[2k]` and
//! `Im R[k] = X[2k-1] - X[2k+1]`. The odd entries are summed up from both ends.
//!
//! The way back takes the transposed steps in reverse. So both are in place, and at `N = 512` a
//! vector of signals stays in the nearest cache.

use super::real::{RealFft, tangle, untangle};
use crate::simd::{Scalar, Vector, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

/// Maps the entries `0..=N/2` to `X[0]`, `√2·X[k]` and `X[N/2]`, which keeps the two-sided norm.
pub(super) struct Cosine<V: Vector> {
    forward: Factors<V>,
    /// Half the size, since an inner entry stands for two.
    backward: Factors<V>,
}

struct Factors<V: Vector> {
    real: RealFft<V>,
    scale: f64,
    /// `[2 sin(πj/n), 4 · scale · cos(πj/n)]` for `j < n/2`.
    angles: Vec<[V::Scalar; 2]>,
}

impl<V: Vector> Factors<V> {
    fn new(n: usize, scale: f64) -> Self {
        let angles = (0..n / 2)
            .map(|j| (PI * j as f64 / n as f64).sin_cos())
            .map(|(sin, cos)| [2.0 * sin, 4.0 * scale * cos].map(V::Scalar::of))
            .collect();
        Self {
            real: RealFft::scaled(n, scale),
            scale,
            angles,
        }
    }
}

impl<V: Vector> Cosine<V> {
    pub(super) fn new(len: usize) -> Self {
        let scale = FRAC_1_SQRT_2 / (len as f64).sqrt();
        Self {
            forward: Factors::new(len / 2, scale),
            backward: Factors::new(len / 2, 0.5 * scale),
        }
    }

    /// Where `X[k]` stands. An odd one follows the even one from which the sum reached it.
    pub(super) fn position(&self, k: usize) -> usize {
        let n = 2 * self.forward.angles.len();
        let pair = match k {
            _ if k == n => return n,
            _ if k == n - 1 => n / 4,
            _ if k < n / 2 => k / 2,
            _ => k.div_ceil(2),
        };
        2 * self.forward.real.fft.position(pair) + k % 2
    }

    pub(super) fn forward(&self, rows: &mut [V]) {
        let Factors {
            real,
            scale,
            angles,
        } = &self.forward;
        let (n, like, work) = (2 * angles.len(), rows[0], &mut *rows);
        let (mut rising, mut falling) = vectorised!(like, {
            let (first, last, middle) = (work[0], work[n], work[n / 2]);
            (work[0], work[n / 2]) = (first + last, middle + middle);
            // X[1] and X[n-1] differ only in the sign of the terms with odd j.
            let (mut odd, mut even) = (
                like.constant(0.0),
                (first - last) * like.constant(2.0 * scale),
            );
            let (lower, upper) = work[1..n].split_at_mut(n / 2 - 1);
            let pairs = lower.iter_mut().zip(upper.iter_mut().rev());
            for ((low, high), &[sin, cos]) in pairs.zip(&angles[1..]) {
                let (sum, difference) = (*low + *high, *low - *high);
                *low = difference.neg_mul_add(like.splat(sin), sum);
                *high = difference.mul_add(like.splat(sin), sum);
                (odd, even) = (even, difference.mul_add(like.splat(cos), odd));
            }
            // The loop ran an odd number of times, so the two have changed places.
            (odd + even, odd - even)
        });
        let (pairs, last) = rows[..=n].as_chunks_mut::<2>();
        real.fft.forward(pairs, None);
        vectorised!(like, {
            let ([re, im], end) = (pairs[0], like.constant(SQRT_2 * scale));
            (pairs[0], last[0]) = ([(re + im) * end, rising], (re - im) * end);
            let middle = &mut pairs[real.fft.position(n / 4)];
            *middle = [middle[0] * like.constant(2.0 * scale), falling];
            let scale = like.constant(*scale);
            real.each_pair::<false>(
                pairs,
                #[inline(always)]
                |a, b, factor| {
                    let (a, b) = untangle(a, b, factor, scale);
                    (rising, falling) = (rising - a[1], falling + b[1]);
                    ([a[0], rising], [b[0], falling])
                },
            );
        });
    }

    pub(super) fn backward(&self, rows: &mut [V]) {
        let Factors {
            real,
            scale,
            angles,
        } = &self.backward;
        let (n, like) = (2 * angles.len(), rows[0]);
        let (pairs, last) = rows[..=n].as_chunks_mut::<2>();
        let (mut odd, mut even) = vectorised!(like, {
            let (zero, common) = (like.constant(0.0), like.constant(*scale));
            let (mut rising, mut falling) = (zero, zero);
            real.each_pair::<true>(
                pairs,
                #[inline(always)]
                |a, b, factor| {
                    (rising, falling) = (rising - a[1], falling + b[1]);
                    tangle([a[0], rising], [b[0], falling], factor, common)
                },
            );
            let middle = &mut pairs[real.fft.position(n / 4)];
            let falling = falling + middle[1];
            *middle = [middle[0] * like.constant(2.0 * scale), zero];
            let ([first, second], end) = (pairs[0], like.constant(SQRT_2 * scale));
            pairs[0] = [(first + last[0]) * end, (first - last[0]) * end];
            (second - rising - falling, second - rising + falling)
        });
        real.fft.backward(rows[..n].as_chunks_mut().0, None);
        vectorised!(like, {
            let (both, middle) = (rows[0] + rows[0], rows[n / 2]);
            let apart = even * like.constant(4.0 * scale);
            (rows[0], rows[n / 2], rows[n]) = (both + apart, middle + middle, both - apart);
            let (lower, upper) = rows[1..n].split_at_mut(n / 2 - 1);
            let pairs = lower.iter_mut().zip(upper.iter_mut().rev());
            for ((low, high), &[sin, cos]) in pairs.zip(&angles[1..]) {
                let sum = *low + *high;
                let difference = (*high - *low).mul_add(like.splat(sin), odd * like.splat(cos));
                (*low, *high) = (sum + difference, sum - difference);
                (odd, even) = (even, odd);
            }
        });
    }
}
