//! `blocks/*.parquet`: a row for each pixel of the window, row by row, and a column of `float32` for
//! each plane. The [`Header`] is JSON in the footer.
//!
//! The columns are plain and have no levels, so writing and reading them is little more than a copy.

use super::{Block, Header, Layers};
use crate::error::ensure;
use crate::{Error, Result, document, table};
use bytes::Bytes;
use parquet::basic::{Repetition, Type as Physical};
use parquet::column::reader::ColumnReader;
use parquet::data_type::FloatType;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use std::sync::Arc;

/// The folder of a run's blocks.
pub(crate) const FOLDER: &str = "blocks";
const VERSION: u64 = 1;
const HEADER_KEY: &str = "fti:block";
/// A column is named for its layer and its number there, such as `value_0`.
const LAYERS: [&str; 6] = [
    "value",
    "misfit",
    "component",
    "sigma",
    "abundance",
    "unexplained",
];

/// The layers in the order of [`LAYERS`], as shared or as mutable references.
macro_rules! each_layer {
    ($layers:expr) => {{
        let Layers {
            values,
            misfit,
            components,
            component_sigma,
            abundances,
            unexplained,
        } = $layers;
        [
            values,
            misfit,
            components,
            component_sigma,
            abundances,
            unexplained,
        ]
    }};
}

pub(crate) fn encode(block: &Block) -> Result<Vec<u8>> {
    write(block).map_err(|error| Error::Other(format!("cannot encode a table: {error}")))
}

fn write(block: &Block) -> Result<Vec<u8>, ParquetError> {
    /// A generous bound on what a column adds to its values.
    const COLUMN_BYTES: usize = 512;
    let (mut fields, mut planes) = (Vec::new(), Vec::new());
    for (name, layer) in LAYERS.iter().zip(each_layer!(&block.layers)) {
        for (number, plane) in layer.chunks(block.area()).enumerate() {
            let name = format!("{name}_{number}");
            let field = Type::primitive_type_builder(&name, Physical::FLOAT);
            fields.push(Arc::new(
                field.with_repetition(Repetition::REQUIRED).build()?,
            ));
            planes.push(plane);
        }
    }
    let header = document::to_value(&block.header).to_string();
    let room = planes.len() * (size_of::<f32>() * block.area() + COLUMN_BYTES) + header.len();
    let properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_write_batch_size(block.area())
        .set_key_value_metadata(Some(vec![
            KeyValue::new(table::VERSION_KEY.into(), VERSION.to_string()),
            KeyValue::new(HEADER_KEY.into(), header),
        ]));
    let schema = Type::group_type_builder("block")
        .with_fields(fields)
        .build()?;
    let file = Vec::with_capacity(room + COLUMN_BYTES);
    let mut writer =
        SerializedFileWriter::new(file, Arc::new(schema), Arc::new(properties.build()))?;
    let mut group = writer.next_row_group()?;
    for plane in planes {
        if let Some(mut column) = group.next_column()? {
            column.typed::<FloatType>().write_batch(plane, None, None)?;
            column.close()?;
        }
    }
    group.close()?;
    writer.into_inner()
}

/// The block of a file whose checksum was found right.
pub(crate) fn decode(bytes: Bytes) -> Result<Block> {
    let malformed =
        |cause: &dyn std::fmt::Display| Error::Input(format!("is not a block of a cube ({cause})"));
    let reader = SerializedFileReader::new(bytes).map_err(|error| malformed(&error))?;
    let footer = reader.metadata().file_metadata().key_value_metadata();
    let text = |key: &str| {
        footer?
            .iter()
            .find(|pair| pair.key == key)?
            .value
            .as_deref()
    };
    ensure!(
        text(table::VERSION_KEY).and_then(|text| text.parse().ok()) <= Some(VERSION),
        "its format is newer than this fti reads ({VERSION}); upgrade fti"
    );
    let header: Header = serde_json::from_str(text(HEADER_KEY).unwrap_or_default())
        .map_err(|error| malformed(&error))?;
    let area = header.window.shape().pixels();
    let rows = reader.metadata().file_metadata().num_rows();
    if area == 0 || rows != area as i64 || header.first_bin > header.bins {
        return Err(malformed(&"its header does not fit its rows"));
    }
    let layers = read(&reader, area).map_err(|error| malformed(&error))?;
    Ok(Block { header, layers })
}

fn read(reader: &SerializedFileReader<Bytes>, area: usize) -> Result<Layers, ParquetError> {
    let (group, mut layers) = (reader.get_row_group(0)?, Layers::default());
    let columns = reader.metadata().file_metadata().schema_descr().columns();
    for (name, layer) in LAYERS.iter().zip(each_layer!(&mut layers)) {
        let is_own = |&at: &usize| columns[at].name().split('_').next() == Some(name);
        let own: Vec<usize> = (0..columns.len()).filter(is_own).collect();
        layer.reserve_exact(own.len() * area);
        for at in own {
            let found = match group.get_column_reader(at)? {
                ColumnReader::FloatColumnReader(mut column) => {
                    column.read_records(area, None, None, layer)?.1
                }
                _ => 0,
            };
            if found != area {
                return Err(ParquetError::General(format!("column {at} lacks values")));
            }
        }
    }
    Ok(layers)
}
