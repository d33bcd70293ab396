//! What the other crates of `fti` need beyond the promised API: solves over a team of workers, their
//! checkpoints, the probe of the error estimate, and the terms of the forward model. It may change in
//! any release.

pub use crate::calibration::extremes::extremes;
pub use crate::calibration::{optics, preparation};
pub use crate::collective::tiling::TILE_SIDE;
pub use crate::collective::{Collective, Solo};
pub use crate::design::{cells_with, order_of_play};
pub use crate::forward::{bleaching, blur, camera, drift, interferometer, origin, separable};
pub use crate::interruption::{interruptible, is_interruption};
pub use crate::methods::adaptive::fit::{Fit, fit};
pub use crate::methods::l1::joint::JointSolve;
pub use crate::methods::nyquist::lanes::FrameTransform;
pub use crate::methods::physical;
pub use crate::random::stream as random_stream;
pub use crate::search::first_rare;
pub use crate::simd::loops::{rounded, vectorised};
pub use crate::threads::map_on_threads;
pub use crate::unmixing::naming::cosine;
pub use crate::validation::probe::Probe;
