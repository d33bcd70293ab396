//! Turns a cube over on disk: pixels in, planes out.

use super::Planes;
use crate::error::ensure;
use crate::spool::Spool;
use crate::stack::{Input, Stack};
use crate::{PixelSize, Result};
use std::io::SeekFrom;

/// How many values are turned over in memory at once.
const BLOCK_VALUES: usize = if cfg!(test) { 64 } else { 1 << 23 };

/// Takes the pixels of a cube in any order. Those that never come are zero.
pub struct Gatherer {
    planes: Planes,
    rows: usize,
    cols: usize,
    /// The place in the image of every pixel so far.
    places: Vec<u32>,
    /// The pixels since the last block was written, each with all its planes.
    pending: Vec<f32>,
    spool: Spool,
}

/// A whole cube, ready to be written in any format.
pub struct Volume {
    pub(super) planes: Planes,
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) pixel_size: Option<PixelSize>,
    places: Vec<u32>,
    /// Blocks of pixels, each plane by plane.
    blocks: Box<dyn Input>,
}

fn block_pixels(planes: &Planes) -> usize {
    /// With a few dozen planes, so many pixels stay in the cache, and a plane's share is still a long read.
    const MOST_PIXELS: usize = 1 << 13;
    (BLOCK_VALUES / planes.count()).clamp(1, MOST_PIXELS)
}

impl Gatherer {
    /// An empty cube.
    pub fn new(planes: Planes, rows: usize, cols: usize) -> Result<Self> {
        ensure!(
            planes.count() > 0 && (1..=Stack::MAX_PIXELS).contains(&rows.saturating_mul(cols)),
            "{} planes of {rows} × {cols} pixels are empty or past the limit of {} pixels",
            planes.count(),
            Stack::MAX_PIXELS
        );
        let spool = Spool::new()?;
        Ok(Self {
            planes,
            rows,
            cols,
            places: Vec::new(),
            pending: Vec::new(),
            spool,
        })
    }

    /// Adds one pixel, with a value for each plane.
    pub fn put(&mut self, row: usize, col: usize, values: &[f32]) -> Result<()> {
        ensure!(
            row < self.rows && col < self.cols && values.len() == self.planes.count(),
            "pixel ({row}, {col}) with {} values does not fit the cube",
            values.len()
        );
        self.places.push((row * self.cols + col) as u32);
        self.pending.extend_from_slice(values);
        if self.places.len().is_multiple_of(block_pixels(&self.planes)) {
            self.write_block()?;
        }
        Ok(())
    }

    /// Ends the gathering.
    pub fn finish(mut self) -> Result<Volume> {
        self.write_block()?;
        let Self {
            planes,
            rows,
            cols,
            places,
            spool,
            ..
        } = self;
        Ok(Volume {
            planes,
            rows,
            cols,
            pixel_size: None,
            places,
            blocks: spool.finish()?,
        })
    }

    fn write_block(&mut self) -> Result<()> {
        let planes = self.planes.count();
        for plane in 0..planes {
            let values: Vec<f32> = self
                .pending
                .chunks(planes)
                .map(|pixel| pixel[plane])
                .collect();
            self.spool.append(bytemuck::cast_slice(&values))?;
        }
        self.pending.clear();
        Ok(())
    }
}

impl Volume {
    /// Sets the size of a pixel, which each format that has a place for it then states.
    pub fn set_pixel_size(&mut self, size: Option<PixelSize>) {
        self.pixel_size = size;
    }

    /// One plane, row by row.
    pub(super) fn plane(&mut self, plane: usize) -> Result<Vec<f32>> {
        let mut image = vec![0.0; self.rows * self.cols];
        let mut start = 0;
        for places in self.places.chunks(block_pixels(&self.planes)) {
            let mut values = vec![0f32; places.len()];
            self.blocks
                .seek(SeekFrom::Start(4 * (start + plane * places.len()) as u64))?;
            self.blocks
                .read_exact(bytemuck::cast_slice_mut(&mut values))?;
            for (&place, value) in places.iter().zip(values) {
                image[place as usize] = value;
            }
            start += self.planes.count() * places.len();
        }
        Ok(image)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pixels_of_several_blocks_reach_their_places() {
        let count = BLOCK_VALUES / 2;
        let mut gatherer = Gatherer::new(Planes::Bins(vec![0.0; count]), 2, 2).unwrap();
        assert_eq!(block_pixels(&gatherer.planes), 2);
        for (row, col) in [(1, 1), (0, 0), (1, 0)] {
            let mut values = vec![0.0; count];
            values[count - 2] = (1 + 2 * row + col) as f32;
            gatherer.put(row, col, &values).unwrap();
        }
        assert_eq!(
            gatherer.finish().unwrap().plane(count - 2).unwrap(),
            [1.0, 0.0, 3.0, 4.0]
        );
    }
}
