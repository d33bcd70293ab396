//! The adaptive method.
