//! Finds hot pixels: those whose counts hold a constant that no light explains.
//!
//! A candidate is brighter than each of its four neighbours. Its excess over their mean is fitted by
//! the curves and a constant, which tells a hot pixel from a small bright body.

use super::Sheet;
use super::lanes::{Lanes, flat, flat_mut, zeros};
use crate::forward::camera;
use crate::linalg::dense::{add_outer, add_scaled, dot, inverse, product};
use crate::methods::physical::curves::Curves;
use crate::methods::physical::rig::Rig;
use crate::simd::loops::vectorised;

/// A candidate stands so many standard deviations of one sample, and this share of their light,
/// above its neighbours. A fainter hot pixel hides in the specimen's own texture.
const LEAST_EXCESS: (f64, f64) = (2.0, 0.1);
/// Chance gives a constant of so many standard errors in three pixels of ten million.
const SIGNIFICANT: f64 = 5.0;
/// The constant must be this share of the excess, or the rest is what made the candidate.
const LEAST_SHARE: f64 = 0.5;
/// An excess of so many times the mean one is a spike, which would hide the constant.
const SPIKE: f64 = 2.5;
/// A neighbour with so many times the light of the one opposite may be hot itself.
const PAIR: f32 = 2.0;

/// Each pixel's mean count. Under SI that is over the frames that leave it dark.
fn levels(sheet: &Sheet) -> Vec<Lanes> {
    let (mut sums, mut weights) = (zeros(sheet.layout.len()), zeros(sheet.layout.len()));
    vectorised(
        #[inline(always)]
        || {
            for frame in 0..sheet.frames() {
                let lit = sheet.lit(frame);
                for (at, &count) in sheet.counts(frame).iter().enumerate() {
                    // Up to 5 % of the light counts as dark.
                    let weight = lit.map_or(Lanes::ONE, |lit| {
                        (Lanes::ONE - lit[at] * 20.0).max(Lanes::ZERO)
                    });
                    sums[at] += (count * weight).if_measured(count);
                    weights[at] += weight.if_measured(count);
                }
            }
        },
    );
    sums.iter()
        .zip(weights)
        .map(|(&sum, weight)| sum / weight)
        .collect()
}

/// Sets the sheet's stray charge, and returns how many pixels have one.
pub(crate) fn find(sheet: &mut Sheet, rig: &Rig, curves: &Curves) -> usize {
    let (layout, levels) = (sheet.layout, levels(sheet));
    let (levels, mut found) = (flat(&levels), 0);
    let mut stray = zeros(layout.len());
    // At an edge the neighbour on the other side counts twice.
    let beside = |at: usize, len: usize| {
        [
            at.abs_diff(1),
            if at + 1 < len { at + 1 } else { at.abs_diff(1) },
        ]
    };
    for row in (0..layout.rows).filter(|_| layout.rows.min(layout.cols) > 1) {
        for col in 0..layout.cols {
            let ([up, down], [left, right]) = (beside(row, layout.rows), beside(col, layout.cols));
            let mut around =
                [(up, col), (down, col), (row, left), (row, right)].map(|(r, c)| layout.at(r, c));
            let place = layout.at(row, col);
            // Hot pixels come in pairs too, so the brightest neighbour gives way to the one opposite.
            let brightest = (0..around.len()).fold(0, |most, at| {
                if levels[around[at]] > levels[around[most]] {
                    at
                } else {
                    most
                }
            });
            if levels[around[brightest]]
                > PAIR * levels[around[brightest ^ 1]] - (PAIR - 1.0) * rig.offset as f32
            {
                around[brightest] = around[brightest ^ 1];
            }
            if !around.iter().all(|&other| levels[other] < levels[place]) {
                continue;
            }
            let level = around
                .iter()
                .map(|&other| f64::from(levels[other]))
                .sum::<f64>()
                / 4.0;
            let (excess, light) = (f64::from(levels[place]) - level, level - rig.offset);
            let sigma = camera::variance(light, rig.noise.gain, rig.noise.dark).sqrt();
            if excess < (LEAST_EXCESS.0 * sigma).max(LEAST_EXCESS.1 * light) {
                continue;
            }
            let origin = rig.origin(sheet.window.rows.start + row, sheet.window.cols.start + col);
            let (charge, error) =
                constant(sheet, rig, curves, origin, place, around, SPIKE * excess);
            if charge > (SIGNIFICANT * error).max(LEAST_SHARE * excess) {
                flat_mut(&mut stray)[place] = charge as f32;
                found += 1;
            }
        }
    }
    sheet.stray = stray;
    found
}

/// The constant in a pixel's excess, and its standard error. Under CI, an excess above `greatest` is left out.
fn constant(
    sheet: &Sheet,
    rig: &Rig,
    curves: &Curves,
    origin: f64,
    place: usize,
    around: [usize; 4],
    greatest: f64,
) -> (f64, f64) {
    // Under drift a body's excess changes with time, which takes three terms for each curve.
    let has_room = 2 * (3 * curves.rank + 1) <= sheet.frames();
    let terms = if rig.farthest_shift() > 0.0 {
        2 + usize::from(has_room)
    } else {
        1
    };
    let (order, shares) = (terms * curves.rank + 1, curves.nodes.shares(origin));
    let (mut matrix, mut vector, mut row) =
        (vec![0.0; order * order], vec![0.0; order], vec![1.0; order]);
    let (mut squares, mut samples) = (0.0, 0.0);
    // Clipping flattens the fringes of a bright body, which would pass for a constant. Only a pixel
    // that never leaves the ceiling is judged by such counts.
    let is_clipped = |frame: &usize| flat(sheet.counts(*frame))[place] >= rig.ceiling();
    let is_stuck = (0..sheet.frames()).all(|frame| is_clipped(&frame));
    for frame in (0..sheet.frames()).filter(|frame| is_stuck || !is_clipped(frame)) {
        let count = |place: usize| f64::from(flat(sheet.counts(frame))[place]);
        // Neighbours under other masks have nothing in common with the pixel.
        let (lit, usual) = match sheet.lit(frame) {
            Some(lit) => (flat(lit)[place].into(), rig.offset),
            None => (1.0, around.map(count).iter().sum::<f64>() / 4.0),
        };
        let excess = count(place) - usual;
        if excess < greatest || (sheet.masks.is_some() && excess.is_finite()) {
            for (d, entries) in row[1..].chunks_exact_mut(terms).enumerate() {
                let mut term = lit * dot(curves.at(frame, d), &shares);
                for entry in entries {
                    (*entry, term) = (term, term * (rig.frames[frame].time - 0.5));
                }
            }
            add_outer(&mut matrix, 1.0, &row);
            add_scaled(&mut vector, excess, &row);
            (squares, samples) = (squares + excess * excess, samples + 1.0);
        }
    }
    if samples <= order as f64 {
        return (0.0, f64::INFINITY);
    }
    let matrix = inverse(matrix);
    let fitted: Vec<f64> = product(&matrix, &vector).collect();
    let variance = (squares - dot(&fitted, &vector)) / (samples - order as f64).max(0.0);
    (fitted[0], (variance.max(rig.noise.dark) * matrix[0]).sqrt())
}
