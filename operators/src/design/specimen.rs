//! Plausible dyes and specimens, for which a pattern is designed. A dye is a peak with a shoulder
//! towards the red:
//!
//! `s(ν) = g((ν - c) / w) + h · g((ν - c + 2w) / 1.6w)`, with `g(u) = exp(-u²/2)`,
//!
//! at the bin `ν`, for a random centre `c`, width `w` and height `h`. The constants are heuristics,
//! meant to resemble common fluorophores. They were not fitted to a catalogue.

use crate::Result;
use crate::acquisition::{OpdGrid, Shape};
use crate::methods::adaptive::model::mix;
use crate::scene::Scene;
use crate::unmixing::Unmixer;
use ndarray::{Array2, Array3, s};
use rand::RngExt;
use std::ops::{Range, RangeInclusive};

/// The narrowest `w` as a share of the band's middle, and the widest over that. In the visible, such
/// dyes are 25 to 120 nm wide at half their height.
const NARROWEST: f64 = 0.02;
const WIDTH_RANGE: f64 = 5.0;
/// The band holds at least this many `w`, and `w` is at least so many bins.
const WIDTHS_PER_BAND: f64 = 6.0;
const LEAST_WIDTH: f64 = 0.5;
/// `c` keeps this many `w` from the band's blue end, but no more than this share of the band.
const MARGIN: (f64, f64) = (2.0, 0.4);
/// The factor on that margin at the red end, which must hold the shoulder.
const RED_MARGIN: f64 = 1.5;
/// The shoulder's `h`, and its distance and its width in `w`.
const SHOULDER_HEIGHTS: Range<f64> = 0.05..0.4;
const SHOULDER_DISTANCE: f64 = 2.0;
const SHOULDER_WIDTH: f64 = 1.6;
/// How far a known dye may be moved in a specimen, which is 2 nm at 500 nm, and how far stretched.
const SHIFTS: Range<f64> = -0.004..0.004;
const STRETCHES: Range<f64> = 0.95..1.05;
/// The powers with which a continuum rises from one end of its band and falls to the other.
const ARCH_POWERS: Range<f64> = 0.5..2.0;
/// The grid on which the built-in cells are split into their three dyes. A small one is quick.
const MAP_SAMPLES: usize = 128;
const BUILT_IN_DYES: usize = 3;

/// The spectrum of an unknown dye that emits within these bins.
pub(super) fn random_dye(
    grid: OpdGrid,
    bins: &RangeInclusive<usize>,
    random: &mut impl RngExt,
) -> Vec<f64> {
    let (low, high) = (*bins.start() as f64, *bins.end() as f64);
    let share = NARROWEST * WIDTH_RANGE.powf(random.random());
    let width = (share * 0.5 * (low + high))
        .min((high - low) / WIDTHS_PER_BAND)
        .max(LEAST_WIDTH);
    let margin = (MARGIN.0 * width).min(MARGIN.1 * (high - low));
    let room = high - low - (1.0 + RED_MARGIN) * margin;
    let centre = low + RED_MARGIN * margin + room * random.random::<f64>();
    let (height, shoulder) = (
        random.random_range(SHOULDER_HEIGHTS),
        centre - SHOULDER_DISTANCE * width,
    );
    let bump = |bin: usize, at: f64, width: f64| (-0.5 * ((bin as f64 - at) / width).powi(2)).exp();
    let value =
        |bin| bump(bin, centre, width) + height * bump(bin, shoulder, SHOULDER_WIDTH * width);
    (0..grid.bins()).map(value).collect()
}

/// A lamp's light as a detector sees it: a skewed arch that fills the band.
pub(super) fn continuum(
    grid: OpdGrid,
    bins: &RangeInclusive<usize>,
    random: &mut impl RngExt,
) -> Vec<f64> {
    let [rise, fall] = [(); 2].map(|()| random.random_range(ARCH_POWERS));
    let (low, high) = (*bins.start() as f64 - 1.0, *bins.end() as f64 + 1.0);
    let value = |bin: usize| {
        let across = ((bin as f64 - low) / (high - low)).clamp(0.0, 1.0);
        across.powf(rise) * (1.0 - across).powf(fall)
    };
    (0..grid.bins()).map(value).collect()
}

/// The built-in cells with other dyes, which stay apart, so that each can bleach at its own rate.
/// Every three of them have cells of their own.
pub fn cells_with(grid: OpdGrid, shape: Shape, dyes: &[Vec<f64>], seed: u64) -> Result<Scene> {
    let mut maps = Array3::zeros((dyes.len(), shape.rows, shape.cols));
    for (group, mut maps) in (0..).zip(maps.axis_chunks_iter_mut(ndarray::Axis(0), BUILT_IN_DYES)) {
        let cells = Scene::cells(grid, shape, seed.wrapping_add(group << 32))?;
        if let Some((_, own)) = cells.dyes() {
            let count = maps.dim().0;
            maps.assign(&own.slice(s![..count, .., ..]));
        }
    }
    let spectra = Array2::from_shape_fn((dyes.len(), grid.bins()), |(dye, bin)| dyes[dye][bin]);
    Scene::from_dyes(spectra, maps)
}

/// A known dye as one specimen might show it.
pub(super) fn varied(dye: &[f64], random: &mut impl RngExt) -> Vec<f64> {
    warp(
        dye,
        random.random_range(SHIFTS),
        random.random_range(STRETCHES),
    )
}

/// A spectrum moved by the share `shift` of its peak's wavenumber, and stretched about the peak.
fn warp(spectrum: &[f64], shift: f64, stretch: f64) -> Vec<f64> {
    let peak = (0..spectrum.len())
        .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
        .unwrap_or(0) as f64;
    let at = |bin: usize| {
        let position = (peak + (bin as f64 - peak * (1.0 + shift)) / stretch).max(0.0);
        let value = |bin: usize| spectrum.get(bin).copied().unwrap_or(0.0);
        value(position as usize) * (1.0 - position.fract())
            + value(position as usize + 1) * position.fract()
    };
    (0..spectrum.len()).map(at).collect()
}

/// The built-in cells with other dyes: each takes the map of one built-in dye of one specimen.
pub(super) fn stained(grid: OpdGrid, shape: Shape, dyes: &[Vec<f64>], seed: u64) -> Result<Scene> {
    let small = OpdGrid::new(MAP_SAMPLES)?;
    let unmixer = Unmixer::new(
        Scene::dye_spectra(small)
            .outer_iter()
            .map(|dye| dye.to_vec())
            .collect(),
    );
    let mut cube = Array3::zeros((shape.rows, shape.cols, grid.bins()));
    for (group, dyes) in dyes.chunks(BUILT_IN_DYES).enumerate() {
        let cells = Scene::cells(small, shape, seed << 8 | group as u64)?;
        for (pixel, mut sum) in cube.rows_mut().into_iter().enumerate() {
            let spectrum = cells.spectrum((pixel / shape.cols) as u32, (pixel % shape.cols) as u32);
            let amounts = unmixer
                .unmix(&spectrum.iter().map(|&x| x as f32).collect::<Vec<_>>())
                .0;
            sum.iter_mut()
                .zip(mix(dyes, &amounts))
                .for_each(|(sum, x)| *sum += x as f32);
        }
    }
    Scene::from_cube(cube.permuted_axes([2, 0, 1]))
}
