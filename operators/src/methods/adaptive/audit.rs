//! Checks a learned model against the samples, pixel by pixel and as a whole:
//!
//! `χ_p² = Σ_k n_k (ȳ_p[k] - ŷ_p[k])² / σ_p²`,
//!
//! where `ȳ_p[k]` is the mean of the `n_k` samples of pixel `p` at the index `k`, `ŷ_p` is the
//! model's prediction and `σ_p²` the pixel's noise. Under a sound model it is a χ² variable.

use super::error_range::error_range;
use super::maps::Components;
use super::model::{Model, mix};
use super::samples::Samples;
use crate::collective::tiling::{SLOTS, Tiling};
use crate::linalg::dense::{inverse, quadratic};
use crate::validation::estimate::ErrorRange;
use crate::{Result, metrics};
use std::ops::RangeInclusive;

/// The normal quantile past which a pixel is flagged: one in 30 000 sound ones is.
const FLAG_QUANTILE: f64 = 4.0;
/// A pixel's residual is worth solving for once it is this many times the limit. A heuristic.
const GROSS: f64 = 1.5;
/// A pixel is lone if its leverage on the amounts' second moment is above this, of at most 1. It is
/// tested from so many lit pixels on, since among fewer any may have as much. Both are heuristics.
const LONE_LEVERAGE: f64 = 0.4;
const CROWD: f64 = 100.0;
/// The bound on the error grows by this many times the lone pixels' energy. A heuristic.
const LONE_CAUTION: f64 = 2.0;
/// One in so many pixels of a tile is enough to see whether the spectra go below zero. It is coprime
/// with the tile's side, so all rows and columns take part.
const NEGATIVE_STRIDE: usize = 7;

/// How one pixel fits. Variances are on the scale of [`Samples`].
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Verdict {
    /// The mean squared residual of the stored spectrum, weighted by repeats.
    pub residual: f64,
    /// What noise alone hardly ever exceeds.
    pub limit: f64,
    /// Whether the model misses so much that `l1` should recover it.
    pub is_gross: bool,
    /// Whether a component rests mostly on this pixel, so that its fit proves nothing.
    pub is_lone: bool,
}

pub(super) struct Audit {
    /// The components' spectra, zero outside the band.
    pub spectra: Vec<Vec<f64>>,
    /// For each own slot.
    pub verdicts: Vec<Verdict>,
    /// The residual over the noise, as amplitudes over the whole image.
    pub misfit: f64,
    pub flagged: u64,
    pub gross: u64,
    pub lone: u64,
    /// The shares of the energy that lie outside the band, and below zero.
    pub cut: f64,
    pub negative: f64,
    /// The error within the band.
    pub error: ErrorRange,
}

impl Audit {
    /// Whether the arithmetic held.
    pub(super) fn is_finite(&self) -> bool {
        (self.misfit + self.cut + self.negative + self.error.energy + self.error.most).is_finite()
    }

    pub(super) fn new(
        tiling: &mut Tiling,
        samples: &Samples,
        model: &Model,
        band: Option<&RangeInclusive<usize>>,
    ) -> Result<Self> {
        let whole = &model.completion.spectra;
        let mut spectra = whole.clone();
        for (bin, value) in spectra
            .iter_mut()
            .flat_map(|spectrum| spectrum.iter_mut().enumerate())
        {
            *value *= f64::from(band.is_none_or(|band| band.contains(&bin)));
        }
        let responses: Vec<_> = spectra
            .iter()
            .map(|spectrum| samples.axis.response(spectrum))
            .collect();
        let stored = Components::from_columns(&responses);
        let maps = &model.factors.maps;

        let mut verdicts = vec![Verdict::default(); samples.pixels.len()];
        // With shared frames, one pixel shows all of a component that any number of them would.
        let lit = samples.census.lit;
        let has_crowd = !samples.census.is_coded && lit >= CROWD;
        let rarity = inverse(model.evidence.moment.clone());
        let totals = tiling.totals(|slot, totals| {
            let [
                chi_squared,
                flagged,
                gross,
                sampled,
                negative,
                lone,
                lone_energy,
            ] = totals;
            let readings = samples.of(slot);
            if readings.is_empty() {
                return;
            }
            let count = readings.len() as f64;
            let mean_square = |components| {
                let pairs = maps.residuals(samples, components, slot).zip(readings);
                pairs
                    .map(|(r, reading)| f64::from(reading.count) * r * r)
                    .sum::<f64>()
                    / count
            };
            let own = mean_square(&model.factors.components);
            let limit = model.noise(slot) * chi_squared_quantile(count);
            let verdict = Verdict {
                residual: if band.is_some() {
                    mean_square(&stored)
                } else {
                    own
                },
                limit,
                is_gross: own > GROSS * limit,
                is_lone: has_crowd && quadratic(&rarity, maps.amounts(slot)) > LONE_LEVERAGE * lit,
            };
            *chi_squared += count * verdict.residual / model.noise(slot);
            *flagged += f64::from(verdict.residual > limit);
            *gross += f64::from(verdict.is_gross);
            verdicts[slot] = verdict;
            if verdict.is_lone {
                *lone += 1.0;
                *lone_energy += metrics::even_energy(&model.spectrum(slot)) / lit;
            }
            if (slot % SLOTS).is_multiple_of(NEGATIVE_STRIDE) {
                let mut spectrum = mix(&spectra, maps.amounts(slot));
                *sampled += metrics::even_energy(&spectrum);
                spectrum
                    .iter_mut()
                    .for_each(|value| *value = value.min(0.0));
                *negative += metrics::even_energy(&spectrum);
            }
        })?;
        let [
            chi_squared,
            flagged,
            gross,
            sampled,
            negative,
            lone,
            lone_energy,
        ] = totals;
        let (energy, total) = (model.energy(&spectra), model.energy(whole));
        let spare = (samples.census.readings - model.evidence.freedom).max(1.0);
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let mut error = error_range(tiling, samples, model, energy)?;
        error.most += LONE_CAUTION * lone_energy;
        Ok(Self {
            error,
            lone: lone as u64,
            spectra,
            verdicts,
            misfit: (chi_squared / spare).sqrt(),
            flagged: flagged as u64,
            gross: gross as u64,
            cut: share(total - energy, total),
            negative: share(negative, sampled),
        })
    }
}

/// The flagging quantile of `χ²/n` with `n` degrees of freedom, after Wilson and Hilferty.
fn chi_squared_quantile(n: f64) -> f64 {
    let variance = 2.0 / (9.0 * n);
    (1.0 - variance + FLAG_QUANTILE * variance.sqrt()).powi(3)
}
