//! What a batch's job file says.

use super::ExportSettings;
use crate::error::ensure;
use crate::instrument::ImportOptions;
use crate::reconstruct::{Method, Options};
use crate::{Location, Result};
use fti_operators::acquisition::Density;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

/// Many acquisitions to reconstruct. The fields are the keys of a job file of the kind `batch`.
///
/// ```
/// let mut batch = fti_pipeline::batch::Batch::default();
/// batch.output = "out/night".into();
/// batch.inputs = vec!["raw/*.tif".into()];
/// batch.import.opd_step_nm = Some(81.21);
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Batch {
    /// The folder for all results.
    pub output: String,
    /// The seed of the exposure experiment's draws.
    pub seed: u64,
    /// Raw stacks or data sets, by name or by a pattern with `*`, `?`, `[]` or `**`.
    pub inputs: Vec<String>,
    /// A CSV file with a column `input`. Its other columns are settings or metadata.
    pub table: Option<String>,
    /// Acquisitions one by one. One that is also in `inputs` is taken from here.
    pub acquisition: Vec<Listed>,
    /// Reads metadata from each input's name, as in `scan_{current_ma}mA`.
    pub name_pattern: Option<String>,
    /// How raw stacks are read.
    pub import: ImportOptions,
    /// How spectra are recovered.
    pub solver: Options,
    /// Whether raw stacks go straight to their cubes as in `fti process`, with no data set in between
    /// and with `auto` as the default method. Default: only if the method is `auto`.
    pub process: Option<bool>,
    /// Whether those keep every bin, and not only the band or those with signal.
    pub all_bins: bool,
    /// The name of the acquisition whose learned spectra all others keep, so that a component means
    /// the same in each.
    pub model_from: Option<String>,
    /// The formats that each cube is also written in.
    pub export: Vec<ExportSettings>,
    /// Whether the `fti` command writes each acquisition's report and the overview. Default: as `process`.
    pub report: Option<bool>,
    /// The time after which one acquisition is given up, so that the others go on.
    pub time_limit_seconds: Option<f64>,
    /// Whether a pattern may match nothing, and a table have no row.
    pub allow_empty: bool,
    /// Turns the batch into the experiment on lamp current and exposure.
    pub exposure: Option<Exposure>,
    /// Whether to replace results of other settings or input. No key of the file.
    #[serde(skip)]
    pub overwrite: bool,
}

/// One acquisition of a list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Listed {
    /// A raw stack or a data set.
    pub input: String,
    /// The name of its results. Default: the input's, without its ending.
    pub name: Option<String>,
    /// The lamp current, which is one of its metadata.
    pub current_ma: Option<f64>,
    /// Anything to be carried into the summary.
    pub metadata: BTreeMap<String, Value>,
    /// What differs from the batch's.
    pub import: ImportOptions,
    /// What differs from the batch's.
    pub solver: Options,
}

/// The trade of lamp current against frames, at a fixed dose of light.
///
/// A full scan of `N` positions at the current `I` is cut to `M = N · reference_ma / I` draws, of
/// which the distinct ones are kept.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Exposure {
    /// The budgets, each as the current at which a full scan would use it up.
    pub reference_ma: Vec<f64>,
    /// How many patterns are drawn for each budget and current. Default: 2.
    pub draws: u32,
    /// What they are drawn from. Default: `power:1`.
    pub density: Density,
}

impl Default for Exposure {
    fn default() -> Self {
        Self {
            reference_ma: Vec::new(),
            draws: 2,
            density: Density::Power(1.0),
        }
    }
}

impl Batch {
    /// Checks what needs no input, and returns the output.
    pub(super) fn validate(&self) -> Result<Location> {
        ensure!(!self.output.is_empty(), "the batch has no `output`");
        ensure!(
            !self.is_direct() || self.exposure.is_none(),
            "[exposure] draws from data sets; leave out `process`"
        );
        ensure!(
            self.is_direct() || !self.all_bins,
            "`all_bins` needs process = true"
        );
        ensure!(
            self.model_from.is_none() || self.exposure.is_none() && self.solver.model.is_none(),
            "`model_from` cannot stand beside [exposure] or the solver's `model`"
        );
        self.solver.validate()?;
        crate::check_limits([("time_limit_seconds", self.time_limit_seconds, 1e-3..=1e9)])?;
        ExportSettings::validate(&self.export)?;
        Location::parse(&self.output)
    }

    /// Whether no data sets are written.
    pub(super) fn is_direct(&self) -> bool {
        let is_auto = self.solver.method == Some(Method::Auto) && self.exposure.is_none();
        self.process.unwrap_or(is_auto)
    }

    /// Whether the `fti` command is to write the pages.
    #[doc(hidden)]
    pub fn wants_reports(&self) -> bool {
        self.report.unwrap_or(self.is_direct())
    }

    /// Every location or pattern that the job names for reading.
    pub fn reads(&self) -> Vec<String> {
        let mut all: Vec<String> = self.inputs.iter().chain(&self.table).cloned().collect();
        all.extend(self.acquisition.iter().map(|one| one.input.clone()));
        for import in self
            .acquisition
            .iter()
            .map(|one| &one.import)
            .chain([&self.import])
        {
            all.extend(import.clone().files().map(std::mem::take));
        }
        let solvers = self.acquisition.iter().map(|one| &one.solver);
        all.extend(solvers.flat_map(Options::files));
        all.extend(self.solver.model.clone());
        // Such a file lies beside its input.
        all.retain(|path| !path.starts_with(super::list::INPUT_STEM));
        all
    }
}
