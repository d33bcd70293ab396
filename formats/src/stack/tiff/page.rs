//! The directories of a TIFF file: each page's layout, and where its values lie.

use super::MAX_PAGES;
use super::pieces::Pieces;
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::stack::shared::Shared;
use crate::{Error, Result, spool};
use std::io::BufReader;
use std::sync::Arc;
use tiff::TiffError;
use tiff::decoder::ifd::Value;
use tiff::decoder::{ChunkType, Decoder};
use tiff::tags::{ByteOrder, Tag};

// Values of the tag PhotometricInterpretation.
const PALETTE: u64 = 3;
const LUMA_AND_CHROMA: u64 = 6;

/// The layout of one page.
#[derive(Clone)]
pub(in crate::stack) struct Page {
    /// In the order of storage, with one letter of `labels` for each axis.
    pub(in crate::stack) shape: Vec<usize>,
    pub(in crate::stack) labels: &'static str,
    pub(in crate::stack) dtype: Dtype,
    /// The first page's height and width of a pixel, in a unit that ImageJ's description names.
    pub(super) pixel_size: Option<[f64; 2]>,
    /// From 1.
    number: usize,
    values: Values,
}

#[derive(Clone)]
enum Values {
    /// Stored plainly and in one piece, from this offset.
    Raw(u64),
    Pieces(Arc<Pieces>),
}

impl Page {
    pub(super) fn colours(&self) -> usize {
        self.labels.find('s').map_or(1, |axis| self.shape[axis])
    }

    pub(super) fn raw_offset(&self) -> Option<u64> {
        match self.values {
            Values::Raw(offset) => Some(offset),
            Values::Pieces(_) => None,
        }
    }

    pub(super) fn locate(&self, error: Error) -> Error {
        error.at(format!("page {}", self.number))
    }

    pub(in crate::stack) fn check_matches(&self, first: &Self, first_name: &str) -> Result<()> {
        ensure!(
            (&self.shape, self.labels) == (&first.shape, first.labels)
                && self.dtype.native() == first.dtype.native(),
            "this frame is {:?} of {}, but {first_name} is {:?} of {}; all frames must have the \
             same size and type",
            self.shape,
            self.dtype,
            first.shape,
            first.dtype
        );
        Ok(())
    }

    /// The values, in this machine's byte order.
    pub(in crate::stack) fn decode(&self, input: &Shared) -> Result<Vec<u8>> {
        let size = self.dtype.size_of(&self.shape);
        let bytes = match &self.values {
            _ if size > spool::MAX_PIECE_BYTES => {
                Err(invalid!("{size} bytes are past the limit of 1 GiB a page"))
            }
            Values::Raw(offset) => input.get(*offset, size).map(|mut bytes| {
                self.dtype.make_native(&mut bytes);
                bytes
            }),
            Values::Pieces(pieces) => pieces.decode(input, self.dtype),
        };
        bytes.map_err(|error| self.locate(error))
    }
}

/// A page for each directory, or `None` for a thumbnail or a pyramid's level. The first is a page.
pub(in crate::stack) fn read_pages(input: &Shared) -> Result<Vec<Option<Page>>> {
    let mut tags = Tags {
        decoder: Decoder::new(BufReader::with_capacity(1024, input.clone()))?,
        file_bytes: input.bytes,
        pieces: 0,
    };
    let mut first = tags.page(1).map_err(|error| error.at("page 1"))?;
    first.pixel_size = tags.pixel_size();
    let mut pages = vec![Some(first)];
    while tags.decoder.more_images() {
        let number = pages.len() + 1;
        ensure!(
            number <= MAX_PAGES,
            "the file has more pages than the limit of {MAX_PAGES}"
        );
        let mut next = || {
            tags.decoder.next_image()?;
            let is_full = tags.number(Tag::NewSubfileType, 0)? & 1 == 0;
            is_full.then(|| tags.page(number)).transpose()
        };
        pages.push(next().map_err(|error| error.at(format!("page {number}")))?);
    }
    Ok(pages)
}

/// The tags of the current directory.
struct Tags {
    decoder: Decoder<BufReader<Shared>>,
    file_bytes: u64,
    /// The strips and tiles so far.
    pieces: u64,
}

impl Tags {
    /// The first number of a tag.
    fn number(&mut self, tag: Tag, default: u64) -> Result<u64> {
        let values = self.decoder.find_tag_unsigned_vec(tag)?;
        Ok(values
            .and_then(|values| values.first().copied())
            .unwrap_or(default))
    }

    fn pixel_size(&mut self) -> Option<[f64; 2]> {
        let mut side = |tag| match self.decoder.find_tag(tag).ok()?? {
            Value::Rational(pixels, units) => Some(f64::from(units) / f64::from(pixels)),
            _ => None,
        };
        Some([side(Tag::YResolution)?, side(Tag::XResolution)?])
    }

