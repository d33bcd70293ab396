//! Many acquisitions in one job.
