//! The methods for gridded samples, on frames that are calibrated as they are read.

use super::band::Power;
use super::run::Context;
use super::transform;
use crate::Result;
use crate::cube::Content;
use crate::ledger::{Part, Units};
use crate::reconstruct::{HeldOutSample, Outcome, PixelTotals, Problem, Written, tiles};
use crate::spectra::table;
use crate::storage::frames::FrameSource;
use crate::team::Team;
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::internal::TILE_SIDE;
use std::ops::RangeInclusive;

/// How many of a cube's files are read again to see where its signal is.
const SAMPLED_FILES: usize = 16;

/// Solves the image, and says which bins its cube has.
pub(super) fn solve(context: Context, team: &mut Team) -> Result<(Written, RangeInclusive<usize>)> {
    let Context {
        frames, problem, ..
    } = context;
    let written = if let Some((plan, bins)) = transform::plan(context)? {
        let (ledger, units) = transform::solve(context, &plan, bins.clone(), team)?;
        return Ok((Written::new(ledger, units, outcome(context, team)?), bins));
    } else if let Some(method) = problem.recipe.whole_image_method() {
        let read = |window: &Window, is_own: &(dyn Fn(&Interferogram) -> bool + Sync)| {
            let mut pixels = Vec::new();
            for block in frames
                .blocks()
                .iter()
                .filter_map(|block| block.overlap(window))
            {
                pixels.extend(frames.pixels(&block)?.into_iter().filter(is_own));
            }
            Ok(pixels)
        };
        let claim = |team: &mut Team, units| context.claim(team, table::FOLDER, units);
        tiles::solve(problem, method, team, &read, claim)?
    } else {
        solve_pixels(context, team)?
    };
    let files = Vec::from_iter(written.units.iter().map(|unit| &unit.part));
    let bins = match context.asked_bins()? {
        Some(bins) => bins,
        None => team.lead(|| signal_of(context, &files))?,
    };
    Ok((written, bins))
}

fn signal_of(context: Context, files: &[&Part]) -> Result<RangeInclusive<usize>> {
    let mut power = Power::new(context.problem.recipe.output_grid().bins());
    for part in files
        .iter()
        .step_by(files.len().div_ceil(SAMPLED_FILES).max(1))
    {
        for pixel in Content::read(&context.job.output, part)?.into_pixels() {
            power.add(&pixel.spectrum);
        }
    }
    Ok(power.signal_bins())
}

/// Each pixel alone, or each independent tile.
fn solve_pixels(context: Context, team: &mut Team) -> Result<Written> {
    let Problem { survey, recipe } = context.problem;
    let windows = match recipe.independent_tile_side() {
        Some(side) => survey.window.each_tile(side, side),
        None => context.cut(table::block_pixels(recipe.output_grid())),
    };
    let ledger = context.claim(team, table::FOLDER, windows.len() as u64)?;
    let units = ledger.complete(
        team,
        units(context, "solving", table::FOLDER, &windows),
        |unit, cores| {
            cores.compute(|| {
                let pixels = recipe.pixels(context.frames.pixels(&windows[unit as usize])?)?;
                context.frames.check_unchanged()?;
                Ok((table::encode(&pixels)?, PixelTotals::of(&pixels)))
            })
        },
        |bytes| Ok(PixelTotals::of(&table::decode(bytes)?)),
    )?;
    Ok(Written::new(ledger, units, outcome(context, team)?))
}

pub(super) fn units<'a>(
    context: Context,
    stage: &'a str,
    folder: &'a str,
    windows: &[Window],
) -> Units<'a> {
    Units {
        stage,
        folder,
        count: windows.len() as u64,
        depth: context.job.output.depth(),
    }
}

fn outcome(context: Context, team: &mut Team) -> Result<Outcome> {
    Ok(Outcome {
        error_estimate: estimate(context, team)?,
        ..Outcome::default()
    })
}

/// The held-out error of some tiles if the method needs neighbours, and else of the surveyed pixels.
fn estimate(
    Context {
        frames, problem, ..
    }: Context,
    team: &mut Team,
) -> Result<Option<ErrorEstimate>> {
    let Problem { survey, recipe } = problem;
    if recipe.is_complete_transform() {
        return Ok(None);
    }
    if !recipe.couples_pixels() {
        let pixels = if team.is_leader() {
            &frames.sample[..]
        } else {
            &[]
        };
        return HeldOutSample::among(recipe, pixels, frames.sample.len()).estimate(recipe, team);
    }
    let sample = HeldOutSample::new(problem);
    for tile in survey.window.each_tile(TILE_SIDE, TILE_SIDE) {
        let corner = Interferogram::new(
            tile.rows.start as u32,
            tile.cols.start as u32,
            vec![],
            vec![],
        );
        if team.is_leader() && sample.wants(&corner) {
            sample.see(&frames.pixels(&tile)?);
        }
    }
    sample.estimate(recipe, team)
}
