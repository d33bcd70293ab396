//! One trial: draw, measure, reconstruct and score.

use super::camera::Stack;
use super::case::{Case, Experiment};
use super::moments;
use super::record::{Detail, Outcome, Record, Trial};
use super::specimen::{Content, Subject};
use crate::error::catch_panic;
use crate::reconstruct::{Prior, Recipe};
use crate::{Error, Result};
use fti_operators::acquisition::{Detector, Interferogram};
use fti_operators::internal::random_stream;
use fti_operators::metrics::Score;
use fti_operators::scene::Scene;
use fti_operators::solver::{Solution, Solver, SpatialBasis, Status};
use fti_operators::theory::{SparseVolume, mnr_db};
use rand::RngExt;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The paper's largest `‖x - x̂‖²/‖x‖²` of an exact recovery.
const EXACT: f64 = 1e-10;
/// A feasible point must beat the truth's objective by this share, far above rounding.
const FLOOR_MARGIN: f64 = 1e-7;
/// The gap at which a solution that is not the truth will not become it.
const FINAL_TOLERANCE: f64 = 1e-10;
/// Keeps the logarithm of a perfect recovery finite, at 300 dB.
const LEAST_ERROR: f64 = 1e-30;

/// A trial of a case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Task {
    pub(super) trial: u32,
    pub(super) case: usize,
}

enum Truth<'a> {
    Fixed(&'a Scene),
    Sparse(SparseVolume),
}

/// The measurements that the cases of one group share in one trial.
struct Shot<'a> {
    /// The spatial basis of a sparse volume.
    basis: Option<SpatialBasis>,
    truth: Truth<'a>,
    pixels: Vec<Interferogram>,
    noise_sigma: f64,
    /// The results so far. Two cases may come to one recipe, as both exposures do at a gain of 1.
    solved: Vec<(Arc<Recipe>, Trial)>,
}

/// The seed of a trial's pattern, noise and sparse volume. It is exact in a double.
fn trial_seed(seed: u64, trial: u32) -> u64 {
    random_stream(seed, "sweep trial", trial.into()).random::<u64>() >> 16
}

/// Runs tasks of one group that are sorted by trial. A failure becomes that trial's record.
pub(super) fn run(experiment: &Experiment, tasks: &[Task]) -> Vec<Trial> {
    let mut trials = Vec::with_capacity(tasks.len());
    for tasks in tasks.chunk_by(|a, b| a.trial == b.trial) {
        let (seed, mut shot, mut stack) = (trial_seed(experiment.seed, tasks[0].trial), None, None);
        for task in tasks {
            let (case, subject) = (&experiment.cases[task.case], &experiment.subject);
            let result = catch_panic(|| match &subject.content {
                Content::Fixed(scene, _) if case.light.camera().is_some() => {
                    let taken = stack
                        .take()
                        .map_or_else(|| Stack::take(subject, scene, case, seed), Ok)?;
                    stack
                        .insert(taken)
                        .process(subject, scene, case, experiment.has_cubes)
                }
                _ => attempt(experiment, case, seed, &mut shot),
            });
            let result = result.map_err(Error::internal).flatten();
            let mut trial = result.unwrap_or_else(|error| Trial::failed(error.to_string()));
            (trial.record.case, trial.record.trial, trial.detail.seed) =
                (task.case, task.trial, seed);
            trials.push(trial);
        }
    }
    trials
}

fn attempt<'a>(
    experiment: &'a Experiment,
    case: &Case,
    seed: u64,
    last: &mut Option<Shot<'a>>,
) -> Result<Trial> {
    let subject = &experiment.subject;
    let basis = match subject.is_sparse() {
        true => Some(case.settle(0.0)?)
            .filter(|recipe| recipe.prior == Prior::Joint)
            .map(|recipe| recipe.basis),
        false => None,
    };
    let shot = match last.take().filter(|shot| shot.basis == basis) {
        Some(shot) => last.insert(shot),
        None => last.insert(Shot::take(subject, case, basis, seed)?),
    };
    let recipe = match shot.truth {
        Truth::Fixed(_) => case.shared_recipe(shot.noise_sigma)?,
        Truth::Sparse(_) => Arc::new(case.settle(shot.noise_sigma)?),
    };
    if let Some((_, trial)) = shot
        .solved
        .iter()
        .find(|(known, _)| known.record == recipe.record)
    {
        return Ok(trial.clone());
    }
    let trial = match &shot.truth {
        Truth::Sparse(volume) if shot.noise_sigma == 0.0 && recipe.method.is_certified => {
            shot.decide(subject, &recipe, volume)?
        }
        _ => {
            let solutions = shot.solve(subject, &recipe)?;
            let mut trial = shot.score(subject, &solutions)?;
            if experiment.has_cubes {
                trial.spectra = solutions.iter().flat_map(Solution::spectrum).collect();
                moments::check_range(subject, &trial.spectra)?;
            }
            trial
        }
    };
    shot.solved.push((recipe, trial.clone()));
    Ok(trial)
}

/// Solves, but stops once a feasible point with a lower objective rules the truth out.
fn solve_above_floor(
    solver: &Solver,
    recipe: &Recipe,
    volume: &SparseVolume,
    pixels: &[Interferogram],
) -> Result<Vec<Solution>> {
    let floor = |norm: f64| norm * (1.0 - FLOOR_MARGIN);
    if recipe.couples_pixels() {
        return Ok(solver.joint_with_floor(recipe.basis, pixels, floor(volume.l1_norm()))?);
    }
    let floors: Vec<f64> = volume.pixel_l1_norms().into_iter().map(floor).collect();
    Ok(solver.spectral_with_floors(pixels, &floors)?)
}

