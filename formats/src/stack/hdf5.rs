//! HDF5, and with it MATLAB's v7.3 files.

use super::reader::Reader;
use super::shared::Shared;
use super::{Array, Axes, Input};
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::spool::{self, MAX_PIECE_BYTES, Spool};
use crate::{Error, Result};
use hdf5_pure::{Chunk, Dataset, Datatype, DatatypeByteOrder, File, Layout, ReadSeekSource};
use std::collections::VecDeque;
use std::io::{Read, Seek, SeekFrom};

pub(super) const READER: Reader = Reader {
    name: "HDF5",
    endings: &[".h5", ".hdf5"],
    has_variables: true,
    recognises: |file| has_signature(&mut file.input, file.bytes),
    open: |file| {
        let is_matlab = file.start.starts_with(super::mat::MAGIC);
        open(file.input, file.bytes, file.variable, is_matlab)
    },
};

const DEFLATE: u16 = 1;
const SHUFFLE: u16 = 2;
/// The most groups and arrays that are looked through. Links can form circles.
const MAX_OBJECTS: usize = 10_000;

/// The signature stands at byte 0, 512, 1024, 2048 or so on.
fn has_signature(input: &mut impl Input, file_bytes: u64) -> Result<bool> {
    let places = std::iter::once(0).chain((9..24).map(|power| 1 << power));
    for place in places.take_while(|place| place + 8 <= file_bytes) {
        let mut bytes = [0; 8];
        input.seek(SeekFrom::Start(place))?;
        input.read_exact(&mut bytes)?;
        if &bytes == b"\x89HDF\r\n\x1a\n" {
            return Ok(true);
        }
    }
    Ok(false)
}

fn open(
    input: Box<dyn Input>,
    file_bytes: u64,
    variable: Option<&str>,
    is_matlab: bool,
) -> Result<Array> {
    let input = Shared::new(input);
    let file =
        File::from_source(ReadSeekSource::new(input.clone()).map_err(hdf5_pure::Error::from)?)?;
    ensure!(
        file.superblock().eof_address <= file_bytes,
        "the header promises {} bytes, but there are {file_bytes}: the file is cut short; copy it again",
        file.superblock().eof_address
    );
    let named = variable.and_then(|name| file.dataset(name).ok());
    let dataset = match named {
        Some(dataset) => dataset,
        None => file.dataset(&super::choose(arrays(&file, is_matlab)?, variable)?)?,
    };
    let (shape, dtype) = (shape(&dataset)?, dtype(&dataset)?);
    ensure!(!shape.is_empty(), "the variable is one number, not a stack");
    spool::check_claim(dtype, &shape, file_bytes)?;

    let format = if is_matlab { "MAT v7.3" } else { "HDF5" };
    let axes = if is_matlab {
        None
    } else {
        axes(&dataset, &shape)
    };
    let array = match dataset.layout()? {
        Layout::Contiguous { address, .. } => {
            let offset = address.ok_or_else(|| invalid!("the array was never filled"))?;
            dtype.check_size(&shape, file_bytes.saturating_sub(offset))?;
            Array::contiguous(format, Box::new(input), dtype, shape, offset)
        }
        Layout::Chunked { chunk_shape, .. } => {
            let brick: Vec<usize> = chunk_shape.iter().map(|&side| side as usize).collect();
            ensure!(
                brick.len() == shape.len()
                    && (1..=MAX_PIECE_BYTES).contains(&dtype.size_of(&brick)),
                "chunks of {brick:?} are damaged or past the limit of 1 GiB"
            );
            let chunks = dataset
                .chunks()
                .ok()
                .map(|all| in_order(all, &shape, &brick, file_bytes));
            let filters = dataset.filters();
            match chunks.transpose()? {
                Some(chunks) if filters.iter().all(|id| [DEFLATE, SHUFFLE].contains(id)) => {
                    let (source, offsets) = unpack(input, &chunks, &filters, dtype, &brick)?;
                    Array::bricked(format, source, dtype, shape, brick, offsets)
                }
                _ => {
                    let source = unpack_by_slabs(&dataset, dtype, &shape, brick[0])?;
                    Array::contiguous(format, source, dtype, shape, 0)
                }
            }
        }
        Layout::Compact { .. } => {
            let source = unpack_by_slabs(&dataset, dtype, &shape, shape[0])?;
            Array::contiguous(format, source, dtype, shape, 0)
        }
        _ => {
            return Err(invalid!(
                "virtual data sets are not supported; import their source"
            ));
        }
    };
    Ok(array.reversed(is_matlab).labelled(axes))
}

