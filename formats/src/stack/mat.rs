//! MATLAB's level 5 files, which `save -v6`, `save -v7` and SciPy write.
//!
//! After 128 bytes of header come tagged elements: each a matrix, or a matrix packed by zlib. A
//! matrix is again tagged elements: flags, dimensions, name and values.

use super::reader::Reader;
use super::shared::Shared;
use super::{Array, Input, hyper_matrix};
use crate::Result;
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::spool::{self, Spool};
use flate2::read::ZlibDecoder;
use std::io::{Cursor, Read, Seek, SeekFrom};

pub(super) const MAGIC: &[u8] = b"MATLAB";

pub(super) const READER: Reader = Reader {
    name: "MAT (v5 or later)",
    endings: &[".mat"],
    has_variables: true,
    recognises: |file| Ok(file.start.starts_with(MAGIC)),
    open: |file| Variables::list(file.input)?.open(file.variable),
    named_files: |_| Ok(Vec::new()),
};

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const FORMAT: &str = "MAT v5";

/// Reads elements in the file's byte order, and counts the bytes.
struct Elements<R> {
    reader: R,
    is_big_endian: bool,
    consumed: u64,
}

/// An element's type and size. Up to four bytes of data may be packed into the tag itself.
struct Tag {
    kind: u32,
    bytes: u32,
    packed: Option<[u8; 4]>,
}

/// A real numeric matrix, up to where its values start.
struct Matrix {
    name: String,
    shape: Vec<usize>,
    dtype: Dtype,
    values: Tag,
}

