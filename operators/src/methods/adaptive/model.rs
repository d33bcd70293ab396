//! Learns the whole model of an image:
//!
//! `y_p[k] = Σ_j a_p[j] · (F s_j)[k] + c_p + noise`.
//!
//! Pixel `p` has the sample `y_p[k]` at the OPD index `k`, the amount `a_p[j]` of component `j`, and
//! perhaps a free offset `c_p`. The component has the spectrum `s_j`, and `F` takes a spectrum to its
//! interferogram. `factor` finds the amounts and the interferograms at the lit indices, and
//! `completion` finds the spectra from those.
//!
//! A constant that is called a heuristic, here or in those modules, has no derivation and no recorded
//! experiment. `cargo bench --bench adaptive` shows what changing one does.

use super::atoms::{Atoms, Recipe};
use super::completion::{Completion, complete};
use super::factor::Factors;
use super::maps::{Components, Evidence};
use super::samples::Samples;
use crate::Result;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{add_scaled, dot, eigen, quadratic};
use nalgebra::DMatrix;
use std::ops::RangeInclusive;

/// Below this many shared frames, bridging the gaps between them is what limits the quality. A
/// heuristic.
const FEW_FRAMES: usize = 128;
/// A band is dropped from the prior if the data are `e` to this power likelier without it. A
/// heuristic, well past the usual 5, since the evidence is itself approximate.
const DECISIVE: f64 = 15.0;
/// How often the pixels' own phases are taken out anew. A heuristic: each round learns anew.
const PHASE_ROUNDS: usize = 2;
/// The rounds of smoothing under the final spectra. Each reaches one pixel further. A heuristic.
const FINAL_ROUNDS: usize = 4;
/// A spectrum is broad if it fills more bins than there are frames, and than one in this many. A
/// heuristic.
const BROAD_ONE_IN: usize = 4;
/// The factor on the posterior's error for such a spectrum, which its prior overfits. A heuristic.
const BROAD_CAUTION: f64 = 1.5;

// All values of the three dictionaries are heuristics.

/// For dyes seen in few frames: lines and bumps, fitted to each dye alone.
const PEAKS: Recipe = Recipe {
    finest: 0.85,
    widest: 0.2,
    edges: None,
    tilt: 1.0,
    pooling: 2.0,
    rotatable: 8,
    shared: 5,
    sweeps: 24,
};
/// For broad spectra seen in few frames: bumps and edges, in the same places for all components.
const PLATEAUS: Recipe = Recipe {
    edges: Some(30.0),
    pooling: 2.0,
    rotatable: 0,
    shared: 24,
    sweeps: 24,
    ..DENSE
};
/// For anything seen in many frames.
pub(super) const DENSE: Recipe = Recipe {
    finest: 0.5,
    widest: 0.14,
    edges: Some(1.0),
    tilt: 0.0,
    pooling: 3.0,
    rotatable: 8,
    shared: 3,
    sweeps: 14,
};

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
        let _instructions = samples.simd.choose();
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
        let completion = best_completion(samples, known, &factors.components, &evidence);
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
        let evidence = factors.refit(tiling, samples, FINAL_ROUNDS)?;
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

    /// The mean energy of the weakest principal component.
    pub(super) fn weakest_energy(&self) -> f64 {
        let rank = self.factors.maps.rank;
        let (powers, axes) = eigen(DMatrix::from_row_slice(rank, rank, &self.evidence.moment));
        let root = axes * DMatrix::from_diagonal(&powers.map(|power| power.max(0.0).sqrt()));
        eigen(root.tr_mul(&(DMatrix::from_vec(rank, rank, gram(&self.completion.spectra)) * &root)))
            .0[rank - 1]
    }

    /// The mean squared error that the noise leaves in the maps.
    pub(super) fn map_error(&self) -> f64 {
        dot(&gram(&self.completion.spectra), &self.evidence.covariance)
    }
}

pub(crate) fn mix(spectra: &[Vec<f64>], amounts: &[f64]) -> Vec<f64> {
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

/// Completes the spectra in the way that suits the data. It is small work, which all members do.
fn best_completion(
    samples: &Samples,
    known: &Knowledge,
    rough: &Components,
    data: &Evidence,
) -> Completion {
    let (axis, is_coded) = (&samples.axis, samples.census.is_coded);
    let run = |recipe, band| {
        complete(
            &Atoms::new(axis, recipe, band, known.dyes),
            data,
            rough,
            is_coded,
        )
    };
    if !is_coded || axis.frames.len() >= FEW_FRAMES {
        return run(DENSE, None);
    }
    let (mut band, mut best) = (known.band, run(PEAKS, known.band));
    if band.is_some() {
        // Light from outside the band would alias into it, and spoil what is inside.
        let unbounded = run(PEAKS, None);
        if unbounded.evidence > best.evidence + DECISIVE {
            (band, best) = (None, unbounded);
        }
    }
    if occupied_bins(&best.spectra, &data.moment)
        > axis.frames.len().max(axis.grid.bins() / BROAD_ONE_IN) as f64
    {
        // The frames cannot pin so broad a spectrum down, and the evidence would favour whichever
        // dictionary overfits more. The two err differently, so their mean is safer than either.
        let mut steps = run(PLATEAUS, band).spectra;
        for (step, spectrum) in steps.iter_mut().zip(&mut best.spectra) {
            step.iter_mut()
                .zip(spectrum.iter())
                .for_each(|(step, x)| *step = 0.5 * (*step - x));
            add_scaled(spectrum, 1.0, step);
        }
        best.expected_error =
            BROAD_CAUTION * best.expected_error + dot(&gram(&steps), &data.moment);
    }
    best
}

/// The width of the flat spectrum that has the same sum and energy as the pixels' typical one.
fn occupied_bins(spectra: &[Vec<f64>], moment: &[f64]) -> f64 {
    let powers: Vec<f64> = Components::from_columns(spectra)
        .frames()
        .map(|values| quadratic(moment, values).abs())
        .collect();
    powers.iter().map(|power| power.sqrt()).sum::<f64>().powi(2) / powers.iter().sum::<f64>()
}
