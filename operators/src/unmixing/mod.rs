//! From spectra to the amounts of dyes.

mod dyes;
mod unmixer;

pub use dyes::Dyes;
pub use unmixer::Unmixer;
