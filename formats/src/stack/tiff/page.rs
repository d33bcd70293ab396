//! Walks the pages of a TIFF file, and decodes them.

use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::spool;
use crate::stack::Input;
use crate::stack::shared::Shared;
use crate::{Error, Result, text};
use std::io::{BufReader, Read, Seek, SeekFrom};
use tiff::TiffError;
use tiff::decoder::{ChunkType, Decoder, Limits};
use tiff::tags::{ByteOrder, Tag};

/// The layout of one page.
#[derive(Debug, Clone)]
pub(in crate::stack) struct Page {
    /// In the order of storage, with one letter of `labels` for each axis.
    pub(in crate::stack) shape: Vec<usize>,
    pub(in crate::stack) labels: &'static str,
    pub(in crate::stack) dtype: Dtype,
    /// Where the values start, if they are stored plainly and in one piece.
    pub(super) raw_offset: Option<u64>,
    is_inverted: bool,
}

impl Page {
    pub(super) fn colours(&self) -> usize {
        self.labels.find('s').map_or(1, |axis| self.shape[axis])
    }

    pub(in crate::stack) fn check_matches(&self, first: &Self, first_name: &str) -> Result<()> {
        let kind = |page: &Self| (page.shape.clone(), page.labels, page.dtype.native());
        ensure!(
            kind(self) == kind(first),
            "this frame is {:?} of {}, but {first_name} is {:?} of {}; all frames must have the \
             same size and type",
            self.shape,
            self.dtype,
            first.shape,
            first.dtype
        );
        Ok(())
    }
}

/// A cursor over the pages. Thumbnails and pyramid levels are passed over.
pub(in crate::stack) struct Pages {
    decoder: Decoder<BufReader<Shared>>,
    file_bytes: u64,
    number: usize,
}

impl Pages {
    const MAX_DESCRIPTION_BYTES: u64 = 1 << 24;

    pub(in crate::stack) fn new(mut input: Box<dyn Input>, file_bytes: u64) -> Result<Self> {
        input.rewind()?;
        let mut limits = Limits::default();
        limits.decoding_buffer_size = spool::MAX_PIECE_BYTES as usize;
        limits.intermediate_buffer_size = spool::MAX_PIECE_BYTES as usize;
        let decoder = Decoder::new(BufReader::with_capacity(1024, Shared::new(input)))?;
        Ok(Self {
            decoder: decoder.with_limits(limits),
            file_bytes,
            number: 1,
        })
    }

    pub(super) fn into_input(mut self) -> Box<dyn Input> {
        Box::new(self.decoder.inner().get_ref().clone())
    }

