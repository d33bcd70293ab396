//! From an even spectrum to its real interferogram under an instrument's phase, and back:
//!
//! `y[k] = N^(-1/2) (x[0] + (-1)^k x[N/2] + 2 Σ x[v] cos(φ[v] - 2πkv/N))`, over `0 < v < N/2`.
//!
//! That is a real inverse FFT of `x[v] exp(-iφ[v])`. The phase joins the pass that packs its input.

use super::real::{RealFft, tangle, untangle};
use crate::simd::{Vector, vectorised};
use std::f64::consts::{PI, SQRT_2, TAU};

/// The cosine and the negated sine of `φ[v]`, times `√2`.
pub(crate) type Phasor<V> = [V; 2];

/// A spectrum has `N/2 + 1` entries, its phasors `N/2`, and a scan `N`, in DFT order.
pub(crate) struct PhasedFourier<V: Vector>(RealFft<V>);

impl<V: Vector> PhasedFourier<V> {
    pub(crate) fn new(len: usize) -> Self {
        Self(RealFft::new(len))
    }

    pub(crate) fn scan(&self, spectrum: &[V], phasors: &[Phasor<V>], scan: &mut [V]) {
        let (plan, rows, like) = (&self.0, scan.as_chunks_mut().0, spectrum[0]);
        let (half, packed) = (plan.half, &mut *rows);
        vectorised!(like, {
            let (scale, end) = (like.constant(plan.scale), SQRT_2 * plan.scale);
            let (first, last, end) = (spectrum[0], spectrum[half], like.constant(end));
            packed[0] = [(first + last) * end, (first - last) * end];
            for (v, ([low, high], factor)) in (1..).zip(&plan.pairs) {
                let a = rotated(spectrum[v], phasors[v]);
                let b = rotated(spectrum[half - v], phasors[half - v]);
                (packed[*low as usize], packed[*high as usize]) = tangle(a, b, factor, scale);
            }
            packed[plan.position(half / 2)] = rotated(spectrum[half / 2], phasors[half / 2]);
            plan.conjugate_middle(packed);
        });
        plan.fft.backward(rows, None);
    }

    /// The adjoint of [`scan`](Self::scan), for the two-sided norm. It spoils the scan.
    pub(crate) fn adjoint(&self, scan: &mut [V], phasors: &[Phasor<V>], spectrum: &mut [V]) {
        let (plan, rows, like) = (&self.0, scan.as_chunks_mut().0, spectrum[0]);
        plan.fft.forward(rows, None);
        vectorised!(like, {
            let (half, scale) = (plan.half, like.constant(plan.scale));
            let ([re, im], end) = (rows[0], like.constant(SQRT_2 * plan.scale));
            (spectrum[0], spectrum[half]) = ((re + im) * end, (re - im) * end);
            for (v, ([low, high], factor)) in (1..).zip(&plan.pairs) {
                let (a, b) = untangle(rows[*low as usize], rows[*high as usize], factor, scale);
                spectrum[v] = in_phase(a, phasors[v]);
                spectrum[half - v] = in_phase(b, phasors[half - v]);
            }
            plan.conjugate_middle(rows);
            let middle = rows[plan.position(half / 2)];
            spectrum[half / 2] = in_phase(middle, phasors[half / 2]);
        });
    }
}

#[inline(always)]
fn rotated<V: Vector>(value: V, [re, im]: Phasor<V>) -> [V; 2] {
    [value * re, value * im]
}

/// Half of the part along the phasor, since an inner entry stands for two.
#[inline(always)]
fn in_phase<V: Vector>([re, im]: [V; 2], phasor: Phasor<V>) -> V {
    re.mul_add(phasor[0], im * phasor[1]) * re.constant(0.5)
}

/// An angle in radians as a share of the circle, within ±1/2.
#[inline(always)]
pub(crate) fn cycles(angle: f32) -> f64 {
    /// Adding this rounds to a whole number, without a call.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let cycles = f64::from(angle) * TAU.recip();
    cycles - (cycles + ROUNDER - ROUNDER)
}

/// The phasor of an angle in [`cycles`], from the Taylor series at half of it.
#[inline(always)]
pub(crate) fn phasor<V: Vector>(cycles: V) -> Phasor<V> {
    /// The first term left out is `(π/2)²²/22!`, or 2e-17.
    const TERMS: u32 = 10;
    let (angle, one) = (cycles * cycles.constant(PI), cycles.constant(1.0));
    let (square, mut cos, mut sinc) = (angle * angle, one, one);
    for n in (1..=TERMS).rev() {
        let n = f64::from(2 * n);
        cos = (square * one.constant(1.0 / (n * (n - 1.0)))).neg_mul_add(cos, one);
        sinc = (square * one.constant(1.0 / (n * (n + 1.0)))).neg_mul_add(sinc, one);
    }
    let length = one.constant(SQRT_2);
    doubled([cos * length, sinc * angle * one.constant(-SQRT_2)])
}

/// The phasor of twice the angle.
#[inline(always)]
pub(crate) fn doubled<V: Vector>([re, im]: Phasor<V>) -> Phasor<V> {
    [
        (re - im) * (re + im) * re.constant(0.5 * SQRT_2),
        re * im * re.constant(SQRT_2),
    ]
}
