//! End-to-end tests of the fti binary.
