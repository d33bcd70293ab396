//! Puts a page together from its strips or tiles (TIFF 6.0, and Adobe's Technical Note 3).
//!
//! The `tiff` crate's decoder makes pictures: it inverts some pages, and refuses palettes and
//! packed bits. We need the counts as they were stored.

use crate::dtype::Dtype;
use crate::error::{ensure, invalid};
use crate::stack::shared::Shared;
use crate::{Result, codec, spool};
use std::ops::Range;

const PLAIN: u64 = 1;
const DIFFERENCES: u64 = 2;
const FLOAT_DIFFERENCES: u64 = 3;

pub(super) struct Pieces {
    /// Planes of colour, rows, columns, and colours within a pixel.
    pub(super) image: [usize; 4],
    /// Of one piece, in pixels.
    pub(super) height: usize,
    pub(super) width: usize,
    pub(super) bits: usize,
    pub(super) compression: u64,
    pub(super) predictor: u64,
    /// What each index of a palette stands for.
    pub(super) greys: Option<Vec<u8>>,
    pub(super) is_subsampled: bool,
    pub(super) is_bit_reversed: bool,
    /// Where each piece lies, plane by plane and row by row.
    pub(super) spans: Vec<Range<u64>>,
}

type Expand = fn(&[u8], usize) -> Result<Vec<u8>>;

impl Pieces {
    /// Where strips start that hold the values as they are, with no gap between them.
    pub(super) fn raw_offset(&self, dtype: Dtype) -> Option<u64> {
        let (start, end) = (self.spans.first()?.start, self.spans.last()?.end);
        let is_raw = (self.compression, self.predictor) == (PLAIN, PLAIN)
            && self.bits == 8 * dtype.bytes()
            && self.greys.is_none()
            && self
                .spans
                .windows(2)
                .all(|pair| pair[0].end == pair[1].start)
            && end - start >= dtype.size_of(&self.image);
        is_raw.then_some(start)
    }

    fn expander(&self) -> Result<Expand> {
        let name = match self.compression {
            PLAIN => return Ok(|bytes, _| Ok(bytes.to_vec())),
            5 => return Ok(codec::lzw),
            8 | 32946 => return Ok(codec::zlib),
            32773 => return Ok(codec::pack_bits),
            34926 | 50000 => return Ok(codec::zstd),
            2..=4 => "fax",
            6 | 7 | 34892 => "JPEG",
            33003..=33005 | 34712 => "JPEG 2000",
            22610 | 34934 => "JPEG XR",
            50002 | 52546 => "JPEG XL",
            34887 => "LERC",
            34925 => "LZMA",
            34927 | 50001 => "WebP",
            _ => "this",
        };
        Err(invalid!(
            "{name} compression ({}) is not supported; save the stack with deflate, Zstandard, LZW \
             or no compression",
            self.compression
        ))
    }

    /// The values, in this machine's byte order.
    pub(super) fn decode(&self, input: &Shared, dtype: Dtype) -> Result<Vec<u8>> {
        let (expand, [planes, rows, cols, colours]) = (self.expander()?, self.image);
        ensure!(
            !self.is_subsampled && !self.is_bit_reversed,
            "YCbCr and the reversed order of bits are not supported; save the stack in grey"
        );
        let piece = [self.height, self.width, colours];
        spool::check_claim(
            dtype,
            &[&[self.spans.len()], &piece[..]].concat(),
            input.bytes,
        )?;
        let (down, across) = (rows.div_ceil(self.height), cols.div_ceil(self.width));
        ensure!(
            self.spans.len() == planes * down * across
                && dtype.size_of(&piece) <= spool::MAX_PIECE_BYTES,
            "the file is damaged: its strips or tiles do not fit the page"
        );
        let (pixel_bytes, stored_line) = (
            colours * dtype.bytes(),
            (self.width * colours * self.bits).div_ceil(8),
        );
        let mut page = vec![0; dtype.size_of(&self.image) as usize];
        for (number, span) in self.spans.iter().enumerate() {
            let (band, left) = (number / across, number % across * self.width);
            let (plane, top) = (band / down, band % down * self.height);
            let height = self.height.min(rows - top);
            let stored = input.get(span.start, span.end - span.start)?;
            let mut lines = expand(&stored, self.height * stored_line)?;
            if lines.len() < height * stored_line {
                return Err(codec::damaged("a strip or tile ends early"));
            }
            let kept = self.width.min(cols - left) * pixel_bytes;
            for (row, line) in (top..top + height).zip(lines.chunks_mut(stored_line)) {
                let start = ((plane * rows + row) * cols + left) * pixel_bytes;
                self.restore(line, dtype, &mut page[start..start + kept]);
            }
        }
        if let Some(greys) = &self.greys {
            page.iter_mut()
                .for_each(|index| *index = greys[usize::from(*index)]);
        }
        Ok(page)
    }

    /// Fills `values` from the start of one stored line.
    fn restore(&self, line: &mut [u8], dtype: Dtype, values: &mut [u8]) {
        let (width, colours) = (dtype.bytes(), self.image[3]);
        macro_rules! add_up {
            ($bytes:expr, $type:ty) => {{
                let words = $bytes.as_chunks_mut().0;
                for at in colours..words.len() {
                    let before = <$type>::from_ne_bytes(words[at - colours]);
                    words[at] = before
                        .wrapping_add(<$type>::from_ne_bytes(words[at]))
                        .to_ne_bytes();
                }
            }};
        }
        if self.bits != 8 * width {
            // The bits follow each other from the highest on, whatever the file's byte order.
            for (at, value) in values.chunks_exact_mut(2).enumerate() {
                let (byte, bit) = (at * self.bits / 8, at * self.bits % 8);
                let next = |step| line.get(byte + step).copied().unwrap_or(0);
                let word = u32::from_be_bytes([next(0), next(1), next(2), 0]);
                value.copy_from_slice(&((word << bit >> (32 - self.bits)) as u16).to_ne_bytes());
            }
        } else if self.predictor == FLOAT_DIFFERENCES {
            // The line holds differences of bytes: the highest of all numbers, then the next.
            add_up!(line, u8);
            values.copy_from_slice(&codec::unshuffle(line, width)[..values.len()]);
            if cfg!(target_endian = "little") {
                values.chunks_exact_mut(width).for_each(<[u8]>::reverse);
            }
        } else {
            values.copy_from_slice(&line[..values.len()]);
            dtype.make_native(values);
        }
        match width {
            _ if self.predictor != DIFFERENCES => {}
            1 => add_up!(values, u8),
            2 => add_up!(values, u16),
            4 => add_up!(values, u32),
            _ => add_up!(values, u64),
        }
    }
}
