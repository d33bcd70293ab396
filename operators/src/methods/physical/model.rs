//! All that an image shares, as it is stored and sent to the workers.

use super::band::Search;
use super::curves::Curves;
use super::dyes::Dyes;
use super::first_look::FirstLook;
use super::fit::Fit;
use super::instrument::{self, Instrument};
use super::quality::Budget;
use super::rig::Rig;
use super::{findings, statistics};
use crate::Result;
use crate::acquisition::{OpdGrid, Schedule, Window};
use crate::adaptive::ErrorEstimate;
use crate::error::ensure;
use crate::finding::Finding;
use ndarray::{Array2, Axis, s};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

const VERSION: u32 = 1;
/// The bins with signal leave out at most this share of the energy on each side, -50 dB.
const NEGLIGIBLE: f64 = 1e-5;
/// Spectra are clipped at zero if less than this share of their energy is negative.
const MOSTLY_POSITIVE: f64 = 0.05;

/// The components of a specimen, and the instrument that saw it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    version: u32,
    pub(super) grid: OpdGrid,
    pub(super) opd_step_nm: Option<f64>,
    pub(super) rig: Rig,
    pub(super) curves: Curves,
    pub(super) highest_frequency: f64,
    /// The precision of the maps' weak prior, row by row.
    pub(super) prior: Vec<f64>,
    /// The misfit that one pixel of the sample in a hundred exceeds.
    pub(super) usual_misfit: f64,
    /// The bins that were fitted, and each component's `x` in them, its DC level, and how many of
    /// the components were fitted together.
    pub(super) searched: RangeInclusive<usize>,
    fringe_spectra: Vec<Vec<f64>>,
    pub(super) levels: Vec<f64>,
    pub(super) joint: usize,
    bins: RangeInclusive<usize>,
    signal_bins: RangeInclusive<usize>,
    spectra: Vec<Vec<f64>>,
    pub(super) is_clipped: bool,
    pub(super) dyes: Dyes,
    instrument: Instrument,
    course: instrument::Curves,
    findings: Vec<Finding>,
    pub(super) budget: Budget,
}

/// The first and the last bin that matter, from the energy in each.
fn extent(energies: &[f64]) -> (usize, usize) {
    let least = NEGLIGIBLE * energies.iter().sum::<f64>();
    let skipped = |energies: &mut dyn Iterator<Item = &f64>| {
        let sums = energies.scan(0.0, |sum, energy| {
            Some(std::mem::replace(sum, *sum + energy) + energy)
        });
        sums.take_while(|&sum| sum < least).count()
    };
    (
        skipped(&mut energies.iter()),
        energies.len() - 1 - skipped(&mut energies.iter().rev()),
    )
}

impl Model {
    /// `None` if the fit has not ended on finite numbers.
    pub(super) fn new(
        fit: &mut Fit,
        search: &Search,
        look: &FirstLook,
        earlier: Option<&Model>,
    ) -> Option<Self> {
        let (curves, known) = (fit.curves(), fit.work.known);
        let sample = fit.work.posterior(&curves);
        let fringe_spectra = fit.fringes.spectra();
        let bins = known
            .band
            .clone()
            .filter(|band| search.bins.contains(band.start()) && search.bins.contains(band.end()));
        let bins = bins.unwrap_or(search.bins.clone());
        let kept = bins.start() - search.bins.start()..bins.end() + 1 - search.bins.start();
        let budget = Budget::new(
            fit,
            &sample,
            kept.clone(),
            earlier.map(|model| &model.budget),
        );
        let total = sample.amounts.sum()
            + fringe_spectra.sum()
            + curves.values.iter().sum::<f64>()
            + budget.total();
        if !total.is_finite() {
            return None;
        }

        // A cube's one-sided spectrum gives the fringes `(2/√N) Σ_v x[v] cos`.
        let per_fringe = 0.5 * (known.grid.samples() as f64).sqrt() * fit.work.rig.unit;
        let mut spectra = Array2::zeros((curves.rank, known.grid.bins()));
        spectra.slice_mut(s![.., bins.clone()]).assign(
            &(&fringe_spectra.slice(s![.., kept]) * &fit.fringes.unbleaching() * per_fringe),
        );
        let (first, last) = extent(
            &(sample.moment.dot(&spectra) * &spectra)
                .sum_axis(Axis(0))
                .to_vec(),
        );
        let dyes = match earlier {
            Some(model) => model.dyes.following(&model.spectra, &spectra),
            None => Dyes::new(fit, &sample, &spectra),
        };
        let instrument = Instrument::new(fit, look, &dyes);
        let rows = |matrix: &Array2<f64>| matrix.outer_iter().map(|row| row.to_vec()).collect();
        Some(Self {
            version: VERSION,
            grid: known.grid,
            opd_step_nm: known.opd_step_nm,
            rig: fit.work.rig.clone(),
            highest_frequency: fit.fringes.highest_frequency(),
            prior: fit.work.prior.iter().flatten().copied().collect(),
            usual_misfit: statistics::quantile(sample.misfits.iter().copied(), 0.99),
            searched: search.bins.clone(),
            fringe_spectra: rows(&fringe_spectra),
            levels: fit
                .fringes
                .components
                .iter()
                .map(|component| component.level)
                .collect(),
            joint: fit.dyes,
            signal_bins: first.clamp(*bins.start(), *bins.end())
                ..=last.clamp(*bins.start(), *bins.end()),
            bins,
            spectra: rows(&spectra),
            is_clipped: budget.negative < MOSTLY_POSITIVE,
            course: instrument::Curves::new(fit, &dyes),
            findings: findings::of(fit, &instrument, &dyes, &budget),
            curves,
            dyes,
            instrument,
            budget,
        })
    }