impl<'a> Shot<'a> {
    fn take(
        subject: &'a Subject,
        case: &Case,
        basis: Option<SpatialBasis>,
        seed: u64,
    ) -> Result<Self> {
        let (truth, rms) = match &subject.content {
            Content::Fixed(scene, rms) => (Truth::Fixed(scene), *rms),
            Content::Sparse(sparsity) => {
                let volume = SparseVolume::draw(*sparsity, basis, seed);
                let rms = (volume.energy() / subject.voxels() as f64).sqrt();
                (Truth::Sparse(volume), rms)
            }
        };
        let noise_sigma = rms * case.light.noise;
        let (pattern, detector) = (
            case.light.pattern(subject, seed)?,
            Detector::new(subject.grid, noise_sigma, seed),
        );
        let pixels = match &truth {
            Truth::Fixed(scene) => scene.measure(0..subject.shape.pixels(), &pattern, &detector)?,
            Truth::Sparse(volume) => volume.measure(&pattern, &detector)?,
        };
        Ok(Self {
            basis,
            truth,
            pixels,
            noise_sigma,
            solved: Vec::new(),
        })
    }

    /// The solutions in the order of the pixels.
    fn solve(&self, subject: &Subject, recipe: &Recipe) -> Result<Vec<Solution>> {
        let Some(side) = recipe.independent_tile_side() else {
            return recipe.solve(self.pixels.clone());
        };
        let (window, mut tiles) = (subject.shape.window(), BTreeMap::<_, Vec<_>>::new());
        for pixel in &self.pixels {
            let tile = window.tile_of(side, pixel.row, pixel.col);
            tiles.entry(tile).or_default().push(pixel.clone());
        }
        let mut solutions = Vec::new();
        for pixels in tiles.into_values() {
            solutions.extend(recipe.solve(pixels)?);
        }
        solutions.sort_by_key(|solution| (solution.row, solution.col));
        Ok(solutions)
    }

    /// Finds out whether the truth is the solution of a noiseless problem.
    fn decide(&self, subject: &Subject, recipe: &Recipe, volume: &SparseVolume) -> Result<Trial> {
        let solve = |solver| {
            self.score(
                subject,
                &solve_above_floor(solver, recipe, volume, &self.pixels)?,
            )
        };
        let first = solve(&recipe.solver)?;
        let mut settings = recipe.solver.settings().clone();
        // Stopped by the tolerance, with neither the truth nor a better point, it has shown nothing.
        let is_open =
            first.record.outcome == Outcome::Inexact && first.detail.status == Some(Status::Solved);
        if !is_open || settings.tolerance <= FINAL_TOLERANCE {
            return Ok(first);
        }
        settings.tolerance = FINAL_TOLERANCE;
        let mut second = solve(&Solver::new(settings)?)?;
        second.record.iterations += first.record.iterations;
        Ok(second)
    }

    fn score(&self, subject: &Subject, solutions: &[Solution]) -> Result<Trial> {
        let mut score = Score::default();
        for solution @ &Solution { row, col, .. } in solutions {
            let truth = match &self.truth {
                Truth::Fixed(scene) => scene.spectrum(row, col),
                Truth::Sparse(volume) => volume.spectrum(row, col),
            };
            score.add(&truth, solution);
        }
        let error = score.relative_error();
        if !error.is_finite() {
            return Err(Error::Other("the reconstruction is not finite".into()));
        }
        let certificates = || solutions.iter().map(|solution| solution.certificate);
        let has = |status| certificates().any(|certificate| certificate.status == status);
        let outcome = match error <= EXACT {
            true => Outcome::Exact,
            false if has(Status::Unconverged) && !has(Status::BelowFloor) => Outcome::Undecided,
            false => Outcome::Inexact,
        };

        let samples: usize = self.pixels.iter().map(|pixel| pixel.samples.len()).sum();
        let energy: f64 = self
            .pixels
            .iter()
            .flat_map(|pixel| pixel.samples.iter().chain(&pixel.imaginary))
            .map(|y| y * y)
            .sum();
        let record = Record {
            outcome,
            relative_error: error.max(LEAST_ERROR),
            effective_ratio: self.pixels.iter().map(distinct_indices).sum::<usize>() as f64
                / subject.voxels() as f64,
            mnr_db: Some(mnr_db(energy, self.noise_sigma.powi(2) * samples as f64))
                .filter(|level| level.is_finite()),
            iterations: certificates()
                .map(|certificate| certificate.iterations)
                .max()
                .unwrap_or(0),
            ..Record::default()
        };
        let detail = Detail {
            seed: 0,
            status: certificates().map(|certificate| certificate.status).max(),
            gap: certificates()
                .map(|certificate| certificate.gap)
                .reduce(f64::max),
            samples: Some(samples),
            sample_sigma: Some(self.noise_sigma),
            verdict: None,
        };
        Ok(Trial {
            record,
            detail,
            spectra: Vec::new(),
        })
    }
}

fn distinct_indices(pixel: &Interferogram) -> usize {
    let mut indices = pixel.opd_index.clone();
    indices.sort_unstable();
    indices.chunk_by(i32::eq).count()
}
