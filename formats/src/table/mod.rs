//! CSV tables: read as people really save them, and written so that text stays text.

mod number;
mod reader;
mod writer;

pub use reader::Table;
pub use writer::{Cell, Writer};
