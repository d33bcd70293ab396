//! Checks a learned model against the samples: pixel by pixel, and as a whole.

use super::maps::Components;
use super::model::{Model, mix};
use super::samples::Samples;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{inverse, quadratic};
use crate::validation::estimate::ErrorRange;
use crate::{Result, metrics};
use std::ops::RangeInclusive;

/// The normal quantile past which a pixel is flagged: one in 30 000 sound ones is.
const FLAG_QUANTILE: f64 = 4.0;
/// A pixel's residual is worth solving for once it is this many times the limit.
const GROSS: f64 = 1.5;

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
        let has_crowd = !samples.census.is_coded && lit >= 100.0;
        let rarity = inverse(model.evidence.moment.clone());
        let sums = tiling.sum(7, |slots, sum| {
            for slot in slots.filter(|&slot| !samples.of(slot).is_empty()) {
                let readings = samples.of(slot);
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
                    is_lone: has_crowd && quadratic(&rarity, maps.amounts(slot)) > 0.4 * lit,
                };
                sum[0] += count * verdict.residual / model.noise(slot);
                sum[1] += f64::from(verdict.residual > limit);
                sum[2] += f64::from(verdict.is_gross);
                verdicts[slot] = verdict;
                if verdict.is_lone {
                    sum[5] += 1.0;
                    sum[6] += metrics::even_energy(&model.spectrum(slot)) / lit;
                }
                // Every seventh pixel is enough to see whether the spectra go below zero.
                if (slot % 64) % 7 == 0 {
                    let mut spectrum = mix(&spectra, maps.amounts(slot));
                    sum[3] += metrics::even_energy(&spectrum);
                    spectrum
                        .iter_mut()
                        .for_each(|value| *value = value.min(0.0));
                    sum[4] += metrics::even_energy(&spectrum);
                }
            }
        })?;
        let (energy, total) = (model.energy(&spectra), model.energy(whole));
        let spare = (samples.census.readings - model.evidence.freedom).max(1.0);
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let mut error = error_range(tiling, samples, model, energy)?;
        error.most += 2.0 * sums[6];
        Ok(Self {
            error,
            lone: sums[5] as u64,
            spectra,
            verdicts,
            misfit: (sums[0] / spare).sqrt(),
            flagged: sums[1] as u64,
            gross: sums[2] as u64,
            cut: share(total - energy, total),
            negative: share(sums[4], sums[3]),
        })
    }
}

/// The flagging quantile of `χ²/n` with `n` degrees of freedom, after Wilson and Hilferty.
fn chi_squared_quantile(n: f64) -> f64 {
    let variance = 2.0 / (9.0 * n);
    (1.0 - variance + FLAG_QUANTILE * variance.sqrt()).powi(3)
}

/// The error of the maps and of the spectra as the posterior has it, and what leaving out each
/// reading in turn shows beyond that. The model is linear given its variances, so leaving a reading
/// out only divides its residual by one minus its leverage.
fn error_range(
    tiling: &mut Tiling,
    samples: &Samples,
    model: &Model,
    energy: f64,
) -> Result<ErrorRange> {
    let (axis, maps, components) = (
        &samples.axis,
        &model.factors.maps,
        &model.factors.components,
    );
    let octave = |k: i32| (k.unsigned_abs() + 1).ilog2() as usize;
    let octaves = octave(*axis.grid.indices().end()) + 1;
    let rank = maps.rank;
    let mut sums = tiling.sum(3 * octaves, |slots, sum| {
        for slot in slots {
            let (noise, covariance) = (model.noise(slot), maps.covariance(slot));
            for (residual, reading) in maps
                .residuals(samples, components, slot)
                .zip(samples.of(slot))
            {
                let (frame, count) = (reading.frame as usize, f64::from(reading.count));
                let spread = quadratic(covariance, &components.values[frame * rank..][..rank]);
                let spare = (1.0 - count * spread / maps.variances[slot]).clamp(0.05, 1.0);
                let sum = &mut sum[3 * octave(axis.frames[frame])..];
                sum[0] += 1.0;
                sum[1] += residual * residual - spare * noise / count;
                sum[2] += 2.0 * (spare * noise / count).powi(2);
            }
        }
    })?;
    for ((&k, freedom), exposures) in axis
        .frames
        .iter()
        .zip(&model.completion.freedom)
        .zip(&samples.exposures)
    {
        let repeats = (exposures / samples.census.lit).max(1.0);
        sums[3 * octave(k) + 1] += freedom * model.factors.law.mean / repeats;
    }
    // An octave that nobody has lit is taken to be no better explained than the one below.
    let (mut weights, mut last) = (vec![0.0; octaves], 0);
    for k in 0..=*axis.grid.indices().end() {
        last = if sums[3 * octave(k)] > 0.0 {
            octave(k)
        } else {
            last
        };
        weights[last] += 2.0 / sums[3 * last].max(1.0);
    }
    let (mut surplus, mut striking, mut variance) = (0.0, 0.0, 0.0);
    for (sum, weight) in sums.chunks_exact(3).zip(weights) {
        surplus += weight * sum[1];
        striking += weight * sum[1] * f64::from(sum[1] > 4.0 * sum[2].sqrt());
        variance += weight * weight * sum[2];
    }
    let unexplained = striking.max(surplus * f64::from(surplus > 2.5 * variance.sqrt()));
    // Where the components fade into the noise without a gap, weaker ones may well follow.
    let has_tail = model.weakest_energy() < 20.0 * model.map_error() / rank as f64;
    let hidden = f64::from(has_tail) * (4.0 * variance.sqrt()).min(6.0 * model.map_error());

    let completion = &model.completion;
    let known = model.map_error();
    // A prior that was fitted to few frames is too sure of the gaps between them.
    let doubt = if samples.census.is_coded { 3.0 } else { 1.3 };
    let likely = known + doubt * completion.expected_error + unexplained;
    let spectral = (16.0 * completion.expected_error).max(5.0 * completion.held_out_error);
    Ok(ErrorRange {
        energy,
        least: 0.7 * known + 0.3 * completion.expected_error,
        likely,
        most: 1.4 * known
            + if samples.census.is_coded {
                spectral
            } else {
                2.0 * completion.expected_error
            }
            + 2.0 * unexplained
            + hidden,
        held_out: samples.census.readings as u64,
    })
}
