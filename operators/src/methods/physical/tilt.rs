//! A first guess of the origin's tilt, for one so large that the mean frame's fringes wash out.
//!
//! The fringes of each block of pixels `b` are transformed, `Z_b(ω) = Σ_t y_b(t)·exp(iωz_t)`. The
//! tilt that is taken adds them up best: it maximises `Σ_ω |Σ_b Z_b(ω)·exp(−iω·origin(b))|²`.

use super::band::Search;
use super::pixels::lanes::flat;
use super::statistics::mean;
use super::workspace::Workspace;
use rustfft::num_complex::Complex64;

/// A block is small against a fringe of the largest tilt that the fit follows.
const BLOCKS_A_SIDE: usize = 12;
const LARGEST_BLOCK: usize = 16;
/// So many frequencies are transformed, and the strongest few are used.
const FREQUENCIES: (usize, usize) = (48, 6);
/// Tilts are tried in steps of this many radians across the image, and so many steps each way.
const TILTS: (f64, i32) = (1.0, 20);
/// The fit finds a tilt itself unless it takes this much of the fringes' energy.
const LEAST_GAIN: f64 = 1.5;
/// A true tilt gives most of the energy of blocks that are all in phase. The best of noise gives a tenth.
const LEAST_COHERENCE: f64 = 0.4;

/// The block's place, and its light in each frame without the mean. Under SI a frame counts as
/// far as it lights the block.
fn blocks(work: &Workspace) -> Vec<([f64; 3], Vec<f64>)> {
    let (rig, mut blocks) = (&work.rig, Vec::new());
    let side =
        (rig.image.rows.len().max(rig.image.cols.len()) / BLOCKS_A_SIDE).clamp(1, LARGEST_BLOCK);
    for sheet in &work.sheets {
        let own = sheet.window.shape().window();
        for block in (0..own.tiles(side).pixels()).map(|at| own.tile(side, at)) {
            let light = |frame: usize| {
                let (mut sum, mut weight) = (0.0, 0.0);
                for place in block.rows.clone().flat_map(|row| {
                    sheet.layout.at(row, block.cols.start)..sheet.layout.at(row, block.cols.end)
                }) {
                    let (count, lit) = (
                        flat(sheet.counts(frame))[place],
                        sheet.lit(frame).map_or(1.0, |lit| flat(lit)[place]),
                    );
                    if count.is_finite() {
                        (sum, weight) =
                            (sum + lit * (count - rig.offset as f32), weight + lit * lit);
                    }
                }
                [sum, weight].map(f64::from)
            };
            let curve: Vec<[f64; 2]> = (0..sheet.frames()).map(light).collect();
            let level = mean(curve.iter().map(|[sum, _]| *sum))
                / mean(curve.iter().map(|[_, weight]| *weight)).max(f64::MIN_POSITIVE);
            let middle = |part: &std::ops::Range<usize>, all: &std::ops::Range<usize>| {
                all.start + part.start + part.len() / 2
            };
            let place = rig.origin_basis(
                middle(&block.rows, &sheet.window.rows),
                middle(&block.cols, &sheet.window.cols),
            );
            blocks.push((
                place,
                curve
                    .iter()
                    .map(|[sum, weight]| sum - level * weight)
                    .collect(),
            ));
        }
    }
    blocks
}

/// The tilt down and across, in steps. It is 0 where the fit needs no guess.
pub(super) fn guess(work: &Workspace, search: &Search) -> [f64; 2] {
    let blocks = blocks(work);
    let transform = |&frequency: &f64| {
        let waves: Vec<_> = work
            .rig
            .frames
            .iter()
            .map(|frame| Complex64::cis(frequency * frame.position))
            .collect();
        let of_block = |(_, curve): &(_, Vec<f64>)| {
            waves
                .iter()
                .zip(curve)
                .map(|(wave, value)| wave * value)
                .sum()
        };
        let sums: Vec<Complex64> = blocks.iter().map(of_block).collect();
        (
            sums.iter().map(Complex64::norm_sqr).sum::<f64>(),
            frequency,
            sums,
        )
    };
    let expected: Vec<f64> = search.expected().collect();
    let mut strongest: Vec<_> = expected
        .iter()
        .step_by(expected.len().div_ceil(FREQUENCIES.0))
        .map(transform)
        .collect();
    strongest.sort_by(|a, b| b.0.total_cmp(&a.0));
    strongest.truncate(FREQUENCIES.1);

    let (step, side) = (TILTS.0 / strongest[0].1, 2 * TILTS.1 as usize + 1);
    let mut energies = vec![0.0; side * side];
    for (_, frequency, sums) in &strongest {
        let mut totals = vec![Complex64::ZERO; side * side];
        for ((place, _), sum) in blocks.iter().zip(sums) {
            let along = |axis: usize| {
                (-TILTS.1..=TILTS.1)
                    .map(move |at| Complex64::cis(-frequency * step * f64::from(at) * place[axis]))
            };
            let across: Vec<_> = along(1).map(|turn| turn * sum).collect();
            for (totals, down) in totals.chunks_exact_mut(side).zip(along(0)) {
                totals
                    .iter_mut()
                    .zip(&across)
                    .for_each(|(total, across)| *total += down * across);
            }
        }
        energies
            .iter_mut()
            .zip(totals)
            .for_each(|(energy, total)| *energy += total.norm_sqr());
    }
    // Patches on a lattice add up at other tilts too, so a larger one must be better by 0.2 % a step.
    let steps = |at: usize| [at / side, at % side].map(|index| index as f64 - f64::from(TILTS.1));
    let score = |at: usize| energies[at] * (1.0 - 0.002 * steps(at)[0].hypot(steps(at)[1]));
    let best = (0..energies.len())
        .max_by(|&a, &b| score(a).total_cmp(&score(b)))
        .unwrap_or(0);
    let in_phase: f64 = strongest
        .iter()
        .map(|(_, _, sums)| sums.iter().map(|sum| sum.norm()).sum::<f64>().powi(2))
        .sum();
    let is_clear =
        energies[best] > (LEAST_GAIN * energies[side * side / 2]).max(LEAST_COHERENCE * in_phase);
    steps(best).map(|steps| if is_clear { steps * step } else { 0.0 })
}
