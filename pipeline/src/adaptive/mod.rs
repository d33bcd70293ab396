//! The adaptive method on the workers, the error estimate of every method, and dye abundances.

mod abundances;
mod dyes;
mod estimate;
mod run;

pub use abundances::Abundances;
pub(crate) use dyes::Stain;
pub use dyes::read_dyes;
pub(crate) use estimate::Witness;
pub(crate) use run::run;
