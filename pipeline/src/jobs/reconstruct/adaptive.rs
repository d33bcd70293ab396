//! The adaptive method as one computation over all workers, each of which holds its own tiles.
//!
//! Learning takes about as long as reading, so it keeps no checkpoint: a rerun learns the same
//! model again, and writes what is missing.

use super::tiles::Tiling;
use super::{Context, Outcome, memory};
use crate::Result;
use crate::ledger::Ledger;
use crate::team::Team;
use fti_operators::internal;

pub(super) fn run(context: Context, team: &mut Team) -> Result<(Ledger, Outcome)> {
    let Context { survey, recipe, .. } = context;
    memory::check(context, team)?;
    let tiling = Tiling::new(context, team);
    let (ledger, pixels) = tiling.claim_and_read(team)?;
    let kept = tiling.kept(&ledger, team)?;

    team.report("learning", 0, 1);
    let (settings, dyes) = (recipe.solver.settings(), recipe.dye_spectra());
    let mut fit = internal::fit(team, settings, &survey.window, &pixels, dyes)?;
    team.report("learning", 1, 1);

    let units = match kept {
        Some(units) => units,
        None => tiling.write(&ledger, team, |tile| {
            let solutions = fit.solutions(tile)?.into_iter();
            // Every file has the column, even where no pixel has a value.
            Ok(solutions
                .map(|(solution, misfit)| recipe.pixel(solution, misfit.or(Some(f32::NAN))))
                .collect())
        })?,
    };
    let findings = fit.findings().clone();
    let outcome = Outcome {
        units,
        error_estimate: findings.error_estimate.filter(|_| recipe.estimates_error),
        adaptive: Some(findings),
        ..Outcome::default()
    };
    Ok((ledger, outcome))
}
