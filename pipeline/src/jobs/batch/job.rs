//! What a batch's job file says.

use crate::instrument::ImportOptions;
use crate::reconstruct::Options;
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
        all
    }
}
