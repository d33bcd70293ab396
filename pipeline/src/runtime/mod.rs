//! Where work runs: Timely's workers, and the processes of a cluster.

pub mod cluster;
pub mod team;
