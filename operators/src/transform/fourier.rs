//! A spectrum and its interferogram in orthonormal real coordinates, for each domain.
//!
//! Whatever the layout, a sample constrains one group of adjacent coordinates and no other. That
//! makes the projection onto the data a scalar equation.

use super::cosine::{Cosine, scale_ends};
use super::fft::Fft;
use super::real::RealFft;
use crate::simd::{Buffer, Vector, buffer, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

/// The coordinates of the interferogram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    /// Even spectra, of which one side is held: one coordinate for `±k`.
    Cosine,
    /// Real spectra: a real and an imaginary part for `±k`.
    Real,
    /// Real spectra under instrument phase: one coordinate for each `k`. It is the sample only
    /// if the spectrum is even, which must be enforced elsewhere.
    Hartley,
    /// Complex spectra: a real and an imaginary part for each `k`.
    Complex,
}

impl Layout {
    /// The numbers in an entry of the spectrum.
    pub(crate) fn planes(self) -> usize {
        if self == Self::Complex { 2 } else { 1 }
    }

    /// The coordinates that one sample constrains.
    pub(crate) fn width(self) -> usize {
        if matches!(self, Self::Real | Self::Complex) {
            2
        } else {
            1
        }
    }

    /// Whether `k` and `-k` share their coordinates.
    pub(crate) fn folds(self) -> bool {
        matches!(self, Self::Cosine | Self::Real)
    }
}

enum Plan<V: Vector> {
    /// Forward, backward, and the coordinates.
    Cosine(Box<[Cosine<V>; 2]>, Buffer<V>),
    Real(RealFft<V>),
    Complex(Fft<V>),
}

/// A buffer that holds either side of the transform. Each direction spoils the side it leaves.
pub(crate) struct Fourier<V: Vector> {
    layout: Layout,
    len: usize,
    plan: Plan<V>,
    rows: Buffer<V>,
}

impl<V: Vector> Fourier<V> {
    pub(crate) fn new(zero: V, layout: Layout, len: usize) -> Self {
        let plan = match layout {
            Layout::Cosine => {
                let plans = [SQRT_2, FRAC_1_SQRT_2].map(|gain| Cosine::new(len, gain));
                Plan::Cosine(Box::new(plans), buffer(zero, len / 2 + 1))
            }
            Layout::Real | Layout::Hartley => Plan::Real(RealFft::new(len)),
            Layout::Complex => Plan::Complex(Fft::new(len)),
        };
        Self {
            layout,
            len,
            plan,
            rows: buffer(
                zero,
                if layout == Layout::Cosine {
                    len / 2 + 1
                } else {
                    len * layout.planes() + 2
                },
            ),
        }
    }

    /// The spectrum in DFT order, with real and imaginary parts interleaved. An even one ends at `N/2`.
    pub(crate) fn spectrum(&mut self) -> &mut [V] {
        let len = self.rows.len().min(self.len * self.layout.planes());
        &mut self.rows[..len]
    }

    /// They may be swapped for a buffer of the same length.
    pub(crate) fn coordinates(&mut self) -> &mut Buffer<V> {
        match &mut self.plan {
            Plan::Cosine(_, coordinates) => coordinates,
            _ => &mut self.rows,
        }
    }

    /// The first coordinate of the sample at `slot`, which is at most `N/2` if the layout folds.
    pub(crate) fn row(&self, slot: usize) -> usize {
        match &self.plan {
            Plan::Cosine(..) => slot,
            Plan::Real(real) if slot <= self.len / 2 => 2 * real.position(slot),
            Plan::Real(real) => 2 * real.position(self.len - slot) + 1,
            Plan::Complex(fft) => 2 * fft.position(slot),
        }
    }

    /// From the spectrum to the coordinates. `phase` is empty, or cosine and sine for `v < N/2`.
    pub(crate) fn forward(&mut self, phase: &[V]) {
        self.turn(phase, 1.0);
        let (len, rows) = (self.len, &mut *self.rows);
        match &mut self.plan {
            Plan::Cosine(plans, coordinates) => {
                plans[0].apply(rows, coordinates);
                scale_ends(coordinates, FRAC_1_SQRT_2);
            }
            Plan::Real(real) => real.forward(rows.as_chunks_mut().0),
            Plan::Complex(fft) => {
                fft.forward(
                    &mut rows.as_chunks_mut().0[..len],
                    Some((len as f64).sqrt().recip()),
                );
            }
        }
        self.mix_signs(1.0);
    }

    /// The adjoint of [`forward`](Self::forward), and its inverse on the domain.
    pub(crate) fn backward(&mut self, phase: &[V]) {
        self.mix_signs(-1.0);
        let (len, rows) = (self.len, &mut *self.rows);
        match &mut self.plan {
            Plan::Cosine(plans, coordinates) => {
                scale_ends(coordinates, SQRT_2);
                plans[1].apply(coordinates, rows);
            }
            Plan::Real(real) => real.backward(rows.as_chunks_mut().0),
            Plan::Complex(fft) => {
                fft.backward(
                    &mut rows.as_chunks_mut().0[..len],
                    Some((len as f64).sqrt().recip()),
                );
            }
        }
        self.turn(phase, -1.0);
    }

    /// Applies the instrument's phase, or with `sign = -1` takes it off.
    fn turn(&mut self, phase: &[V], sign: f64) {
        let (len, is_complex) = (self.len, self.layout == Layout::Complex);
        let (like, rows) = (self.rows[0], &mut *self.rows);
        vectorised!(like, {
            for (v, &[cos, sin]) in phase.as_chunks().0.iter().enumerate().skip(1) {
                let sin = sin * like.constant(sign);
                if is_complex {
                    givens(rows, 2 * v + 1, 2 * v, cos, sin);
                    givens(rows, 2 * (len - v), 2 * (len - v) + 1, cos, sin);
                } else {
                    givens(rows, v, len - v, cos, sin);
                }
            }
        });
    }

    /// Between real and imaginary part, and the Hartley values `Re ∓ Im` at `±k`.
    fn mix_signs(&mut self, sign: f64) {
        if self.layout != Layout::Hartley {
            return;
        }
        let (len, like, rows) = (self.len, self.rows[0], &mut *self.rows);
        vectorised!(like, {
            let (cos, sin) = (
                like.constant(FRAC_1_SQRT_2),
                like.constant(sign * FRAC_1_SQRT_2),
            );
            for pair in 1..len / 2 {
                givens(rows, 2 * pair + 1, 2 * pair, cos, sin);
            }
        });
    }
}

#[inline(always)]
fn givens<V: Vector>(rows: &mut [V], a: usize, b: usize, cos: V, sin: V) {
    (rows[a], rows[b]) = super::spatial::givens(rows[a], rows[b], cos, sin);
}
