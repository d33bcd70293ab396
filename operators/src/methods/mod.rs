//! The ways from samples to spectra.

pub mod adaptive;
pub mod l1;
mod min_energy;
pub(crate) mod nyquist;
pub mod physical;
