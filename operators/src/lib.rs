//! Numerics for compressive Fourier transform interferometry (FTI). It does no I/O.
//!
//! A pixel's spectrum `x` has `N` entries in DFT order. Its interferogram at the signed OPD index
//! `k` is `y[k] = N^(-1/2) Σ_v x[v] exp(-2πikv/N)`. This crate draws the indices to light
//! ([`acquisition`]), and recovers `x` from those samples with a certificate ([`solver`]).

pub mod acquisition;
pub mod calibration;
mod collective;
mod design;
mod error;
pub mod finding;
mod forward;
#[doc(hidden)]
pub mod internal;
mod interruption;
mod linalg;
mod methods;
pub mod metrics;
mod named;
mod quantile;
mod random;
pub mod scene;
mod search;
mod simd;
pub mod theory;
mod threads;
mod transform;
mod unmixing;
mod validation;

use collective::{Collective, Solo};
pub use error::{Error, Result};
pub use forward::simulator;
pub use methods::{adaptive, l1 as solver};
