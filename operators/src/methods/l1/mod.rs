//! Certified l1 recovery, and the minimum-energy baseline.
//!
//! ```
//! use fti_operators::acquisition::{Density, Detector, OpdGrid, Pattern, Scheme, Shape};
//! use fti_operators::scene::Scene;
//! use fti_operators::solver::{Noise, Settings, Solver, Status};
//!
//! let (grid, shape) = (OpdGrid::new(512)?, Shape { rows: 4, cols: 4 });
//! let scene = Scene::cells(grid, shape, 1)?;
//! let sigma = scene.noise_sigma(20.0);
//! let pattern = Pattern::draw(Scheme::Ci, grid, Density::Power(1.0), 0.2, shape.pixels(), 1)?;
//! let pixels = scene.measure(0..shape.pixels(), &pattern, &Detector::new(grid, sigma, 1))?;
//!
//! let solver = Solver::new(Settings::new(grid, Noise::Sigma(sigma)))?;
//! for solution in solver.spectral(&pixels)? {
//!     assert_eq!(solution.certificate.status, Status::Solved);
//!     assert_eq!(solution.spectrum().len(), 257);
//! }
//! # Ok::<(), fti_operators::Error>(())
//! ```

mod column;
pub(super) mod cone;
mod control;
mod data;
pub(crate) mod joint;
mod merge;
mod multiplier;
mod noise;
pub(super) mod plain;
mod schedule;
mod settings;
mod shrink;
mod solution;
mod spectral;
pub(super) mod terms;

pub use crate::simd::Simd;
pub use crate::transform::spatial::SpatialBasis;
pub use settings::{Domain, Noise, Settings, Weights};
pub use solution::{Certificate, Solution, Status};

use super::min_energy;
use crate::acquisition::{Interferogram, Window};
use crate::simd::{Precision, dispatch};
use crate::{Result, Solo};
use control::Control;
use joint::JointSolve;
use merge::Merger;
use plain::Operator;
use spectral::{Queue, Task};
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

/// Validated settings, ready to solve with. Threads may share it.
#[derive(Debug)]
pub struct Solver {
    settings: Settings,
    simd: Simd,
    /// `1/(N·p)` by slot, which is 1 for uniform weights.
    weights: Vec<f64>,
    /// The noise percentile by number of draws, and the simulation that density weights need for it.
    percentiles: Mutex<(HashMap<usize, f64>, Option<noise::Walks>)>,
}

