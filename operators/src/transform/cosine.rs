//! The Fourier transform of an even signal (a DCT-I), through a real one of half its length.
//!
//! With `n = N/2` and `t` the entries `0..=n`, the real transform `R` of
//! `(t[j] + t[n-j]) - 2 sin(πj/n) (t[j] - t[n-j])` has `Re R[k] = X[2k]` and
//! `Im R[k] = X[2k-1] - X[2k+1]`. The odd entries are summed up from both ends.

use super::real::{RealFft, untangle};
use crate::simd::{Buffer, Scalar, Vector, buffer, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

/// Maps the even part of `N` entries to `X[0]`, `√2·X[k]` and `X[N/2]`, which keeps its norm.
pub(super) struct Cosine<V: Vector> {
    real: RealFft<V>,
    scale: f64,
    /// `[2 sin(πj/n), 4 · scale · cos(πj/n)]` for `j < n/2`.
    angles: Vec<[V::Scalar; 2]>,
    work: Buffer<V>,
}

impl<V: Vector> Cosine<V> {
    pub(super) fn new(zero: V, len: usize) -> Self {
        let n = len / 2;
        // Forward, the loads are doubled and the stores need √2. Backward, the loads carry √2.
        let scale = 0.5 * FRAC_1_SQRT_2 / (len as f64).sqrt();
        let angles = (0..n / 2)
            .map(|j| (PI * j as f64 / n as f64).sin_cos())
            .map(|(sin, cos)| [2.0 * sin, 4.0 * scale * cos].map(V::Scalar::of))
            .collect();
        Self {
            real: RealFft::scaled(n, scale),
            scale,
            angles,
            work: buffer(zero, n),
        }
    }

    pub(super) fn forward(&mut self, signal: &[V], output: &mut [V]) {
        let (len, n) = (signal.len(), signal.len() / 2);
        self.apply(
            #[inline(always)]
            move |j| signal[j] + signal[if j == 0 { 0 } else { len - j }],
            #[inline(always)]
            |k, value| output[k] = value,
        );
        scale_ends(&mut output[..=n], FRAC_1_SQRT_2);
    }

    /// The adjoint of [`forward`](Self::forward). It spoils the input.
    pub(super) fn backward(&mut self, input: &mut [V], signal: &mut [V]) {
        let (len, n) = (signal.len(), signal.len() / 2);
        scale_ends(&mut input[..=n], SQRT_2);
        let input = &*input;
        self.apply(
            #[inline(always)]
            move |k| input[k],
            #[inline(always)]
            move |j, value| {
                signal[j] = value;
                signal[if j == 0 { 0 } else { len - j }] = value;
            },
        );
    }

    /// The plain DCT-I sums, times `2 · scale`.
    fn apply(&mut self, load: impl Fn(usize) -> V, mut store: impl FnMut(usize, V)) {
        let (real, angles, scale) = (&self.real, &self.angles[..], self.scale);
        let (n, like) = (self.work.len(), self.work[0]);
        let work = &mut *self.work;
        let (mut rising, mut falling) = vectorised!(like, {
            let (first, last, middle) = (load(0), load(n), load(n / 2));
            (work[0], work[n / 2]) = (first + last, middle + middle);
            // X[1] and X[n-1] differ only in the sign of the terms with odd j.
            let (mut odd, mut even) = (
                like.constant(0.0),
                (first - last) * like.constant(2.0 * scale),
            );
            for (j, &[sin, cos]) in angles.iter().enumerate().skip(1) {
                let (low, high) = (load(j), load(n - j));
                let (sum, difference) = (low + high, low - high);
                work[j] = difference.neg_mul_add(like.splat(sin), sum);
                work[n - j] = difference.mul_add(like.splat(sin), sum);
                (odd, even) = (even, difference.mul_add(like.splat(cos), odd));
            }
            // The loop ran an odd number of times, so the two have changed places.
            (odd + even, odd - even)
        });
        let rows = self.work.as_chunks_mut::<2>().0;
        real.fft.forward(rows, None);
        vectorised!(like, {
            let (scale, twice) = (like.constant(scale), like.constant(2.0 * scale));
            store(0, (rows[0][0] + rows[0][1]) * twice);
            store(n, (rows[0][0] - rows[0][1]) * twice);
            store(n / 2, rows[real.fft.position(n / 4)][0] * twice);
            store(1, rising);
            store(n - 1, falling);
            for (k, &factor) in real.twiddles.iter().enumerate().skip(1) {
                let (low, high) = (real.fft.position(k), real.fft.position(n / 2 - k));
                let (low, high) = untangle(rows[low], rows[high], factor, scale);
                (rising, falling) = (rising - low[1], falling + high[1]);
                store(2 * k, low[0]);
                store(2 * k + 1, rising);
                store(n - 2 * k, high[0]);
                store(n - 2 * k - 1, falling);
            }
        });
    }
}

fn scale_ends<V: Vector>(rows: &mut [V], factor: f64) {
    let like = rows[0];
    vectorised!(like, {
        for end in [0, rows.len() - 1] {
            rows[end] = rows[end] * like.constant(factor);
        }
    });
}
