//! `fti reconstruct`, with `simulate`, `inspect` and `demo` around it.

mod bad_input;
mod optima;
mod quality;
mod released;
mod settings;
mod stores;
mod tables;
mod unfinished;
