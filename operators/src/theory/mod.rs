//! The guarantees of Moshtaghpour et al., "A Variable Density Sampling Scheme for Compressive
//! Fourier Transform Interferometry", as functions, and the sparse volumes that test them.
//!
//! ```
//! use fti_operators::acquisition::{Density, OpdGrid, Scheme};
//! use fti_operators::theory::{self, Gain, Sampling};
//!
//! let grid = OpdGrid::new(512)?;
//! assert!((theory::kappa_squared(grid, Density::Optimal) - 6.1511).abs() < 1e-4);
//!
//! // A fifth of the light on 64 × 64 pixels: how much brighter may the lamp be?
//! let sampling = Sampling::new(Scheme::Si, grid, Density::Power(1.0), 4096, 0.2)?;
//! assert!((sampling.gain(Gain::Mean, 0.01) - 5.0).abs() < 1e-4);
//! assert!((sampling.gain(Gain::Safe, 0.01) - 3.2337).abs() < 1e-3);
//! # Ok::<(), fti_operators::Error>(())
//! ```

mod coherence;
mod exposure;
mod haar;
mod noise;
mod recovery;
mod sampling;
mod sparse;

pub use coherence::{coherence_bound, kappa_squared, least_kappa_squared, local_coherence};
pub use exposure::{Gain, mnr_db};
pub use noise::{rho, rho_bound};
pub use recovery::best_term_error;
pub use sampling::Sampling;
pub use sparse::{SparseVolume, Sparsity};
