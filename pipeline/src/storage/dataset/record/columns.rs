//! The record's columns, to and from Arrow.

use super::PixelRecord;
use crate::table::{self, Lists, list_column};
use crate::{Error, Result};
use arrow_array::types::{Float32Type, Float64Type, Int32Type};
use arrow_array::{ArrayRef, RecordBatch};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The columns that hold the record, with those that say whose it is.
pub(crate) const NAMES: [&str; 7] = [
    "row", "col", "counts", "baseline", "skipped", "verbatim", "lit",
];

/// The columns of some pixels. All parts of a data set get the same ones, as pandas needs.
pub(crate) fn encode(records: &[PixelRecord]) -> Vec<(&'static str, ArrayRef)> {
    let each = || records.iter();
    let exposures = |list: fn(&PixelRecord) -> &[u32]| {
        list_column::<Int32Type, _>(each().map(|pixel| list(pixel).iter().map(|&at| at as i32)))
    };
    let counts = list_column::<Float32Type, _>(each().map(|pixel| pixel.counts.iter().copied()));
    if each().any(|pixel| pixel.lit.is_some()) {
        let lit = exposures(|pixel| pixel.lit.as_deref().unwrap_or_default());
        return vec![("counts", counts), ("lit", lit)];
    }
    let baseline = each().map(|pixel| pixel.baseline.iter().copied());
    vec![
        ("baseline", list_column::<Float64Type, _>(baseline)),
        ("skipped", exposures(|pixel| &pixel.skipped)),
        ("verbatim", exposures(|pixel| &pixel.verbatim)),
        ("counts", counts),
    ]
}

/// A digest of the record in a batch. Those of several batches add up, in any order.
pub(crate) fn digest(batch: &RecordBatch) -> Result<u64> {
    let columns = NAMES[2..].iter().map(|name| Column::of(batch, name));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let pixel = |(at, [row, col]): (usize, [u32; 2])| {
        let place = u64::from(row) << 32 | u64::from(col);
        columns.iter().fold(place, |seed, column| {
            xxh3_64_with_seed(bytemuck::cast_slice(column.get(at)), seed)
        })
    };
    let places = places(batch)?.into_iter().enumerate();
    Ok(places.map(pixel).fold(0, u64::wrapping_add))
}

fn find<'a>(batch: &'a RecordBatch, name: &str) -> Option<&'a ArrayRef> {
    let mut fields = batch.schema_ref().fields().iter();
    let place = fields.position(|field| table::is_named(field, name))?;
    Some(batch.column(place))
}

/// Each pixel's row and column. The survey has checked them.
pub(super) fn places(batch: &RecordBatch) -> Result<Vec<[u32; 2]>> {
    let numbers = |name: &str| {
        find(batch, name)
            .and_then(|array| table::numbers(array))
            .ok_or_else(|| Error::Input(format!("the column {name:?} must hold whole numbers")))
    };
    let pairs = numbers("row")?.into_iter().zip(numbers("col")?);
    Ok(pairs.map(|(row, col)| [row as u32, col as u32]).collect())
}

/// A column of lists, in which null and a missing column both read as empty.
pub(super) struct Column(Option<Lists>);

impl Column {
    pub(super) fn of(batch: &RecordBatch, name: &str) -> Result<Self> {
        let lists = find(batch, name).map(|array| {
            Lists::new(array).ok_or_else(|| {
                Error::Input(format!(
                    "the record's column {name:?} holds {}, but must hold a list of numbers for each pixel",
                    array.data_type()
                ))
            })
        });
        lists.transpose().map(Self)
    }

    pub(super) fn get(&self, pixel: usize) -> &[f64] {
        let list = self.0.as_ref().and_then(|lists| lists.get(pixel));
        list.unwrap_or_default()
    }
}
