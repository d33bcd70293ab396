//! A batch's `table`: acquisitions as the rows of a CSV file.

use super::Listed;
use crate::document::fields;
use crate::error::ensure;
use crate::instrument::ImportOptions;
use crate::reconstruct::Options;
use crate::{Error, Location, Result};
use fti_formats::table::Table;
use serde_json::{Map, Value};

/// The key of the lamp current, as a column and among the metadata.
pub(super) const CURRENT: &str = "current_ma";

/// A number if the text is one, and else the text.
pub(super) fn typed(text: &str) -> Value {
    let number = text
        .parse::<i64>()
        .map(Value::from)
        .or_else(|_| text.parse::<f64>().map(Value::from));
    number
        .ok()
        .filter(Value::is_number)
        .unwrap_or_else(|| text.into())
}

/// Settings from the cells of a row. An error names the first column that fails by itself.
fn from_cells<T: serde::de::DeserializeOwned>(cells: Map<String, Value>) -> Result<T> {
    T::deserialize(&cells).map_err(|error| {
        let alone = cells.iter().find_map(|(key, value)| {
            let error = T::deserialize(&serde_json::json!({ key: value })).err()?;
            Some(format!(
                "column {key}: {error}; mend the cell, or leave it empty"
            ))
        });
        Error::Input(alone.unwrap_or_else(|| error.to_string()))
    })
}

/// Paths in the table count from its folder. A column that is named like a setting sets it.
pub(super) fn read_table(file: &Location) -> Result<Vec<Listed>> {
    const INPUT: [&str; 3] = ["input", "file", "path"];
    let table = Table::parse(&file.read(64 << 20)?, &INPUT)?;
    let input = INPUT
        .iter()
        .find_map(|name| table.find(name).transpose())
        .unwrap_or_else(|| table.column(INPUT[0]))?;
    let (name, current) = (table.find("name")?, table.find(CURRENT)?);
    let columns = |keys: Map<String, Value>| -> Result<Vec<(String, usize)>> {
        keys.into_iter()
            .filter_map(|(key, _)| {
                Some(
                    table
                        .find(&key)
                        .transpose()?
                        .map(|at| (key, at))
                        .map_err(Error::from),
                )
            })
            .collect()
    };
    let (imports, solvers) = (
        columns(fields(&ImportOptions::default()))?,
        columns(fields(&Options::default()))?,
    );
    let is_setting = |column: usize| imports.iter().chain(&solvers).any(|(_, at)| *at == column);

    let read_row = |row: usize| {
        let cell = |column: usize| match (table.text(row, column), table.number(row, column)) {
            ("", _) => None,
            (_, Ok(Some(number))) => Some(typed(&number.to_string())),
            (text, _) => Some(
                text.to_lowercase()
                    .parse::<bool>()
                    .map_or_else(|_| text.into(), Value::from),
            ),
        };
        let settings = |columns: &[(String, usize)]| -> Map<String, Value> {
            columns
                .iter()
                .filter_map(|(key, column)| Some((key.clone(), cell(*column)?)))
                .collect()
        };
        let refuse = |error: Error| error.at(format!("line {}", table.line(row)));
        ensure!(
            !table.text(row, input).is_empty(),
            "line {}: the input is empty",
            table.line(row)
        );
        let others = (0..table.names().len())
            .filter(|&at| ![Some(input), name, current].contains(&Some(at)) && !is_setting(at));
        let mut one = Listed {
            input: table.text(row, input).to_owned(),
            name: name
                .map(|column| table.text(row, column).to_owned())
                .filter(|name| !name.is_empty()),
            current_ma: current
                .map(|column| table.number(row, column))
                .transpose()?
                .flatten(),
            // Text that looks like a number, such as the well 007, stays as it was written.
            metadata: others
                .map(|at| (table.names()[at].clone(), table.text(row, at).into()))
                .collect(),
            import: from_cells(settings(&imports)).map_err(refuse)?,
            solver: from_cells(settings(&solvers)).map_err(refuse)?,
        };
        for path in std::iter::once(&mut one.input).chain(one.import.files()) {
            if !path.starts_with('/')
                && !path.starts_with(super::list::INPUT_STEM)
                && !path.contains("://")
            {
                *path = format!("{}/{}", file.parent(), path.replace('\\', "/"));
            }
        }
        Ok(one)
    };
    (0..table.len()).map(read_row).collect()
}
