//! Solves one tile against a model, and turns its maps into a cube or into dyes.

use super::Model;
use super::curves::Nodes;
use super::pixels::lanes::{self, Lanes, flat, packed};
use super::pixels::{Amounts, Sheet, Step, hot, smoothing, spikes};
use super::sample::{self, PATCH_SIDE};
use crate::acquisition::{Recording, Schedule, Window};
use crate::linalg::factor::cholesky;
use crate::simd::loops::vectorised;
use ndarray::Array2;
use std::ops::RangeInclusive;

/// Beyond the drift, the shift filter and the smoothing carry little past so many pixels.
const MARGIN_PX: usize = 6;
/// The first step finds the light, the second the pixel's scatter, and the third drops the outliers.
/// The fourth corrects their weights. A drift needs one more to converge.
const STEPS: usize = 4;
/// Under drift, a hot pixel and one that leaves the image converge by only a fifth a step. So the steps
/// go on, up to so many, while the last one changed the light by over this share of the expected error.
const MOST_STEPS: usize = 24;
const SETTLED: f64 = 0.005;
/// A stranger misfits by this factor more than is usual, and it takes so many to make a dye.
const STRANGE: (f32, usize) = (2.0, 4);

/// The amounts of the components in a window.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Maps {
    /// The pixels.
    pub window: Window,
    /// Indexed `(component, row, col)`.
    pub amounts: Vec<f32>,
    /// Each pixel's reduced chi-square. NaN where it has no sample.
    pub misfit: Vec<f32>,
    /// Patches in which several pixels misfit, each with a score, the worst first.
    pub strangers: Vec<(f32, Window)>,
    /// The variance that noise leaves in each dye's amount, indexed `(dye, row, col)`.
    pub dye_variances: Vec<f32>,
}

/// The amounts of the dyes, each the height of its peak. Both are indexed `(dye, row, col)`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DyeMaps {
    /// None is negative.
    pub amounts: Vec<f32>,
    /// The standard errors.
    pub sigma: Vec<f32>,
}

impl Maps {
    /// The maps of an image, from those of its tiles.
    pub(super) fn join(image: &Window, tiles: impl Iterator<Item = Self>) -> Self {
        let (mut planes, mut strangers) = ([Vec::new(), Vec::new(), Vec::new()], Vec::new());
        for tile in tiles {
            let (shape, pixels) = (tile.window.shape(), image.shape().pixels());
            let corner = (tile.window.rows.start - image.rows.start) * image.cols.len()
                + tile.window.cols.start
                - image.cols.start;
            for (whole, part) in
                planes
                    .iter_mut()
                    .zip([&tile.amounts, &tile.misfit, &tile.dye_variances])
            {
                whole.resize(part.len() / shape.pixels() * pixels, 0.0);
                for (at, line) in part.chunks_exact(shape.cols).enumerate() {
                    whole[at / shape.rows * pixels + corner + at % shape.rows * image.cols.len()..]
                        [..shape.cols]
                        .copy_from_slice(line);
                }
            }
            strangers.extend(tile.strangers);
        }
        strangers.sort_by(|a, b| b.0.total_cmp(&a.0));
        let ([amounts, misfit, dye_variances], window) = (planes, image.clone());
        Self {
            window,
            amounts,
            misfit,
            strangers,
            dye_variances,
        }
    }
}

/// `out[i] = max(floor, Σ_d weights[i][d] · planes[d])`.
fn combine(
    weights: impl Iterator<Item = Vec<f64>>,
    planes: &[f32],
    len: usize,
    floor: f32,
) -> Vec<f32> {
    let mut out = Vec::with_capacity(weights.size_hint().0 * len);
    for weights in weights {
        out.resize(out.len() + len, 0.0);
        let start = out.len() - len;
        let sums = &mut out[start..];
        vectorised(
            #[inline(always)]
            || {
                for (plane, &weight) in planes.chunks_exact(len).zip(&weights) {
                    sums.iter_mut()
                        .zip(plane)
                        .for_each(|(sum, value)| *sum += weight as f32 * value);
                }
                sums.iter_mut()
                    .for_each(|sum| *sum = if *sum < floor { floor } else { *sum });
            },
        );
    }
    out
}

/// The energy of the change in a tile's light between two sets of amounts, as a share of the light's.
fn relative_change(
    sheet: &Sheet,
    tile: &Window,
    gram: &Array2<f64>,
    [before, after]: [&[Lanes]; 2],
) -> f64 {
    let (len, Window { rows, cols }) = (sheet.layout.len(), &sheet.window);
    let is_own = |row, col| tile.contains((rows.start + row) as u32, (cols.start + col) as u32);
    let mask = sheet.layout.paint(|row, col| f32::from(is_own(row, col)));
    let root = cholesky(gram).reversed_axes();
    let energy = |amounts: &[Lanes]| {
        let light = lanes::mix(&root, amounts, len);
        let squares = light
            .iter()
            .zip(mask.iter().cycle())
            .map(|(&own, &mask)| own * own * mask);
        squares.fold(Lanes::ZERO, |sum, square| sum + square).sum()
    };
    let change = Vec::from_iter(after.iter().zip(before).map(|(&new, &old)| new - old));
    // A tile without light, or without numbers, has nothing to settle.
    (energy(&change) / energy(after)).max(0.0)
}

