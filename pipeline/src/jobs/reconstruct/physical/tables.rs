//! The fit of a data set's record, whose cube is then written as the tables of any reconstruction.

use super::{Fit, MODEL};
use crate::Result;
use crate::cube::Content;
use crate::dataset::{Dataset, Survey};
use crate::ledger::{Extras, Ledger, Part, Units};
use crate::reconstruct::{Choice, PixelTotals, Recipe, Reconstruction, Written};
use crate::spectra::table::{self, FOLDER};
use crate::team::Team;
use fti_operators::finding::Finding;
use std::ops::Range;

/// A table has so many times the pixels of another method's, since each reads a whole block.
const LARGER: usize = 4;

/// The result, or else why the record gave no model, if it was tried.
pub(crate) fn reconstruct(
    job: &Reconstruction,
    dataset: &Dataset,
    survey: &Survey,
    team: &mut Team,
) -> Result<Result<(Recipe, Written), Option<Finding>>> {
    // A block covers its window, so the pixels of a masked data set would be invented.
    let is_whole = survey.pixels == survey.window.shape().pixels() as u64;
    let wanted = (is_whole && Choice::tries_physical(&job.options)).then(|| dataset.record());
    let Some(source) = wanted.transpose()?.flatten() else {
        return Ok(Err(None));
    };
    let fit = Fit::new(&source, &job.options, &dataset.metadata, survey)
        .map_err(|error| error.at(&job.input))?;
    let (size, mut tables) = (
        LARGER * table::block_pixels(fit.recipe.grid()),
        Vec::<(usize, Range<usize>)>::new(),
    );
    for (block, window) in fit.windows().iter().enumerate() {
        let area = window.shape().pixels();
        tables.extend(
            (0..area)
                .step_by(size)
                .map(|first| (block, first..area.min(first + size))),
        );
    }
    let plan = fit.problem(survey).plan(FOLDER, tables.len() as u64);
    let model = match fit.learn(team, &job.output, &plan.tag())? {
        Ok(model) => model,
        Err(why) => return Ok(Err(Some(why))),
    };
    let extras = Extras {
        files: &[MODEL],
        ..Extras::default()
    };
    let ledger = Ledger::open_with(team, &job.output, plan, extras, job.overwrite)?;
    let mut written = fit.solve(model, ledger, team)?;

    let blocks: Vec<Part> =
        team.lead(|| Ok(written.units.iter().map(|unit| unit.part.clone()).collect()))?;
    let units = Units {
        stage: "writing",
        folder: FOLDER,
        count: tables.len() as u64,
        depth: job.output.depth(),
    };
    written.units = written.ledger.complete(
        team,
        units,
        |unit, cores| {
            let (block, own) = tables[unit as usize].clone();
            let blocks = Content::read(&job.output, &blocks[block])?.into_blocks();
            cores.compute(|| {
                let pixels = Vec::from_iter(own.map(|at| blocks[0].pixel(at)));
                Ok((table::encode(&pixels)?, PixelTotals::of(&pixels)))
            })
        },
        |bytes| Ok(PixelTotals::of(&table::decode(bytes)?)),
    )?;
    written.further.extend(blocks);
    Ok(Ok((fit.recipe, written)))
}
