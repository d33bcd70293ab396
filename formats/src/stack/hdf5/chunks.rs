//! A chunked HDF5 array: the index of its chunks, and their filters.

use super::file::Found;
use crate::dtype::Dtype;
use crate::error::{ensure, invalid};
use crate::spool::{self, MAX_PIECE_BYTES};
use crate::stack::array::Source;
use crate::stack::{Array, bricks};
use crate::{Result, codec};
use hdf5_reader::btree_v1::{self, BTreeV1Key};
use hdf5_reader::chunk_index::{self, ChunkEntry};
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::ChunkIndexing;
use hdf5_reader::{FilterRegistry, extensible_array, fixed_array};
use std::collections::BTreeMap;
use std::sync::Arc;

// The numbers that The HDF Group has given the filters.
const DEFLATE: u16 = 1;
const SHUFFLE: u16 = 2;
/// Fletcher-32, szip, N-bit and scale-offset, which the library undoes.
const BUILT_IN: std::ops::RangeInclusive<u16> = 3..=6;
const LZF: u16 = 32000;
const BLOSC: u16 = 32001;
const ZSTANDARD: u16 = 32015;
/// HDF5's own limit, and the width of a chunk's mask of skipped filters.
const MAX_FILTERS: usize = 32;

impl Found {
    pub(super) fn chunked(
        &self,
        format: &'static str,
        dtype: Dtype,
        address: u64,
        indexing: Option<&ChunkIndexing>,
        filters: Vec<FilterDescription>,
    ) -> Result<Array> {
        let (shape, sides) = (self.shape(), self.dataset.chunks().unwrap_or_default());
        let brick: Vec<usize> = sides.iter().map(|&side| side as usize).collect();
        let (size, input) = (dtype.size_of(&brick), self.file.input.clone());
        ensure!(
            brick.len() == shape.len() && (1..=MAX_PIECE_BYTES).contains(&size),
            "chunks of {brick:?} are damaged or past the limit of 1 GiB"
        );
        check_supported(&filters)?;
        ensure!(self.offset(address).is_some(), "the array was never filled");

        let (grid, mut chunks) = (bricks::grid(&shape, &brick), BTreeMap::new());
        for mut chunk in self.index(address, indexing, &sides, dtype)? {
            // An array that has shrunk may keep chunks outside it.
            let cell =
                (chunk.offsets.iter().zip(&shape).zip(&brick)).map(|((&at, &all), &side)| {
                    (at < all as u64 && at % side as u64 == 0).then_some(at as usize / side)
                });
            let (Some(cell), Some(offset)) =
                (cell.collect::<Option<Vec<_>>>(), self.offset(chunk.address))
            else {
                continue;
            };
            // The newer indices store no size for plain chunks.
            if filters.is_empty() {
                chunk.size = size;
            }
            ensure!(
                offset.saturating_add(chunk.size) <= input.bytes,
                "a chunk lies past the end: the file is cut short; copy or save it again"
            );
            let stored = (offset, chunk.size, chunk.filter_mask);
            chunks.insert(bricks::number(&cell, &grid), stored);
        }
        ensure!(!chunks.is_empty(), "the array was never filled");
        spool::check_claim(dtype, &[&[chunks.len()], &brick[..]].concat(), input.bytes)?;

        let (source, written) = if filters.is_empty() {
            let offsets = chunks
                .iter()
                .map(|(&number, &(offset, ..))| (number, offset));
            (Source::InPlace(input), offsets.collect())
        } else {
            let written = chunks.keys().map(|&at| (at, at as u64)).collect();
            let unpack = move |number: u64| {
                let (offset, stored, skipped) = chunks[&(number as usize)];
                let bytes = input.get(offset, stored)?;
                unfilter(bytes, &filters, skipped, dtype, size as usize).map(Some)
            };
            (Source::Packed(Arc::new(unpack)), written)
        };
        Ok(Array::bricked(
            format,
            source,
            dtype,
            [shape, brick],
            written,
        ))
    }

