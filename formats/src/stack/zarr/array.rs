//! One Zarr array: its metadata in v2 or v3, and the chunks that are there.

use super::chunk::{Codecs, Shards};
use super::{Store, V2_ARRAY, V3, list};
use crate::Result;
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::spool::{self, MAX_PIECE_BYTES};
use crate::stack::array::Source;
use crate::stack::axes::Labels;
use crate::stack::{Array, bricks};
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What both versions say. Lengths are in the order in which users count.
struct Layout {
    dtype: Dtype,
    /// What one file holds.
    file_shape: Vec<usize>,
    shards: Option<Shards>,
    codecs: Codecs,
    /// What stands before a file's indices, and between them.
    prefix: String,
    separator: String,
}

pub(super) fn lengths(value: &Value, name: &str) -> Result<Vec<usize>> {
    let lengths: Option<Vec<usize>> = serde_json::from_value(value.clone()).ok();
    lengths
        .filter(|lengths| !lengths.is_empty() && !lengths.contains(&0))
        .ok_or_else(|| invalid!("its {name} is {value}, which is no stack's"))
}

fn unsupported_type(name: &Value) -> crate::Error {
    invalid!("the data type {name} is not supported; save the array as integers or float32")
}

impl Layout {
    fn v2(array: &Value) -> Result<Self> {
        let text = array["dtype"].as_str().unwrap_or_default();
        let kind = match text.get(1..2) {
            Some("u") => Kind::Unsigned,
            Some("i") => Kind::Signed,
            Some("f") => Kind::Float,
            _ => return Err(unsupported_type(&array["dtype"])),
        };
        Ok(Self {
            dtype: Dtype::new(kind, text[2..].parse().unwrap_or(0), text.starts_with('>'))?,
            file_shape: lengths(&array["chunks"], "chunk shape")?,
            shards: None,
            codecs: Codecs::v2(array)?,
            prefix: String::new(),
            separator: array["dimension_separator"].as_str().unwrap_or(".").into(),
        })
    }

    fn v3(array: &Value) -> Result<Self> {
        let grid = &array["chunk_grid"];
        ensure!(
            grid["name"] == "regular" && list(&array["storage_transformers"]).is_empty(),
            "irregular chunks and storage transformers are not supported; save the array again"
        );
        let file_shape = lengths(&grid["configuration"]["chunk_shape"], "chunk shape")?;
        let (shards, codecs) = match list(&array["codecs"]) {
            [only] if only["name"] == "sharding_indexed" => {
                let own = &only["configuration"];
                (Some(Shards::new(own, &file_shape)?), list(&own["codecs"]))
            }
            codecs => (None, codecs),
        };
        let codecs = Codecs::v3(codecs)?;
        let text = array["data_type"].as_str().unwrap_or_default();
        let kinds = [
            ("uint", Kind::Unsigned),
            ("int", Kind::Signed),
            ("float", Kind::Float),
        ];
        let typed = |&(name, kind): &(&str, Kind)| {
            Some((kind, text.strip_prefix(name)?.parse::<usize>().ok()?))
        };
        let (kind, bits) = kinds
            .iter()
            .find_map(typed)
            .ok_or_else(|| unsupported_type(&array["data_type"]))?;
        let keys = &array["chunk_key_encoding"];
        let (is_v2, separator) = (
            keys["name"] == "v2",
            keys["configuration"]["separator"].as_str(),
        );
        let separator = separator.unwrap_or(if is_v2 { "." } else { "/" });
        Ok(Self {
            dtype: Dtype::new(kind, bits / 8, codecs.is_big_endian)?,
            file_shape,
            shards,
            codecs,
            prefix: if is_v2 {
                String::new()
            } else {
                format!("c{separator}")
            },
            separator: separator.into(),
        })
    }
}

