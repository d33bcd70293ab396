//! Job files, sweeps, `fti design` and `fti report`.

mod calibrating;
mod camera;
mod cancelling;
mod design;
mod growth;
mod hardware;
mod job_files;
mod paper;
mod report;
mod trials;

use crate::support::Lab;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;
use std::path::Path;

/// A sweep of 4 points that takes milliseconds.
const SMALL: &str = r#"kind = "sweep"
output = "out"
trials = 3

[scene]
kind = "cells"
opd_samples = 64
rows = 8
cols = 12

[grid]
scheme = ["ci", "si"]
ratio = [0.3, 0.6]
snr_db = [20.0]
"#;

/// Runs a job file with this text, and returns its summary.
#[track_caller]
fn run(lab: &Lab, job: &str, flags: &str) -> Value {
    std::fs::write(lab.path("job.toml"), job).unwrap();
    lab.json(&format!("run job.toml {flags}"))
}

#[track_caller]
fn refused(lab: &Lab, job: &str, phrases: &[&str]) {
    std::fs::write(lab.path("job.toml"), job).unwrap();
    lab.refused("run job.toml", phrases);
}

fn cell(column: &dyn Array, row: usize) -> Value {
    match column.data_type() {
        _ if column.is_null(row) => Value::Null,
        DataType::Float64 => column.as_primitive::<Float64Type>().value(row).into(),
        DataType::Int64 => column.as_primitive::<Int64Type>().value(row).into(),
        DataType::Boolean => column.as_boolean().value(row).into(),
        DataType::Utf8 => column.as_string::<i32>().value(row).into(),
        _ => Value::Null,
    }
}

/// The rows of a Parquet file, or of a folder of them.
fn rows(path: &Path) -> Vec<Value> {
    if path.is_dir() {
        return path
            .read_dir()
            .unwrap()
            .flat_map(|entry| rows(&entry.unwrap().path()))
            .collect();
    }
    let reader = ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(path).unwrap());
    let row = |batch: &RecordBatch, row| {
        let fields = batch.schema_ref().fields().iter().zip(batch.columns());
        Value::from_iter(fields.map(|(field, column)| (field.name().clone(), cell(column, row))))
    };
    let batches = reader.unwrap().build().unwrap().map(Result::unwrap);
    batches
        .flat_map(|batch| Vec::from_iter((0..batch.num_rows()).map(|i| row(&batch, i))))
        .collect()
}

/// The rows that have all of these values.
fn select<'a>(rows: &'a [Value], wanted: &Value) -> Vec<&'a Value> {
    let has = |row: &&Value| {
        wanted
            .as_object()
            .unwrap()
            .iter()
            .all(|(key, value)| row[key] == *value)
    };
    rows.iter().filter(has).collect()
}

/// A number of the one such row.
#[track_caller]
fn number(rows: &[Value], wanted: Value, column: &str) -> f64 {
    let found = select(rows, &wanted);
    assert_eq!(found.len(), 1, "{wanted}");
    found[0][column].as_f64().unwrap()
}

fn write_cube(path: &Path, shape: &[usize], values: &[f32]) {
    let mut writer = fti_formats::npy::Writer::new(Vec::new(), shape).unwrap();
    writer.write(values).unwrap();
    std::fs::write(path, writer.finish().unwrap()).unwrap();
}
