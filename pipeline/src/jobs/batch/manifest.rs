//! `run.json` of a batch.

use super::Exposure;
use super::trade::{NoiseFit, Trade};
use crate::ledger::Part;
use crate::reconstruct::of_stored_warning;
use crate::{Error, Result};
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::solver::Status;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

/// The record of a batch that has tried all its acquisitions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    pub(crate) kind: String,
    /// The version that made it.
    pub fti_version: String,
    /// The options that all acquisitions share, as far as they were given.
    pub settings: serde_json::Map<String, Value>,
    /// How each acquisition went.
    pub acquisitions: Vec<Outcome>,
    /// The worst verdict of any acquisition. It is absent only from a file that predates verdicts.
    pub verdict: Option<Verdict>,
    /// For each code, the worst finding of any acquisition, with that one's name.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The messages of those that need attention.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// The results of the exposure experiment, if it was one.
    pub experiment: Option<Experiment>,
    /// How long the last try took.
    pub seconds: f64,
    /// A digest of all acquisitions' options, sizes and times, by which a rerun is recognised.
    pub(crate) stamp: String,
    #[serde(default)]
    pub(crate) parts: Vec<Part>,
}

/// How one acquisition went.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Its name.
    pub name: String,
    /// Where it was.
    pub input: String,
    /// What the job says about it.
    pub metadata: BTreeMap<String, Value>,
    /// Why it failed, if it did.
    pub error: Option<Error>,
    /// The folder of its cube below the batch's output, if it has one.
    pub run: Option<String>,
    /// The noise on a sample.
    pub noise_sigma: Option<f64>,
    /// Its pixels by status, over all its trials.
    pub counts: BTreeMap<Status, u64>,
    /// What its import and its reconstruction had to say.
    pub notes: Vec<String>,
    /// How far its result can be trusted. It is absent only from a file that predates verdicts.
    pub verdict: Option<Verdict>,
    /// All that was noticed about it, its failure included.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// Its part of the exposure experiment.
    pub trials: Vec<Trial>,
    /// The quality of its cube according to held-out samples, if they could tell.
    pub error_estimate: Option<ErrorEstimate>,
    /// Whether its input is gone, so that its results are those of an earlier job.
    #[serde(default)]
    pub archived: bool,
    /// Its files or folders in `exports`.
    #[serde(default)]
    pub(crate) exports: Vec<Part>,
    /// A digest of its run's files.
    #[serde(default)]
    pub(crate) cube: String,
    /// A digest of all that its results depend on.
    pub(crate) stamp: String,
}

/// One subsampling of one scan.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// The budget.
    pub reference_ma: f64,
    /// Which draw, from 1.
    pub draw: u32,
    /// The scan's lamp current.
    pub current_ma: f64,
    /// The distinct positions that were kept, over those of the full scan.
    pub effective_ratio: f64,
    /// Against the brightest scan, with each pixel's spectrum scaled to a norm of 1.
    pub rsnr_db: f64,
}

/// What the exposure experiment found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Experiment {
    /// What was asked.
    pub exposure: Exposure,
    /// The acquisition whose full reconstruction stands for the truth.
    pub truth: String,
    /// σ against the current, if there were two currents or more.
    pub noise: Option<NoiseFit>,
    /// The best current for each budget.
    pub trades: Vec<Trade>,
}

impl Manifest {
    /// Sets the verdict and the findings from those of the acquisitions. One that was stored
    /// without any is judged by its notes.
    pub(crate) fn judged(mut self) -> Self {
        let mut worst = BTreeMap::<Code, Finding>::new();
        for one in &mut self.acquisitions {
            *one = std::mem::take(one).judged();
            for Finding {
                code,
                verdict,
                message,
                ..
            } in &one.findings
            {
                if worst.get(code).is_none_or(|known| known.verdict < *verdict) {
                    let message = format!("{}: {message}", one.name);
                    worst.insert(*code, Finding::new(*code, *verdict, message));
                }
            }
        }
        self.findings = worst.into_values().collect();
        let warnings = self.findings.iter().filter(|own| own.needs_attention());
        self.warnings = warnings.map(|own| own.message.clone()).collect();
        self.verdict = Some(Verdict::of(&self.findings));
        self
    }

    /// An error if any acquisition failed. It is bad input only if every failure is.
    pub fn verdict(&self) -> Result<()> {
        let errors: Vec<&Error> = self
            .acquisitions
            .iter()
            .filter_map(|one| one.error.as_ref())
            .collect();
        let Some(first) = errors.first() else {
            return Ok(());
        };
        let text = format!(
            "{} of {} acquisitions failed, the first with: {first}",
            errors.len(),
            self.acquisitions.len()
        );
        Err(
            if errors.iter().all(|error| matches!(error, Error::Input(_))) {
                Error::Input(text)
            } else {
                Error::Other(text)
            },
        )
    }
}

impl Outcome {
    /// One that was stored without a verdict is judged by its notes.
    pub(super) fn judged(mut self) -> Self {
        if self.verdict.is_none() {
            let failure =
                |error: &Error| Finding::new(Code::Failed, Verdict::Bad, error.to_string());
            let notes = self.notes.iter().map(|note| of_stored_warning(note));
            self.findings = notes.chain(self.error.as_ref().map(failure)).collect();
            self.verdict = Some(Verdict::of(&self.findings));
        }
        self
    }

    /// `done` or `failed`.
    pub fn status(&self) -> &'static str {
        if self.error.is_some() {
            "failed"
        } else {
            "done"
        }
    }

    /// The findings that need attention, the worst first.
    pub fn warnings(&self) -> Vec<&Finding> {
        let mut warnings = Vec::from_iter(self.findings.iter().filter(|own| own.needs_attention()));
        warnings.sort_by_key(|own| (own.code != Code::Failed, std::cmp::Reverse(own.verdict)));
        warnings
    }

    /// The message that decided its verdict. It is empty for a good one.
    pub fn reason(&self) -> &str {
        self.warnings().first().map_or("", |own| &own.message)
    }
}
