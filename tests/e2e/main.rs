//! End-to-end tests of the `fti` binary.
//!
//! Those marked `#[ignore]` need the measurements in `FTI_TEST_DATA`, Python or Docker.

mod adaptive;
mod cluster;
mod instrument;
mod outputs;
mod process;
mod reconstruct;
mod simulate;
mod support;
mod sweep;
