//! Problems that do not touch each other: blocks of pixels, or independent tiles.

use super::estimate::Witness;
use super::{Context, FOLDER, Outcome, Tally, memory};
use crate::Result;
use crate::ledger::{Ledger, Units};
use crate::spectra::{self, Pixel};
use crate::team::Team;
use fti_operators::acquisition::Interferogram;

pub(super) fn run(context: Context, team: &mut Team) -> Result<(Ledger, Outcome)> {
    let Context {
        job,
        dataset,
        survey,
        recipe,
    } = context;
    let grid = recipe.grid();
    let Some(side) = recipe.independent_tiles.filter(|_| recipe.couples_pixels()) else {
        let blocks = dataset.blocks(spectra::table::block_pixels(recipe.output_grid()) as u64);
        let depth = job.input.depth().max(job.output.depth());
        return solve(context, team, blocks.len(), depth, |unit| {
            dataset.read_block(blocks[unit], grid)
        });
    };
    memory::check(context, team)?;
    let tiles = survey.occupied_tiles(side);
    solve(context, team, tiles.len(), 1, |unit| {
        let tile = survey.window.tile(side, tiles[unit]);
        let mut pixels = dataset.read_where(survey, grid, &tile, |pixel| {
            tile.contains(pixel.row, pixel.col)
        })?;
        pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
        Ok(pixels)
    })
}

fn solve(
    context: Context,
    team: &mut Team,
    count: usize,
    depth: usize,
    read: impl Fn(usize) -> Result<Vec<Interferogram>> + Sync,
) -> Result<(Ledger, Outcome)> {
    let recipe = context.recipe;
    let ledger = context.claim(team, count as u64)?;
    let witness = Witness::new(context);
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
            witness.see(&pixels);
            cores.compute(|| {
                let solutions = recipe.solve(pixels)?.into_iter();
                let pixels: Vec<Pixel> = solutions
                    .map(|solution| recipe.pixel(solution, None))
                    .collect();
                Ok((spectra::table::encode(&pixels)?, Tally::of(&pixels)))
            })
        },
        |bytes| Ok(Tally::of(&spectra::table::decode(bytes)?)),
    )?;
    let saw_all = team.lead(|| Ok(units.iter().all(|unit| !unit.was_kept)))?;
    let error_estimate = witness.estimate(context, team, saw_all)?;
    Ok((
        ledger,
        Outcome {
            units,
            error_estimate,
            ..Outcome::default()
        },
    ))
}