/// Every numeric array, with its shape as users count.
fn arrays(file: &File, is_matlab: bool) -> Result<Vec<(String, Vec<usize>, String)>> {
    let (mut found, mut seen) = (Vec::new(), 0);
    let mut groups = VecDeque::from([(String::new(), file.root())]);
    while let Some((prefix, group)) = groups.pop_front() {
        for (name, dataset) in group.iter_datasets()? {
            seen += 1;
            if let (Ok(mut shape), Ok(_)) = (shape(&dataset), dtype(&dataset)) {
                if is_matlab {
                    shape.reverse();
                }
                found.push((format!("{prefix}{name}"), shape, format!("{prefix}{name}")));
            }
        }
        // MATLAB keeps its own bookkeeping in groups such as #refs#.
        for (name, group) in group
            .iter_groups()?
            .filter(|(name, _)| !name.starts_with('#'))
        {
            seen += 1;
            groups.push_back((format!("{prefix}{name}/"), group));
        }
        ensure!(
            seen <= MAX_OBJECTS && prefix.len() < 1024,
            "the file holds too many objects to search; name the array with --variable"
        );
    }
    Ok(found)
}

fn shape(dataset: &Dataset) -> Result<Vec<usize>> {
    Ok(dataset
        .shape()?
        .iter()
        .map(|&length| length as usize)
        .collect())
}

fn dtype(dataset: &Dataset) -> Result<Dtype> {
    let (kind, size, order) = match dataset.datatype()? {
        Datatype::FixedPoint {
            size,
            byte_order,
            layout,
        } if layout.bit_offset == 0 => (
            if layout.signed {
                Kind::Signed
            } else {
                Kind::Unsigned
            },
            size,
            byte_order,
        ),
        Datatype::FloatingPoint {
            size, byte_order, ..
        } => (Kind::Float, size, byte_order),
        _ => return Err(invalid!("the array does not hold real numbers")),
    };
    Dtype::new(kind, size as usize, order == DatatypeByteOrder::BigEndian)
}

/// The axes by HDF5's dimension labels, or by an attribute `axes`.
fn axes(dataset: &Dataset, shape: &[usize]) -> Option<Axes> {
    let attributes = dataset.attrs().ok()?;
    ["DIMENSION_LABELS", "axes"].iter().find_map(|&name| {
        let value = attributes.get(name)?;
        match value.as_str() {
            Some(text) => Axes::from_text(text, shape),
            None => Axes::from_labels(value.as_strings()?, shape),
        }
    })
}

/// The chunks in the order of their grid, once they are known to fill it.
fn in_order(
    mut chunks: Vec<Chunk>,
    shape: &[usize],
    brick: &[usize],
    file_bytes: u64,
) -> Result<Vec<Chunk>> {
    let is_on_grid = |chunk: &Chunk| {
        chunk.offset.len() == shape.len()
            && (chunk.offset.iter().zip(shape).zip(brick))
                .all(|((&at, &length), &side)| at < length as u64 && at % side as u64 == 0)
    };
    chunks.retain(is_on_grid);
    chunks.sort_by(|a, b| a.offset.cmp(&b.offset));
    chunks.dedup_by(|a, b| a.offset == b.offset);
    let expected: usize = shape
        .iter()
        .zip(brick)
        .map(|(all, &side)| all.div_ceil(side))
        .product();
    ensure!(
        chunks.len() == expected,
        "only {} of the array's {expected} chunks were ever written; was the scan cut short?",
        chunks.len()
    );
    ensure!(
        chunks
            .iter()
            .all(|chunk| chunk.address.saturating_add(chunk.storage_size) <= file_bytes),
        "a chunk lies past the end: the file is cut short; copy or save it again"
    );
    Ok(chunks)
}

