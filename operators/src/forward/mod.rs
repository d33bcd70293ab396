//! The measurement equation.

pub(crate) mod detector;
