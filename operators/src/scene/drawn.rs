//! Seeded specimens that no method was developed on: made-up dyes in made-up structures.
//!
//! The ranges of the draws are chosen to span common organic dyes and fluorescent proteins, whose
//! bands are 25 to 90 nm wide with a tail to the red, and structures from a pixel to a cell wide.

use super::paint;
use crate::acquisition::{OpdGrid, Shape};
use crate::random;
use ndarray::{Array2, Array3, ArrayViewMut2, Axis};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::f32::consts::TAU;

/// Where the dyes peak. Each has its own equal part of this range, as a user would choose them.
pub(super) const PEAKS_NM: [f64; 2] = [440.0, 700.0];
/// The full width at half maximum of a Gaussian, in standard deviations.
const FWHM: f64 = 2.355;

/// Spectra `(dye, bin)` that each peak at 100.
pub(super) fn spectra(grid: OpdGrid, opd_step_nm: f64, dyes: usize, seed: u64) -> Array2<f64> {
    let mut spectra = Array2::zeros((dyes, grid.bins()));
    for (dye, mut spectrum) in spectra.outer_iter_mut().enumerate() {
        let mut random = random::stream(seed, "drawn dye", dye as u64);
        let part = (dye as f64 + random.random_range(0.15..0.85)) / dyes as f64;
        let emission = emission(PEAKS_NM[0] + part * (PEAKS_NM[1] - PEAKS_NM[0]), random);
        // A bin holds the mean over its width, so that a coarse grid misses no band.
        const PARTS: [f64; 4] = [-0.375, -0.125, 0.125, 0.375];
        for (bin, value) in spectrum.iter_mut().enumerate().skip(1) {
            let at = |part| emission(grid.wavelength_nm(bin as f64 + part, opd_step_nm));
            *value = PARTS.map(at).iter().sum();
        }
        let peak = spectrum.fold(f64::MIN_POSITIVE, |peak, &x| peak.max(x));
        spectrum.mapv_inplace(|x| x / peak * 100.0);
    }
    spectra
}

/// A skewed band. Half have a vibronic shoulder, and a third are cut by a long-pass filter.
fn emission(peak_nm: f64, mut random: ChaCha8Rng) -> impl Fn(f64) -> f64 {
    let width = random.random_range(25.0..70.0) / FWHM;
    let skew = random.random_range(0.1..0.4);
    let shoulder_nm = peak_nm + random.random_range(35.0..60.0);
    let shoulder = random.random_range(0.15..0.45) * f64::from(random.random_bool(0.5));
    let edge_nm = peak_nm - width * random.random_range(0.2..1.0);
    let is_cut = random.random_bool(1.0 / 3.0);
    move |nm| {
        let band = |centre: f64, width: f64| {
            let side = width * (1.0 + skew * (nm - centre).signum());
            (-0.5 * ((nm - centre) / side).powi(2)).exp()
        };
        // An interference filter's edge rises within a few nanometres.
        let filter = if is_cut {
            1.0 / (1.0 + (edge_nm - nm).exp())
        } else {
            1.0
        };
        filter * (band(peak_nm, width) + shoulder * band(shoulder_nm, 1.3 * width))
    }
}

/// Maps `(dye, row, col)` of bodies, spots, fibres or haze, whose peaks differ up to threefold.
pub(super) fn maps(shape: Shape, dyes: usize, seed: u64) -> Array3<f32> {
    let mut maps = Array3::zeros((dyes, shape.rows, shape.cols));
    for dye in 0..dyes {
        let random = &mut random::stream(seed, "drawn map", dye as u64);
        match random.random_range(0..4) {
            0 => scatter(&mut maps, dye, 500, 4.0..10.0, random),
            1 => scatter(&mut maps, dye, 70, 0.9..2.2, random),
            2 => fibres(&mut maps, dye, random),
            _ => haze(maps.index_axis_mut(Axis(0), dye), random),
        }
        let mut map = maps.index_axis_mut(Axis(0), dye);
        let peak = map.fold(f32::MIN_POSITIVE, |peak, &x| peak.max(x));
        let brightness = random.random_range(0.33..1.0);
        let background = random.random_range(0.0..0.05);
        map.mapv_inplace(|x| brightness * (x / peak + background));
    }
    maps
}

fn anywhere(maps: &Array3<f32>, random: &mut ChaCha8Rng) -> [f32; 2] {
    let (_, rows, cols) = maps.dim();
    [rows, cols].map(|len| random.random_range(0.0..len as f32))
}

/// One ellipse for every `area` pixels.
fn scatter(
    maps: &mut Array3<f32>,
    dye: usize,
    area: usize,
    radius: std::ops::Range<f32>,
    random: &mut ChaCha8Rng,
) {
    for _ in 0..(maps.len() / maps.dim().0).div_ceil(area) {
        let centre = anywhere(maps, random);
        let radii = [(); 2].map(|()| random.random_range(radius.clone()));
        paint(maps, dye, centre, radii, random.random_range(0.3..1.0));
    }
}

/// Thin curved lines, one for every 400 pixels.
fn fibres(maps: &mut Array3<f32>, dye: usize, random: &mut ChaCha8Rng) {
    for _ in 0..(maps.len() / maps.dim().0).div_ceil(400) {
        let (mut at, mut heading) = (anywhere(maps, random), random.random_range(0.0..TAU));
        let (bend, amount) = (
            random.random_range(-0.06..0.06),
            random.random_range(0.3..1.0),
        );
        for _ in 0..random.random_range(20..60) {
            paint(maps, dye, at, [1.1; 2], amount);
            heading += bend;
            at = [at[0] + 0.7 * heading.sin(), at[1] + 0.7 * heading.cos()];
        }
    }
}

/// A smooth positive field, such as autofluorescence: the square of a few long waves.
fn haze(mut map: ArrayViewMut2<f32>, random: &mut ChaCha8Rng) {
    let waves = [(); 5].map(|()| {
        let [down, across] = [(); 2].map(|()| random.random_range(-0.2..0.2f32));
        (down, across, random.random_range(0.0..TAU))
    });
    for ((row, col), value) in map.indexed_iter_mut() {
        let heights = waves.map(|(a, b, phase)| (a * row as f32 + b * col as f32 + phase).sin());
        *value = heights.iter().sum::<f32>().powi(2);
    }
}

#[cfg(test)]
mod tests {
    use crate::acquisition::{OpdGrid, Shape};
    use crate::scene::Scene;

    #[test]
    fn drawn_dyes_are_visible_distinct_and_come_back() {
        let (grid, shape) = (OpdGrid::new(512).unwrap(), Shape { rows: 9, cols: 30 });
        for seed in 0..40 {
            let count = 2 + seed as usize % 5;
            let scene = Scene::drawn(grid, shape, 81.21, count, seed).unwrap();
            let (spectra, maps) = scene.dyes().unwrap();
            assert_eq!(maps.dim(), (count, 9, 30));
            assert!(spectra.iter().all(|&x| x >= 0.0) && maps.iter().all(|&x| x >= 0.0));
            for (dye, spectrum) in spectra.outer_iter().enumerate() {
                let visible = spectrum.slice(ndarray::s![46..=118]).sum();
                assert!(visible > 0.99 * spectrum.sum() && visible > 100.0);
                assert!(dye == 0 || spectrum != spectra.row(dye - 1));
            }
            let again = Scene::from_dyes(spectra.to_owned(), maps.to_owned()).unwrap();
            assert_eq!(again.spectrum(3, 4), scene.spectrum(3, 4));
        }
        assert!(Scene::drawn(grid, shape, 1000.0, 3, 0).is_err());
    }
}
