//! Random patterns without repeats.

use super::PatternFile;
use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::internal::random_stream;
use rand::RngExt;

/// Like [`Pattern::draw`], but a pixel draws until it has its share of different indices.
///
/// The pixels' shares differ by at most one, so none is lit more than it must be.
pub fn draw_distinct(
    scheme: Scheme,
    grid: OpdGrid,
    density: Density,
    ratio: f64,
    shape: Shape,
    seed: u64,
) -> Result<Pattern> {
    let n = grid.samples();
    ensure!(
        ratio > 0.0 && ratio <= 1.0,
        "without repeats, a pixel can be lit at 1 to {n} positions, not at {}",
        ratio * n as f64
    );
    let chances = density.probabilities(grid);
    let draw = |pixel: usize, count: usize| {
        // Each index waits an exponential time at its own rate. The first to come are those that
        // repeated draws would find first.
        let mut random = random_stream(seed, "distinct indices", pixel as u64);
        let mut waits: Vec<(f64, i32)> = grid
            .indices()
            .map(|k| {
                (
                    -(-random.random::<f64>()).ln_1p() / chances[grid.slot(k)],
                    k,
                )
            })
            .collect();
        waits.select_nth_unstable_by(count.min(n - 1), |a, b| a.0.total_cmp(&b.0));
        let mut indices: Vec<i32> = waits[..count].iter().map(|&(_, k)| k).collect();
        indices.sort_unstable();
        indices
    };
    let per_pixel = ratio * n as f64;
    if scheme == Scheme::Ci {
        return Ok(Pattern::coded(draw(0, per_pixel.round() as usize)));
    }
    PatternFile::check_size(shape, per_pixel)?;
    let before = |pixel: usize| (per_pixel * pixel as f64).round() as usize;
    Ok(Pattern::structured(
        (0..shape.pixels())
            .map(|pixel| draw(pixel, (before(pixel + 1) - before(pixel)).min(n)))
            .collect(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_lights_what_repeated_draws_find_first() {
        let (grid, density, shape) = (
            OpdGrid::new(8).unwrap(),
            Density::Power(2.0),
            Shape {
                rows: 100,
                cols: 100,
            },
        );
        let pattern = draw_distinct(Scheme::Si, grid, density, 0.25, shape, 1).unwrap();
        assert!(
            (0..10_000)
                .all(|pixel| matches!(*pattern.indices(pixel), [first, second] if first < second))
        );
        let chances = density.probabilities(grid);
        for k in grid.indices() {
            let p = chances[grid.slot(k)];
            let second: f64 = grid
                .indices()
                .filter(|&other| other != k)
                .map(|other| chances[grid.slot(other)])
                .map(|q| q * p / (1.0 - q))
                .sum();
            let found = (0..10_000)
                .filter(|&pixel| pattern.indices(pixel).contains(&k))
                .count();
            assert!((found as f64 / 1e4 - p - second).abs() < 0.02, "index {k}");
        }
    }
}
