//! `kind = "batch"`.
