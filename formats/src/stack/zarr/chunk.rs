//! From a Zarr file to a chunk's values: its place in a shard, and its codecs.

use super::array::lengths;
use super::list;
use crate::error::{ensure, invalid};
use crate::stack::bricks;
use crate::stack::shared::Shared;
use crate::{Result, codec};
use serde_json::Value;
use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

/// A shard's index has an offset and a length for each chunk.
const ENTRY_BYTES: u64 = 16;
const CHECKSUM_BYTES: u64 = 4;

type Step = Box<dyn Fn(&[u8], usize) -> Result<Vec<u8>> + Send + Sync>;

#[derive(Default)]
pub(super) struct Codecs {
    /// Each undoes one codec, in the order in which those were applied.
    steps: Vec<Step>,
    pub(super) is_big_endian: bool,
    /// Whether a chunk is in Fortran's order.
    pub(super) is_reversed: bool,
}

impl Codecs {
    pub(super) fn v2(array: &Value) -> Result<Self> {
        let compressor = Some(&array["compressor"]).filter(|own| !own.is_null());
        let codecs = list(&array["filters"]).iter().chain(compressor);
        Ok(Self {
            steps: codecs
                .map(|own| step(&own["id"], own))
                .collect::<Result<_>>()?,
            is_big_endian: false,
            is_reversed: array["order"] == "F",
        })
    }

    pub(super) fn v3(codecs: &[Value]) -> Result<Self> {
        let mut all = Self::default();
        for codec in codecs {
            let (name, own) = (codec.get("name").unwrap_or(codec), &codec["configuration"]);
            let order = list(&own["order"]).iter().filter_map(Value::as_u64);
            match name.as_str() {
                Some("bytes") => all.is_big_endian = own["endian"] == "big",
                Some("transpose") if own["order"].is_array() && order.clone().is_sorted() => {}
                Some("transpose") if own["order"].is_array() && order.rev().is_sorted() => {
                    all.is_reversed = !all.is_reversed;
                }
                _ => all.steps.push(step(name, own)?),
            }
        }
        Ok(all)
    }

    pub(super) fn decode(&self, mut bytes: Vec<u8>, size: usize) -> Result<Vec<u8>> {
        // An earlier codec may have added a checksum, or failed to compress.
        let limit = size + size / 8 + 1024;
        for step in self.steps.iter().rev() {
            bytes = step(&bytes, limit)?;
        }
        match bytes.len() == size {
            true => Ok(bytes),
            false => Err(codec::damaged(format!("{} bytes for {size}", bytes.len()))),
        }
    }
}

fn step(name: &Value, settings: &Value) -> Result<Step> {
    let text = name.as_str().unwrap_or_default();
    Ok(match text.trim_start_matches("numcodecs.") {
        "blosc" => Box::new(codec::blosc),
        "zstd" => Box::new(codec::zstd),
        "gzip" => Box::new(codec::gzip),
        "zlib" => Box::new(codec::zlib),
        // The block has its length in front.
        "lz4" => Box::new(|bytes, size| codec::lz4(bytes.get(4..).unwrap_or_default(), size)),
        "crc32c" => Box::new(|bytes, _| codec::without_crc32c(bytes).map(Vec::from)),
        "shuffle" => {
            let width = settings["elementsize"].as_u64().unwrap_or(4) as usize;
            Box::new(move |bytes, _| Ok(codec::unshuffle(bytes, width)))
        }
        _ => {
            return Err(invalid!(
                "the codec {name} is not supported here; save the array with zstd, gzip or Blosc"
            ));
        }
    })
}

/// Files that each hold a grid of chunks, and an index of them.
pub(super) struct Shards {
    pub(super) chunk: Vec<usize>,
    index_bytes: u64,
    has_checksum: bool,
    is_index_first: bool,
    /// The files whose index was found right.
    checked: Mutex<HashSet<String>>,
}

impl Shards {
    pub(super) fn new(settings: &Value, shard: &[usize]) -> Result<Self> {
        let chunk = lengths(&settings["chunk_shape"], "chunk shape")?;
        ensure!(
            chunk.len() == shard.len()
                && shard
                    .iter()
                    .zip(&chunk)
                    .all(|(all, &side)| all.is_multiple_of(side)),
            "chunks of {chunk:?} do not fill shards of {shard:?}"
        );
        let is_plain =
            |own: &Value| own["name"] == "bytes" && own["configuration"]["endian"] != "big";
        let has_checksum = match list(&settings["index_codecs"]) {
            [bytes] if is_plain(bytes) => false,
            [bytes, sum] if is_plain(bytes) && sum["name"] == "crc32c" => true,
            _ => return Err(invalid!("the shards' index_codecs are not supported")),
        };
        let entries = bricks::grid(shard, &chunk)
            .into_iter()
            .map(|count| count as u64);
        let index_bytes = entries.fold(ENTRY_BYTES, u64::saturating_mul);
        Ok(Self {
            chunk,
            index_bytes: index_bytes.saturating_add(CHECKSUM_BYTES * u64::from(has_checksum)),
            has_checksum,
            is_index_first: settings["index_location"] == "start",
            checked: Mutex::default(),
        })
    }

    pub(super) fn check_size(&self, file_bytes: u64) -> Result<()> {
        ensure!(
            self.index_bytes <= file_bytes,
            "the shard is cut short; copy it again"
        );
        Ok(())
    }

    /// The packed bytes of a shard's chunk, if it was written.
    pub(super) fn chunk(&self, name: &str, shard: &Shared, part: usize) -> Result<Option<Vec<u8>>> {
        self.check_size(shard.bytes)?;
        let index = if self.is_index_first {
            0
        } else {
            shard.bytes - self.index_bytes
        };
        let mut checked = self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        if self.has_checksum && !checked.contains(name) {
            codec::without_crc32c(&shard.get(index, self.index_bytes)?)?;
            checked.insert(name.to_owned());
        }
        drop(checked);
        let mut entry = [[0; 8]; 2];
        shard.fill(index + part as u64 * ENTRY_BYTES, entry.as_flattened_mut())?;
        match entry.map(u64::from_le_bytes) {
            [u64::MAX, u64::MAX] => Ok(None),
            [offset, length] => shard.get(offset, length).map(Some),
        }
    }
}