impl Solver {
    /// Checks the settings.
    pub fn new(settings: Settings) -> Result<Self> {
        settings.validate()?;
        let n = settings.grid.samples();
        let weights = match settings.weights {
            Weights::Uniform => vec![1.0; n],
            Weights::Density => (settings.density.probabilities(settings.grid).iter())
                .map(|p| (n as f64 * p).recip())
                .collect(),
        };
        Ok(Self {
            simd: settings.simd.resolve()?,
            settings,
            weights,
            percentiles: Mutex::default(),
        })
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The `ε` of one problem with `draws` samples over `pixels` pixels (1 for the spectral prior).
    pub fn epsilon(&self, draws: usize, pixels: usize) -> f64 {
        let sigma = match self.settings.noise {
            Noise::Epsilon(epsilon) => return epsilon,
            Noise::Sigma(0.0) => return 0.0,
            Noise::Sigma(sigma) => sigma,
        };
        let (known, walks) = &mut *self
            .percentiles
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let percentile = known
            .entry(draws)
            .or_insert_with(|| match self.settings.weights {
                Weights::Uniform => noise::uniform_percentile(draws),
                Weights::Density => noise::weighted_percentile(&self.weights, draws, walks),
            });
        sigma * percentile.sqrt() * self.residual_unit(draws, pixels)
    }

    /// Solves each pixel alone, with the Haar basis along its spectrum.
    ///
    /// A pixel's solution does not depend on the other pixels, nor on their order.
    pub fn spectral(&self, pixels: &[Interferogram]) -> Result<Vec<Solution>> {
        self.spectral_with_floors(pixels, &[])
    }

    /// The same, but pixel `i` stops with [`Status::BelowFloor`] once a feasible point's objective
    /// is below `floors[i]`. That proves early that a known spectrum is not the solution.
    #[doc(hidden)]
    pub fn spectral_with_floors(
        &self,
        pixels: &[Interferogram],
        floors: &[f64],
    ) -> Result<Vec<Solution>> {
        let settings = &self.settings;
        let mut solutions = vec![None; pixels.len()];
        let mut mergers = [false, true].map(|has_phase| Merger::new(self, has_phase));
        let mut queues: [[Vec<Task>; 2]; 2] = Default::default();
        for (i, (pixel, solution)) in pixels.iter().zip(&mut solutions).enumerate() {
            pixel.validate(settings.grid)?;
            let has_phase = !pixel.phase.is_empty();
            let merged = mergers[usize::from(has_phase)].merge_for_l1(pixel, 1);

            let mut control = Control::new(self, &merged.totals, 1, has_phase);
            control.floor = floors.get(i).map_or(0.0, |&floor| floor);
            if let Some(certificate) = control.trivial() {
                let real = vec![0.0; settings.grid.samples()];
                let imag = if settings.domain == Domain::Complex {
                    real.clone()
                } else {
                    Vec::new()
                };
                *solution = Some(Solution {
                    row: pixel.row,
                    col: pixel.col,
                    real,
                    imag,
                    certificate,
                });
                continue;
            }
            let queue = &mut queues[usize::from(has_phase)][control.precision as usize];
            queue.push(Task {
                pixel,
                merged,
                control,
                solution,
            });
        }
        for (has_phase, queues) in [false, true].into_iter().zip(queues) {
            for (precision, tasks) in [Precision::Single, Precision::Double]
                .into_iter()
                .zip(queues)
            {
                if !tasks.is_empty() {
                    dispatch(
                        self.simd,
                        precision,
                        Queue {
                            settings,
                            has_phase,
                            tasks,
                        },
                    );
                }
            }
        }
        Ok(solutions.into_iter().flatten().collect())
    }

    /// Solves one problem for the rectangle around the pixels, with a 2-D Haar basis times the
    /// spectral one. The solutions are in the order of the pixels, and share their certificate.
    pub fn joint(&self, basis: SpatialBasis, pixels: &[Interferogram]) -> Result<Vec<Solution>> {
        self.joint_with_floor(basis, pixels, 0.0)
    }

    /// The same, but it stops as [`spectral_with_floors`](Self::spectral_with_floors) does.
    #[doc(hidden)]
    pub fn joint_with_floor(
        &self,
        basis: SpatialBasis,
        pixels: &[Interferogram],
        floor: f64,
    ) -> Result<Vec<Solution>> {
        if pixels.is_empty() {
            return Ok(Vec::new());
        }
        let places = pixels.iter().map(|pixel| (pixel.row, pixel.col));
        let order: HashMap<(u32, u32), usize> = places.zip(0..).collect();
        let window = Window::around(pixels);
        let mut solve = JointSolve::new(self, basis, &window, pixels.iter().collect(), &mut Solo)?;
        solve.stop_below(floor);
        let mut solutions = solve.finish_alone()?;
        solutions.retain(|solution| order.contains_key(&(solution.row, solution.col)));
        solutions.sort_by_cached_key(|solution| order[&(solution.row, solution.col)]);
        Ok(solutions)
    }

    /// The pseudo-inverse in the domain. The objective is the l2 norm, and the noise plays no part.
    pub fn min_energy(&self, pixels: &[Interferogram]) -> Result<Vec<Solution>> {
        let mut operator = Operator::new(&self.settings);
        let mut mergers = [false, true].map(|has_phase| Merger::new(self, has_phase));
        let solve = |pixel: &Interferogram| {
            pixel.validate(self.settings.grid)?;
            let merged = mergers[usize::from(!pixel.phase.is_empty())].merge(pixel);
            Ok(min_energy::solve(self, &mut operator, pixel, &merged))
        };
        pixels.iter().map(solve).collect()
    }

    /// From a residual with this solver's weights to `‖Dr‖/√M`.
    pub(super) fn residual_unit(&self, draws: usize, pixels: usize) -> f64 {
        (self.settings.grid.samples() as f64 * pixels as f64 / draws.max(1) as f64).sqrt()
    }
}
