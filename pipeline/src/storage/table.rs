//! Building and writing the Parquet tables that `fti` stores, and reading numbers from anyone's.

use crate::error::ensure;
use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, ListArray, PrimitiveArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{ArrowError, DataType, Field};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, Encoding, ZstdLevel};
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

/// A column of lists of numbers.
pub(crate) fn list_column<T: ArrowPrimitiveType, L: ExactSizeIterator<Item = T::Native>>(
    lists: impl Iterator<Item = L> + Clone,
) -> ArrayRef {
    let lengths: Vec<usize> = lists.clone().map(|list| list.len()).collect();
    let mut values = Vec::with_capacity(lengths.iter().sum());
    lists.for_each(|list| values.extend(list));
    let field = Arc::new(Field::new("element", T::DATA_TYPE, false));
    let values = Arc::new(PrimitiveArray::<T>::new(values.into(), None));
    Arc::new(ListArray::new(
        field,
        OffsetBuffer::from_lengths(lengths),
        values,
        None,
    ))
}

pub(crate) const VERSION_KEY: &str = "fti:format_version";
/// The writer makes several numbers for each value that it is given, which should stay in the cache.
const WRITE_ROWS: usize = 64;

/// A Parquet file of one row group, with the format's version in its footer.
pub(crate) fn write(
    version: u64,
    properties: WriterPropertiesBuilder,
    batch: Result<RecordBatch, ArrowError>,
) -> Result<Vec<u8>> {
    let properties = properties
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_key_value_metadata(Some(vec![KeyValue::new(
            VERSION_KEY.into(),
            version.to_string(),
        )]));
    let write = || {
        let batch = batch?;
        let file = Vec::with_capacity(batch.get_array_memory_size() + (16 << 10));
        let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties.build()))?;
        for start in (0..batch.num_rows()).step_by(WRITE_ROWS) {
            writer.write(&batch.slice(start, WRITE_ROWS.min(batch.num_rows() - start)))?;
        }
        writer.into_inner()
    };
    write().map_err(|error| Error::Other(format!("cannot encode a table: {error}")))
}

/// The batches of such a file, of version `newest` or older. `kind` says what it should be.
pub(crate) fn read(bytes: Bytes, newest: u64, kind: &str) -> Result<Vec<RecordBatch>> {
    let failed = |error: &dyn std::fmt::Display| Error::Input(format!("is not {kind} ({error})"));
    let builder =
        ParquetRecordBatchReaderBuilder::try_new(bytes).map_err(|error| failed(&error))?;
    let footer = builder.metadata().file_metadata().key_value_metadata();
    let version = (footer.into_iter().flatten())
        .filter(|pair| pair.key == VERSION_KEY)
        .find_map(|pair| pair.value.as_ref()?.parse::<u64>().ok());
    ensure!(
        version <= Some(newest),
        "its format is newer than this fti reads ({newest}); upgrade fti"
    );
    let batches = builder.build().map_err(|error| failed(&error))?;
    batches
        .map(|batch| batch.map_err(|error| failed(&error)))
        .collect()
}

/// [`write`] for columns without nulls, with the settings that suit lists of numbers.
pub(crate) fn encode(version: u64, columns: Vec<(&str, ArrayRef)>) -> Result<Vec<u8>> {
    write(
        version,
        for_lists(&columns),
        RecordBatch::try_from_iter(columns),
    )
}

/// [`encode`] for a part with raw counts, of which a few pixels are often read alone.
pub(crate) fn encode_with_counts(version: u64, batch: RecordBatch) -> Result<Vec<u8>> {
    /// A window of 32 pixels then decodes at most 16 times its share, and page headers stay below
    /// 1 % of even 8 samples a pixel.
    const PAGE_PIXELS: usize = 256;
    let names = batch
        .schema_ref()
        .fields()
        .iter()
        .map(|field| field.name().as_str());
    let columns: Vec<_> = names.zip(batch.columns().iter().cloned()).collect();
    // Counts are mostly whole and small, so that each of their four bytes packs well on its own.
    // So do samples that were rounded.
    let mut properties = for_lists(&columns);
    let is_coarse = |(name, array): &&(&str, ArrayRef)| {
        let values = array.as_list_opt::<i32>().map(|list| list.values());
        let floats = values.and_then(|values| values.as_primitive_opt::<Float32Type>());
        let is_short = |value: &f32| value.to_le_bytes()[0] == 0;
        floats.is_some_and(|own| {
            *name == "counts" || own.values().iter().take(PAGE_PIXELS).all(is_short)
        })
    };
    for (name, _) in columns.iter().filter(is_coarse) {
        properties = properties
            .set_column_encoding(elements(name), Encoding::BYTE_STREAM_SPLIT)
            .set_column_compression(elements(name), Compression::ZSTD(ZstdLevel::default()));
    }
    let properties = properties
        .set_column_data_page_row_count_limit(elements("counts"), PAGE_PIXELS)
        .set_column_data_page_row_count_limit(elements("samples"), PAGE_PIXELS);
    write(version, properties, Ok(batch))
}

fn elements(name: &str) -> ColumnPath {
    ColumnPath::new([name, "list", "element"].map(str::to_owned).into())
}

fn for_lists(columns: &[(&str, ArrayRef)]) -> WriterPropertiesBuilder {
    let mut properties = WriterProperties::builder();
    for (name, array) in columns {
        let DataType::List(element) = array.data_type() else {
            continue;
        };
        let path = elements(name);
        properties =
            properties.set_column_statistics_enabled(path.clone(), EnabledStatistics::None);
        // Noisy floats hardly compress. Snappy gives up on them fast, and still packs runs of zeros.
        if element.data_type().is_floating() {
            properties = properties
                .set_column_dictionary_enabled(path.clone(), false)
                .set_column_compression(path, Compression::SNAPPY);
        }
    }
    properties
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

/// A column of lists of numbers, as `f64`.
pub(crate) struct Lists {
    lists: ListArray,
    values: Vec<f64>,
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
            values: numbers(lists.values())?,
            lists,
        })
    }

    /// One list, or `None` for null.
    pub(crate) fn get(&self, row: usize) -> Option<&[f64]> {
        let offsets = self.lists.value_offsets();
        self.lists
            .is_valid(row)
            .then(|| &self.values[offsets[row] as usize..offsets[row + 1] as usize])
    }
}