/// Unpacks one chunk at a time, so that any shape of chunk needs little memory.
fn unpack(
    mut input: Shared,
    chunks: &[Chunk],
    filters: &[u16],
    dtype: Dtype,
    brick: &[usize],
) -> Result<(Box<dyn Input>, Vec<u64>)> {
    let size = dtype.size_of(brick);
    let damaged = || invalid!("the file is damaged: a chunk does not hold {brick:?} values");
    if filters.is_empty() {
        let offset = |chunk: &Chunk| (chunk.storage_size == size).then_some(chunk.address);
        let offsets: Option<_> = chunks.iter().map(offset).collect();
        return Ok((Box::new(input), offsets.ok_or_else(damaged)?));
    }
    let (mut spool, mut offsets) = (Spool::new()?, Vec::new());
    for chunk in chunks {
        let mut bytes = vec![0; chunk.storage_size as usize];
        input.seek(SeekFrom::Start(chunk.address))?;
        input.read_exact(&mut bytes)?;
        for (step, &filter) in filters.iter().enumerate().take(32).rev() {
            let mut plain = Vec::new();
            if chunk.filter_mask >> step & 1 == 1 {
                continue;
            } else if filter == DEFLATE {
                let decoder = flate2::bufread::ZlibDecoder::new(&bytes[..]);
                decoder.take(size + 1).read_to_end(&mut plain)?;
            } else {
                let count = bytes.len() / dtype.bytes();
                plain.resize(bytes.len(), 0);
                for (byte, plane) in bytes.chunks_exact(count.max(1)).enumerate() {
                    let slots = plain.iter_mut().skip(byte).step_by(dtype.bytes());
                    slots.zip(plane).for_each(|(slot, &value)| *slot = value);
                }
            }
            bytes = plain;
        }
        if bytes.len() as u64 != size {
            return Err(damaged());
        }
        offsets.push(spool.append(&bytes)?);
    }
    Ok((spool.finish()?, offsets))
}

/// Leaves the rarer filters to the library, which reads whole slabs along the first axis.
fn unpack_by_slabs(
    dataset: &Dataset,
    dtype: Dtype,
    shape: &[usize],
    chunk_height: usize,
) -> Result<Box<dyn Input>> {
    let row_bytes = dtype.size_of(&shape[1..]);
    let least = row_bytes.saturating_mul(chunk_height.min(shape[0]) as u64);
    ensure!(
        least <= MAX_PIECE_BYTES,
        "with these filters {least} bytes must be unpacked at once, past the limit of 1 GiB; \
         repack the file with gzip alone"
    );
    let height = chunk_height * ((1 << 25) / least).max(1) as usize;
    let mut spool = Spool::new()?;
    for start in (0..shape[0]).step_by(height) {
        let rows = height.min(shape[0] - start) as u64;
        let bytes = dataset.read_raw_rows(start as u64, rows)?;
        ensure!(
            bytes.len() as u64 == rows * row_bytes,
            "the file is damaged: values are missing"
        );
        spool.append(&bytes)?;
    }
    spool.finish()
}

impl From<hdf5_pure::Error> for Error {
    fn from(error: hdf5_pure::Error) -> Self {
        if let hdf5_pure::Error::Format(hdf5_pure::FormatError::InvalidLayoutVersion(5)) = error {
            return invalid!(
                "the compressed layout of HDF5 2.0 is not supported; save the file without libver=\"latest\""
            );
        }
        invalid!("the HDF5 file is cut short, damaged or uses an unsupported feature ({error})")
    }
}
