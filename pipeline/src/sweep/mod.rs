//! Monte-Carlo sweeps and their statistics.
