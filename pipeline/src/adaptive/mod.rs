//! The adaptive method on the workers.
