//! Where work runs: Timely's workers, and the processes of a cluster.

pub(crate) mod cancellation;
pub mod cluster;
pub(crate) mod memory;
pub mod team;
pub(crate) mod wire;
