//! The components as dyes, with spectra and maps that are not negative.

use super::fit::Fit;
use super::overlap::Overlap;
use super::workspace::Sample;
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::factor::inverse;
use crate::unmixing::naming::cosine;
use ndarray::{Array2, Axis, aview1};
use serde::{Deserialize, Serialize};

/// The dyes of a specimen, by falling wavenumber of their peaks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dyes {
    /// Over all one-sided bins. None is negative, and each has the peak 1.
    pub spectra: Vec<Vec<f64>>,
    /// Whether the frames allow no other split.
    pub is_unique: bool,
    /// The pairs of dyes that can be split in other ways.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    alike: Vec<[usize; 2]>,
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
/// A dye is one that the user gave if their spectra have this cosine. Its spectrum is then settled.
const GIVEN_COSINE: f64 = 0.999;
/// A split is in doubt if this share of a map may belong to another dye, -20 dB.
const NOTABLE_LEAK: f64 = 0.1;
/// The variance of a value that may lie anywhere in an interval of the length 1.
const UNIFORM_VARIANCE: f64 = 1.0 / 12.0;

pub(super) fn peak(spectrum: &[f64]) -> usize {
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
        // The positive part of a dye's own component goes to it whole. All else is split among the
        // dyes by least squares.
        let matrix = Array2::from_shape_fn((pure.len(), spectra.ncols()), |(d, v)| pure[d][v]);
        let mut shares = Array2::zeros((pure.len(), spectra.nrows()));
        for (dye, &source) in sources.iter().enumerate() {
            shares[(dye, source)] = heights[dye] * means[source].signum();
        }
        let rest = &spectra.t() - matrix.t().dot(&shares);
        shares += &inverse(&matrix.dot(&matrix.t())).0.dot(&matrix).dot(&rest);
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
            alike: Vec::new(),
            shares: shares.outer_iter().map(|row| row.to_vec()).collect(),
            // A component that has no light at all would give a variance that JSON cannot hold.
            leaks: (0..count)
                .map(|dye| (0..count).map(|other| leak(dye, other).min(1e6)).collect())
                .collect(),
            spectra: pure,
            sources,
        };
        dyes.judge_split(fit, sample);
        dyes.is_unique = count == fit.dyes && dyes.alike.is_empty();
        dyes
    }

    /// Goes through the pairs that neither their bleaching nor a given spectrum tells apart.
    fn judge_split(&mut self, fit: &Fit, sample: &Sample) {
        let (count, known) = (self.sources.len(), fit.work.known);
        let lost: Vec<f64> = self.left(fit, 1.0).map(f64::ln).collect();
        let in_band =
            |dye: &'_ [f64]| dye[known.band.clone().unwrap_or(0..=dye.len() - 1)].to_vec();
        let is_given = |own: &[f64]| {
            (known.dyes.iter()).any(|dye| cosine(&in_band(dye), &in_band(own)) > GIVEN_COSINE)
        };
        let maps = Vec::from_iter(
            self.shares
                .iter()
                .map(|own| sample.amounts.dot(&aview1(own))),
        );
        let found = self.spectra.clone();
        for (d, e) in (0..count * count).map(|at| (at / count, at % count)) {
            if d == e || (lost[d] - lost[e]).abs() > DISTINCT_BLEACHING || is_given(&found[d]) {
                continue;
            }
            let mut is_open = contained(&found[e], &found[d]) >= DISTINCT_SPECTRA;
            let [own, other] = [d, e].map(|dye| (&found[dye][..], maps[dye].view()));
            // The dyes are in order, so a later one is redder.
            if let Some(overlap) = Overlap::of(own, other).filter(|_| e > d) {
                let [size, other_size] = [d, e].map(|dye| maps[dye].dot(&maps[dye]).sqrt());
                is_open |= overlap.bound * size > NOTABLE_LEAK * other_size;
                self.leaks[e][d] += UNIFORM_VARIANCE * overlap.bound.powi(2);
                self.give(e, d, overlap.shoulder);
            }
            let pair = [d.min(e), d.max(e)];
            if is_open && !self.alike.contains(&pair) {
                self.alike.push(pair);
            }
        }
        for (spectrum, shares) in self.spectra.iter_mut().zip(&mut self.shares) {
            let height = spectrum[peak(spectrum)].max(1.0);
            spectrum.iter_mut().for_each(|x| *x /= height);
            shares.iter_mut().for_each(|share| *share *= height);
        }
    }

    /// Adds a share of one dye's spectrum to that of another. The maps follow, so the cube stays.
    fn give(&mut self, from: usize, to: usize, share: f64) {
        let (spectrum, shares) = (self.spectra[from].clone(), self.shares[to].clone());
        add_scaled(&mut self.spectra[to], share, &spectrum);
        add_scaled(&mut self.shares[from], -share, &shares);
    }

    /// Why the split is not unique, in words.
    pub(super) fn ambiguity(&self) -> String {
        let pairs = self
            .alike
            .iter()
            .map(|[d, e]| format!("{} and {}", d + 1, e + 1));
        let cause = match Vec::from_iter(pairs).join("; ").as_str() {
            "" => "Some of the light belongs to no single dye".to_owned(),
            pairs => format!("These components overlap and bleach alike: {pairs}"),
        };
        format!(
            "{cause}. So other splits into dyes fit as well. The cube does not depend on that, and --dyes with their spectra settles it."
        )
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
