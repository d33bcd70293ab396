//! A random acquisition, described by the numbers that the theory depends on.

use crate::Result;
use crate::acquisition::{Density, OpdGrid, Pattern, Scheme};
use crate::error::ensure;

/// Independent draws from a density, as [`Pattern::draw`] makes them.
///
/// In the formulas, `N` and `M` are the positions and the draws of one problem: those of a pixel
/// for CI, and those of the whole volume for SI.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sampling {
    pub(super) scheme: Scheme,
    pub(super) grid: OpdGrid,
    pub(super) density: Density,
    pub(super) pixels: usize,
    draws: usize,
}

impl Sampling {
    /// `ratio` is draws over positions, and is rounded to whole draws, of which there must be one.
    pub fn new(
        scheme: Scheme,
        grid: OpdGrid,
        density: Density,
        pixels: usize,
        ratio: f64,
    ) -> Result<Self> {
        ensure!(pixels > 0, "an image needs at least one pixel");
        ensure!(
            ratio > 0.0 && ratio <= Pattern::MAX_RATIO,
            "the ratio {ratio} must be above 0 and at most {}",
            Pattern::MAX_RATIO
        );
        let mut sampling = Self {
            scheme,
            grid,
            density: density.checked()?,
            pixels,
            draws: 0,
        };
        sampling.draws = (ratio * sampling.positions()).round() as usize;
        ensure!(
            sampling.draws > 0,
            "the ratio {ratio} of {} positions lights nothing; raise it",
            sampling.positions()
        );
        Ok(sampling)
    }

    /// `M`.
    pub fn draws(&self) -> usize {
        self.draws
    }

    /// The pixels of one problem.
    pub(super) fn coupled_pixels(&self) -> usize {
        if self.scheme == Scheme::Ci {
            1
        } else {
            self.pixels
        }
    }

    /// `N`.
    pub(super) fn positions(&self) -> f64 {
        self.grid.samples() as f64 * self.coupled_pixels() as f64
    }

    /// The expected share of the positions that are drawn at least once, `mean(1 - (1 - p)^M)`.
    pub fn expected_distinct_ratio(&self) -> f64 {
        let (pixels, draws) = (self.coupled_pixels() as f64, self.draws as f64);
        let is_drawn = |p: &f64| -(draws * (-p / pixels).ln_1p()).exp_m1();
        self.density
            .probabilities(self.grid)
            .iter()
            .map(is_drawn)
            .sum::<f64>()
            / self.grid.samples() as f64
    }
}

#[cfg(test)]
impl Sampling {
    /// With the paper's density.
    pub(super) fn of(scheme: Scheme, samples: usize, pixels: usize, ratio: f64) -> Self {
        Self::new(
            scheme,
            OpdGrid::new(samples).unwrap(),
            Density::Power(1.0),
            pixels,
            ratio,
        )
        .unwrap()
    }

    pub(super) fn pattern(&self, seed: u64) -> Pattern {
        let ratio = self.draws as f64 / self.positions();
        Pattern::draw(
            self.scheme,
            self.grid,
            self.density,
            ratio,
            self.pixels,
            seed,
        )
        .unwrap()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distinct_ratios_have_their_known_values() {
        for (draws, expected) in [(1024.0, 0.3390), (293.0, 0.1441), (146.0, 0.0852)] {
            let found = Sampling::of(Scheme::Ci, 1024, 9, draws / 1024.0).expected_distinct_ratio();
            assert!((found - expected).abs() < 1e-4, "{draws}: {found}");
        }
    }

    #[test]
    fn a_structured_pattern_has_the_expected_distinct_ratio() {
        let sampling = Sampling::of(Scheme::Si, 64, 2000, 0.5);
        let pattern = sampling.pattern(3);
        let distinct: usize = (0..2000)
            .map(|pixel| pattern.indices(pixel).chunk_by(i32::eq).count())
            .sum();
        assert!(
            (distinct as f64 / sampling.positions() - sampling.expected_distinct_ratio()).abs()
                < 2e-3
        );
    }
}
