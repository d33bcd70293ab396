//! The Fourier transform of an even signal (a DCT-I), through a real one of half its length.
//!
//! With `n = N/2` and `t` the entries `0..=n`, the real transform `R` of
//! `(t[j] + t[n-j]) - 2 sin(πj/n) (t[j] - t[n-j])` has `Re R[k] = X[2k]` and
//! `Im R[k] = X[2k-1] - X[2k+1]`. The odd entries are summed up from both ends.

use super::real::{RealFft, untangle};
use crate::simd::{Scalar, Vector, vectorised};
use std::f64::consts::PI;

/// The unitary DFT of an even signal of length `N`, times a gain. It is its own inverse.
pub(super) struct Cosine<V: Vector> {
    real: RealFft<V>,
    scale: f64,
    /// `[2 sin(πj/n), 4 · scale · cos(πj/n)]` for `j < n/2`.
    angles: Vec<[V::Scalar; 2]>,
}

impl<V: Vector> Cosine<V> {
    pub(super) fn new(len: usize, gain: f64) -> Self {
        let (n, scale) = (len / 2, 0.5 * gain / (len as f64).sqrt());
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

    /// Both sides hold the entries `0..=N/2`. The input is spoilt.
    pub(super) fn apply(&self, input: &mut [V], output: &mut [V]) {
        let (real, angles, scale) = (&self.real, &self.angles[..], self.scale);
        let (n, like, work) = (2 * angles.len(), input[0], &mut *input);
        let (mut rising, mut falling) = vectorised!(like, {
            let (first, last, middle) = (work[0], work[n], work[n / 2]);
            (work[0], work[n / 2]) = (first + last, middle + middle);
            // X[1] and X[n-1] differ only in the sign of the terms with odd j.
            let (mut odd, mut even) = (
                like.constant(0.0),
                (first - last) * like.constant(2.0 * scale),
            );
            let (lower, upper) = work[1..n].split_at_mut(n / 2 - 1);
            for ((low, high), &[sin, cos]) in lower
                .iter_mut()
                .zip(upper.iter_mut().rev())
                .zip(&angles[1..])
            {
                let (sum, difference) = (*low + *high, *low - *high);
                *low = difference.neg_mul_add(like.splat(sin), sum);
                *high = difference.mul_add(like.splat(sin), sum);
                (odd, even) = (even, difference.mul_add(like.splat(cos), odd));
            }
            // The loop ran an odd number of times, so the two have changed places.
            (odd + even, odd - even)
        });
        let rows = input[..n].as_chunks_mut::<2>().0;
        real.fft.forward(rows, None);
        vectorised!(like, {
            let (scale, twice) = (like.constant(scale), like.constant(2.0 * scale));
            output[0] = (rows[0][0] + rows[0][1]) * twice;
            output[n] = (rows[0][0] - rows[0][1]) * twice;
            output[n / 2] = rows[real.fft.position(n / 4)][0] * twice;
            (output[1], output[n - 1]) = (rising, falling);
            for (k, &factor) in real.twiddles.iter().enumerate().skip(1) {
                let (low, high) = (real.fft.position(k), real.fft.position(n / 2 - k));
                let (low, high) = untangle(rows[low], rows[high], factor, scale);
                (rising, falling) = (rising - low[1], falling + high[1]);
                (output[2 * k], output[2 * k + 1]) = (low[0], rising);
                (output[n - 2 * k - 1], output[n - 2 * k]) = (falling, high[0]);
            }
        });
    }
}

/// Multiplies the first and the last row.
pub(super) fn scale_ends<V: Vector>(rows: &mut [V], factor: f64) {
    let like = rows[0];
    vectorised!(like, {
        for end in [0, rows.len() - 1] {
            rows[end] = rows[end] * like.constant(factor);
        }
    });
}
