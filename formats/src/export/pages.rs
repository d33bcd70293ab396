//! The head of a TIFF that has all its directories first, and its pages end to end after them.
//!
//! Such a file can be written to a stream or filled in any order, and read as one mapped array.

use crate::{Error, Result};
use std::io::Cursor;
use tiff::TiffResult;
use tiff::encoder::{TiffEncoder, TiffKind, TiffKindBig, TiffKindStandard};
use tiff::tags::{CompressionMethod, PhotometricInterpretation, SampleFormat, Tag};

/// Uncompressed grey pages of one size.
pub(super) struct Pages {
    pub(super) count: usize,
    pub(super) rows: usize,
    pub(super) cols: usize,
    /// Whether they hold `f32`, and not `u16`.
    pub(super) is_float: bool,
    pub(super) description: String,
}

impl Pages {
    /// All that stands before the first page. It is that of a BigTIFF if the file passes 4 GiB.
    pub(super) fn head(&self) -> Result<Vec<u8>> {
        // A directory's length does not depend on the offsets in it, so a first try measures them.
        let head = |write: fn(&Self, u64) -> TiffResult<Vec<u8>>| {
            write(self, write(self, 0)?.len() as u64)
        };
        let data_bytes = self.count as u64 * self.page_bytes();
        let head = match head(Self::directories::<TiffKindStandard>) {
            Ok(small) if small.len() as u64 + data_bytes <= u32::MAX.into() => Ok(small),
            _ => head(Self::directories::<TiffKindBig>),
        };
        head.map_err(|error| Error::Io(std::io::Error::other(error)))
    }

    fn value_bytes(&self) -> u16 {
        if self.is_float { 4 } else { 2 }
    }

    pub(super) fn page_bytes(&self) -> u64 {
        u64::from(self.value_bytes()) * self.rows as u64 * self.cols as u64
    }

    /// The head, if the first page starts at `data_start`.
    pub(super) fn directories<K: TiffKind>(&self, data_start: u64) -> TiffResult<Vec<u8>> {
        /// Pages start on a page of the system's cache, which is then filled without being read.
        const ALIGNMENT: usize = 4096;
        let mut bytes = Cursor::new(Vec::new());
        let mut encoder = TiffEncoder::<_, K>::new_generic(&mut bytes)?;
        for number in 0..self.count as u64 {
            let mut page = encoder.image_directory()?;
            if number == 0 {
                page.write_tag(Tag::ImageDescription, self.description.as_str())?;
            }
            page.write_tag(Tag::ImageWidth, self.cols as u32)?;
            page.write_tag(Tag::ImageLength, self.rows as u32)?;
            page.write_tag(Tag::RowsPerStrip, self.rows as u32)?;
            page.write_tag(Tag::BitsPerSample, 8 * self.value_bytes())?;
            page.write_tag(Tag::SamplesPerPixel, 1u16)?;
            if self.is_float {
                page.write_tag(Tag::SampleFormat, SampleFormat::IEEEFP.to_u16())?;
            }
            page.write_tag(Tag::Compression, CompressionMethod::None.to_u16())?;
            let grey = PhotometricInterpretation::BlackIsZero.to_u16();
            page.write_tag(Tag::PhotometricInterpretation, grey)?;
            let start = data_start + number * self.page_bytes();
            page.write_tag(Tag::StripOffsets, K::convert_offset(start)?)?;
            page.write_tag(Tag::StripByteCounts, K::convert_offset(self.page_bytes())?)?;
            page.finish()?;
        }
        let mut bytes = bytes.into_inner();
        bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
        Ok(bytes)
    }
}
