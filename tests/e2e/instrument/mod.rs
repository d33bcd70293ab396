//! Import, batches and export.
