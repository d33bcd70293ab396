//! From spectra to the amounts of dyes.

mod dyes;
pub(crate) mod naming;
mod unmixer;

pub use dyes::Dyes;
pub use unmixer::Unmixer;
