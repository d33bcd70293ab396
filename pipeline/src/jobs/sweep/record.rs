//! The rows of `trials/*.parquet`.

use super::case::Experiment;
use super::columns;
use crate::ledger::Part;
use crate::table::{self, Lists, list_column};
use crate::{Error, Result, document};
use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{Array, RecordBatch};
use bytes::Bytes;
use fti_operators::finding::Verdict;
use fti_operators::named_enum;
use fti_operators::solver::Status;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use std::collections::BTreeMap;

const SPECTRA: &str = "spectra";

named_enum! {
    /// How a trial ended.
    #[derive(Default)]
    pub(super) enum Outcome {
        /// The truth was recovered to a squared relative error of 1e-10.
        Exact = "exact",
        /// The solution is another.
        Inexact = "inexact",
        /// The iteration limit came before either was known.
        Undecided = "undecided",
        /// There is no result.
        #[default]
        Failed = "failed",
    }
}

/// What the statistics need of a trial. A failed one's numbers mean nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Record {
    pub(super) case: usize,
    pub(super) trial: u32,
    pub(super) outcome: Outcome,
    pub(super) relative_error: f64,
    /// That of the dye maps, for raw frames of known dyes.
    pub(super) maps_error: Option<f64>,
    /// Distinct samples over those of a full scan.
    pub(super) effective_ratio: f64,
    pub(super) mnr_db: Option<f64>,
    /// Of the slowest problem.
    pub(super) iterations: u32,
    /// Why it failed.
    pub(super) message: Option<String>,
}

/// An intact file of trials.
pub(super) struct Stored {
    pub(super) part: Part,
    pub(super) records: Vec<Record>,
}

/// A trial that gave no result. They sort by case and then by trial.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Failure {
    case: usize,
    trial: u32,
    pub(super) message: String,
}

impl Failure {
    pub(super) fn first<'a>(records: impl IntoIterator<Item = &'a Record>) -> Option<Self> {
        let failure = |record: &Record| {
            Some(Self {
                case: record.case,
                trial: record.trial,
                message: record.message.clone()?,
            })
        };
        records.into_iter().filter_map(failure).min()
    }
}

/// What the leader needs to know of a file of trials.
#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    pub(super) part: Part,
    /// That of its first trial. With cubes, a file holds no other.
    pub(super) case: usize,
    pub(super) first_failure: Option<Failure>,
}

impl Receipt {
    pub(super) fn new(part: Part, records: &[Record]) -> Self {
        Self {
            part,
            case: records.first().map_or(0, |record| record.case),
            first_failure: Failure::first(records),
        }
    }
}

