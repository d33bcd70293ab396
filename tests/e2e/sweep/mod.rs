//! Sweeps, patterns and reports.
