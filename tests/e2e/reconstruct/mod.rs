//! `fti reconstruct`, with `simulate`, `inspect` and `demo` around it.

mod quality;
mod stores;
