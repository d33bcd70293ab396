//! `--method nyquist` on many pixels at once, for frames that allow it.

use super::band::Power;
use super::gridded::units;
use super::run::Context;
use crate::Result;
use crate::ledger::{Done, Ledger};
use crate::reconstruct::PixelTotals;
use crate::spectra::block::{Block, file};
use crate::storage::frames::FrameSource;
use crate::team::Team;
use fti_operators::acquisition::Window;
use fti_operators::internal::FrameTransform;
use std::ops::RangeInclusive;

/// A unit gives at most this many values. Fewer would make many small files.
const UNIT_VALUES: usize = 3 << 18;

type Bins = RangeInclusive<usize>;

/// The transform and the bins of the cube, unless each pixel must be taken alone.
pub(super) fn plan(context: Context) -> Result<Option<(FrameTransform, Bins)>> {
    let (frames, recipe) = (context.frames, context.problem.recipe);
    let Some((nyquist, shared)) = recipe
        .plain_transform()
        .and_then(|own| Some((own, frames.shared()?)))
    else {
        return Ok(None);
    };
    let bins = match context.asked_bins()? {
        Some(bins) => bins,
        None => {
            let mut power = Power::new(recipe.output_grid().bins());
            for pixel in recipe.pixels(frames.sample.clone())? {
                power.add(&pixel.spectrum);
            }
            power.signal_bins()
        }
    };
    // A wedge's wavelengths come from other bins of the scan's own spectrum.
    let sampled = recipe.spectral_map().map_or(bins.clone(), |map| {
        let sources = || map.terms(bins.clone()).map(|(_, source, _)| source);
        sources().min().unwrap_or(0)..=sources().max().unwrap_or(0)
    });
    let typical = frames
        .sample
        .first()
        .filter(|_| !frames.report.findings.is_per_pixel);
    let phase = typical.map(|pixel| &pixel.phase[..]);
    let plan = nyquist.for_frames(shared, phase, sampled, recipe.solver.settings().simd)?;
    Ok(plan.map(|plan| (plan, bins)))
}

pub(super) fn solve(
    context: Context,
    plan: &FrameTransform,
    bins: Bins,
    team: &mut Team,
) -> Result<(Ledger, Vec<Done<PixelTotals>>)> {
    let windows = context.cut(UNIT_VALUES / bins.clone().count());
    let ledger = context.claim(team, file::FOLDER, windows.len() as u64)?;
    let units = ledger.complete(
        team,
        units(context, "transforming", file::FOLDER, &windows),
        |unit, cores| {
            let made = cores.compute(|| {
                let block = block(context, plan, &bins, &windows[unit as usize])?;
                Ok((file::encode(&block)?, PixelTotals::of_block(&block)))
            })?;
            context.frames.check_unchanged().map(|()| made)
        },
        |bytes| Ok(PixelTotals::of_block(&file::decode(bytes)?)),
    )?;
    Ok((ledger, units))
}

fn block(context: Context, plan: &FrameTransform, bins: &Bins, window: &Window) -> Result<Block> {
    let (recipe, counts) = (context.problem.recipe, context.frames.read(window)?);
    let ((mut values, lacking), area) = (plan.solve(counts.counts()), window.shape().pixels());
    if let Some(map) = recipe.spectral_map() {
        let sampled = std::mem::replace(&mut values, vec![0.0; bins.clone().count() * area]);
        for (bin, source, weight) in map.terms(bins.clone()) {
            let plane = &mut values[(bin - bins.start()) * area..][..area];
            for (value, own) in plane
                .iter_mut()
                .zip(&sampled[(source - plan.bins().start()) * area..])
            {
                *value += weight * own;
            }
        }
    }
    for at in lacking {
        let alone = recipe.pixels(vec![context.frames.pixel(&counts, at)?])?;
        for (value, own) in values[at..]
            .iter_mut()
            .step_by(area)
            .zip(&alone[0].spectrum[bins.clone()])
        {
            *value = *own;
        }
    }
    let mut block = Block::new(
        window.clone(),
        recipe.output_grid().bins(),
        *bins.start(),
        values,
    );
    recipe.unmix(&mut block);
    Ok(block)
}
