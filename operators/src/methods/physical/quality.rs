//! The error of the cube, as shares of its energy, from the fit's own posterior:
//!
//! `error = Σ_de ⟨a_d a_e⟩ · Σ_v Cov(x_d[v], x_e[v]) + Σ_de ⟨Cov(a_d, a_e)⟩ · x_d·x_e + missed + blend`.
//!
//! A spectrum's energy is twice the mean square of its fringes over a full scan. That converts
//! what the model leaves in the frames into `missed`.

use super::fit::Fit;
use super::workspace::Sample;
use crate::adaptive::ErrorEstimate;
use ndarray::s;
use serde::{Deserialize, Serialize};
use std::ops::Range;

// The weights were set on seeds below 1050 of `benches/physical`, which reports on others.
/// The priors were fitted to the same frames, so the spectra's posterior is too narrow in variance by
/// this factor, plus this one times the dyes a frame.
const OVERCONFIDENCE: (f64, f64) = (1.7, 20.0);
/// The maps' posterior takes the neighbours as exact.
const MAPS_WEIGHT: f64 = 1.8;
/// A rest shows that the dyes are still mixed, which bleaching turns into a larger error.
const REST_WEIGHT: f64 = 6.0;
/// Most of what the pixels leave is of the shift filter, and never reaches the cube.
const MISSED_WEIGHT: f64 = 0.25;
/// Dyes' rates of bleaching differ by about this share of their mean.
const RATE_SPREAD: f64 = 0.5;
/// One dye's energy lies within this share of its peak's frequency on each side, 35 nm at 580 nm,
/// but for at most that share in its tails.
const DYE_REACH: f64 = 0.06;
const DYE_TAILS: f64 = 0.25;
/// The error is seldom more than twice the estimate.
const MARGIN_DB: f64 = 3.0;
/// The negative part of the cube is summed over every so-manieth pixel.
const STRIDE: isize = 7;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Budget {
    /// What the frames leave open in the spectra, and what noise leaves in the maps.
    pub spectra: f64,
    pub maps: f64,
    /// What the curves hold beyond the physical model.
    pub rest: f64,
    /// What the pixels hold beyond the curves.
    pub missed: f64,
    /// What the bands of one component may have bleached apart, if it is a blend of dyes.
    #[serde(default)]
    pub blend: f64,
    /// What lies outside the band, and what is negative.
    pub cut: f64,
    pub negative: f64,
}

/// The share of a spectrum's energy that is not of the dye of its strongest band.
fn blended_share(spectrum: ndarray::ArrayView1<f64>, frequencies: &[f64]) -> f64 {
    let within = |middle: &f64| {
        let near = frequencies
            .iter()
            .zip(spectrum)
            .filter(|(own, _)| (*own / middle - 1.0).abs() < DYE_REACH);
        near.map(|(_, height)| height * height).sum::<f64>()
    };
    let strongest = frequencies.iter().map(within).fold(0.0, f64::max);
    ((1.0 - strongest / spectrum.dot(&spectrum) - DYE_TAILS) / (1.0 - DYE_TAILS)).max(0.0)
}

impl Budget {
    /// `kept` are the bins of the search that the cube has. `earlier` is the budget of the model
    /// whose spectra were taken over.
    pub(super) fn new(
        fit: &Fit,
        sample: &Sample,
        kept: Range<usize>,
        earlier: Option<&Self>,
    ) -> Self {
        let unbleaching = fit.fringes.unbleaching();
        let spectra = fit.fringes.spectra() * &unbleaching;
        let energy_of =
            |spectra: ndarray::ArrayView2<f64>| (spectra.dot(&spectra.t()) * &sample.moment).sum();
        let energy = energy_of(spectra.view()).max(f64::MIN_POSITIVE);
        let frames = fit.work.rig.frames.len();

        let light = (fit.curves().gram() * &sample.moment).sum();
        let overconfidence = OVERCONFIDENCE.0 + OVERCONFIDENCE.1 * fit.dyes as f64 / frames as f64;
        let left_over = fit
            .left_over
            .as_ref()
            .map_or(0.0, |candidate| candidate.energy);
        let cube = sample.amounts.slice(s![..;STRIDE, ..]).dot(&spectra);
        Self {
            spectra: overconfidence
                * (&fit.errors * &unbleaching.dot(&unbleaching.t()) * &sample.moment).sum()
                / energy
                + earlier.map_or(0.0, |budget| budget.spectra),
            maps: (spectra.dot(&spectra.t()) * &sample.covariance).sum() / energy,
            rest: fit.rest_share(),
            missed: 2.0 * fit.work.rig.noise.relative_squared * light / energy
                + left_over / fit.fringe_energy().max(f64::MIN_POSITIVE),
            blend: {
                let each = spectra
                    .outer_iter()
                    .zip(&unbleaching)
                    .zip(sample.moment.diag());
                let own = each.map(|((spectrum, factor), moment)| {
                    let blended = blended_share(spectrum, &fit.fringes.frequencies);
                    moment * spectrum.dot(&spectrum) * blended * (RATE_SPREAD * factor.ln()).powi(2)
                });
                own.take(fit.dyes).sum::<f64>() / energy
            },
            cut: (1.0 - energy_of(spectra.slice(s![.., kept])) / energy).max(0.0),
            negative: cube.mapv(|x| x.min(0.0).powi(2)).sum()
                / cube.mapv(|x| x * x).sum().max(f64::MIN_POSITIVE),
        }
    }

    pub(super) fn total(&self) -> f64 {
        self.spectra
            + MAPS_WEIGHT * self.maps
            + REST_WEIGHT * self.rest
            + MISSED_WEIGHT * self.missed
            + self.blend
            + self.cut
            + self.negative
    }

    pub(super) fn estimate(&self) -> ErrorEstimate {
        let rsnr_db = (-10.0 * self.total().log10()).clamp(-30.0, 130.0);
        ErrorEstimate {
            rsnr_db,
            at_least_db: rsnr_db - MARGIN_DB,
            is_bound: false,
            held_out: 0,
        }
    }
}
