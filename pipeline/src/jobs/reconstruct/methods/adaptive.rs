//! `--method adaptive`, as one computation over all workers, each of which holds its own tiles.
//!
//! Learning takes about as long as reading, so it keeps no checkpoint: a rerun learns the same
//! model again, and writes what is missing.

use super::{Algorithm, Coupled, Definition, Options, Outcome, Problem, Recipe, Tiles};
use crate::Result;
use crate::error::ensure;
use crate::team::Team;
use fti_operators::acquisition::Interferogram;
use fti_operators::solver::Solution;
use fti_operators::{adaptive, internal};

/// The state for a pixel with six components.
const MODEL_BYTES: f64 = 2500.0;

pub(super) const DEFINITION: Definition = Definition {
    needs_noise: true,
    is_certified: false,
    assumes_even: true,
    learns_spectra: true,
    check,
    set_up: |_| Ok(Box::new(Adaptive)),
};

fn check(given: &Options, is_chosen: bool) -> Result<()> {
    ensure!(
        !is_chosen || given.independent_tiles.is_none(),
        "--independent-tiles is for l1; --method adaptive holds only the samples in memory, and needs no tiles"
    );
    Ok(())
}

struct Adaptive;

impl Algorithm for Adaptive {
    fn solve(
        &self,
        recipe: &Recipe,
        pixels: &[Interferogram],
    ) -> fti_operators::Result<Vec<Solution>> {
        Ok(adaptive::reconstruct(recipe.solver.settings(), pixels, recipe.dye_spectra())?.0)
    }

    fn coupled(&self) -> Option<&dyn Coupled> {
        Some(self)
    }
}

impl Coupled for Adaptive {
    fn memory_bytes(&self, Problem { survey, recipe }: Problem, processes: usize, _: usize) -> f64 {
        let phase = f64::from(survey.has_phase) * (recipe.grid().bins() * size_of::<f32>()) as f64;
        let area = survey.window.shape().pixels() as f64;
        area * (super::sample_bytes(survey) + phase + MODEL_BYTES) / processes as f64
    }

    fn solve_image(
        &self,
        Problem { survey, recipe }: Problem,
        pixels: Vec<Interferogram>,
        tiles: &mut dyn Tiles,
        team: &mut Team,
    ) -> Result<Outcome> {
        team.report("learning", 0, 1);
        let (settings, dyes) = (recipe.solver.settings(), recipe.dye_spectra());
        let mut fit = internal::fit(team, settings, &survey.window, &pixels, dyes)?;
        team.report("learning", 1, 1);

        tiles.write(team, &mut |tile| {
            let solutions = fit.solutions(tile)?.into_iter();
            // Every file has the column, even where no pixel has a value.
            Ok(solutions
                .map(|(solution, misfit)| recipe.pixel(solution, misfit.or(Some(f32::NAN))))
                .collect())
        })?;
        let learned = fit.findings().clone();
        Ok(Outcome {
            error_estimate: (learned.error_estimate).filter(|_| !recipe.given.no_error_estimate),
            findings: learned.findings.clone(),
            adaptive: Some(learned),
            ..Outcome::default()
        })
    }
}
