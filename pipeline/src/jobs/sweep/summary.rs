//! `run.json` and `statistics.parquet` of a sweep.

use super::record::{Failure, Receipt};
use super::{Job, KIND, STATISTICS, Statistics, columns, moments};
use crate::ledger::{self, Contents, MANIFEST, Part};
use crate::reconstruct::of_stored_warning;
use crate::{Location, Result, document};
use fti_operators::finding::{Code, Finding, Verdict};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// A column that holds `frames` if the grid was given in frames, and not as ratios.
pub(super) const SWEPT_IN: &str = "swept_in";

/// One point of a sweep.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    /// The digest that names it in the tables and in the files of its cubes.
    pub point: String,
    /// The value of every key as used, or null where it plays no part.
    pub settings: Map<String, Value>,
    /// What its trials show.
    pub statistics: Statistics,
}

/// The record of a finished sweep, or the state of one [so far](Self::so_far).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    pub(super) kind: String,
    /// The version that made it.
    pub fti_version: String,
    /// The specimen's `kind`, `opd_samples`, `rows` and `cols`, and what else defines it.
    pub scene: Value,
    /// The seed of all random numbers.
    pub seed: u64,
    /// The trials at each point.
    pub trials: u32,
    /// The trials that the last try computed. The others were stored already.
    pub computed_trials: u64,
    /// How long it took.
    pub seconds: f64,
    /// Its threads in all processes.
    pub workers: usize,
    /// Its processes.
    pub processes: usize,
    /// How far the statistics can be trusted. An unfinished sweep has none yet.
    pub verdict: Option<Verdict>,
    /// All that was noticed.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// What needs attention.
    pub warnings: Vec<String>,
    /// The points, in the grid's order.
    pub rows: Vec<Row>,
    /// What was asked for, by which a rerun is recognised.
    pub(super) request: Map<String, Value>,
    #[serde(default)]
    pub(super) parts: Vec<Part>,
}

impl Row {
    /// Whether its samples have neither white noise nor a camera's.
    pub fn is_noiseless(&self) -> bool {
        (["snr_db", "photons"].iter()).all(|key| self.settings.get(*key).is_none_or(Value::is_null))
    }

    /// Its columns in `statistics.parquet`.
    pub fn columns(&self) -> Map<String, Value> {
        let mut columns = self.settings.clone();
        columns.insert("point".into(), self.point.clone().into());
        columns.extend(document::fields(&self.statistics));
        columns
    }
}

impl Summary {
    pub(super) fn new(job: Job, statistics: Vec<Statistics>, files: &[Receipt]) -> Self {
        let points = job.experiment.cases.iter().zip(statistics);
        let rows = Vec::from_iter(points.map(|(case, statistics)| Row {
            point: case.key.clone(),
            settings: case.settings.clone(),
            statistics,
        }));
        let failures = files.iter().filter_map(|file| file.first_failure.as_ref());
        let findings = findings(&rows, failures.min());
        Self {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            scene: job.experiment.subject.description.clone(),
            seed: job.sweep.seed,
            trials: job.sweep.trials,
            verdict: Some(Verdict::of(&findings)),
            warnings: findings
                .iter()
                .map(|finding| finding.message.clone())
                .collect(),
            findings,
            rows,
            ..Self::default()
        }
    }

    /// The finished sweep at a location, or `None` if it holds none.
    pub fn read(run: &Location) -> Result<Option<Self>> {
        match ledger::manifest::<Contents>(run)? {
            Some(contents) if contents.kind == KIND => {
                Ok(ledger::manifest(run)?.map(Self::upgraded))
            }
            _ => Ok(None),
        }
    }

    /// Gives a sweep that was stored without findings those that its warnings imply.
    pub(crate) fn upgraded(mut self) -> Self {
        if self.verdict.is_none() {
            self.findings =
                Vec::from_iter(self.warnings.iter().map(|text| of_stored_warning(text)));
            self.verdict = Some(Verdict::of(&self.findings));
        }
        self
    }

    /// The key by which the job says how much is measured: `frames` or `ratio`.
    pub fn amount_key(&self) -> &'static str {
        match (self.rows.iter()).all(|row| {
            row.settings
                .get(SWEPT_IN)
                .is_some_and(|key| key == "frames")
        }) {
            true => "frames",
            false => "ratio",
        }
    }

    /// The keys that tell the points apart. One that follows from others, as `frames` does from
    /// `ratio`, is left out.
    pub fn varied_keys(&self) -> Vec<&str> {
        let classes = |keys: &[&str]| {
            let values = |row: &Row| {
                Vec::from_iter(
                    keys.iter()
                        .map(|key| row.settings.get(*key).map(Value::to_string)),
                )
            };
            self.rows
                .iter()
                .map(values)
                .collect::<std::collections::BTreeSet<_>>()
                .len()
        };
        let mut keys: Vec<&str> = self
            .rows
            .iter()
            .take(1)
            .flat_map(|row| row.settings.keys().map(String::as_str))
            .collect();
        let is_in_frames = self.amount_key() == "frames";
        keys.retain(|&key| key != SWEPT_IN && !(is_in_frames && key == "ratio"));
        let all = classes(&keys);
        for index in (0..keys.len()).rev() {
            let key = keys.remove(index);
            if classes(&keys) < all {
                keys.insert(index, key);
            }
        }
        keys
    }

    pub(super) fn table(&self) -> Result<Vec<u8>> {
        columns::encode(&Vec::from_iter(self.rows.iter().map(Row::columns)), None)
    }
}

/// What needs attention in these points.
pub(super) fn findings(rows: &[Row], first_failure: Option<&Failure>) -> Vec<Finding> {
    let total =
        |count: fn(&Statistics) -> u64| rows.iter().map(|row| count(&row.statistics)).sum::<u64>();
    let mut findings = Vec::new();
    if let Some(Failure { message, .. }) = first_failure {
        let count = total(|point| point.failed);
        findings.push(Finding::new(Code::Failed, Verdict::Doubtful, format!(
            "{count} trials failed, and are left out of the statistics. The first says: {message}."
        )));
    }
    if let count @ 1.. = total(|point| point.undecided) {
        findings.push(Finding::new(Code::Unconverged, Verdict::Doubtful, format!("{count} trials reached the iteration limit undecided, and count as no success. Raise max_iterations to decide them.")));
    }
    findings
}

/// Removes the results of an earlier grid, which would pass for this one's.
pub(super) fn withdraw(output: &Location) -> Result<()> {
    output.delete_all([MANIFEST, STATISTICS])?;
    let folder = output.join(moments::FOLDER);
    let is_ours = |name: &&str| {
        name.split_once('-').is_some_and(|(key, rest)| {
            key.len() == 16 && ["mean.npy", "variance.npy"].contains(&rest)
        })
    };
    folder.delete_all(
        folder
            .list()?
            .iter()
            .map(|entry| entry.name.as_str())
            .filter(is_ours),
    )
}
