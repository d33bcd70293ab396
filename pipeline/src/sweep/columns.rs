//! Rows of JSON values as Parquet. A column's type follows from its name, and every column may be
//! null, so all files of a sweep have one schema whatever they hold.

use crate::{Error, Result};
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use serde_json::{Map, Value};
use std::sync::Arc;

const VERSION: u64 = 1;
const BOOLEANS: &[&str] = &["free_offset", "success"];
const INTEGERS: &[&str] = &[
    "frames",
    "max_iterations",
    "phase_samples",
    "trial",
    "seed",
    "samples",
    "iterations",
    "trials",
    "successes",
    "undecided",
    "failed",
];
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
];

fn column<'a>(name: &str, values: impl Iterator<Item = &'a Value>) -> ArrayRef {
    if BOOLEANS.contains(&name) {
        Arc::new(BooleanArray::from_iter(values.map(Value::as_bool)))
    } else if INTEGERS.contains(&name) {
        Arc::new(Int64Array::from_iter(values.map(Value::as_i64)))
    } else if REALS.iter().any(|ending| name.ends_with(ending)) {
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
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_key_value_metadata(Some(vec![KeyValue::new(
            "fti:format_version".into(),
            VERSION.to_string(),
        )]));
    let write = || {
        let batch = RecordBatch::try_from_iter_with_nullable(
            columns.map(|(name, array)| (name, array, true)),
        )?;
        let mut writer =
            ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build()))?;
        writer.write(&batch)?;
        writer.into_inner()
    };
    write().map_err(|error| Error::Other(format!("cannot encode a table: {error}")))
}

/// The batches of such a file.
pub(super) fn decode(bytes: bytes::Bytes) -> Result<Vec<RecordBatch>> {
    let failed =
        |error: &dyn std::fmt::Display| Error::Input(format!("is not a table of trials ({error})"));
    let builder = parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder::try_new(bytes)
        .map_err(|error| failed(&error))?;
    let footer = builder
        .metadata()
        .file_metadata()
        .key_value_metadata()
        .into_iter()
        .flatten();
    let version = footer
        .filter(|pair| pair.key == "fti:format_version")
        .find_map(|pair| pair.value.as_ref()?.parse::<u64>().ok());
    crate::error::ensure!(
        version <= Some(VERSION),
        "its format is newer than this fti reads ({VERSION}); upgrade fti"
    );
    builder
        .build()
        .map_err(|error| failed(&error))?
        .map(|batch| batch.map_err(|error| failed(&error)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sweep::Point;
    use arrow_schema::DataType;

    /// A solver key that is added later must get its type here.
    #[test]
    fn every_key_of_a_number_has_a_column_of_numbers() {
        for key in Point::solver_keys() {
            let takes = |value: Value| {
                serde_json::from_value::<crate::reconstruct::Options>(
                    serde_json::json!({ &key: value }),
                )
                .is_ok()
            };
            let types = [
                (true.into(), DataType::Boolean),
                (0.5.into(), DataType::Float64),
                (1.into(), DataType::Int64),
            ];
            let expected = types
                .into_iter()
                .find_map(|(value, kind)| takes(value).then_some(kind))
                .unwrap_or(DataType::Utf8);
            assert_eq!(*column(&key, [].iter()).data_type(), expected, "{key}");
        }
    }
}
