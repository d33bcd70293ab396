//! Building and writing the Parquet tables that `fti` stores, and reading numbers from anyone's.

use super::lists::{self, Batches, Packing};
use crate::error::ensure;
use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, ListArray, PrimitiveArray, RecordBatch};
use arrow_buffer::{ArrowNativeType, OffsetBuffer, ScalarBuffer};
use arrow_schema::{ArrowError, DataType, Field};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::schema::types::ColumnPath;
use std::sync::Arc;

/// A column of numbers.
pub(crate) fn column<T: ArrowPrimitiveType>(
    values: impl IntoIterator<Item = T::Native>,
) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::from_iter_values(values))
}

/// A column of lists of numbers that grows a list at a time.
pub(crate) struct ListBuilder<T: ArrowPrimitiveType> {
    lengths: Vec<usize>,
    values: Vec<T::Native>,
    rows: usize,
}

impl<T: ArrowPrimitiveType> ListBuilder<T> {
    /// It expects so many lists, each about as long as the first.
    pub(crate) fn new(rows: usize) -> Self {
        Self {
            lengths: Vec::with_capacity(rows),
            values: Vec::new(),
            rows,
        }
    }

    pub(crate) fn push(&mut self, list: impl ExactSizeIterator<Item = T::Native>) {
        /// The most that is reserved on that guess.
        const MOST_VALUES: usize = 1 << 22;
        if self.lengths.is_empty() {
            self.values.reserve(MOST_VALUES.min(self.rows * list.len()));
        }
        self.lengths.push(list.len());
        self.values.extend(list);
    }

    /// Whether any list holds a number.
    pub(crate) fn has_values(&self) -> bool {
        !self.values.is_empty()
    }

    pub(crate) fn finish(self) -> ArrayRef {
        let field = Arc::new(Field::new("element", T::DATA_TYPE, false));
        let values = Arc::new(PrimitiveArray::<T>::new(self.values.into(), None));
        Arc::new(ListArray::new(
            field,
            OffsetBuffer::from_lengths(self.lengths),
            values,
            None,
        ))
    }
}

/// The same from all lists at once.
pub(crate) fn list_column<T: ArrowPrimitiveType, L: ExactSizeIterator<Item = T::Native>>(
    lists: impl Iterator<Item = L>,
) -> ArrayRef {
    let mut column = ListBuilder::<T>::new(lists.size_hint().0);
    lists.for_each(|list| column.push(list));
    column.finish()
}

pub(crate) const VERSION_KEY: &str = "fti:format_version";
/// The general reader's own choice.
const READ_ROWS: usize = 1024;

/// The settings of every table, with the format's version for its footer.
pub(crate) fn properties(version: u64) -> WriterPropertiesBuilder {
    let version = KeyValue::new(VERSION_KEY.into(), version.to_string());
    WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_key_value_metadata(Some(vec![version]))
}

/// A Parquet file of one row group.
pub(crate) fn write(
    properties: WriterPropertiesBuilder,
    batch: Result<RecordBatch, ArrowError>,
) -> Result<Vec<u8>> {
    let write = || lists::write(&batch?, properties.build(), |_, _| None);
    write().map_err(unencodable)
}

fn unencodable(error: ParquetError) -> Error {
    Error::Other(format!("cannot encode a table: {error}"))
}

/// The batches of such a file, of version `newest` or older. `kind` says what it should be.
pub(crate) fn read(bytes: Bytes, newest: u64, kind: &str) -> Result<Vec<RecordBatch>> {
    let failed = |error: &dyn std::fmt::Display| Error::Input(format!("is not {kind} ({error})"));
    let file =
        ArrowReaderMetadata::load(&bytes, Default::default()).map_err(|error| failed(&error))?;
    let footer = file.metadata().file_metadata().key_value_metadata();
    let version = (footer.into_iter().flatten())
        .filter(|pair| pair.key == VERSION_KEY)
        .find_map(|pair| pair.value.as_ref()?.parse::<u64>().ok());
    ensure!(
        version <= Some(newest),
        "its format is newer than this fti reads ({newest}); upgrade fti"
    );
    let (groups, all) = (0..file.metadata().num_row_groups(), &ProjectionMask::all());
    let read = || -> Result<_, ParquetError> {
        let mut batches = Batches::new((bytes, &file), groups, all, READ_ROWS, None)?;
        std::iter::from_fn(|| batches.next_batch().transpose()).collect()
    };
    read().map_err(|error| failed(&error))
}

/// [`write`] for columns without nulls, with the settings that suit lists of numbers.
pub(crate) fn encode(version: u64, columns: Vec<(&str, ArrayRef)>) -> Result<Vec<u8>> {
    let batch = RecordBatch::try_from_iter(columns).map_err(|error| unencodable(error.into()))?;
    encode_batch(version, &batch)
}

