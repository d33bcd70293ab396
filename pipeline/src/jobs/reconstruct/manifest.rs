//! `run.json` of a reconstruction.

use crate::ledger::Part;
use crate::spectra::SpectralAxis;
use fti_formats::export::Planes;
use fti_operators::acquisition::{OpdGrid, Scheme, Window};
use fti_operators::adaptive::{ErrorEstimate, Findings, Suggestion};
use fti_operators::finding::{Finding, Verdict};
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
    /// Why the method was taken, unless it is simply the one that was asked for.
    #[serde(default)]
    pub method_reason: Option<String>,
    /// What was fitted of the instrument: `bleached` (the share that each component lost), `flicker`,
    /// `jitter_nm`, `drift_px`, `outliers` and more.
    #[serde(default)]
    pub instrument: Option<serde_json::Value>,
    /// The lamp, the bleaching and the drift at each exposure, as they were fitted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub curves: Option<serde_json::Value>,
    /// The components of a model that was fitted to raw counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub components: Option<Components>,
    /// The first and the last bin of the band, or of the signal. They are those of `cube.ome.tif`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signal_bins: Option<[usize; 2]>,
    /// What was found in the frames, if they were read directly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub import: Option<crate::instrument::Report>,
    /// The files in the run's folder that are meant for other programs, such as `cube.ome.tif`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<String>,
    /// The dyes that the cube's `abundances` stand for, in order.
    #[serde(default)]
    pub dyes: Vec<String>,
    /// The wavelength of the highest bin of each, which gives its map a colour.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dye_peaks_nm: Vec<f64>,
    /// How far the cube can be trusted: the worst that any finding allows.
    #[serde(default = "unjudged")]
    pub verdict: Verdict,
    /// All that was noticed, from the import on.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The messages of the findings that need attention.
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

impl Manifest {
    /// Whether it lists the run's files. In a cluster, only the first process is sure to get the list.
    #[doc(hidden)]
    pub fn is_complete(&self) -> bool {
        !self.parts.is_empty()
    }
}

/// The spectra that a specimen's pixels are mixtures of.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Components {
    /// One for each component, over all bins.
    pub spectra: Vec<Vec<f64>>,
    /// Whether the data allow no other non-negative spectra and maps, so that these are the dyes'.
    pub is_unique: bool,
    /// With `--dye-library` or `--dyes`: for each, the dye that it may be.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suggestions: Vec<Suggestion>,
}

/// The wavelength of a spectrum's highest bin.
pub(super) fn peak_nm(spectrum: &[f64], grid: OpdGrid, opd_step_nm: f64) -> f64 {
    let peak = (1..spectrum.len()).max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]));
    grid.wavelength_nm(peak.unwrap_or(1) as f64, opd_step_nm)
}

impl Components {
    /// Their maps' names, each with the wavelength of its peak if the OPD step is known.
    pub(crate) fn planes(&self, grid: OpdGrid, opd_step_nm: Option<f64>) -> Planes {
        let peak = |own: &Vec<f64>| Some(peak_nm(own, grid, opd_step_nm?));
        let peaks_nm = Vec::from_iter(self.spectra.iter().filter_map(peak));
        Planes::of_maps(self.labels(), &peaks_nm)
    }

    /// What they are called in images and figures: by their dyes, where a name is suggested.
    pub fn labels(&self) -> Vec<String> {
        let mut labels = self.names();
        for (label, suggestion) in labels.iter_mut().zip(&self.suggestions) {
            suggestion
                .name
                .iter()
                .for_each(|name| label.clone_from(name));
        }
        labels
    }

    /// What they are called in tables.
    pub fn names(&self) -> Vec<String> {
        (1..=self.spectra.len())
            .map(|number| format!("component_{number}"))
            .collect()
    }
}

/// The verdict of a run that stored none, until [`Manifest::upgraded`] has judged it.
fn unjudged() -> Verdict {
    Verdict::Doubtful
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
    /// The size of a pixel at the specimen, if it is known.
    #[serde(default)]
    pub pixel_size_um: Option<crate::instrument::PixelSize>,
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
