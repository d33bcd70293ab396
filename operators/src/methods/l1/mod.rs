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
mod lanes;
mod merge;
mod multiplier;
mod noise;
mod phased;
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
use lanes::Task;
use merge::Merger;
use phased::Projection;
use plain::Operator;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use terms::Merged;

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
        (pixels.iter()).try_for_each(|pixel| pixel.validate(settings.grid))?;
        let mut solutions = vec![None; pixels.len()];
        let mut mergers = [false, true].map(|has_phase| Merger::new(self, has_phase));

        // Each way of solving takes the pixels that suit it among those that are still left.
        for projection in [Projection::Lagged, Projection::Exact] {
            let queues = self.queues(pixels, floors, &mut solutions, |pixel| {
                let merged = (!pixel.phase.is_empty()).then(|| mergers[1].merge(pixel));
                merged.filter(|merged| projection.suits(settings, merged.terms.len()))
            });
            for (precision, tasks) in queues {
                let queue = phased::Queue {
                    solver: self,
                    projection,
                    tasks,
                };
                dispatch(self.simd, precision, queue);
            }
        }
        for (has_phase, merger) in [false, true].into_iter().zip(&mut mergers) {
            let queues = self.queues(pixels, floors, &mut solutions, |pixel| {
                (pixel.phase.is_empty() != has_phase).then(|| merger.merge_for_l1(pixel, 1))
            });
            for (precision, mut tasks) in queues {
                tasks.retain_mut(|task| {
                    let trivial = task.control.trivial();
                    *task.solution = trivial.map(|proof| self.zero_solution(task.pixel, proof));
                    trivial.is_none()
                });
                let queue = spectral::Queue {
                    settings,
                    has_phase,
                    tasks,
                };
                dispatch(self.simd, precision, queue);
            }
        }
        Ok(solutions.into_iter().flatten().collect())
    }

    /// The pixels that `merge` takes among those without a solution, by the precision that they need.
    fn queues<'a>(
        &self,
        pixels: &'a [Interferogram],
        floors: &[f64],
        solutions: &'a mut [Option<Solution>],
        mut merge: impl FnMut(&Interferogram) -> Option<Merged>,
    ) -> Vec<(Precision, Vec<Task<'a>>)> {
        let mut queues = vec![
            (Precision::Single, Vec::new()),
            (Precision::Double, Vec::new()),
        ];
        for (i, (pixel, solution)) in pixels.iter().zip(solutions).enumerate() {
            let Some(merged) = solution.is_none().then(|| merge(pixel)).flatten() else {
                continue;
            };
            let mut control = Control::new(self, &merged.totals, 1, !pixel.phase.is_empty());
            control.floor = floors.get(i).map_or(0.0, |&floor| floor);
            queues[control.precision as usize].1.push(Task {
                pixel,
                merged,
                control,
                solution,
            });
        }
        queues.retain(|(_, tasks)| !tasks.is_empty());
        queues
    }

    fn zero_solution(&self, pixel: &Interferogram, certificate: Certificate) -> Solution {
        let len = self.settings.grid.samples();
        let is_complex = self.settings.domain == Domain::Complex;
        Solution {
            row: pixel.row,
            col: pixel.col,
            real: vec![0.0; len],
            imag: vec![0.0; if is_complex { len } else { 0 }],
            certificate,
        }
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