/// The same for a batch.
pub(crate) fn encode_batch(version: u64, batch: &RecordBatch) -> Result<Vec<u8>> {
    // Setting Zstandard up for a column of one number a pixel takes longer than the column does.
    let mut properties = properties(version).set_compression(Compression::SNAPPY);
    for field in batch.schema_ref().fields() {
        let elements = [field.name(), "list", "element"].map(str::to_owned);
        let path = ColumnPath::new(elements.into());
        properties = properties
            .set_column_statistics_enabled(path.clone(), EnabledStatistics::None)
            .set_column_compression(path, Compression::ZSTD(ZstdLevel::default()));
    }
    lists::write(batch, properties.build(), packing).map_err(unencodable)
}

/// Whole numbers that differ from pixel to pixel, as the indices of structured light do, are left to
/// the general writer and its dictionary.
fn packing(name: &str, lists: &ListArray) -> Option<Packing> {
    /// So many numbers, or lists, stand for all.
    const TELLING: usize = 256;
    if let Some(whole) = lists.values().as_primitive_opt::<Int32Type>() {
        let own = |pair: &[i32]| &whole.values()[pair[0] as usize..pair[1] as usize];
        let first = Vec::from_iter(lists.value_offsets().windows(2).take(TELLING).map(own));
        let changes = first.windows(2).filter(|pair| pair[0] != pair[1]).count();
        return (2 * changes < first.len()).then_some(Packing::Repeating);
    }
    // Counts are mostly whole and small, so that each of their four bytes packs well on its own.
    // So do samples that were rounded.
    let is_short = |value: &f32| value.to_le_bytes()[0] == 0;
    let is_coarse = lists
        .values()
        .as_primitive_opt::<Float32Type>()
        .is_some_and(|own| {
            name == "counts" || name == "samples" && own.values().iter().take(TELLING).all(is_short)
        });
    (!lists.is_empty()).then_some(if is_coarse {
        Packing::Coarse
    } else {
        Packing::Light
    })
}

/// Whether a column has this name, whatever its letter case and the spaces around it.
pub(crate) fn is_named(field: &Field, name: &str) -> bool {
    field.name().trim().eq_ignore_ascii_case(name)
}

/// Any numeric array as `f64`, with NaN for null. `None` if it is not numeric.
pub(crate) fn numbers(array: &dyn Array) -> Option<Vec<f64>> {
    fn convert<T: ArrowPrimitiveType>(
        array: &dyn Array,
        widen: impl Fn(T::Native) -> f64,
    ) -> Vec<f64> {
        array
            .as_primitive::<T>()
            .values()
            .iter()
            .map(|&value| widen(value))
            .collect()
    }
    let mut values = match *array.data_type() {
        DataType::Null => return Some(vec![f64::NAN; array.len()]),
        DataType::Int8 => convert::<Int8Type>(array, f64::from),
        DataType::Int16 => convert::<Int16Type>(array, f64::from),
        DataType::Int32 => convert::<Int32Type>(array, f64::from),
        DataType::Int64 => convert::<Int64Type>(array, |value| value as f64),
        DataType::UInt8 => convert::<UInt8Type>(array, f64::from),
        DataType::UInt16 => convert::<UInt16Type>(array, f64::from),
        DataType::UInt32 => convert::<UInt32Type>(array, f64::from),
        DataType::UInt64 => convert::<UInt64Type>(array, |value| value as f64),
        DataType::Float16 => convert::<Float16Type>(array, f64::from),
        DataType::Float32 => convert::<Float32Type>(array, f64::from),
        DataType::Float64 => convert::<Float64Type>(array, |value| value),
        DataType::Decimal128(_, scale) => {
            convert::<Decimal128Type>(array, |value| value as f64 / 10f64.powi(scale.into()))
        }
        _ => return None,
    };
    for (value, is_valid) in values.iter_mut().zip(array.nulls().into_iter().flatten()) {
        if !is_valid {
            *value = f64::NAN;
        }
    }
    Some(values)
}

/// A column of lists of numbers.
pub(crate) struct Lists<T: ArrowNativeType = f64> {
    lists: ListArray,
    values: ScalarBuffer<T>,
}

impl Lists {
    /// `None` unless the array is a plain list of numbers, or all null.
    pub(crate) fn new(array: &dyn Array) -> Option<Self> {
        let lists = match array.data_type() {
            DataType::Null => ListArray::new_null(
                Arc::new(Field::new("element", DataType::Null, true)),
                array.len(),
            ),
            _ => array.as_list_opt::<i32>()?.clone(),
        };
        Some(Self {
            values: numbers(lists.values())?.into(),
            lists,
        })
    }
}

impl<T: ArrowNativeType> Lists<T> {
    /// Without a copy, if the numbers are of this very type and none is null.
    pub(crate) fn of_type<A: ArrowPrimitiveType<Native = T>>(array: &dyn Array) -> Option<Self> {
        let lists = array.as_list_opt::<i32>()?.clone();
        let values = lists.values().as_primitive_opt::<A>()?;
        let values = (values.null_count() == 0).then(|| values.values().clone())?;
        Some(Self { lists, values })
    }

    /// One list, or `None` for null.
    pub(crate) fn get(&self, row: usize) -> Option<&[T]> {
        let offsets = self.lists.value_offsets();
        self.lists
            .is_valid(row)
            .then(|| &self.values[offsets[row] as usize..offsets[row + 1] as usize])
    }
}
