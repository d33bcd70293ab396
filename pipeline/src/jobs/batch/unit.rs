//! The file of one acquisition of a batch: one row, with its outcome as JSON.

use super::{FOLDER, Outcome};
use crate::store::concurrently;
use crate::{Location, Result, document, table};
use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, StringArray};
use std::collections::BTreeMap;
use std::sync::Arc;

const VERSION: u64 = 1;

pub(super) fn encode(outcome: &Outcome) -> Result<Vec<u8>> {
    let cell = |text: &str| Arc::new(StringArray::from_iter_values([text])) as ArrayRef;
    let text = document::to_value(outcome).to_string();
    table::encode(
        VERSION,
        vec![("name", cell(&outcome.name)), ("outcome", cell(&text))],
    )
}

/// All outcomes in an output by name, the newest last. A file that cannot be read is passed over.
pub(super) fn stored(output: &Location) -> Result<BTreeMap<String, Vec<Outcome>>> {
    let folder = output.join(FOLDER);
    let mut entries = folder.list()?;
    entries.sort_by_key(|entry| entry.modified_ms);
    let outcomes = concurrently(&entries, |entry| {
        let Some(stem) = entry.name.strip_suffix(".parquet") else {
            return Ok(None);
        };
        let bytes = folder.join(&entry.name).get(u64::MAX)?;
        let intact = bytes.filter(|bytes| stem.ends_with(&document::checksum(bytes)));
        Ok(intact.and_then(decode))
    })?;
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for outcome in outcomes.into_iter().flatten() {
        by_name
            .entry(outcome.name.clone())
            .or_default()
            .push(outcome);
    }
    Ok(by_name)
}

fn decode(bytes: bytes::Bytes) -> Option<Outcome> {
    let batches = table::read(bytes, VERSION, "an outcome").ok()?;
    let texts = batches
        .first()?
        .column_by_name("outcome")?
        .as_string_opt::<i32>()?;
    serde_json::from_str(texts.iter().next()??).ok()
}
