//! Drops the spikes that are so gross that the first, unweighted step would take them for light.
//!
//! Such a sample is several times what its pixel or any neighbour gives on average, even after
//! allowing for a bright frame. All lesser outliers are left to the robust weights.

use super::Sheet;
use super::lanes::{Lanes, flat, flat_mut, zeros};
use crate::methods::physical::rig::Rig;
use crate::methods::physical::statistics::mean;
use crate::simd::loops::vectorised;

/// Fringes double the mean light, and a dye may bleach twice as fast as the mean one.
const TIMES_THE_MEAN: f32 = 4.0;
/// The noise of a dark sample never reaches so many standard deviations.
const DARK_SIGMAS: f64 = 20.0;
/// Under CI a spike is also so many times its neighbours in its own frame, unlike a body that drifts by.
const TIMES_THE_NEIGHBOURS: f32 = 2.0;
/// Under SI an unlit sample is allowed this share of the light, for a blur that is not yet known.
const LEAST_LIT: f32 = 0.2;

/// Each pixel's mean light when fully lit, and each frame's light against the mean frame's.
fn means(sheet: &Sheet, offset: f32) -> (Vec<Lanes>, Vec<f64>) {
    let (mut sums, mut weights, mut frames) = (
        zeros(sheet.layout.len()),
        zeros(sheet.layout.len()),
        Vec::new(),
    );
    vectorised(
        #[inline(always)]
        || {
            for frame in 0..sheet.frames() {
                let (lit, mut light, mut weight) = (sheet.lit(frame), Lanes::ZERO, Lanes::ZERO);
                for (at, &count) in sheet.counts(frame).iter().enumerate() {
                    let lit = lit.map_or(Lanes::ONE, |lit| lit[at]).if_measured(count);
                    let seen = ((count - offset).max(Lanes::splat(offset) - count) * lit)
                        .if_measured(count);
                    sums[at] += seen;
                    weights[at] += lit * lit;
                    (light, weight) = (light + seen, weight + lit * lit);
                }
                frames.push(light.sum() / weight.sum());
            }
        },
    );
    let usual = mean(frames.iter().copied());
    let levels = sums
        .iter()
        .zip(weights)
        .map(|(&sum, weight)| (sum / weight).max(Lanes::ZERO));
    (
        levels.collect(),
        frames.iter().map(|light| light / usual).collect(),
    )
}

/// Returns how many it dropped.
pub(crate) fn drop_gross(sheet: &mut Sheet, rig: &Rig) -> usize {
    let (layout, offset) = (sheet.layout, rig.offset as f32);
    let (levels, brightness) = means(sheet, offset);
    let greatest_around = |plane: &[f32], row: usize, col: usize, from: f32| {
        let around = [
            (row.wrapping_sub(1), col),
            (row + 1, col),
            (row, col.wrapping_sub(1)),
            (row, col + 1),
        ];
        let inside = around
            .into_iter()
            .filter(|&(row, col)| row < layout.rows && col < layout.cols);
        inside.fold(0.0, |most, (row, col)| {
            f32::max(most, (plane[layout.at(row, col)] - from).abs())
        })
    };
    let levels = layout.paint(|row, col| {
        greatest_around(flat(&levels), row, col, 0.0).max(flat(&levels)[layout.at(row, col)])
    });
    let floor = offset + (DARK_SIGMAS * (rig.noise.dark.sqrt() + rig.noise.gain)) as f32;
    let mut dropped = 0;
    for (frame, brightness) in brightness.into_iter().enumerate() {
        let (factor, mut suspects) = (TIMES_THE_MEAN * brightness.max(1.0) as f32, Vec::new());
        let lit = sheet.lit(frame);
        vectorised(
            #[inline(always)]
            || {
                for (at, (&count, &level)) in sheet.counts(frame).iter().zip(&levels).enumerate() {
                    let limit = lit
                        .map_or(level, |lit| level * lit[at].max(Lanes::splat(LEAST_LIT)))
                        * factor
                        + floor;
                    let excess = (count - limit).max(Lanes::ZERO);
                    if excess
                        .0
                        .iter()
                        .fold(false, |is_any, &excess| is_any | (excess > 0.0))
                    {
                        suspects.push((at, excess));
                    }
                }
            },
        );
        let is_coded = lit.is_none();
        let counts = flat_mut(sheet.counts_mut(frame));
        for (block, excess) in suspects {
            for place in (0..excess.0.len())
                .filter(|&lane| excess.0[lane] > 0.0)
                .map(|lane| block * excess.0.len() + lane)
            {
                let (row, col) = (place / layout.at(1, 0), place % layout.at(1, 0));
                if !is_coded
                    || counts[place] - offset
                        > TIMES_THE_NEIGHBOURS * greatest_around(counts, row, col, offset)
                {
                    counts[place] = f32::NAN;
                    dropped += 1;
                }
            }
        }
    }
    dropped
}
