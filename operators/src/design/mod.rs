//! Illumination patterns that minimise the expected error.

mod calibrating;
mod designer;
mod ensemble;
mod exchange;
mod posterior;
mod specimen;
mod trial;

pub use calibrating::{Conditions, order_of_play};
pub use designer::{Design, Designer};
pub use specimen::cells_with;
