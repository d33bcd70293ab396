//! Problems that do not touch each other: blocks of pixels, or independent tiles.

use super::estimate::HeldOutSample;
use super::{Context, FOLDER, Outcome, PixelTotals, Problem, Written};
use crate::Result;
use crate::dataset::TileReader;
use crate::ledger::Units;
use crate::spectra;
use crate::team::Team;
use fti_operators::acquisition::Interferogram;

pub(super) fn run(context: Context, team: &mut Team) -> Result<Written> {
    let Context { job, dataset, .. } = context;
    let Problem { survey, recipe } = context.problem;
    let grid = recipe.grid();
    let Some(side) = recipe.independent_tile_side() else {
        let blocks = dataset.blocks(spectra::table::block_pixels(recipe.output_grid()) as u64);
        let depth = job.input.depth().max(job.output.depth());
        return solve(context, team, blocks.len(), depth, |unit| {
            dataset.read_block(blocks[unit], grid)
        });
    };
    let tiles = survey.occupied_tiles(side);
    let reader = TileReader::new(dataset, survey, grid, side);
    solve(context, team, tiles.len(), 1, |unit| {
        reader.read(tiles[unit])
    })
}

fn solve(
    context: Context,
    team: &mut Team,
    count: usize,
    depth: usize,
    read: impl Fn(usize) -> Result<Vec<Interferogram>> + Sync,
) -> Result<Written> {
    let Problem { survey, recipe } = context.problem;
    let ledger = context.claim(team, count as u64)?;
    let mut sample = HeldOutSample::new(context.problem);
    let units = ledger.complete(
        team,
        Units {
            stage: "solving",
            folder: FOLDER,
            count: count as u64,
            depth,
        },
        |unit, cores| {
            let pixels = read(unit as usize)?;
            sample.see(&pixels);
            cores.compute(|| {
                let pixels = recipe.pixels(pixels)?;
                Ok((spectra::table::encode(&pixels)?, PixelTotals::of(&pixels)))
            })
        },
        |bytes| Ok(PixelTotals::of(&spectra::table::decode(bytes)?)),
    )?;
    let saw_all = team.lead(|| Ok(units.iter().all(|unit| !unit.was_kept)))?;
    if !saw_all && sample.is_wanted() {
        // The units that were kept have not been read, so the leader reads the sample anew.
        sample = HeldOutSample::new(context.problem);
        if team.is_leader() {
            let (grid, is_wanted) = (recipe.grid(), |pixel: &_| sample.wants(pixel));
            sample.see(
                &context
                    .dataset
                    .read_where(survey, grid, &survey.window, is_wanted)?,
            );
        }
    }
    let outcome = Outcome {
        error_estimate: sample.estimate(recipe, team)?,
        ..Outcome::default()
    };
    Ok(Written::new(ledger, units, outcome))
}
