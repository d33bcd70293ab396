//! Rows of JSON values as Parquet. A column's type follows from its name, and every column may be
//! null, so all files of a sweep have one schema whatever they hold.

use crate::{Result, table};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::DataType;
use parquet::file::properties::EnabledStatistics;
use serde_json::{Map, Value};
use std::sync::Arc;

const VERSION: u64 = 1;
const BOOLEANS: &[&str] = &["free_offset", "success"];
const INTEGERS: &[&str] = &[
    "frames",
    "max_iterations",
    "phase_samples",
    "independent_tiles",
    "trial",
    "seed",
    "samples",
    "iterations",
    "trials",
    "successes",
    "undecided",
    "failed",
    "scan_step",
    "bits",
    "blank_frames",
];
/// Lists of numbers, which are stored as text.
const LISTS: &[&str] = &["misalignment_px", "tilt_steps"];
/// The endings of the names of columns that hold real numbers.
const REALS: &[&str] = &[
    "ratio",
    "_db",
    "_low",
    "_high",
    "zeta",
    "sigma",
    "epsilon",
    "step_nm",
    "tolerance",
    "gap",
    "relative_error",
    "_rate",
    "mean_iterations",
    "photons",
    "_factor",
    "_share",
    "flicker",
    "lamp_drift",
    "jitter_nm",
    "_px",
    "spikes",
    "_e",
    "hot_pixels",
    "contrast",
    "_rad",
    "_steps",
    "camera_offset",
    "per_count",
];

fn column<'a>(name: &str, values: impl Iterator<Item = &'a Value>) -> ArrayRef {
    if BOOLEANS.contains(&name) {
        Arc::new(BooleanArray::from_iter(values.map(Value::as_bool)))
    } else if INTEGERS.contains(&name) {
        Arc::new(Int64Array::from_iter(values.map(Value::as_i64)))
    } else if REALS.iter().any(|ending| name.ends_with(ending)) && !LISTS.contains(&name) {
        Arc::new(Float64Array::from_iter(values.map(Value::as_f64)))
    } else {
        let text = |value: &Value| {
            (!value.is_null()).then(|| {
                value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned)
            })
        };
        Arc::new(StringArray::from_iter(values.map(text)))
    }
}

/// The value that [`column()`] stored in a row.
pub(super) fn cell(column: &ArrayRef, row: usize) -> Value {
    match column.data_type() {
        _ if column.is_null(row) => Value::Null,
        DataType::Boolean => column.as_boolean().value(row).into(),
        DataType::Int64 => column.as_primitive::<Int64Type>().value(row).into(),
        DataType::Float64 => column.as_primitive::<Float64Type>().value(row).into(),
        DataType::Utf8 => column.as_string::<i32>().value(row).into(),
        _ => Value::Null,
    }
}

/// A file of rows that have the same keys, and of one further column that is ready.
pub(super) fn encode(
    rows: &[Map<String, Value>],
    extra: Option<(&str, ArrayRef)>,
) -> Result<Vec<u8>> {
    let names = rows.first().into_iter().flat_map(Map::keys);
    let columns = names
        .map(|name| {
            (
                name.as_str(),
                column(name, rows.iter().map(|row| &row[name])),
            )
        })
        .chain(extra);
    let properties = table::properties(VERSION)
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None);
    let columns = columns.map(|(name, array)| (name, array, true));
    table::write(
        properties,
        RecordBatch::try_from_iter_with_nullable(columns),
    )
}

/// The batches of such a file.
pub(super) fn decode(bytes: bytes::Bytes) -> Result<Vec<RecordBatch>> {
    table::read(bytes, VERSION, "a table of trials")
}
