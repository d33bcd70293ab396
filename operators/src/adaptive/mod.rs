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
mod axis;
mod cloud;
mod completion;
mod design;
mod dyes;
mod estimate;
mod factor;
mod fallback;
mod findings;
pub(crate) mod fit;
mod holdout;
mod lanes;
mod linear;
mod maps;
mod model;
mod noise;
mod post;
pub(crate) mod probe;
mod samples;
mod tally;
pub(crate) mod tiling;
mod unmixer;

pub use design::{Design, Designer};
pub use dyes::Dyes;
pub use estimate::ErrorEstimate;
pub use findings::Findings;
pub use fit::reconstruct;
pub use unmixer::Unmixer;