    fn index(
        &self,
        address: u64,
        indexing: Option<&ChunkIndexing>,
        sides: &[u32],
        dtype: Dtype,
    ) -> Result<Vec<ChunkEntry>> {
        let (storage, superblock) = (self.file.hdf5.storage(), self.file.hdf5.superblock());
        let (offsets, lengths) = (superblock.offset_size, superblock.length_size);
        let (shape, limits, rank) = (self.dataset.shape(), self.dataset.max_dims(), sides.len());
        // An index of fixed size is laid out for the largest shape that the array may take.
        let largest = limits.unwrap_or(shape);
        Ok(match indexing {
            None => {
                let leaves = btree_v1::collect_btree_v1_leaves_storage(
                    storage,
                    address,
                    offsets,
                    lengths,
                    Some(rank as u32),
                    sides,
                    None,
                )?;
                let entry = |(key, address)| match key {
                    BTreeV1Key::RawData {
                        chunk_size,
                        filter_mask,
                        offsets,
                    } => Ok(ChunkEntry {
                        address,
                        size: u64::from(chunk_size),
                        filter_mask,
                        offsets,
                    }),
                    _ => Err(invalid!(
                        "the index of the chunks is damaged; copy the file again"
                    )),
                };
                return leaves.into_iter().map(entry).collect();
            }
            Some(&ChunkIndexing::SingleChunk {
                filtered_size,
                filters,
            }) => vec![chunk_index::single_chunk_entry(
                address,
                filtered_size,
                filters,
                rank,
            )],
            Some(ChunkIndexing::BTreeV2) => chunk_index::collect_v2_chunk_entries_storage(
                storage,
                address,
                offsets,
                lengths,
                rank as u32,
                sides,
                None,
            )?,
            Some(ChunkIndexing::Implicit) => chunk_index::collect_implicit_chunk_entries(
                address,
                largest,
                sides,
                dtype.bytes(),
                None,
                storage.len(),
            )?,
            Some(ChunkIndexing::FixedArray { .. }) => {
                fixed_array::collect_fixed_array_chunk_entries_storage(
                    storage, address, offsets, lengths, largest, sides, None,
                )?
            }
            Some(ChunkIndexing::ExtensibleArray { .. }) => {
                extensible_array::collect_extensible_array_chunk_entries_storage(
                    storage, address, offsets, lengths, shape, limits, sides, None,
                )?
            }
        })
    }
}

fn check_supported(filters: &[FilterDescription]) -> Result<()> {
    ensure!(
        filters.len() <= MAX_FILTERS,
        "the list of filters is damaged"
    );
    for FilterDescription { id, name, .. } in filters {
        ensure!(
            BUILT_IN.contains(id) || [DEFLATE, SHUFFLE, LZF, BLOSC, ZSTANDARD].contains(id),
            "the HDF5 filter {id} ({:?}) is not supported; repack the file with gzip",
            name.as_deref().unwrap_or("a plug-in")
        );
    }
    Ok(())
}

/// Undoes the filters, from the last to the first. `skipped` has a bit for each.
fn unfilter(
    mut bytes: Vec<u8>,
    filters: &[FilterDescription],
    skipped: u32,
    dtype: Dtype,
    size: usize,
) -> Result<Vec<u8>> {
    // An earlier filter may have added a header or a checksum, or failed to compress.
    let limit = size + size / 8 + 1024;
    for (step, filter) in filters.iter().enumerate().rev() {
        bytes = match filter.id {
            _ if skipped >> step & 1 == 1 => bytes,
            DEFLATE => codec::zlib(&bytes, limit)?,
            SHUFFLE => codec::unshuffle(&bytes, dtype.bytes()),
            LZF => codec::lzf(&bytes, limit)?,
            BLOSC => codec::blosc(&bytes, limit)?,
            ZSTANDARD => codec::zstd(&bytes, limit)?,
            _ => FilterRegistry::new().apply_with_limit(
                filter,
                &bytes,
                dtype.bytes(),
                Some(limit),
            )?,
        };
    }
    Ok(bytes)
}
