//! Learns the whole model of an image: maps, spectra, and how far they can be trusted.

use super::atoms::{Atoms, Recipe};
use super::completion::{Completion, complete};
use super::factor::Factors;
use super::linear::{add_scaled, dot};
use super::maps::{Components, Evidence};
use super::samples::Samples;
use super::tiling::{Tiling, gather};
use crate::Result;
use std::ops::RangeInclusive;

/// From this many frames on, a second dictionary costs more than it brings.
const FEW_FRAMES: usize = 96;
/// A band is dropped from the prior if the data are `e` to this power likelier without it.
const DECISIVE: f64 = 15.0;
/// How often the pixels' own phases are taken out anew.
const PHASE_ROUNDS: usize = 2;

/// What is known before the samples are seen.
pub(super) struct Knowledge<'a> {
    /// The variance of a sample, on the scale of [`Samples`].
    pub variance: f64,
    pub band: Option<&'a RangeInclusive<usize>>,
    pub dyes: &'a [Vec<f64>],
}

/// Every spectrum is `Σ_j amounts[j] · completion.spectra[j]`, on the scale of [`Samples`].
pub(super) struct Model {
    pub factors: Factors,
    pub completion: Completion,
    /// How well the completed spectra fit.
    pub evidence: Evidence,
    /// Takes a pixel's amounts to its total light.
    pub light: Vec<f64>,
}

impl Model {
    pub(super) fn learn(
        tiling: &mut Tiling,
        samples: &mut Samples,
        known: &Knowledge,
    ) -> Result<Self> {
        let mut model = Self::learn_once(tiling, samples, known)?;
        if !samples.axis.is_folded() && samples.census.lit > 1.0 {
            let measured = samples.readings.clone();
            for _ in 0..PHASE_ROUNDS {
                samples.align_phases(&measured, |slot| model.spectrum(slot));
                model = Self::learn_once(tiling, samples, known)?;
            }
        }
        Ok(model)
    }

    fn learn_once(tiling: &mut Tiling, samples: &Samples, known: &Knowledge) -> Result<Self> {
        let (mut factors, evidence) = Factors::learn(tiling, samples, known.variance)?;
        let completion = ensemble(tiling, samples, known, &factors.components, &evidence)?;
        let responses: Vec<_> = completion
            .spectra
            .iter()
            .map(|s| samples.axis.response(s))
            .collect();
        factors.components = Components::from_columns(&responses);
        let light: Vec<f64> = completion
            .spectra
            .iter()
            .map(|spectrum| spectrum.iter().sum())
            .collect();
        factors.weigh(tiling, samples, known.variance, &light)?;
        let evidence = factors.refit(tiling, samples, 4)?;
        Ok(Self {
            factors,
            completion,
            evidence,
            light,
        })
    }

    /// The one-sided spectrum at an own slot.
    pub(super) fn spectrum(&self, slot: usize) -> Vec<f64> {
        mix(&self.completion.spectra, self.factors.maps.amounts(slot))
    }

    /// The variance that the noise law gives a sample at an own slot.
    pub(super) fn noise(&self, slot: usize) -> f64 {
        self.factors
            .law
            .variance(dot(self.factors.maps.amounts(slot), &self.light).abs())
    }

    /// The mean energy of a pixel, had the components these spectra.
    pub(super) fn energy(&self, spectra: &[Vec<f64>]) -> f64 {
        dot(&gram(spectra), &self.evidence.moment)
    }

    /// The mean squared error that the noise leaves in the maps.
    pub(super) fn map_error(&self) -> f64 {
        dot(&gram(&self.completion.spectra), &self.evidence.covariance)
    }
}

pub(super) fn mix(spectra: &[Vec<f64>], amounts: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; spectra[0].len()];
    for (spectrum, &amount) in spectra.iter().zip(amounts) {
        add_scaled(&mut sum, amount, spectrum);
    }
    sum
}

/// The inner products of one-sided spectra, taken over both sides.
fn gram(spectra: &[Vec<f64>]) -> Vec<f64> {
    let inner =
        |a: &[f64], b: &[f64]| 2.0 * dot(a, b) - a[0] * b[0] - a[a.len() - 1] * b[b.len() - 1];
    spectra
        .iter()
        .flat_map(|a| spectra.iter().map(move |b| inner(a, b)))
        .collect()
}

/// Completes the spectra with several dictionaries, shared out over the team, and averages them.
fn ensemble(
    tiling: &mut Tiling,
    samples: &Samples,
    known: &Knowledge,
    rough: &Components,
    data: &Evidence,
) -> Result<Completion> {
    let (axis, is_coded) = (&samples.axis, samples.census.is_coded);
    // Frames that differ by pixel leave no gaps for a band to fill.
    let band = known.band.filter(|_| is_coded);
    let mut plans = vec![(Recipe::Plateaus, band)];
    if axis.frames.len() < FEW_FRAMES {
        plans.push((Recipe::Peaks, band));
    }
    if band.is_some() {
        plans.push((Recipe::Plateaus, None));
    }
    let mut message = Vec::new();
    for &(recipe, band) in &plans[tiling.team.share(tiling.team.index(), plans.len())] {
        let part = complete(
            &Atoms::new(axis, recipe, band, known.dyes),
            data,
            rough,
            is_coded,
        );
        message.extend([part.evidence, part.expected_error, part.held_out_error]);
        message.extend(part.spectra.concat());
    }
    let bins = axis.grid.bins();
    let gathered = gather(tiling.team, &message)?;
    let unpack = |numbers: &[f64]| Completion {
        evidence: numbers[0],
        expected_error: numbers[1],
        held_out_error: numbers[2],
        spectra: numbers[3..]
            .chunks_exact(bins)
            .map(<[f64]>::to_vec)
            .collect(),
    };
    let mut parts: Vec<_> = gathered
        .chunks_exact(3 + rough.rank * bins)
        .map(unpack)
        .collect();
    let unbounded = parts.pop_if(|_| band.is_some());
    let best = parts
        .iter()
        .map(|part| part.evidence)
        .fold(f64::MIN, f64::max);
    if let Some(unbounded) = unbounded.filter(|part| part.evidence > best + DECISIVE) {
        return Ok(unbounded);
    }

    // The evidence is tempered, since each dictionary has fitted its variances to the same data.
    let weight = |part: &Completion| ((part.evidence - best) / (3.0 * rough.rank as f64)).exp();
    let total: f64 = parts.iter().map(weight).sum();
    let mut mean = unpack(&vec![0.0; 3 + rough.rank * bins]);
    for part in &parts {
        for (sum, spectrum) in mean.spectra.iter_mut().zip(&part.spectra) {
            add_scaled(sum, weight(part) / total, spectrum);
        }
    }
    for mut part in parts {
        for (spectrum, mean) in part.spectra.iter_mut().zip(&mean.spectra) {
            add_scaled(spectrum, -1.0, mean);
        }
        let dissent = dot(&gram(&part.spectra), &data.moment);
        mean.expected_error += weight(&part) / total * (part.expected_error + dissent);
        mean.held_out_error += weight(&part) / total * part.held_out_error;
    }
    Ok(mean)
}
