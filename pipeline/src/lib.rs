//! Storage, Timely dataflows and cluster set-up of the fti pipeline.