impl Store {
    /// The array whose files start with `node`.
    pub(super) fn array(&self, node: &str) -> Result<Array> {
        let is_v3 = self.files.contains_key(&format!("{node}{V3}"));
        let name = format!("{node}{}", if is_v3 { V3 } else { V2_ARRAY });
        let own = self.json(&name)?;
        ensure!(!own.is_null(), "{name}: is missing; copy the folder again");
        let layout = if is_v3 {
            Layout::v3(&own)
        } else {
            Layout::v2(&own)
        };
        let array =
            layout.and_then(|layout| self.chunks(node, lengths(&own["shape"], "shape")?, layout));
        let mut array = array.map_err(|error| error.at(&name))?;
        // Words such as NaN stand for themselves. Null leaves the value open.
        array.fill = Some(match &own["fill_value"] {
            Value::String(_) => f32::NAN,
            number => number.as_f64().unwrap_or(0.0) as f32,
        });
        let attributes = self.attributes(node)?;
        let labels = [&own["dimension_names"], &attributes["_ARRAY_DIMENSIONS"]].map(|names| {
            let names = list(names)
                .iter()
                .map(|name| name.as_str().unwrap_or_default());
            Labels::new(&names.collect::<Vec<_>>(), &array.shape())
        });
        Ok(array.with_labels(labels.into_iter().flatten().next()))
    }

    fn chunks(&self, node: &str, shape: Vec<usize>, layout: Layout) -> Result<Array> {
        let (dtype, is_reversed) = (layout.dtype, layout.codecs.is_reversed);
        let brick = (layout.shards.as_ref()).map_or(&layout.file_shape, |shards| &shards.chunk);
        let size = dtype.size_of(brick);
        ensure!(
            brick.len() == shape.len() && size <= MAX_PIECE_BYTES,
            "chunks of {brick:?} do not fit the shape, or are past the limit of 1 GiB"
        );
        let prefix = format!("{node}{}", layout.prefix);
        let file_grid = bricks::grid(&shape, &layout.file_shape);
        let listed = self.files.range(prefix.clone()..);
        let (mut files, mut bytes) = (Vec::new(), 0);
        for (name, &size) in listed.take_while(|(name, _)| name.starts_with(&prefix)) {
            let indices = name[prefix.len()..].split(&layout.separator);
            if let Ok(cell) = indices.map(str::parse).collect::<Result<Vec<usize>, _>>()
                && cell.len() == shape.len()
                && cell.iter().zip(&file_grid).all(|(at, length)| at < length)
            {
                files.push((name.clone(), cell, size));
                bytes += size;
            }
        }
        ensure!(!files.is_empty(), "the array was never filled");
        spool::check_claim(dtype, &shape, bytes)?;

        // Fortran's order is C's with the axes reversed.
        let stored = |lengths: &[usize]| match is_reversed {
            true => lengths.iter().rev().copied().collect(),
            false => lengths.to_vec(),
        };
        let (grid, within) = (
            bricks::grid(&shape, brick),
            bricks::grid(&layout.file_shape, brick),
        );
        let per_file = within.iter().copied().fold(1, usize::saturating_mul);
        let mut written = BTreeMap::new();
        for (file, (name, corner, size)) in files.iter().enumerate() {
            if let Some(shards) = &layout.shards {
                shards.check_size(*size).map_err(|error| error.at(name))?;
            }
            for part in 0..per_file {
                let cell = bricks::cell(part, &within)
                    .into_iter()
                    .zip(corner)
                    .zip(&within);
                let cell: Vec<usize> = cell
                    .map(|((at, corner), side)| corner * side + at)
                    .collect();
                if cell.iter().zip(&grid).all(|(at, length)| at < length) {
                    let number = bricks::number(&stored(&cell), &stored(&grid));
                    written.insert(number, (file * per_file + part) as u64);
                }
            }
        }
        spool::check_claim(dtype, &[&[written.len()], &brick[..]].concat(), bytes)?;
        let (shapes, beside) = ([stored(&shape), stored(brick)], self.beside.clone());
        let unpack = move |key: u64| {
            let (name, part) = (&files[key as usize / per_file].0, key as usize % per_file);
            let input = beside.listed(name)?;
            let packed = match &layout.shards {
                Some(shards) => shards.chunk(name, &input, part),
                None => input.all(2 * MAX_PIECE_BYTES).map(Some),
            };
            let decode = |packed| layout.codecs.decode(packed, size as usize);
            let values = packed.and_then(|packed| packed.map(decode).transpose());
            values.map_err(|error| error.at(name))
        };
        let source = Source::Packed(Arc::new(unpack));
        Ok(Array::bricked("Zarr", source, dtype, shapes, written).reversed(is_reversed))
    }
}
