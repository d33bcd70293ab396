//! Splits the samples into a few components:
//!
//! `y_p[k] ≈ Σ_j a_p[j] · u_j[k]`,
//!
//! with a map of amounts `a[j]` over the pixels `p`, and an interferogram `u_j` over the lit indices
//! `k`. If all pixels share their frames, these are principal components. If not, see [`greedy`].

mod greedy;

use super::maps::{Components, Evidence, Maps};
use super::noise::NoiseLaw;
use super::samples::Samples;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{dot, eigen};
use crate::{Result, random};
use nalgebra::DMatrix;
use rand::RngExt;

/// The most components. What needs more is left to `l1`. A limit of cost: a pixel takes its cube.
pub(super) const MAX_RANK: usize = 14;
/// The spare vectors and the rounds of the randomised subspace iteration. Both are heuristics.
const OVERSAMPLING: usize = 6;
const SUBSPACE_ROUNDS: usize = 8;
/// The Marchenko-Pastur edge is placed as if one in so many pixels made all the noise, as the bright
/// ones do under shot noise. A heuristic.
const NOISY_ONE_IN: f64 = 3.0;

/// A low-rank model of the samples.
#[derive(Clone)]
pub(super) struct Factors {
    pub components: Components,
    pub maps: Maps,
    pub law: NoiseLaw,
    /// The residual's variance over the law's. What the model cannot explain counts as noise.
    pub excess: f64,
}

impl Factors {
    /// Finds the rank and the factors. `stated` is the variance that the user gave.
    pub(super) fn learn(
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
    ) -> Result<(Self, Evidence)> {
        let law = NoiseLaw::measure(tiling, samples, stated, |_| 0.0)?;
        let empty = Self {
            components: Components::default(),
            maps: Maps::new(tiling, samples, law.mean)?,
            law,
            excess: 1.0,
        };
        if samples.census.is_coded {
            empty.principal(tiling, samples, stated)
        } else {
            empty.greedy(tiling, samples, stated)
        }
    }

    /// Fits the maps to the current components in `rounds` of smoothing.
    pub(super) fn refit(
        &mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        rounds: usize,
    ) -> Result<Evidence> {
        self.maps.observe(samples, &self.components);
        for _ in 0..rounds {
            self.maps.smooth(tiling, samples.census.lit)?;
        }
        self.maps.evidence(tiling, samples, &self.components)
    }

    /// Measures the noise law again, for the brightness `|amounts · light|`.
    pub(super) fn weigh(
        &mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
        light: &[f64],
    ) -> Result<()> {
        let variance = self.excess * self.law.mean;
        let brightness = |slot| dot(self.maps.amounts(slot), light).abs();
        self.law = NoiseLaw::measure(tiling, samples, stated, brightness)?;
        self.excess = (variance / self.law.mean).max(1.0);
        self.maps.set_noise(self.law, self.excess, light);
        Ok(())
    }

    /// The strongest frame, which stands in for the total light until the spectra are known.
    fn burst(&self) -> Vec<f64> {
        let strongest = self
            .components
            .frames()
            .max_by(|a, b| a[0].abs().total_cmp(&b[0].abs()));
        strongest.unwrap_or_default().to_vec()
    }

    /// Shared frames: the principal components that rise above the noise.
    fn principal(
        mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
    ) -> Result<(Self, Evidence)> {
        let (frames, lit) = (samples.axis.frames.len(), samples.census.lit);
        let gram = tiling.sum(frames * frames, |slots, sum| {
            let mut whitened = DMatrix::zeros(frames, slots.len());
            for (column, slot) in slots.enumerate() {
                for reading in samples.of(slot) {
                    let gain = (f64::from(reading.count) / lit).sqrt();
                    whitened[(reading.frame as usize, column)] = gain * reading.mean;
                }
            }
            sum.copy_from_slice((&whitened * whitened.transpose()).as_slice());
        })?;
        let gram = DMatrix::from_vec(frames, frames, gram);

        let mut random = random::stream(0, "adaptive start", 0);
        let width = frames.min(MAX_RANK + OVERSAMPLING);
        let mut basis = DMatrix::from_fn(frames, width, |_, _| random.random_range(-1.0..1.0));
        for _ in 0..SUBSPACE_ROUNDS {
            basis = (&gram * basis).qr().q();
        }
        let (powers, rotation) = eigen(basis.tr_mul(&(&gram * &basis)));
        let vectors = basis * rotation;

        // The Marchenko-Pastur edge: the largest eigenvalue that noise alone gives.
        let edge = self.law.mean * (1.0 + (NOISY_ONE_IN * frames as f64 / lit).sqrt()).powi(2);
        let rank = powers
            .iter()
            .take_while(|&&power| power > edge)
            .count()
            .clamp(1, MAX_RANK);
        let column = |j: usize| -> Vec<f64> {
            let entries = vectors.column(j).into_iter().zip(&samples.exposures);
            entries
                .map(|(v, exposures)| v * (lit / exposures).sqrt())
                .collect()
        };
        self.components = Components::from_columns(&(0..rank).map(column).collect::<Vec<_>>());
        let left = (gram.trace() - powers.rows(0, rank).sum()) / (frames - rank).max(1) as f64;
        self.excess = (left / self.law.mean).max(1.0);
        let loose: Vec<f64> = powers
            .iter()
            .take(rank)
            .map(|power| lit * power.max(edge))
            .collect();
        self.maps.grow(&loose);
        self.maps.observe(samples, &self.components);
        self.maps.smooth(tiling, lit)?;
        self.weigh(tiling, samples, stated, &self.burst())?;
        self.maps.smooth(tiling, lit)?;
        let evidence = self.maps.evidence(tiling, samples, &self.components)?;
        Ok((self, evidence))
    }
}