    pub(super) fn with_finding(mut self, finding: Finding) -> Self {
        self.findings.push(finding);
        self
    }

    pub(super) fn fringe_spectra(&self) -> Array2<f64> {
        Array2::from_shape_fn(
            (self.levels.len(), self.searched.clone().count()),
            |(d, v)| self.fringe_spectra[d][v],
        )
    }

    /// Refuses a stored model that is of a later version, or whose parts do not go together.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.version <= VERSION,
            "the model has version {}, and this fti reads up to {VERSION}; upgrade it",
            self.version
        );
        let (rank, frames, bins) = (self.curves.rank, self.rig.frames.len(), self.grid.bins());
        let has_shape = |rows: &[Vec<f64>], len: usize| {
            rows.len() == rank && rows.iter().all(|row| row.len() == len)
        };
        let is_whole = (1..=rank).contains(&self.joint)
            && !self.curves.nodes.0.is_empty()
            && [&self.searched, &self.bins, &self.signal_bins]
                .iter()
                .all(|range| !range.is_empty() && *range.end() < bins)
            && [
                self.curves.fading.len(),
                self.curves.values.len(),
                self.prior.len(),
                self.levels.len(),
            ] == [
                frames * rank,
                frames * rank * self.curves.nodes.len(),
                rank * rank,
                rank,
            ]
            && has_shape(&self.spectra, bins)
            && has_shape(&self.fringe_spectra, self.searched.clone().count())
            && self.dyes.has_shape(rank, bins)
            && self.rig.farthest_shift() <= super::rig::MAX_SHIFT_PX;
        ensure!(is_whole, "the model's parts do not go together");
        Ok(())
    }

    /// Whether it was learned from an acquisition of this shape, so that it can [solve](Self::solve) it.
    pub fn suits(&self, schedule: &Schedule, image: &Window) -> bool {
        let is_same = |frame: &super::rig::Frame| {
            schedule
                .exposures()
                .get(frame.exposure)
                .is_some_and(|exposure| exposure.position == frame.position)
        };
        self.rig.image == *image
            && self.rig.blur.is_some() == schedule.lit().is_some()
            && self.rig.frames.iter().all(is_same)
    }

    /// The bins outside which the spectra are 0.
    pub fn bins(&self) -> RangeInclusive<usize> {
        self.bins.clone()
    }

    /// The bins that have signal.
    pub fn signal_bins(&self) -> RangeInclusive<usize> {
        self.signal_bins.clone()
    }

    /// Each component's spectrum, over all one-sided bins.
    pub fn spectra(&self) -> &[Vec<f64>] {
        &self.spectra
    }

    /// The components as dyes.
    pub fn dyes(&self) -> &Dyes {
        &self.dyes
    }

    /// What was found of the instrument.
    pub fn instrument(&self) -> &Instrument {
        &self.instrument
    }

    /// The same frame by frame.
    pub fn curves(&self) -> instrument::Curves {
        self.course.clone()
    }

    /// What was corrected, and what speaks against the result.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The quality of the cube, on the sample.
    pub fn error_estimate(&self) -> ErrorEstimate {
        self.budget.estimate()
    }
}