/// What only the table holds.
#[derive(Debug, Clone, Default, Serialize)]
pub(super) struct Detail {
    pub(super) seed: u64,
    /// The worst of any pixel.
    pub(super) status: Option<Status>,
    pub(super) gap: Option<f64>,
    pub(super) samples: Option<usize>,
    pub(super) sample_sigma: Option<f64>,
    /// What `fti process` says of raw frames.
    pub(super) verdict: Option<Verdict>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Trial {
    pub(super) record: Record,
    pub(super) detail: Detail,
    /// One-sided, pixel after pixel. Empty unless the sweep keeps cubes.
    pub(super) spectra: Vec<f32>,
}

impl Trial {
    pub(super) fn failed(message: String) -> Self {
        Self {
            record: Record {
                message: Some(message),
                ..Record::default()
            },
            ..Self::default()
        }
    }
}

/// A file of these trials, and their records.
pub(super) fn encode(
    experiment: &Experiment,
    trials: Vec<Trial>,
) -> Result<(Vec<u8>, Vec<Record>)> {
    let row = |Trial { record, detail, .. }: &Trial| {
        let case = &experiment.cases[record.case];
        let known = |value: f64| (record.outcome != Outcome::Failed).then_some(value);
        let result = json!({
            "point": case.key, "trial": record.trial, "outcome": record.outcome, "success": record.outcome == Outcome::Exact,
            "relative_error": known(record.relative_error), "rsnr_db": known(-10.0 * record.relative_error.log10()),
            "effective_ratio": known(record.effective_ratio), "mnr_db": record.mnr_db, "iterations": record.iterations,
            "maps_relative_error": record.maps_error, "message": record.message,
        });
        let mut row = case.settings.clone();
        row.extend(document::fields(&result));
        row.extend(document::fields(detail));
        row
    };
    let spectra =
        || list_column::<Float32Type, _>(trials.iter().map(|trial| trial.spectra.iter().copied()));
    let bytes = columns::encode(
        &Vec::from_iter(trials.iter().map(row)),
        experiment.has_cubes.then(|| (SPECTRA, spectra())),
    )?;
    Ok((
        bytes,
        trials.into_iter().map(|trial| trial.record).collect(),
    ))
}

fn malformed() -> Error {
    Error::Input("is not a table of trials (a column is missing or malformed)".into())
}

/// The records of a file, each with the key of its point. Their `case` is not set.
pub(super) fn decode(bytes: Bytes) -> Result<Vec<(String, Record)>> {
    of_batches(&columns::decode(bytes)?)
}

/// The same from a file's batches.
pub(super) fn of_batches(batches: &[RecordBatch]) -> Result<Vec<(String, Record)>> {
    let batches: Option<Vec<_>> = batches.iter().map(decode_batch).collect();
    Ok(batches.ok_or_else(malformed)?.concat())
}

/// Adds the settings of the points that are not `known` yet. They are the columns before `point`.
pub(super) fn add_settings(
    batches: &[RecordBatch],
    known: &mut BTreeMap<String, Map<String, Value>>,
) -> Result<()> {
    for batch in batches {
        let count = batch
            .schema_ref()
            .index_of("point")
            .map_err(|_| malformed())?;
        let keys = batch
            .column(count)
            .as_string_opt::<i32>()
            .ok_or_else(malformed)?;
        for (row, key) in keys.iter().enumerate() {
            let settings = || {
                let columns = batch.schema_ref().fields().iter().zip(batch.columns());
                (columns.take(count))
                    .map(|(field, column)| (field.name().clone(), columns::cell(column, row)))
                    .collect()
            };
            known
                .entry(key.ok_or_else(malformed)?.to_owned())
                .or_insert_with(settings);
        }
    }
    Ok(())
}

fn decode_batch(batch: &RecordBatch) -> Option<Vec<(String, Record)>> {
    let numbers = |name| table::numbers(batch.column_by_name(name)?);
    let texts = |name| batch.column_by_name(name)?.as_string_opt::<i32>();
    let (trials, errors, ratios) = (
        numbers("trial")?,
        numbers("relative_error")?,
        numbers("effective_ratio")?,
    );
    let (levels, iterations) = (numbers("mnr_db")?, numbers("iterations")?);
    let (points, outcomes, messages) = (texts("point")?, texts("outcome")?, texts("message")?);
    // Files of the first release lack this column.
    let maps_errors = numbers("maps_relative_error");
    let known = |value: f64| value.is_finite().then_some(value);
    let row = |i: usize| {
        let record = Record {
            case: 0,
            trial: trials[i] as u32,
            outcome: outcomes.value(i).parse().ok()?,
            relative_error: known(errors[i]).unwrap_or(0.0),
            maps_error: maps_errors.as_ref().and_then(|errors| known(errors[i])),
            effective_ratio: known(ratios[i]).unwrap_or(0.0),
            mnr_db: known(levels[i]),
            iterations: iterations[i] as u32,
            message: messages.is_valid(i).then(|| messages.value(i).to_owned()),
        };
        Some((points.value(i).to_owned(), record))
    };
    (0..batch.num_rows()).map(row).collect()
}

/// Visits the spectra of each trial in a file that has a result.
pub(super) fn each_cube(bytes: Bytes, mut visit: impl FnMut(&[f64]) -> Result<()>) -> Result<()> {
    for batch in columns::decode(bytes)? {
        let lists = batch
            .column_by_name(SPECTRA)
            .and_then(|column| Lists::new(column))
            .ok_or_else(malformed)?;
        (0..batch.num_rows())
            .filter_map(|row| lists.get(row))
            .filter(|cube| !cube.is_empty())
            .try_for_each(&mut visit)?;
    }
    Ok(())
}
