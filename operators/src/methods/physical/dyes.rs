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

impl Dyes {
    pub(super) fn new(fit: &Fit, sample: &Sample, spectra: &Array2<f64>) -> Self {
        let means = sample.amounts.mean_axis(Axis(0)).expect("there are pixels");
        let mut dyes: Vec<(usize, Vec<f64>)> = (0..fit.dyes)
            .map(|d| {
                (
                    d,
                    spectra
                        .row(d)
                        .mapv(|x| (x * means[d].signum()).max(0.0))
                        .to_vec(),
                )
            })
            .collect();
        let peak = |spectrum: &[f64]| {
            (0..spectrum.len())
                .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
                .unwrap_or(0)
        };
        dyes.sort_by_key(|(_, spectrum)| std::cmp::Reverse(peak(spectrum)));
        let (sources, mut pure): (Vec<_>, Vec<_>) = dyes.into_iter().unzip();
        for spectrum in &mut pure {
            let height = spectrum[peak(spectrum)].max(f64::MIN_POSITIVE);
            spectrum.iter_mut().for_each(|x| *x /= height);
        }
        let matrix = Array2::from_shape_fn((pure.len(), spectra.ncols()), |(d, v)| pure[d][v]);
        let shares = inverse(&matrix.dot(&matrix.t()))
            .0
            .dot(&matrix)
            .dot(&spectra.t());
        Self {
            is_unique: true,
            shares: shares.outer_iter().map(|row| row.to_vec()).collect(),
            leaks: vec![vec![0.0; pure.len()]; pure.len()],
            spectra: pure,
            sources,
        }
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
        self.sources
            .iter()
            .map(move |&d| fit.fringes.left(&fit.fringes.components[d], dose))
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
