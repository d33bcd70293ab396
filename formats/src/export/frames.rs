//! A camera's 16-bit frames as OME-TIFF, made a part of the image at a time.
//!
//! The parts meet in a temporary file, which is then written to a stream.

use super::pages::Pages;
use crate::Result;
use crate::error::ensure;
use crate::spool::fault;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// A stack of frames that any thread may fill, in any order.
pub struct FrameStack {
    frames: usize,
    rows: usize,
    cols: usize,
    file: Mutex<File>,
}

impl FrameStack {
    /// The most counts: 128 GiB of them, which a store takes as one file.
    pub const MAX_COUNTS: u64 = 1 << 36;
    /// The most frames, whose directories are held in memory.
    pub const MAX_FRAMES: usize = 1 << 20;

    /// A stack of zeros.
    pub fn new(frames: usize, rows: usize, cols: usize) -> Result<Self> {
        let counts = (frames as u64).saturating_mul((rows as u64).saturating_mul(cols as u64));
        ensure!(
            (1..=Self::MAX_COUNTS).contains(&counts)
                && frames <= Self::MAX_FRAMES
                && u32::try_from(rows.max(cols)).is_ok(),
            "{frames} frames of {rows} × {cols} pixels are outside the limits of 1 to {} frames \
             and {} counts",
            Self::MAX_FRAMES,
            Self::MAX_COUNTS
        );
        let file = tempfile::tempfile().map_err(fault)?;
        file.set_len(2 * counts).map_err(fault)?;
        Ok(Self {
            frames,
            rows,
            cols,
            file: Mutex::new(file),
        })
    }

    /// Stores the counts `(frame, row, col)` of a rectangle.
    pub fn put(&self, rows: Range<usize>, cols: Range<usize>, counts: &[u16]) -> Result<()> {
        ensure!(
            rows.end <= self.rows
                && cols.end <= self.cols
                && !counts.is_empty()
                && counts.len() == self.frames * rows.len() * cols.len(),
            "{} counts do not fill the rows {rows:?} and columns {cols:?} of the stack",
            counts.len()
        );
        // Whole rows follow one another in the file, and go in one write.
        let run = if cols.len() == self.cols {
            rows.len()
        } else {
            1
        };
        let starts = (0..self.frames)
            .flat_map(|frame| rows.clone().step_by(run).map(move |row| (frame, row)));
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        for ((frame, row), counts) in starts.zip(counts.chunks(run * cols.len())) {
            let start = (frame * self.rows + row) as u64 * self.cols as u64 + cols.start as u64;
            file.seek(SeekFrom::Start(2 * start)).map_err(fault)?;
            file.write_all(bytemuck::cast_slice(counts))
                .map_err(fault)?;
        }
        Ok(())
    }

    /// Writes uncompressed pages, as BigTIFF if they pass 4 GiB.
    pub fn write_ome_tiff(self, mut sink: impl Write) -> Result<()> {
        sink.write_all(&self.pages().head()?)?;
        let mut file = (self.file.into_inner()).unwrap_or_else(PoisonError::into_inner);
        file.rewind()?;
        std::io::copy(
            &mut std::io::BufReader::with_capacity(1 << 20, file),
            &mut sink,
        )?;
        Ok(sink.flush()?)
    }

    fn pages(&self) -> Pages {
        Pages {
            count: self.frames,
            rows: self.rows,
            cols: self.cols,
            is_float: false,
            description: self.ome_xml(),
        }
    }

    fn ome_xml(&self) -> String {
        let (frames, rows, cols) = (self.frames, self.rows, self.cols);
        let big_endian = cfg!(target_endian = "big");
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="fti">
<Image ID="Image:0" Name="frames">
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" BigEndian="{big_endian}" SizeX="{cols}" SizeY="{rows}" SizeZ="{frames}" SizeC="1" SizeT="1">
<Channel ID="Channel:0:0" SamplesPerPixel="1"/><TiffData IFD="0" PlaneCount="{frames}"/></Pixels></Image></OME>"#
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Cursor;
    use tiff::encoder::TiffKindBig;

    #[test]
    fn parts_in_any_order_read_back_from_both_kinds_of_tiff() {
        let count = |frame: usize, row: usize, col: usize| (20_000 * frame + 10 * row + col) as u16;
        let stack = FrameStack::new(3, 4, 5).unwrap();
        for (rows, cols) in [(2..4, 3..5), (0..2, 0..5), (2..4, 0..3)] {
            let shape = (3, rows.len(), cols.len());
            let part = ndarray::Array3::from_shape_fn(shape, |(frame, row, col)| {
                count(frame, rows.start + row, cols.start + col)
            });
            stack.put(rows, cols, part.as_slice().unwrap()).unwrap();
        }
        assert!(stack.put(3..5, 0..1, &[0; 6]).is_err());
        let length = stack.pages().directories::<TiffKindBig>(0).unwrap().len();
        let mut big = stack
            .pages()
            .directories::<TiffKindBig>(length as u64)
            .unwrap();
        let mut small = Vec::new();
        stack.write_ome_tiff(&mut small).unwrap();
        big.extend_from_slice(&small[small.len() - 120..]);
        for file in [small, big] {
            let mut decoder = tiff::decoder::Decoder::new(Cursor::new(file)).unwrap();
            for frame in 0..3 {
                decoder.seek_to_image(frame).unwrap();
                let tiff::decoder::DecodingResult::U16(found) = decoder.read_image().unwrap()
                else {
                    panic!("not 16 bits");
                };
                assert!(
                    found
                        .into_iter()
                        .eq((0..20).map(|at| count(frame, at / 5, at % 5)))
                );
            }
        }
    }
}
