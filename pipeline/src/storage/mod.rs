//! What is stored, and how: stores, the ledger of a job, data sets and cubes.

pub mod cube;
pub(crate) mod dataset;
pub(crate) mod document;
pub(crate) mod frames;
pub(crate) mod ledger;
mod lists;
pub(crate) mod spectra;
pub(crate) mod store;
pub(crate) mod table;
