//! Illumination patterns that minimise the expected error.

mod designer;
mod ensemble;
mod specimen;

pub use designer::{Design, Designer};
