//! The joint prior as one solve over all workers, each of which holds only its own tiles.

use super::checkpoint::{self, Restored};
use super::estimate::Witness;
use super::tiles::Tiling;
use super::{Context, Outcome, memory};
use crate::Result;
use crate::ledger::Ledger;
use crate::team::Team;
use fti_operators::internal::{Collective, JointSolve};
use std::collections::HashSet;
use std::time::{Duration, Instant};

const CHECKPOINT_SECONDS: f64 = 120.0;
/// How often the memory of tiles that went to other workers is given back.
const RELEASE_PERIOD: Duration = Duration::from_secs(2);

pub(super) fn run(context: Context, team: &mut Team) -> Result<(Ledger, Outcome)> {
    let Context {
        job,
        survey,
        recipe,
        ..
    } = context;
    memory::check(context, team)?;
    let tiling = Tiling::new(context, team);
    let (ledger, pixels) = tiling.claim_and_read(team)?;
    let witness = Witness::new(context);
    witness.see(&pixels);
    let mut outcome = Outcome {
        error_estimate: witness.estimate(context, team, true)?,
        ..Outcome::default()
    };
    if let Some(units) = tiling.kept(&ledger, team)? {
        return Ok((ledger, Outcome { units, ..outcome }));
    }

    let present: HashSet<(u32, u32)> = pixels.iter().map(|pixel| (pixel.row, pixel.col)).collect();
    let set_up = |pixels, team: &mut Team| {
        JointSolve::new(&recipe.solver, recipe.basis, &survey.window, pixels, team)
    };
    let mut solve = set_up(pixels, team)?;
    if checkpoint::restore(&ledger, team, &mut solve)? == Restored::Spoilt {
        drop(solve);
        solve = set_up(tiling.read()?, team)?;
    }
    outcome.resumed_iteration = solve.progress().0;
    let period = job.options.checkpoint_seconds.unwrap_or(CHECKPOINT_SECONDS);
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
        if team.gather(vec![u8::from(saved.elapsed().as_secs_f64() >= period)])?[0] == [1] {
            checkpoint::save(&ledger, team, &mut solve)?;
            saved = Instant::now();
        }
    }
    let iterations = solve.progress().0.into();
    team.report("solving", iterations, iterations);

    outcome.units = tiling.write(&ledger, team, |tile| {
        let mut solutions = solve.solutions(tile);
        solutions.retain(|solution| present.contains(&(solution.row, solution.col)));
        Ok(solutions
            .into_iter()
            .map(|solution| recipe.pixel(solution, None))
            .collect())
    })?;
    Ok((ledger, outcome))
}

/// For the progress bar: the gap falls about as the inverse square of the iterations.
fn expected_iterations(done: u32, gap_over_tolerance: f64) -> u64 {
    (f64::from(done) * gap_over_tolerance.max(1.0).sqrt()) as u64 + 1
}
