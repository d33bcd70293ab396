//! `run.json` of a batch, and the tables beside it.

use super::Exposure;
use super::trade::{NoiseFit, Trade};
use crate::ledger::Part;
use crate::reconstruct::of_stored_warning;
use crate::{Error, Result};
use fti_formats::table::{Cell, Writer};
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::solver::Status;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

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
    /// A digest of all that its trials depend on.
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
            if one.verdict.is_none() {
                let failure =
                    |error: &Error| Finding::new(Code::Failed, Verdict::Bad, error.to_string());
                let notes = one.notes.iter().map(|note| of_stored_warning(note));
                one.findings = notes.chain(one.error.as_ref().map(failure)).collect();
                one.verdict = Some(Verdict::of(&one.findings));
            }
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

    /// `summary.csv`, one row an acquisition.
    pub(super) fn summary(&self) -> Result<Vec<u8>> {
        const OWN: [&str; 8] = [
            "name",
            "input",
            "status",
            "run",
            "noise_sigma",
            "pixels_by_status",
            "message",
            "verdict",
        ];
        let keys: BTreeSet<&String> = self
            .acquisitions
            .iter()
            .flat_map(|one| one.metadata.keys())
            .collect();
        let title = |key: &&String| {
            if OWN.contains(&key.as_str()) {
                format!("metadata_{key}")
            } else {
                key.to_string()
            }
        };
        let mut writer = Writer::new(
            Vec::new(),
            OWN.map(String::from)
                .into_iter()
                .chain(keys.iter().map(title)),
        )?;
        for one in &self.acquisitions {
            let counts: Vec<String> = one
                .counts
                .iter()
                .map(|(status, count)| format!("{count} {status}"))
                .collect();
            let own: [Cell; 8] = [
                one.name.as_str().into(),
                one.input.as_str().into(),
                if one.error.is_some() {
                    "failed"
                } else {
                    "done"
                }
                .into(),
                one.run.as_deref().into(),
                one.noise_sigma.into(),
                counts.join("; ").into(),
                one.error
                    .as_ref()
                    .map_or_else(|| one.notes.join(" "), Error::to_string)
                    .into(),
                one.verdict.map(Verdict::name).into(),
            ];
            let cell = |key: &&String| match one.metadata.get(*key) {
                Some(Value::String(text)) => text.as_str().into(),
                Some(Value::Number(number)) => number
                    .as_i64()
                    .map_or_else(|| number.as_f64().into(), Cell::from),
                other => other.map(Value::to_string).into(),
            };
            writer.row(own.into_iter().chain(keys.iter().map(cell)))?;
        }
        Ok(writer.finish()?)
    }

    /// `trials.csv`, one row a trial.
    pub(super) fn trials(&self) -> Result<Vec<u8>> {
        let mut rows: Vec<_> = self
            .acquisitions
            .iter()
            .flat_map(|one| one.trials.iter().map(move |trial| (trial, one)))
            .collect();
        rows.sort_by_key(|(trial, _)| {
            (
                trial.reference_ma.to_bits(),
                trial.draw,
                trial.current_ma.to_bits(),
            )
        });
        let mut writer = Writer::new(
            Vec::new(),
            [
                "reference_ma",
                "draw",
                "current_ma",
                "effective_ratio",
                "rsnr_db",
                "name",
            ],
        )?;
        for (
            &Trial {
                reference_ma,
                draw,
                current_ma,
                effective_ratio,
                rsnr_db,
            },
            one,
        ) in rows
        {
            writer.row([
                reference_ma.into(),
                draw.into(),
                current_ma.into(),
                effective_ratio.into(),
                rsnr_db.into(),
                one.name.as_str().into(),
            ])?;
        }
        Ok(writer.finish()?)
    }
}
