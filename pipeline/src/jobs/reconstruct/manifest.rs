//! `run.json` of a reconstruction.

use crate::ledger::Part;
use crate::spectra::{Pixel, SpectralAxis};
use fti_operators::acquisition::{Scheme, Window};
use fti_operators::adaptive::{ErrorEstimate, Findings};
use fti_operators::named_enum;
use fti_operators::solver::Status;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

named_enum! {
    /// Where a setting's value came from.
    pub enum Source {
        /// A flag or a job file.
        Given = "given",
        /// The preset.
        Preset = "preset",
        /// `dataset.json`.
        Dataset = "dataset",
        /// The samples themselves.
        Estimated = "estimated",
        /// Nothing else said anything.
        Default = "default",
    }
}

/// A setting as it was used.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Setting {
    /// Its value, or null for none.
    pub value: serde_json::Value,
    /// Where that came from.
    pub source: Source,
}

/// The record of a finished reconstruction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    pub(crate) kind: String,
    /// The version that made it.
    pub fti_version: String,
    /// Every setting by its key.
    pub settings: BTreeMap<String, Setting>,
    /// The noise on a sample, if it is known.
    pub noise_sigma: Option<f64>,
    /// The allowed residual before any widening. Where it varies from problem to problem, this is
    /// that of one with the mean number of samples, and the cube holds each pixel's own.
    pub epsilon: Option<f64>,
    /// What a spectrum's entries stand for.
    pub spectral_axis: SpectralAxis,
    /// The pixels by status.
    pub counts: BTreeMap<Status, u64>,
    /// The largest relative duality gap.
    pub worst_gap: f64,
    /// The mean over the pixels of their solve's iterations.
    pub mean_iterations: f64,
    /// The quality of the cube according to held-out samples, if they could tell.
    pub error_estimate: Option<ErrorEstimate>,
    /// What the adaptive method learned, if that was the method.
    pub adaptive: Option<Findings>,
    /// The dyes that the cube's `abundances` stand for, in order.
    #[serde(default)]
    pub dyes: Vec<String>,
    /// What needs attention, and what to do about it.
    pub warnings: Vec<String>,
    /// What was read.
    pub input: Input,
    /// How the last try went.
    pub timings: Timings,
    /// The options that were given, by which a rerun is recognised.
    pub(crate) request: serde_json::Map<String, serde_json::Value>,
    #[serde(default)]
    pub(crate) parts: Vec<Part>,
}

/// The interferograms of a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Input {
    /// Where they were.
    pub location: String,
    /// A digest of their rows.
    pub identity: String,
    /// A digest of their files' sizes and times.
    pub(crate) stamp: String,
    /// Whether the pixels share their indices.
    pub scheme: Scheme,
    /// The smallest rectangle around the pixels.
    pub window: Window,
    /// How many pixels there are.
    pub pixels: u64,
    /// How many of them have no measured sample.
    pub empty_pixels: u64,
    /// The samples that have a value.
    pub samples: u64,
    /// The samples that are NaN or null.
    pub unmeasured_samples: u64,
}

/// Time and resources.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timings {
    /// Opening and checking the input.
    pub check_seconds: f64,
    /// Reading, solving and writing.
    pub solve_seconds: f64,
    /// The threads of all processes.
    pub workers: usize,
    /// The processes.
    pub processes: usize,
    /// The vector instructions of the first process.
    pub simd: String,
    /// The units that were taken from an earlier try, and not computed again.
    pub kept_units: usize,
    /// The iteration at which a joint solve went on from a checkpoint, or 0.
    pub resumed_iteration: u32,
}

/// What a manifest needs to know of some pixels.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(super) counts: BTreeMap<Status, u64>,
    pub(super) worst_gap: f64,
    pub(super) iterations: u64,
    /// The energy of the pixels that have abundances, and what the dyes leave of it.
    unmixed: (f64, f64),
}

impl Tally {
    pub(crate) fn of(pixels: &[Pixel]) -> Self {
        let mut tally = Self::default();
        for Pixel {
            certificate,
            spectrum,
            unexplained,
            ..
        } in pixels
        {
            if let Some(share) = unexplained {
                let energy: f64 = spectrum.iter().map(|&x| f64::from(x).powi(2)).sum();
                tally.unmixed.0 += energy;
                tally.unmixed.1 += energy * f64::from(*share);
            }
            *tally.counts.entry(certificate.status).or_default() += 1;
            tally.worst_gap = tally.worst_gap.max(certificate.gap);
            tally.iterations += u64::from(certificate.iterations);
        }
        tally
    }

    pub(super) fn with(mut self, other: &Self) -> Self {
        for (&status, count) in &other.counts {
            *self.counts.entry(status).or_default() += count;
        }
        Self {
            worst_gap: self.worst_gap.max(other.worst_gap),
            iterations: self.iterations + other.iterations,
            unmixed: (
                self.unmixed.0 + other.unmixed.0,
                self.unmixed.1 + other.unmixed.1,
            ),
            ..self
        }
    }

    /// The share of the energy that the dyes do not explain.
    pub(super) fn unexplained_share(&self) -> f64 {
        self.unmixed.1 / self.unmixed.0.max(f64::MIN_POSITIVE)
    }

    /// One line for each way in which `l1` fell short. The adaptive method speaks for itself.
    pub(super) fn advice(&self) -> impl Iterator<Item = String> {
        self.counts.iter().filter_map(|(status, count)| {
            let advice = match status {
                Status::Widened => {
                    "their repeated or mirrored samples differ by more than the noise allows, so the allowed residual \
                     was widened. The spectra are usable. If there are many, raise --noise-sigma or --epsilon, or \
                     calibrate the origin and the phase with `fti import`"
                }
                Status::Unconverged => "they reached the iteration limit. Raise --max-iterations or --tolerance",
                Status::Infeasible => {
                    "no spectrum in the domain and the band fits their samples within the noise, so a near one is \
                     stored. Widen --band-nm, use --domain even, or raise --noise-sigma"
                }
                _ => return None,
            };
            Some(format!("{count} pixels are {status}: {advice}."))
        })
    }
}
