//! The joint prior of `l1` as one solve over all workers, each of which holds only its own tiles.

use super::{Coupled, HeldOutSample, Outcome, Problem, Tiles};
use crate::Result;
use crate::reconstruct::checkpoint::{self, Restored};
use crate::team::Team;
use fti_operators::acquisition::Interferogram;
use fti_operators::internal::{Collective, JointSolve};
use fti_operators::solver::{Domain, SpatialBasis};
use std::collections::HashSet;
use std::time::{Duration, Instant};

/// The default of `--checkpoint-seconds`.
const CHECKPOINT_SECONDS: f64 = 120.0;
/// How often the memory of tiles that went to other workers is given back.
const RELEASE_PERIOD: Duration = Duration::from_secs(2);
/// Below this tolerance the solver is expected to need double precision.
const SINGLE_PRECISION_TOLERANCE: f64 = 1e-4;
/// The coarse levels that tiles share, in copies of the volume, by basis.
const ISOTROPIC_COPIES: f64 = 0.1;
const ANISOTROPIC_COPIES: f64 = 1.2;
/// A phase is held as cosine and sine, and as it was read, each at half of the bins.
const PHASE_COPIES: f64 = 1.5;
/// An independent tile's solutions are held whole, and then again as a table.
const SOLUTION_BYTES_PER_VOXEL: f64 = 16.0;

pub(super) struct JointPrior;

impl Coupled for JointPrior {
    fn memory_bytes(&self, problem: Problem, processes: usize, workers: usize) -> f64 {
        let Problem { survey, recipe } = problem;
        let (n, area) = (
            recipe.grid().samples() as f64,
            survey.window.shape().pixels() as f64,
        );
        let (state, samples) = (n * voxel_bytes(problem), super::sample_bytes(survey));
        match recipe.given.independent_tiles {
            Some(side) => {
                let pixel = state + samples + SOLUTION_BYTES_PER_VOXEL * n;
                workers as f64 * area.min((side * side) as f64) * pixel
            }
            None => {
                // Tiles move to a fast process only once the samples as read are freed.
                let share = (JointSolve::LARGEST_SHARE / processes as f64).min(1.0);
                area * (share * state + samples / processes as f64)
            }
        }
    }

    fn solve_image(
        &self,
        problem: Problem,
        pixels: Vec<Interferogram>,
        tiles: &mut dyn Tiles,
        team: &mut Team,
    ) -> Result<Outcome> {
        let Problem { survey, recipe } = problem;
        let sample = HeldOutSample::new(problem);
        sample.see(&pixels);
        let mut outcome = Outcome {
            error_estimate: sample.estimate(recipe, team)?,
            ..Outcome::default()
        };
        if tiles.are_written() {
            return Ok(outcome);
        }

        let present: HashSet<(u32, u32)> =
            pixels.iter().map(|pixel| (pixel.row, pixel.col)).collect();
        let set_up = |pixels, team: &mut Team| {
            JointSolve::new(&recipe.solver, recipe.basis, &survey.window, pixels, team)
        };
        let mut solve = set_up(pixels, team)?;
        if let Some(ledger) = tiles.ledger()
            && checkpoint::restore(ledger, team, &mut solve)? == Restored::Spoilt
        {
            drop(solve);
            solve = set_up(tiles.read()?, team)?;
        }
        outcome.resumed_iteration = solve.progress().0;
        let period = recipe
            .given
            .checkpoint_seconds
            .unwrap_or(CHECKPOINT_SECONDS);
        let (mut saved, mut released) = (Instant::now(), Instant::now());
        while solve.advance(team)?.is_none() {
            if team.peers() > 1 && released.elapsed() >= RELEASE_PERIOD {
                team.release_free_memory();
                released = Instant::now();
            }
            let (iterations, gap) = solve.progress();
            team.report(
                "solving",
                iterations.into(),
                expected_iterations(iterations, gap / recipe.solver.settings().tolerance),
            );
            // The leader's clock decides, so that all save the same iteration.
            if let Some(ledger) = tiles.ledger()
                && team.gather(vec![u8::from(saved.elapsed().as_secs_f64() >= period)])?[0] == [1]
            {
                checkpoint::save(ledger, team, &mut solve)?;
                saved = Instant::now();
            }
        }
        let iterations = solve.progress().0.into();
        team.report("solving", iterations, iterations);

        tiles.write(team, &mut |tile| {
            let solutions = solve.solutions(tile).into_iter();
            Ok(solutions
                .filter(|solution| present.contains(&(solution.row, solution.col)))
                .map(|solution| recipe.pixel(solution, None))
                .collect())
        })?;
        Ok(outcome)
    }
}

/// For the progress bar: the gap falls about as the inverse square of the iterations.
fn expected_iterations(done: u32, gap_over_tolerance: f64) -> u64 {
    (f64::from(done) * gap_over_tolerance.max(1.0).sqrt()) as u64 + 1
}

/// The bytes for each voxel, apart from the samples.
fn voxel_bytes(Problem { survey, recipe }: Problem) -> f64 {
    let settings = recipe.solver.settings();
    let is_complex =
        settings.domain == Domain::Complex || settings.domain == Domain::Real && survey.has_phase;
    let has_third_block =
        settings.domain == Domain::Nonnegative || settings.band.is_some() || survey.has_phase;
    let is_double =
        settings.tolerance < SINGLE_PRECISION_TOLERANCE || recipe.solver.epsilon(1, 1) == 0.0;
    let coarse = match recipe.basis {
        SpatialBasis::Anisotropic => ANISOTROPIC_COPIES,
        _ => ISOTROPIC_COPIES,
    };
    let (planes, copies) = (
        1.0 + f64::from(is_complex),
        1.0 + f64::from(has_third_block),
    );
    let number = if is_double {
        size_of::<f64>()
    } else {
        size_of::<f32>()
    };
    (planes * (copies + coarse) + PHASE_COPIES * f64::from(survey.has_phase)) * number as f64
}