impl Model {
    /// The pixels around a tile that its recording should hold, as far as they are in the image.
    pub fn halo(&self) -> usize {
        self.rig.farthest_shift().ceil() as usize + MARGIN_PX
    }

    /// Panics unless the model [suits](Self::suits) the schedule, and the recording holds the tile.
    pub fn solve(&self, schedule: &Schedule, recording: &Recording, tile: &Window) -> Maps {
        let (rig, rank) = (&self.rig, self.curves.rank);
        let mut sheet = Sheet::new(rig, schedule, recording);
        let curves = self.curves.resampled(Nodes::spanning(
            rig.origin_range(&sheet.window),
            self.highest_frequency,
        ));
        spikes::drop_gross(&mut sheet, rig);
        hot::find(&mut sheet, rig, &curves);
        let prior = Array2::from_shape_fn((rank, rank), |(d, e)| self.prior[d * rank + e]);
        let mut amounts = Amounts::new(&sheet, rank);
        let (gram, least) = (
            curves.gram(),
            STEPS + usize::from(rig.farthest_shift() > 0.0),
        );
        for number in 1..=MOST_STEPS {
            let step = Step {
                prior: Some(&prior),
                is_robust: number > 1,
                ..Step::default()
            };
            let before = (number >= least).then(|| amounts.values.clone());
            amounts.step(&sheet, rig, &curves, step);
            let change = |before: Vec<Lanes>| {
                relative_change(&sheet, tile, &gram, [&before, &amounts.values])
            };
            if before
                .map(change)
                .is_some_and(|change| change < SETTLED * self.budget.total())
            {
                break;
            }
        }
        let smoothed = smoothing::smooth(sheet.layout, &amounts, &gram);

        let len = sheet.layout.len();
        let (top, left) = (
            tile.rows.start - sheet.window.rows.start,
            tile.cols.start - sheet.window.cols.start,
        );
        let crop = |planes: &[Lanes]| {
            let lines = planes.chunks_exact(len).flat_map(|plane| {
                (top..top + tile.rows.len())
                    .map(|row| &flat(plane)[sheet.layout.at(row, left)..][..tile.cols.len()])
            });
            lines.collect::<Vec<_>>().concat()
        };
        let mut squares = Array2::zeros((self.dyes.shares.len(), packed(rank, 0)));
        for (mut squares, shares) in squares.outer_iter_mut().zip(&self.dyes.shares) {
            (0..rank * rank).for_each(|at| {
                squares[packed(at / rank, at % rank)] += shares[at / rank] * shares[at % rank]
            });
        }
        let misfit = crop(&amounts.misfit);
        Maps {
            window: tile.clone(),
            amounts: crop(&smoothed.values),
            strangers: self.strangers(tile, &misfit),
            misfit,
            dye_variances: crop(&lanes::mix(&squares, &smoothed.covariance, len)),
        }
    }

    fn strangers(&self, tile: &Window, misfit: &[f32]) -> Vec<(f32, Window)> {
        let limit = STRANGE.0 * self.usual_misfit.max(1.0) as f32;
        // For each square of the tile: the score, the strangers, and the sums of their rows and columns.
        let mut sums = vec![(0.0, 0, 0, 0); tile.tiles(PATCH_SIDE).pixels()];
        for (at, misfit) in misfit
            .iter()
            .enumerate()
            .filter(|(_, misfit)| **misfit > limit)
        {
            let (row, col) = (at / tile.cols.len(), at % tile.cols.len());
            let sum = &mut sums[row / PATCH_SIDE * tile.tiles(PATCH_SIDE).cols + col / PATCH_SIDE];
            *sum = (
                sum.0 + (misfit / limit).ln(),
                sum.1 + 1,
                sum.2 + row,
                sum.3 + col,
            );
        }
        let strange = sums.into_iter().filter(|sum| sum.1 >= STRANGE.1);
        let around = |(score, count, rows, cols): (f32, usize, usize, usize)| {
            (
                score,
                sample::patch_around(
                    tile.rows.start + rows / count,
                    tile.cols.start + cols / count,
                    &self.rig.image,
                ),
            )
        };
        let mut strangers: Vec<_> = strange.map(around).collect();
        strangers.sort_by(|a: &(f32, _), b| b.0.total_cmp(&a.0));
        strangers
    }

    /// The spectra of a window, indexed `(bin, row, col)`.
    pub fn cube(&self, maps: &Maps, bins: RangeInclusive<usize>) -> Vec<f32> {
        let weights = bins.map(|bin| {
            self.spectra()
                .iter()
                .map(|spectrum| spectrum[bin])
                .collect()
        });
        combine(
            weights,
            &maps.amounts,
            maps.misfit.len(),
            if self.is_clipped { 0.0 } else { f32::MIN },
        )
    }

    /// The maps of the [dyes](Self::dyes).
    pub fn dye_maps(&self, maps: &Maps) -> DyeMaps {
        let len = maps.misfit.len();
        let amounts = combine(self.dyes.shares.iter().cloned(), &maps.amounts, len, 0.0);
        let squares: Vec<f32> = amounts.iter().map(|amount| amount * amount).collect();
        let leaks = combine(self.dyes.leaks.iter().cloned(), &squares, len, 0.0);
        let sigma = leaks
            .iter()
            .zip(&maps.dye_variances)
            .map(|(leak, variance)| (leak + variance.max(0.0)).sqrt());
        DyeMaps {
            sigma: sigma.collect(),
            amounts,
        }
    }
}
