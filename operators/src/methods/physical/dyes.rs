//! The components as dyes, with spectra and maps that are not negative.

use super::fit::Fit;
use super::workspace::Sample;
use crate::linalg::dense::dot;
use crate::linalg::factor::inverse;
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

/// The dyes of a specimen, by falling wavenumber of their peaks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dyes {
    /// Over all one-sided bins. None is negative, and each has the peak 1.
    pub spectra: Vec<Vec<f64>>,
    /// Whether the frames allow no other split.
    pub is_unique: bool,
    /// For each dye, how much of it a unit of each component holds.
    pub(super) shares: Vec<Vec<f64>>,
    /// For each dye, the variance of the share of each dye's amount that is taken for it.
    pub(super) leaks: Vec<Vec<f64>>,
    /// For each dye, the component whose bleaching it has.
    sources: Vec<usize>,
}

/// Two dyes are told apart by their bleaching if the logarithms of what is left differ by this.
const DISTINCT_BLEACHING: f64 = 0.08;
/// Else they are if no more than this share of the one could be taken off the other.
const DISTINCT_SPECTRA: f64 = 0.2;
/// The posterior takes the priors' sizes as known, and so is too sure of the mixing by about this
/// factor in variance, as `benches/physical` measures.
const OVERCONFIDENCE: f64 = 2.0;

fn peak(spectrum: &[f64]) -> usize {
    (0..spectrum.len())
        .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
        .unwrap_or(0)
}

/// How much of `part` fits under `whole` where `part` is above half of its peak, as a share of `whole`.
fn contained(part: &[f64], whole: &[f64]) -> f64 {
    let ratios = part
        .iter()
        .zip(whole)
        .filter(|(part, _)| **part > 0.5)
        .map(|(part, whole)| whole / part);
    ratios.fold(f64::MAX, f64::min) * (dot(part, part) / dot(whole, whole)).sqrt()
}

impl Dyes {
    pub(super) fn new(fit: &Fit, sample: &Sample, spectra: &Array2<f64>) -> Self {
        let means = sample.amounts.mean_axis(Axis(0)).expect("there are pixels");
        let positive = |d: usize| {
            spectra
                .row(d)
                .mapv(|x| (x * means[d].signum()).max(0.0))
                .to_vec()
        };
        let is_dye = |d: &usize| fit.fringes.components[*d].trend.is_none();
        // Frames without a DC level do not tell dyes from their differences.
        let has_dyes = (0..fit.dyes).any(|d| is_dye(&d));
        let mut sources: Vec<usize> = (0..fit.dyes).filter(|d| is_dye(d) || !has_dyes).collect();
        sources.sort_by_key(|&d| std::cmp::Reverse(peak(&positive(d))));
        let mut pure: Vec<Vec<f64>> = sources.iter().map(|&d| positive(d)).collect();
        let heights: Vec<f64> = pure
            .iter()
            .map(|spectrum| spectrum[peak(spectrum)].max(f64::MIN_POSITIVE))
            .collect();
        for (spectrum, height) in pure.iter_mut().zip(&heights) {
            spectrum.iter_mut().for_each(|x| *x /= height);
        }
        // A dye's own component goes to it whole. Any other is split among the dyes by least squares.
        let matrix = Array2::from_shape_fn((pure.len(), spectra.ncols()), |(d, v)| pure[d][v]);
        let mut shares = inverse(&matrix.dot(&matrix.t()))
            .0
            .dot(&matrix)
            .dot(&spectra.t());
        for (dye, &source) in sources.iter().enumerate() {
            shares.column_mut(source).fill(0.0);
            shares[(dye, source)] = heights[dye] * means[source].signum();
        }
        let leak = |dye: usize, other: usize| {
            let (d, e, spectrum) = (
                sources[dye],
                sources[other],
                &fit.fringes.components[sources[dye]].spectrum,
            );
            match d == e {
                true => fit.errors[(d, d)] / spectrum.dot(spectrum).max(f64::MIN_POSITIVE),
                false => {
                    OVERCONFIDENCE * fit.leaks[(e, d)] * (heights[dye] / heights[other]).powi(2)
                }
            }
        };
        let count = sources.len();
        let mut dyes = Self {
            is_unique: true,
            shares: shares.outer_iter().map(|row| row.to_vec()).collect(),
            // A component that has no light at all would give a variance that JSON cannot hold.
            leaks: (0..count)
                .map(|dye| (0..count).map(|other| leak(dye, other).min(1e6)).collect())
                .collect(),
            spectra: pure,
            sources,
        };
        let lost: Vec<f64> = dyes.left(fit, 1.0).map(f64::ln).collect();
        let is_distinct = |d: usize, e: usize| {
            d == e
                || (lost[d] - lost[e]).abs() > DISTINCT_BLEACHING
                || contained(&dyes.spectra[e], &dyes.spectra[d]) < DISTINCT_SPECTRA
        };
        dyes.is_unique =
            count == fit.dyes && (0..count).all(|d| (0..count).all(|e| is_distinct(d, e)));
        dyes
    }

    /// The same dyes, for components that are multiples of those `before`.
    pub(super) fn following(&self, before: &[Vec<f64>], now: &Array2<f64>) -> Self {
        let mut dyes = self.clone();
        for (d, (before, now)) in before.iter().zip(now.outer_iter()).enumerate() {
            let factor = dot(before, &now.to_vec()) / dot(before, before).max(f64::MIN_POSITIVE);
            dyes.shares
                .iter_mut()
                .for_each(|shares| shares[d] *= factor);
        }
        dyes
    }

    /// What bleaching has left of each at a dose.
    pub(super) fn left(&self, fit: &Fit, dose: f64) -> impl Iterator<Item = f64> {
        self.sources.iter().map(move |&d| {
            fit.fringes.left(&fit.fringes.components[d], dose)
                / fit.fringes.left(&fit.fringes.components[d], 0.0)
        })
    }

    pub(super) fn has_shape(&self, rank: usize, bins: usize) -> bool {
        let count = self.sources.len();
        let has_shape = |rows: &[Vec<f64>], len: usize| {
            rows.len() == count && rows.iter().all(|row| row.len() == len)
        };
        has_shape(&self.spectra, bins)
            && has_shape(&self.shares, rank)
            && has_shape(&self.leaks, count)
            && self.sources.iter().all(|&d| d < rank)
    }
}
