//! The pages of Parquet columns that hold a list of numbers for each pixel.
//!
//! Parquet marks every number with two levels, which say whether it starts a list and whether the
//! list is empty. The general writer and reader handle those one by one, which takes longer than all
//! else in a classical transform. Here they are handled a run at a time, and the numbers are copied
//! whole. The files are plain Parquet, and the tests compare both ways with the general ones.

mod levels;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use read::Batches;
pub(crate) use write::{Packing, write};

/// The most rows of a page that is read here. The general writer stops at 20 000.
const MAX_PAGE_ROWS: usize = 1 << 15;