impl<R: Read> Elements<R> {
    fn new(reader: R, is_big_endian: bool) -> Self {
        Self {
            reader,
            is_big_endian,
            consumed: 0,
        }
    }

    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.is_big_endian {
            u32::from_be_bytes(bytes)
        } else {
            u32::from_le_bytes(bytes)
        }
    }

    fn tag(&mut self) -> Result<Tag> {
        let mut words = [[0; 4]; 2];
        self.reader.read_exact(words.as_flattened_mut())?;
        self.consumed += 8;
        Ok(match self.word(words[0]) {
            kind @ ..=0xffff => Tag {
                kind,
                bytes: self.word(words[1]),
                packed: None,
            },
            both => Tag {
                kind: both & 0xffff,
                bytes: (both >> 16).min(4),
                packed: Some(words[1]),
            },
        })
    }

    fn short_element(&mut self) -> Result<Vec<u8>> {
        let Tag { bytes, packed, .. } = self.tag()?;
        ensure!(
            bytes <= 4096,
            "the file is damaged: a variable's header claims {bytes} bytes"
        );
        let mut data =
            packed.map_or_else(|| vec![0; bytes.next_multiple_of(8) as usize], Vec::from);
        if packed.is_none() {
            self.reader.read_exact(&mut data)?;
            self.consumed += data.len() as u64;
        }
        data.truncate(bytes as usize);
        Ok(data)
    }

    fn words(&mut self) -> Result<Vec<usize>> {
        let bytes = self.short_element()?;
        Ok(bytes
            .as_chunks()
            .0
            .iter()
            .map(|&word| self.word(word) as usize)
            .collect())
    }

    /// The next element, if it is a matrix of real numbers.
    fn matrix(&mut self) -> Result<Option<Matrix>> {
        const COMPLEX: usize = 0x800;
        let tag = self.tag()?;
        if tag.kind != MATRIX || tag.bytes == 0 {
            return Ok(None);
        }
        let flags = self.words()?.first().copied().unwrap_or(0);
        if !(6..=15).contains(&(flags & 0xff)) || flags & COMPLEX != 0 {
            return Ok(None);
        }
        let shape = self.words()?;
        let name = String::from_utf8_lossy(&self.short_element()?).into_owned();
        let values = self.tag()?;
        let (kind, bytes) = match values.kind {
            kind @ (1 | 3 | 5) => (Kind::Signed, 1 << (kind / 2)),
            kind @ (2 | 4 | 6) => (Kind::Unsigned, 1 << (kind / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            other => {
                return Err(invalid!(
                    "the file is damaged: {name:?} has the type {other}"
                ));
            }
        };
        let dtype = Dtype::new(kind, bytes, self.is_big_endian)?;
        // MATLAB keeps its own objects in a matrix that has no name.
        Ok((!name.is_empty()).then_some(Matrix {
            name,
            shape,
            dtype,
            values,
        }))
    }
}

/// Where a top-level element starts and ends, and whether it is compressed.
type Span = (u64, u64, bool);

/// The numeric variables of a file.
pub(super) struct Variables {
    input: Shared,
    is_big_endian: bool,
    matrices: Vec<(String, Vec<usize>, Span)>,
}

impl Variables {
    pub(super) fn list(input: Shared) -> Result<Self> {
        const HEADER_BYTES: u64 = 128;
        let is_big_endian = match &input.get(HEADER_BYTES - 4, 4)?[..] {
            b"\x00\x01IM" => false,
            b"\x01\x00MI" => true,
            _ => {
                return Err(invalid!(
                    "the MAT file is damaged or cut short; copy or save it again"
                ));
            }
        };
        let (mut start, file_bytes) = (HEADER_BYTES, input.bytes);
        let mut all = Self {
            input,
            is_big_endian,
            matrices: Vec::new(),
        };
        while start < file_bytes {
            let tag = all.elements((start, file_bytes, false))?.tag()?;
            let end = start + 8 + u64::from(tag.bytes);
            ensure!(
                end <= file_bytes,
                "a variable ends at byte {end} of {file_bytes}: the file is cut short"
            );
            let span = (start, end, tag.kind == COMPRESSED);
            if let Some(matrix) = all.elements(span)?.matrix()? {
                all.matrices.push((matrix.name, matrix.shape, span));
            }
            start = end;
        }
        Ok(all)
    }

    fn open(&self, variable: Option<&str>) -> Result<Array> {
        match self.find(hyper_matrix::FRAMES) {
            Some(span) if variable.is_none_or(|name| name == hyper_matrix::FRAMES) => {
                hyper_matrix::describe(self.array(span)?, &|name| self.numbers(name))
            }
            _ => self.array(super::choose(self.matrices.clone(), variable)?),
        }
    }

    /// A short variable, if there is one of this name.
    pub(super) fn numbers(&self, name: &str) -> Result<Option<Vec<f64>>> {
        let read = |span| {
            let (matrix, mut elements) = self.matrix(span)?;
            super::check_list(name, matrix.values.bytes as usize / matrix.dtype.bytes())?;
            let mut bytes = vec![0; matrix.values.bytes as usize];
            match matrix.values.packed {
                Some(packed) => packed.as_slice().read_exact(&mut bytes)?,
                None => elements.reader.read_exact(&mut bytes)?,
            }
            Ok(matrix.dtype.decode_exactly(&bytes))
        };
        self.find(name).map(read).transpose()
    }

    fn find(&self, name: &str) -> Option<Span> {
        let found = self.matrices.iter().find(|(own, ..)| own == name);
        found.map(|&(.., span)| span)
    }

    /// The bytes of a top-level element, unpacked.
    fn elements(&self, (start, end, is_compressed): Span) -> Result<Elements<Box<dyn Read>>> {
        let start = if is_compressed { start + 8 } else { start };
        let mut input = self.input.clone();
        input.seek(SeekFrom::Start(start))?;
        let stored = input.take(end - start);
        let reader: Box<dyn Read> = match is_compressed {
            true => Box::new(ZlibDecoder::new(stored)),
            false => Box::new(stored),
        };
        Ok(Elements::new(reader, self.is_big_endian))
    }

    /// A matrix, and the reader that stands at its values.
    fn matrix(&self, span: Span) -> Result<(Matrix, Elements<Box<dyn Read>>)> {
        let mut elements = self.elements(span)?;
        let matrix = elements.matrix()?;
        let matrix = matrix.ok_or_else(|| invalid!("the file changed while it was read"))?;
        Ok((matrix, elements))
    }

    fn array(&self, span @ (start, end, is_compressed): Span) -> Result<Array> {
        let (matrix, elements) = self.matrix(span)?;
        let (mut shape, dtype, values) = (matrix.shape, matrix.dtype, matrix.values);
        dtype.check_size(&shape, values.bytes.into())?;
        ensure!(
            dtype.size_of(&shape) == u64::from(values.bytes),
            "the file is damaged: the shape {shape:?} does not fit {} bytes of {dtype}",
            values.bytes
        );
        let (source, offset) = if let Some(packed) = values.packed {
            (Shared::new(Box::new(Cursor::new(packed)))?, 0)
        } else if is_compressed {
            spool::check_claim(dtype, &shape, end - start)?;
            (
                Shared::new(unpack(elements.reader, values.bytes as usize)?)?,
                0,
            )
        } else {
            let offset = start + elements.consumed;
            dtype.check_size(&shape, end - offset)?;
            (self.input.clone(), offset)
        };
        shape.reverse();
        Ok(Array::contiguous(FORMAT, source, dtype, shape, offset).reversed(true))
    }
}

fn unpack(mut reader: impl Read, mut missing: usize) -> Result<Box<dyn Input>> {
    let mut spool = Spool::new()?;
    let mut buffer = vec![0; 1 << 16];
    while missing > 0 {
        let piece = &mut buffer[..missing.min(1 << 16)];
        reader.read_exact(piece)?;
        spool.append(piece)?;
        missing -= piece.len();
    }
    // Reading through the padding to the end is what checks zlib's sum.
    std::io::copy(&mut reader.take(16), &mut std::io::sink())?;
    spool.finish()
}
