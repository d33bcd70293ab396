//! Illumination patterns that minimise the expected error.

mod designer;
mod ensemble;

pub use designer::{Design, Designer};
