//! A spectrum and its interferogram in orthonormal real coordinates, for each domain.
//!
//! This is the vectorised twin of [`Ideal`](crate::forward::ideal::Ideal), and is tested against it.
//!
//! Whatever the layout, a sample constrains one group of adjacent coordinates and no other. That
//! makes the projection onto the data a scalar equation.

use super::cosine::Cosine;
use super::fft::Fft;
use super::real::RealFft;
use crate::simd::{Vector, vectorised};
use std::f64::consts::FRAC_1_SQRT_2;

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
    Cosine(Box<Cosine<V>>),
    Real(RealFft<V>),
    Complex(Fft<V>),
}

/// A transform in place, on *rows* that hold either side of it.
pub(crate) struct Fourier<V: Vector> {
    layout: Layout,
    len: usize,
    plan: Plan<V>,
}

impl<V: Vector> Fourier<V> {
    pub(crate) fn new(layout: Layout, len: usize) -> Self {
        let plan = match layout {
            Layout::Cosine => Plan::Cosine(Box::new(Cosine::new(len))),
            Layout::Real | Layout::Hartley => Plan::Real(RealFft::new(len)),
            Layout::Complex => Plan::Complex(Fft::new(len)),
        };
        Self { layout, len, plan }
    }

    /// How many of the first rows hold the spectrum: in DFT order, with real and imaginary parts
    /// interleaved. An even one ends at `N/2`.
    pub(crate) fn spectrum_rows(&self) -> usize {
        match self.layout {
            Layout::Cosine => self.len / 2 + 1,
            layout => self.len * layout.planes(),
        }
    }

    /// How many rows hold the coordinates, and so how many there must be.
    pub(crate) fn rows(&self) -> usize {
        self.spectrum_rows() + if self.layout == Layout::Cosine { 0 } else { 2 }
    }

    /// The first coordinate of the sample at `slot`, which is at most `N/2` if the layout folds.
    pub(crate) fn row(&self, slot: usize) -> usize {
        match &self.plan {
            Plan::Cosine(cosine) => cosine.position(slot),
            Plan::Real(real) if slot <= self.len / 2 => 2 * real.position(slot),
            Plan::Real(real) => 2 * real.position(self.len - slot) + 1,
            Plan::Complex(fft) => 2 * fft.position(slot),
        }
    }

    /// From the spectrum to the coordinates. `phase` is empty, or cosine and sine for `v < N/2`.
    pub(crate) fn forward(&self, rows: &mut [V], phase: &[V]) {
        self.rotate(rows, phase, 1.0);
        let scale = Some((self.len as f64).sqrt().recip());
        match &self.plan {
            Plan::Cosine(cosine) => cosine.forward(rows),
            Plan::Real(real) => real.forward(rows.as_chunks_mut().0),
            Plan::Complex(fft) => fft.forward(&mut rows.as_chunks_mut().0[..self.len], scale),
        }
        self.mix_signs(rows, 1.0);
    }

    /// The adjoint of [`forward`](Self::forward), and its inverse on the domain.
    pub(crate) fn backward(&self, rows: &mut [V], phase: &[V]) {
        self.mix_signs(rows, -1.0);
        let scale = Some((self.len as f64).sqrt().recip());
        match &self.plan {
            Plan::Cosine(cosine) => cosine.backward(rows),
            Plan::Real(real) => real.backward(rows.as_chunks_mut().0),
            Plan::Complex(fft) => fft.backward(&mut rows.as_chunks_mut().0[..self.len], scale),
        }
        self.rotate(rows, phase, -1.0);
    }

    /// Applies the instrument's phase, or with `sign = -1` takes it off.
    fn rotate(&self, rows: &mut [V], phase: &[V], sign: f64) {
        let (len, is_complex) = (self.len, self.layout == Layout::Complex);
        let like = rows[0];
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
    fn mix_signs(&self, rows: &mut [V], sign: f64) {
        if self.layout != Layout::Hartley {
            return;
        }
        let (len, like) = (self.len, rows[0]);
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