    /// Moves to the next page, if there is one.
    pub(in crate::stack) fn advance(&mut self) -> Result<bool> {
        while self.decoder.more_images() {
            self.number += 1;
            self.decoder
                .next_image()
                .map_err(|error| self.locate(error.into()))?;
            if self.tag(Tag::NewSubfileType, 0)? & 1 == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The same error with the page in front of its text.
    pub(super) fn locate(&self, error: Error) -> Error {
        match error {
            Error::Invalid(text) => invalid!("page {}: {text}", self.number),
            other => other,
        }
    }

    /// The start of the current page's description.
    pub(super) fn description(&mut self) -> Result<String> {
        let mut directory = self.decoder.image_ifd();
        let length = directory
            .find_entry(Tag::ImageDescription)
            .map_or(0, |entry| entry.count());
        let mut bytes = vec![0; length.min(Self::MAX_DESCRIPTION_BYTES) as usize];
        directory.find_tag_bytes(Tag::ImageDescription, &mut bytes, 0)?;
        Ok(text::decode(
            bytes.split(|&byte| byte == 0).next().unwrap_or_default(),
        ))
    }

    pub(in crate::stack) fn describe(&mut self) -> Result<Page> {
        self.read_tags().map_err(|error| self.locate(error))
    }

    fn read_tags(&mut self) -> Result<Page> {
        let (cols, rows) = self.decoder.dimensions()?;
        let (rows, cols) = (rows as usize, cols as usize);
        let (shape, labels) = match self.tag(Tag::SamplesPerPixel, 1)? as usize {
            1 => (vec![rows, cols], "yx"),
            colours if self.tag(Tag::PlanarConfiguration, 1)? == 2 => {
                (vec![colours, rows, cols], "syx")
            }
            colours => (vec![rows, cols, colours], "yxs"),
        };
        let kind = match self.tag(Tag::SampleFormat, 1)? {
            1 => Kind::Unsigned,
            2 => Kind::Signed,
            3 => Kind::Float,
            other => return Err(invalid!("the sample format {other} is not a real number")),
        };
        let bits = self.tag(Tag::BitsPerSample, 1)?;
        ensure!(
            bits % 8 == 0,
            "{bits}-bit samples are not supported; save them as 16-bit"
        );
        let is_big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let dtype = Dtype::new(kind, bits as usize / 8, is_big_endian)?;
        spool::check_claim(dtype, &shape, self.file_bytes)?;

        let is_striped = self.decoder.get_chunk_type() == ChunkType::Strip;
        let (starts, sizes) = if is_striped {
            (Tag::StripOffsets, Tag::StripByteCounts)
        } else {
            (Tag::TileOffsets, Tag::TileByteCounts)
        };
        let starts = self.decoder.get_tag_u64_vec(starts)?;
        let sizes = self.decoder.get_tag_u64_vec(sizes)?;
        let ends: Vec<u64> = starts
            .iter()
            .zip(sizes)
            .map(|(at, n)| at.saturating_add(n))
            .collect();
        ensure!(
            ends.iter().all(|&end| end <= self.file_bytes),
            "its data lie past the end: the file is cut short; copy or save it again"
        );
        let is_raw = is_striped
            && self.tag(Tag::Compression, 1)? == 1
            && self.tag(Tag::Predictor, 1)? == 1
            && starts
                .iter()
                .skip(1)
                .zip(&ends)
                .all(|(start, end)| start == end);
        let is_whole = |start: &u64| {
            ends.last()
                .is_some_and(|end| end - start >= dtype.size_of(&shape))
        };
        let raw_offset = starts
            .first()
            .copied()
            .filter(|start| is_raw && is_whole(start));
        let is_inverted = self.tag(Tag::PhotometricInterpretation, 1)? == 0;
        ensure!(
            raw_offset.is_some() || !is_inverted || kind == Kind::Unsigned,
            "compressed {dtype} with white as zero is not supported; save it with black as zero"
        );
        Ok(Page {
            shape,
            labels,
            dtype,
            raw_offset,
            is_inverted,
        })
    }

    /// The values of the current page, in this machine's byte order.
    pub(in crate::stack) fn decode(&mut self, page: &Page) -> Result<Vec<u8>> {
        self.read_values(page).map_err(|error| self.locate(error))
    }

    fn read_values(&mut self, page: &Page) -> Result<Vec<u8>> {
        let size = page.dtype.size_of(&page.shape);
        ensure!(
            size <= spool::MAX_PIECE_BYTES,
            "{size} bytes are past the limit of 1 GiB a page"
        );
        let mut bytes = vec![0; size as usize];
        if let Some(offset) = page.raw_offset {
            self.decoder.inner().seek(SeekFrom::Start(offset))?;
            self.decoder.inner().read_exact(&mut bytes)?;
            if page.dtype != page.dtype.native() {
                bytes
                    .chunks_exact_mut(page.dtype.bytes())
                    .for_each(<[u8]>::reverse);
            }
            return Ok(bytes);
        }
        let decoded = self.decoder.image_buffer_layout()?.complete_len;
        ensure!(
            decoded == bytes.len(),
            "this layout of colours is not supported"
        );
        self.decoder.read_image_bytes(&mut bytes)?;
        // The decoder turns such a page into a picture; we want the counts as they were stored.
        if page.is_inverted {
            bytes.iter_mut().for_each(|byte| *byte = !*byte);
        }
        Ok(bytes)
    }

    /// The first number of a tag.
    fn tag(&mut self, tag: Tag, default: u64) -> Result<u64> {
        let values = self.decoder.find_tag_unsigned_vec(tag)?;
        Ok(values
            .and_then(|values| values.first().copied())
            .unwrap_or(default))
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
