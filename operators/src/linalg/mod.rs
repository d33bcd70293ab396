//! Small dense linear algebra.

pub(crate) mod dense;
pub(crate) mod factor;
pub(crate) mod lanes;
pub(crate) mod nnls;
