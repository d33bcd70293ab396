//! Recovery with a model learned from the specimen, and patterns designed for it.
//!
//! A specimen holds few dyes, whose spectra are smooth and whose amounts change slowly over the
//! image. [`reconstruct`] learns all three from the samples, checks the result against them, and
//! calls on `l1` where it fails. [`Designer`] chooses the frames, and [`Unmixer`] splits spectra
//! into known [`Dyes`].
//!
//! ```
//! use fti_operators::acquisition::{Density, Detector, OpdGrid, Pattern, Scheme, Shape};
//! use fti_operators::solver::{Noise, Settings};
//! use fti_operators::{adaptive, metrics::Score, scene::Scene};
//!
//! let (grid, shape) = (OpdGrid::new(512)?, Shape { rows: 32, cols: 32 });
//! let scene = Scene::cells(grid, shape, 1)?;
//! let sigma = scene.noise_sigma(20.0);
//! let pattern = Pattern::draw(Scheme::Ci, grid, Density::Power(1.0), 0.2, shape.pixels(), 1)?;
//! let pixels = scene.measure(0..shape.pixels(), &pattern, &Detector::new(grid, sigma, 1))?;
//!
//! let settings = Settings::new(grid, Noise::Sigma(sigma));
//! let (solutions, findings) = adaptive::reconstruct(&settings, &pixels, &[])?;
//! let mut score = Score::default();
//! for solution in &solutions {
//!     score.add(&scene.spectrum(solution.row, solution.col), solution);
//! }
//! assert_eq!(findings.rank, 3);
//! assert!(score.rsnr_db() > 30.0);
//! # Ok::<(), fti_operators::Error>(())
//! ```

mod atoms;
mod audit;
pub(crate) mod axis;
mod completion;
mod error_range;
mod factor;
mod fallback;
mod findings;
pub(crate) mod fit;
mod maps;
pub(crate) mod model;
mod noise;
pub(crate) mod samples;

pub use crate::design::{Conditions, Design, Designer};
pub use crate::unmixing::Dyes;
pub use crate::unmixing::Unmixer;
pub use crate::unmixing::naming::{Candidate, Suggestion};
pub use crate::validation::ErrorEstimate;
pub use findings::Findings;
pub use fit::reconstruct;
