//! The Fourier transform of a real signal, through a complex one of half its length.

use super::fft::{Fft, rotate, twiddle};
use crate::simd::{Vector, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

/// Maps `N` real entries to `N/2 + 1` complex ones, scaled so that the norm is kept: `X[0]`,
/// `√2·X[k]` and `X[N/2]`. The buffer has two rows more than the signal, for the last of them.
pub(super) struct RealFft<V: Vector> {
    pub(super) fft: Fft<V>,
    /// For `0 < k < N/4`: where `k` and `N/2 - k` stand, and `scale · exp(-2πik/N)`.
    pub(super) pairs: Vec<([u32; 2], [V::Scalar; 2])>,
    pub(super) half: usize,
    pub(super) scale: f64,
}

impl<V: Vector> RealFft<V> {
    pub(super) fn new(len: usize) -> Self {
        Self::scaled(len, FRAC_1_SQRT_2 / (len as f64).sqrt())
    }

    /// The plan whose [`untangle`] gives `2 · scale` times the plain sums.
    pub(super) fn scaled(len: usize, scale: f64) -> Self {
        let (fft, half) = (Fft::new(len / 2), len / 2);
        let pair = |k: usize| {
            let places = [k, half - k].map(|k| fft.position(k) as u32);
            (places, twiddle(k as f64 / len as f64, scale))
        };
        Self {
            pairs: (1..len / 4).map(pair).collect(),
            fft,
            half,
            scale,
        }
    }

    /// Replaces the rows of `k` and `N/2 - k`, given their twiddle, by rising or falling `k`.
    #[inline(always)]
    pub(super) fn each_pair<const FALLING: bool>(
        &self,
        rows: &mut [[V; 2]],
        mut replace: impl FnMut([V; 2], [V; 2], &[V::Scalar; 2]) -> ([V; 2], [V; 2]),
    ) {
        let (rows, pairs) = (&mut rows[..self.half], &self.pairs[..]);
        for i in 0..pairs.len() {
            let (places, factor) = &pairs[if FALLING { pairs.len() - 1 - i } else { i }];
            // SAFETY: both are positions in the FFT, which has `half` rows, and they differ.
            let [low, high] = unsafe {
                rows.get_disjoint_unchecked_mut([places[0] as usize, places[1] as usize])
            };
            (*low, *high) = replace(*low, *high, factor);
        }
    }

    /// Where `X[k]` stands, for `k ≤ N/2`.
    pub(super) fn position(&self, k: usize) -> usize {
        if k == self.half {
            k
        } else {
            self.fft.position(k)
        }
    }

    pub(super) fn forward(&self, rows: &mut [[V; 2]]) {
        let (half, like) = (self.half, rows[0][0]);
        self.fft.forward(&mut rows[..half], None);
        vectorised!(like, {
            let (scale, zero) = (like.constant(self.scale), like.constant(0.0));
            let ([re, im], end) = (rows[0], like.constant(SQRT_2 * self.scale));
            (rows[0], rows[half]) = ([(re + im) * end, zero], [(re - im) * end, zero]);
            self.each_pair::<false>(
                rows,
                #[inline(always)]
                |a, b, factor| untangle(a, b, factor, scale),
            );
            self.conjugate_middle(rows);
        });
    }

    pub(super) fn backward(&self, rows: &mut [[V; 2]]) {
        let (half, like) = (self.half, rows[0][0]);
        let spectrum = &mut *rows;
        vectorised!(like, {
            let (scale, end) = (
                like.constant(self.scale),
                like.constant(SQRT_2 * self.scale),
            );
            let (first, last) = (spectrum[0][0], spectrum[half][0]);
            spectrum[0] = [(first + last) * end, (first - last) * end];
            self.each_pair::<true>(
                spectrum,
                #[inline(always)]
                |a, b, factor| tangle(a, b, factor, scale),
            );
            self.conjugate_middle(spectrum);
        });
        self.fft.backward(&mut rows[..half], None);
    }

    /// Frequency `N/4` is its own partner.
    #[inline(always)]
    pub(super) fn conjugate_middle(&self, rows: &mut [[V; 2]]) {
        let [re, im] = &mut rows[self.fft.position(self.half / 2)];
        *re = *re * re.constant(2.0 * self.scale);
        *im = *im * im.constant(-2.0 * self.scale);
    }
}

/// From the packed transform at `k` and `N/2 - k` to the real signal's transform there.
#[inline(always)]
pub(super) fn untangle<V: Vector>(
    a: [V; 2],
    b: [V; 2],
    factor: &[V::Scalar; 2],
    scale: V,
) -> ([V; 2], [V; 2]) {
    let even = [(a[0] + b[0]) * scale, a[1] - b[1]];
    let odd = rotate::<V, false>([a[1] + b[1], b[0] - a[0]], factor);
    (
        [even[0] + odd[0], even[1].mul_add(scale, odd[1])],
        [even[0] - odd[0], even[1].neg_mul_add(scale, odd[1])],
    )
}

/// The adjoint of [`untangle`].
#[inline(always)]
pub(super) fn tangle<V: Vector>(
    a: [V; 2],
    b: [V; 2],
    factor: &[V::Scalar; 2],
    scale: V,
) -> ([V; 2], [V; 2]) {
    let even = [a[0] + b[0], a[1] - b[1]];
    let odd = rotate::<V, true>([a[0] - b[0], a[1] + b[1]], factor);
    (
        [even[0] * scale - odd[1], even[1].mul_add(scale, odd[0])],
        [
            even[0].mul_add(scale, odd[1]),
            even[1].neg_mul_add(scale, odd[0]),
        ],
    )
}