    fn dtype(&mut self, bits: usize) -> Result<Dtype> {
        let kind = match self.number(Tag::SampleFormat, 1)? {
            1 => Kind::Unsigned,
            2 => Kind::Signed,
            3 => Kind::Float,
            other => return Err(invalid!("the sample format {other} is not a real number")),
        };
        ensure!(
            bits.is_multiple_of(8) || kind == Kind::Unsigned && bits < 16,
            "{bits}-bit samples of this kind are not supported; save them as 16-bit"
        );
        let is_big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let bytes = if bits.is_multiple_of(8) { bits / 8 } else { 2 };
        Dtype::new(kind, bytes, is_big_endian)
    }

    /// The grey level of each index, if those are not the counts themselves.
    ///
    /// A palette is usually a display's colour table over the counts. But a picture editor lists
    /// only the greys that occur, in any order.
    fn greys(&mut self) -> Result<Option<Vec<u8>>> {
        let colours = self.decoder.find_tag_unsigned_vec::<u16>(Tag::ColorMap)?;
        let Some(colours) = colours.filter(|colours| colours.len() == 3 * 256) else {
            return Ok(None);
        };
        // Some programs write the table in 8 bits.
        let shift = if colours.iter().any(|&level| level > 255) {
            8
        } else {
            0
        };
        let greys: Vec<u8> = colours[..256]
            .iter()
            .map(|level| (level >> shift) as u8)
            .collect();
        let is_grey = colours[..512] == colours[256..];
        let is_ramp = greys.iter().copied().eq(0..=255) || greys.iter().copied().rev().eq(0..=255);
        Ok((is_grey && !is_ramp).then_some(greys))
    }

    fn page(&mut self, number: usize) -> Result<Page> {
        let (cols, rows) = self.decoder.dimensions()?;
        let (rows, cols) = (rows as usize, cols as usize);
        let (shape, labels, planes, colours) = match self.number(Tag::SamplesPerPixel, 1)? as usize
        {
            1 => (vec![rows, cols], "yx", 1, 1),
            planes if self.number(Tag::PlanarConfiguration, 1)? == 2 => {
                (vec![planes, rows, cols], "syx", planes, 1)
            }
            colours => (vec![rows, cols, colours], "yxs", 1, colours),
        };
        let bits = self.number(Tag::BitsPerSample, 1)? as usize;
        let dtype = self.dtype(bits)?;
        spool::check_claim(dtype, &shape, self.file_bytes)?;

        let is_striped = self.decoder.get_chunk_type() == ChunkType::Strip;
        let (starts, sizes) = if is_striped {
            (Tag::StripOffsets, Tag::StripByteCounts)
        } else {
            (Tag::TileOffsets, Tag::TileByteCounts)
        };
        let starts = self.decoder.get_tag_u64_vec(starts)?.into_iter();
        let sizes = self.decoder.get_tag_u64_vec(sizes)?;
        let spans: Vec<_> = (starts.zip(sizes).map(|(at, n)| at..at.saturating_add(n))).collect();
        // Directories that all point to one long list would fill the memory.
        self.pieces += spans.len() as u64;
        ensure!(
            spans.iter().all(|span| span.end <= self.file_bytes) && self.pieces <= self.file_bytes,
            "its data lie past the end: the file is cut short; copy or save it again"
        );
        let (width, height) = self.decoder.chunk_dimensions();
        let photometric = self.number(Tag::PhotometricInterpretation, 1)?;
        let pieces = Pieces {
            image: [planes, rows, cols, colours],
            height: if is_striped {
                rows.min(height as usize)
            } else {
                height as usize
            },
            width: width as usize,
            bits,
            compression: self.number(Tag::Compression, 1)?,
            predictor: self.number(Tag::Predictor, 1)?,
            greys: if photometric == PALETTE && bits == 8 {
                self.greys()?
            } else {
                None
            },
            is_subsampled: photometric == LUMA_AND_CHROMA,
            is_bit_reversed: self.number(Tag::FillOrder, 1)? == 2,
            spans,
        };
        let values = match pieces.raw_offset(dtype).filter(|_| is_striped) {
            Some(offset) => Values::Raw(offset),
            None => Values::Pieces(Arc::new(pieces)),
        };
        Ok(Page {
            shape,
            labels,
            dtype,
            pixel_size: None,
            number,
            values,
        })
    }
}

impl From<TiffError> for Error {
    fn from(error: TiffError) -> Self {
        match error {
            TiffError::IoError(error) => error.into(),
            TiffError::UnsupportedError(error) => {
                invalid!("{error}; save the stack in grey, with LZW, deflate or no compression")
            }
            other => invalid!("the file is damaged or cut short ({other}); copy or save it again"),
        }
    }
}
