//! The rival of every pattern: an even scan about the origin, at the step that suits the specimen.

use fti_operators::acquisition::OpdGrid;
use fti_operators::scene::Scene;
use std::f64::consts::TAU;
use std::ops::RangeInclusive;

/// Longer steps fold any band of fluorescence onto itself.
const LONGEST_STEP: usize = 16;
/// The mean spectrum is that of about so many pixels.
const SAMPLED_PIXELS: usize = 256;

/// The positions of a plain scan.
pub fn plain_scan(frames: usize, step: usize) -> Vec<i32> {
    let (frames, step) = (frames as i32, step as i32);
    (0..frames)
        .map(|frame| (frame - (frames - 1) / 2) * step)
        .collect()
}

/// The longest step at which so many frames stay on the grid.
pub(super) fn longest_step(grid: OpdGrid, frames: usize) -> usize {
    grid.samples() / frames.max(1)
}

/// The step at which the plain transform of the scene's mean spectrum, cut to a band, is closest to
/// that spectrum. A longer step resolves more, until the band folds onto itself. Without a band, all
/// that lies below the step's Nyquist limit is kept.
pub fn best_step(scene: &Scene, frames: usize, band: Option<RangeInclusive<usize>>) -> usize {
    let (grid, shape, n) = (scene.grid(), scene.shape(), scene.grid().samples());
    let mut mean = vec![0.0; grid.bins()];
    for pixel in (0..shape.pixels()).step_by((shape.pixels() / SAMPLED_PIXELS) | 1) {
        let spectrum = scene.spectrum((pixel / shape.cols) as u32, (pixel % shape.cols) as u32);
        (mean.iter_mut().zip(spectrum)).for_each(|(sum, x)| *sum += x);
    }
    let cosines = Vec::from_iter((0..n).map(|phase| (TAU * phase as f64 / n as f64).cos()));
    let wave = |bin: usize, k: i32| cosines[bin * k.unsigned_abs() as usize % n];
    // The cosine between the transform and the truth, times the truth's length.
    let likeness = |step: usize| {
        let fringe = |k: i32| {
            (
                k,
                (0..mean.len())
                    .map(|bin| mean[bin] * wave(bin, k))
                    .sum::<f64>(),
            )
        };
        let scan = Vec::from_iter(plain_scan(frames, step).into_iter().map(fringe));
        let (mut cross, mut energy) = (0.0, f64::MIN_POSITIVE);
        for bin in band.clone().unwrap_or(1..=n / (2 * step)) {
            let found: f64 = scan.iter().map(|&(k, y)| y * wave(bin, k)).sum();
            (cross, energy) = (cross + found * mean[bin], energy + found * found);
        }
        cross / energy.sqrt()
    };
    let steps =
        (1..=longest_step(grid, frames).min(LONGEST_STEP)).map(|step| (likeness(step), step));
    steps
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(1, |(_, step)| step)
}

#[cfg(test)]
mod tests {
    use super::*;
    use fti_operators::acquisition::Shape;

    #[test]
    fn the_step_grows_until_the_band_folds() {
        let grid = OpdGrid::new(512).unwrap();
        let scene = Scene::cells(grid, Shape { rows: 24, cols: 24 }, 1).unwrap();
        // The dyes reach bin 118, and every second step resolves up to 128.
        assert_eq!(best_step(&scene, 102, None), 2);
        assert_eq!(best_step(&scene, 300, None), 1);
        // Every fourth step has the bins 64 to 128 to itself.
        assert_eq!(best_step(&scene, 26, Some(65..=118)), 4);
        assert_eq!(plain_scan(4, 3), [-3, 0, 3, 6]);
    }
}
