//! The Fourier transform of a real signal, through a complex one of half its length.

use super::fft::{Fft, rotate, twiddle};
use crate::simd::{Vector, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

/// Maps `N` real entries to `N/2 + 1` complex ones, scaled so that the norm is kept: `X[0]`,
/// `√2·X[k]` and `X[N/2]`. The buffer has two rows more than the signal, for the last of them.
pub(super) struct RealFft<V: Vector> {
    pub(super) fft: Fft<V>,
    /// `scale · exp(-2πik/N)` for `k < N/4`.
    pub(super) twiddles: Vec<[V::Scalar; 2]>,
    scale: f64,
}

impl<V: Vector> RealFft<V> {
    pub(super) fn new(len: usize) -> Self {
        Self::scaled(len, FRAC_1_SQRT_2 / (len as f64).sqrt())
    }

    /// The plan whose [`untangle`] gives `2 · scale` times the plain sums.
    pub(super) fn scaled(len: usize, scale: f64) -> Self {
        Self {
            fft: Fft::new(len / 2),
            twiddles: (0..len / 4)
                .map(|k| twiddle(k as f64 / len as f64, scale))
                .collect(),
            scale,
        }
    }

    /// Where `X[k]` stands, for `k ≤ N/2`.
    pub(super) fn position(&self, k: usize) -> usize {
        if k == 2 * self.twiddles.len() {
            k
        } else {
            self.fft.position(k)
        }
    }

    pub(super) fn forward(&self, rows: &mut [[V; 2]]) {
        let (half, like) = (2 * self.twiddles.len(), rows[0][0]);
        self.fft.forward(&mut rows[..half], None);
        vectorised!(like, {
            let (scale, zero) = (like.constant(self.scale), like.constant(0.0));
            let ([re, im], end) = (rows[0], like.constant(SQRT_2 * self.scale));
            (rows[0], rows[half]) = ([(re + im) * end, zero], [(re - im) * end, zero]);
            for (k, &factor) in self.twiddles.iter().enumerate().skip(1) {
                let (low, high) = (self.fft.position(k), self.fft.position(half - k));
                (rows[low], rows[high]) = untangle(rows[low], rows[high], factor, scale);
            }
            self.conjugate_middle(rows);
        });
    }

    pub(super) fn backward(&self, rows: &mut [[V; 2]]) {
        let (half, like) = (2 * self.twiddles.len(), rows[0][0]);
        let spectrum = &mut *rows;
        vectorised!(like, {
            let (scale, end) = (
                like.constant(self.scale),
                like.constant(SQRT_2 * self.scale),
            );
            let (first, last) = (spectrum[0][0], spectrum[half][0]);
            spectrum[0] = [(first + last) * end, (first - last) * end];
            for (k, &factor) in self.twiddles.iter().enumerate().skip(1) {
                let (low, high) = (self.fft.position(k), self.fft.position(half - k));
                let (a, b) = (spectrum[low], spectrum[high]);
                let even = [a[0] + b[0], a[1] - b[1]];
                let odd = rotate::<V, true>([a[0] - b[0], a[1] + b[1]], factor);
                spectrum[low] = [even[0] * scale - odd[1], even[1].mul_add(scale, odd[0])];
                spectrum[high] = [
                    even[0].mul_add(scale, odd[1]),
                    even[1].neg_mul_add(scale, odd[0]),
                ];
            }
            self.conjugate_middle(spectrum);
        });
        self.fft.backward(&mut rows[..half], None);
    }

    /// Frequency `N/4` is its own partner.
    #[inline(always)]
    fn conjugate_middle(&self, rows: &mut [[V; 2]]) {
        let [re, im] = &mut rows[self.fft.position(self.twiddles.len())];
        *re = *re * re.constant(2.0 * self.scale);
        *im = *im * im.constant(-2.0 * self.scale);
    }
}

/// From the packed transform at `k` and `N/2 - k` to the real signal's transform there.
#[inline(always)]
pub(super) fn untangle<V: Vector>(
    a: [V; 2],
    b: [V; 2],
    factor: [V::Scalar; 2],
    scale: V,
) -> ([V; 2], [V; 2]) {
    let even = [(a[0] + b[0]) * scale, a[1] - b[1]];
    let odd = rotate::<V, false>([a[1] + b[1], b[0] - a[0]], factor);
    (
        [even[0] + odd[0], even[1].mul_add(scale, odd[1])],
        [even[0] - odd[0], even[1].neg_mul_add(scale, odd[1])],
    )
}
