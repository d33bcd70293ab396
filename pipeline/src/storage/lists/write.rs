//! A table as a file of one row group.

use super::levels;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ListArray, RecordBatch};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::compute_leaves;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

/// A window of 32 pixels then decodes at most 16 times its share, and page headers stay below 1 % of
/// even 8 samples a pixel.
const PAGE_ROWS: usize = 256;
/// A page ends sooner once it has so many numbers, so that it stays in the cache.
const PAGE_VALUES: usize = 1 << 17;
/// Zstandard's quickest level that still codes by frequency.
const ZSTD_LEVEL: i32 = 1;

/// How the numbers of a column of lists are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Packing {
    /// Snappy gives up fast on noisy numbers, and still packs runs of zeros.
    Light,
    /// Zstandard, for lists that repeat.
    Repeating,
    /// Zstandard on each byte of the numbers in turn, for those with few digits.
    Coarse,
}

/// The file of a batch. A column for which `packing` gives none follows the `properties`. The others
/// must be lists of numbers in which nothing may be null.
pub(crate) fn write(
    batch: &RecordBatch,
    properties: WriterProperties,
    packing: impl Fn(&str, &ListArray) -> Option<Packing>,
) -> Result<Vec<u8>> {
    /// A generous bound on the footer.
    const FOOTER_BYTES: usize = 16 << 10;
    let file = Vec::with_capacity(batch.get_array_memory_size() + FOOTER_BYTES);
    let (mut file, factory) =
        ArrowWriter::try_new(file, batch.schema(), Some(properties))?.into_serialized_writer()?;
    let descriptors = file.schema_descr().columns().to_vec();
    let mut group = file.next_row_group()?;
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let writers = factory.create_column_writers(0)?.into_iter();
    for ((field, array), (mut general, descriptor)) in columns.zip(writers.zip(descriptors)) {
        let lists = array.as_list_opt::<i32>();
        if let Some((lists, packing)) = lists.zip(lists.and_then(|own| packing(field.name(), own)))
        {
            let (bytes, closed) = chunk(lists, packing, descriptor)?;
            group.append_column(&bytes, closed)?;
            continue;
        }
        for leaf in compute_leaves(field, array)? {
            general.write(&leaf)?;
        }
        general.close()?.append_to_row_group(&mut group)?;
    }
    group.close()?;
    file.into_inner()
}

fn chunk(
    lists: &ListArray,
    packing: Packing,
    descriptor: ColumnDescPtr,
) -> Result<(Bytes, ColumnCloseResult)> {
    let (offsets, values) = (lists.value_offsets(), lists.values().to_data());
    let width = values.data_type().primitive_width().unwrap_or(1);
    let numbers = &values.buffers()[0][values.offset() * width..];
    let (encoding, compression) = match packing {
        Packing::Light => (Encoding::PLAIN, Compression::SNAPPY),
        Packing::Repeating => (Encoding::PLAIN, zstandard()?),
        Packing::Coarse => (Encoding::BYTE_STREAM_SPLIT, zstandard()?),
    };
    let mut sink = TrackedWrite::new(Vec::with_capacity(numbers.len()));
    let (mut pages, mut index) = (
        SerializedPageWriter::new(&mut sink),
        OffsetIndexBuilder::new(),
    );
    let mut zstd = (packing != Packing::Light)
        .then(|| zstd::bulk::Compressor::new(ZSTD_LEVEL))
        .transpose()?;
    let (mut page, mut packed, mut previous) = (Vec::new(), Bytes::new(), Vec::new());
    let (mut first, mut all_levels, mut unpacked_bytes) = (0, 0, 0);
    while first < lists.len() {
        let own = &offsets[first..offsets.len().min(first + PAGE_ROWS + 1)];
        let rows =
            own[..own.len() - 1].partition_point(|at| ((at - own[0]) as usize) < PAGE_VALUES);
        let count = write_levels(&mut page, &own[..=rows]);
        let numbers = &numbers[own[0] as usize * width..own[rows] as usize * width];
        match packing {
            Packing::Coarse => (0..width)
                .for_each(|byte| page.extend(numbers.chunks_exact(width).map(|all| all[byte]))),
            _ => page.extend_from_slice(numbers),
        }
        if page != previous {
            packed = match &mut zstd {
                Some(zstd) => zstd.compress(&page)?.into(),
                None => snap::raw::Encoder::new().compress_vec(&page)?.into(),
            };
        }
        let data = Page::DataPage {
            buf: packed.clone(),
            num_values: count as u32,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let written = pages.write_page(CompressedPage::new(data, page.len()))?;
        index.append_row_count(rows as i64);
        index.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
        (first, all_levels) = (first + rows, all_levels + count);
        unpacked_bytes += written.uncompressed_size;
        std::mem::swap(&mut page, &mut previous);
    }
    let bytes = Bytes::from(sink.into_inner()?);
    let metadata = ColumnChunkMetaData::builder(descriptor)
        .set_compression(compression)
        .set_encodings(vec![encoding, Encoding::RLE])
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(unpacked_bytes as i64)
        .set_num_values(all_levels as i64)
        .set_data_page_offset(0)
        .build()?;
    let closed = ColumnCloseResult {
        bytes_written: bytes.len() as u64,
        rows_written: lists.len() as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: Some(index.build()),
    };
    Ok((bytes, closed))
}

fn zstandard() -> Result<Compression> {
    ZstdLevel::try_new(ZSTD_LEVEL).map(Compression::ZSTD)
}

/// Starts a page with the levels of the lists between these offsets, and returns how many there are.
/// An empty list takes one place.
fn write_levels(page: &mut Vec<u8>, offsets: &[i32]) -> usize {
    let (mut places, mut count) = (Vec::with_capacity(offsets.len()), 0);
    for pair in offsets.windows(2) {
        places.push((count, pair[0] == pair[1]));
        count += ((pair[1] - pair[0]) as usize).max(1);
    }
    page.clear();
    levels::write(page, places.iter().map(|&(place, _)| place), count);
    let empty = places.iter().filter(|(_, is_empty)| *is_empty);
    levels::write(page, empty.map(|&(place, _)| place), count);
    count
}
