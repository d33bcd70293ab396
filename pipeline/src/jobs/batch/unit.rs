//! The file of one acquisition of a batch: one row, with its outcome as JSON.

use super::Outcome;
use crate::{Result, document, table};
use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, StringArray};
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

pub(super) fn decode(bytes: bytes::Bytes) -> Option<Outcome> {
    let batches = table::read(bytes, VERSION, "an outcome").ok()?;
    let texts = batches
        .first()?
        .column_by_name("outcome")?
        .as_string_opt::<i32>()?;
    serde_json::from_str(texts.iter().next()??).ok()
}
