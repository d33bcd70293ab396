//! Which mirror positions are lit at which pixel.

use super::{Density, OpdGrid};
use crate::error::ensure;
use crate::{Error, Result, named_enum, random};
use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Binomial, Distribution};
use std::borrow::Cow;

named_enum! {
    /// How the light is coded.
    pub enum Scheme {
        /// Coded illumination: all pixels share their OPD indices.
        Ci = "ci",
        /// Structured illumination: each pixel has its own.
        Si = "si",
    }
}

/// The OPD indices of every pixel. Pixels are counted row by row.
#[derive(Debug, Clone)]
pub struct Pattern(Layout);

#[derive(Debug, Clone)]
enum Layout {
    Shared(Vec<i32>),
    Listed(Vec<Vec<i32>>),
    /// Only the counts are kept, and a pixel's indices are drawn again on request.
    Drawn {
        counts: Vec<u32>,
        sampler: Sampler,
        seed: u64,
    },
}

#[derive(Debug, Clone)]
struct Sampler {
    table: WeightedAliasIndex<f64>,
    lowest: i32,
}

impl Sampler {
    fn draw(&self, count: usize, seed: u64, unit: usize) -> Vec<i32> {
        let mut random = random::stream(seed, "pattern indices", unit as u64);
        let mut indices: Vec<i32> = (0..count)
            .map(|_| self.lowest + random.sample(&self.table) as i32)
            .collect();
        indices.sort_unstable();
        indices
    }
}

impl Pattern {
    /// The largest ratio of draws to positions.
    pub const MAX_RATIO: f64 = 16.0;

    /// The same indices for every pixel.
    pub fn coded(indices: Vec<i32>) -> Self {
        Self(Layout::Shared(indices))
    }

    /// A list of indices for each pixel.
    pub fn structured(indices: Vec<Vec<i32>>) -> Self {
        Self(Layout::Listed(indices))
    }

    /// Independent draws with repeats: `ratio · N` indices for CI, and `ratio · N · pixels` pairs
    /// of a uniform pixel and an index for SI, both rounded to whole draws.
    pub fn draw(
        scheme: Scheme,
        grid: OpdGrid,
        density: Density,
        ratio: f64,
        pixels: usize,
        seed: u64,
    ) -> Result<Self> {
        ensure!(
            ratio > 0.0 && ratio <= Self::MAX_RATIO,
            "the ratio {ratio} must be above 0 and at most {}",
            Self::MAX_RATIO
        );
        let density = density.checked()?;
        let profile = grid.indices().map(|k| density.profile(grid, k)).collect();
        let sampler = Sampler {
            table: WeightedAliasIndex::new(profile).map_err(|e| Error::Invalid(e.to_string()))?,
            lowest: *grid.indices().start(),
        };
        let per_pixel = ratio * grid.samples() as f64;
        if scheme == Scheme::Ci {
            return Ok(Self::coded(sampler.draw(
                per_pixel.round() as usize,
                seed,
                0,
            )));
        }
        // A multinomial over the pixels, as a chain of binomials.
        let mut random = random::stream(seed, "pattern counts", 0);
        let mut left = (per_pixel * pixels as f64).round() as u64;
        let mut counts = Vec::with_capacity(pixels);
        for remaining in (1..=pixels).rev() {
            let count = Binomial::new(left, 1.0 / remaining as f64)
                .map_err(|e| Error::Invalid(e.to_string()))?
                .sample(&mut random);
            left -= count;
            counts.push(count as u32);
        }
        Ok(Self(Layout::Drawn {
            counts,
            sampler,
            seed,
        }))
    }

    /// Whether the pixels share their indices by construction.
    pub fn scheme(&self) -> Scheme {
        match self.0 {
            Layout::Shared(_) => Scheme::Ci,
            _ => Scheme::Si,
        }
    }

    /// The indices of one pixel. A pixel beyond a structured pattern has none.
    pub fn indices(&self, pixel: usize) -> Cow<'_, [i32]> {
        match &self.0 {
            Layout::Shared(indices) => indices.into(),
            Layout::Listed(lists) => lists.get(pixel).map_or(&[][..], Vec::as_slice).into(),
            Layout::Drawn { sampler, seed, .. } => {
                sampler.draw(self.exposures(pixel), *seed, pixel).into()
            }
        }
    }

    /// How many times one pixel is lit, repeats included.
    pub fn exposures(&self, pixel: usize) -> usize {
        match &self.0 {
            Layout::Drawn { counts, .. } => counts.get(pixel).map_or(0, |&count| count as usize),
            _ => self.indices(pixel).len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn structured_draws_add_up_and_follow_the_density() {
        let grid = OpdGrid::new(64).unwrap();
        let density = Density::Power(1.0);
        let pattern = Pattern::draw(Scheme::Si, grid, density, 0.3, 2000, 5).unwrap();
        let all: Vec<i32> = (0..2000)
            .flat_map(|p| pattern.indices(p).to_vec())
            .collect();
        assert_eq!(all.len(), 38_400);
        for k in grid.indices() {
            let expected = density.probabilities(grid)[grid.slot(k)] * all.len() as f64;
            let found = all.iter().filter(|&&drawn| drawn == k).count() as f64;
            assert!(
                (found - expected).abs() < 5.0 * expected.sqrt(),
                "index {k}"
            );
        }
    }
}
