//! Orthonormal transforms of many signals at once, one signal in each SIMD lane.
//!
//! An entry of a signal is `[V; P]`: `P` is 1 for real and 2 for complex signals. The tests hold
//! every transform against rustfft or its definition, on each instruction set.

pub(crate) mod apodization;
mod cosine;
mod fft;
mod fourier;
mod haar;
pub(crate) mod lanes;
pub(crate) mod phased;
mod real;
pub(crate) mod spatial;
#[cfg(test)]
mod tests;
pub(crate) mod tile;

pub(crate) use fft::Fft;
pub(crate) use fourier::{Fourier, Layout};
pub(crate) use haar::{Coefficient, Haar};
