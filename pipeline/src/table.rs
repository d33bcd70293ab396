//! Building and writing the Parquet tables that `fti` stores, and reading numbers from anyone's.

use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, ListArray, PrimitiveArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::ColumnPath;
use std::sync::Arc;

/// A column of numbers.
pub(crate) fn column<T: ArrowPrimitiveType>(
    values: impl IntoIterator<Item = T::Native>,
) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::from_iter_values(values))
}

/// A column of lists of numbers.
pub(crate) fn list_column<T: ArrowPrimitiveType, L: IntoIterator<Item = T::Native>>(
    lists: impl IntoIterator<Item = L>,
) -> ArrayRef {
    let (mut values, mut lengths) = (Vec::new(), Vec::new());
    for list in lists {
        let before = values.len();
        values.extend(list);
        lengths.push(values.len() - before);
    }
    let field = Arc::new(Field::new("element", T::DATA_TYPE, false));
    let values = Arc::new(PrimitiveArray::<T>::new(values.into(), None));
    Arc::new(ListArray::new(
        field,
        OffsetBuffer::from_lengths(lengths),
        values,
        None,
    ))
}

/// A Parquet file of one row group, whose footer holds `fti:format_version`.
pub(crate) fn encode(version: u64, columns: Vec<(&str, ArrayRef)>) -> Result<Vec<u8>> {
    let failed =
        |error: &dyn std::fmt::Display| Error::Other(format!("cannot encode a table: {error}"));
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_key_value_metadata(Some(vec![KeyValue::new(
            "fti:format_version".into(),
            version.to_string(),
        )]));
    for (name, array) in &columns {
        let DataType::List(element) = array.data_type() else {
            continue;
        };
        let path = ColumnPath::new([name, "list", "element"].map(str::to_owned).into());
        properties =
            properties.set_column_statistics_enabled(path.clone(), EnabledStatistics::None);
        // Noisy floats hardly compress. Snappy gives up on them fast, and still packs runs of zeros.
        if element.data_type().is_floating() {
            properties = properties
                .set_column_dictionary_enabled(path.clone(), false)
                .set_column_compression(path, Compression::SNAPPY);
        }
    }
    let batch = RecordBatch::try_from_iter(columns).map_err(|error| failed(&error))?;
    let write = || {
        let mut writer =
            ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build()))?;
        writer.write(&batch)?;
        writer.into_inner()
    };
    write().map_err(|error| failed(&error))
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
