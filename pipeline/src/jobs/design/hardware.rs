//! A pattern in an instrument's own terms: a stage's readings, and masks in blocks of pixels.

use super::PatternFile;
use crate::error::ensure;
use crate::instrument::read_wavelength_table;
use crate::{Location, Result};
use fti_operators::acquisition::Shape;

/// The most pixels that the blocks of a file may light. Each takes 20 bytes while it is read.
const MAX_LIT_PIXELS: usize = 1 << 27;

/// How a stage's reading follows from an OPD index.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// The reading at index 0.
    pub zero_mm: f64,
    /// The travel from one index to the next.
    pub step_mm: f64,
}

impl Stage {
    /// A stage that changes the OPD by `opd_per_travel` times its own way.
    pub fn new(zero_mm: f64, opd_step_nm: f64, opd_per_travel: f64) -> Self {
        Self {
            zero_mm,
            step_mm: 1e-6 * opd_step_nm / opd_per_travel,
        }
    }

    /// That ratio for a birefringent wedge, from its table of wavelengths. As in the import, a step is
    /// half a fringe of the shortest wavelength that the grid resolves.
    pub fn wedge_opd_per_travel(table: &Location, opd_step_nm: f64) -> Result<f64> {
        let nm = 2.0 * opd_step_nm;
        Ok(1e-6 * nm * read_wavelength_table(table)?.fringes_per_mm(nm))
    }

    /// The reading at an index, to a picometre, which keeps rounding out of the file.
    pub(super) fn position_mm(self, opd_index: i32) -> f64 {
        ((self.zero_mm + self.step_mm * f64::from(opd_index)) * 1e9).round() / 1e9
    }
}

/// Squares of a camera's pixels that are lit together. Those at the bottom and the right may be cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blocks {
    /// The side of a square.
    pub side_px: usize,
    /// The camera's frame.
    pub image: Shape,
}

impl Blocks {
    /// The longest side of a camera's frame.
    pub const MAX_SIDE_PX: usize = 1 << 16;

    /// The squares that cover an image.
    pub fn new(side_px: usize, image: Shape) -> Result<Self> {
        let sides = 1..=Self::MAX_SIDE_PX;
        ensure!(
            [side_px, image.rows, image.cols]
                .iter()
                .all(|side| sides.contains(side)),
            "blocks of {side_px} pixels in an image of {} × {} are outside the limits of 1 to {} a side",
            image.rows,
            image.cols,
            Self::MAX_SIDE_PX
        );
        Ok(Self { side_px, image })
    }

    /// How many there are down and across.
    pub fn shape(self) -> Shape {
        self.image.window().tiles(self.side_px)
    }

    /// The rows and the columns of one.
    pub(super) fn pixels(self, (row, col): (u32, u32)) -> [std::ops::Range<usize>; 2] {
        [(row, self.image.rows), (col, self.image.cols)].map(|(block, len)| {
            let start = block as usize * self.side_px;
            start..len.min(start + self.side_px)
        })
    }
}

impl PatternFile {
    /// Fails if the pattern has blocks, and they light more pixels than can be read back.
    pub fn check_blocks(&self) -> Result<()> {
        let Some(blocks) = self.blocks else {
            return Ok(());
        };
        let mut pixels = 0;
        for &(row, col) in self
            .frames
            .iter()
            .flat_map(|frame| frame.lit.iter().flatten())
        {
            ensure!(
                blocks.shape().window().contains(row, col),
                "it lights block ({row}, {col}), outside the image; with block_px, row and col count blocks"
            );
            pixels += blocks
                .pixels((row, col))
                .map(|axis| axis.len())
                .iter()
                .product::<usize>();
        }
        ensure!(
            pixels <= MAX_LIT_PIXELS,
            "the blocks light {pixels} pixels in all, past the limit of {MAX_LIT_PIXELS}; take fewer frames, or bin the camera's pixels"
        );
        Ok(())
    }

    /// The same pattern with each pixel of its blocks listed.
    pub(super) fn in_pixels(mut self) -> Result<Self> {
        self.check_blocks()?;
        let Some(blocks) = self.blocks.take() else {
            return Ok(self);
        };
        for lit in self
            .frames
            .iter_mut()
            .filter_map(|frame| frame.lit.as_mut())
        {
            let mut pixels = Vec::new();
            for line in lit.chunk_by(|a, b| a.0 == b.0) {
                let [rows, _] = blocks.pixels(line[0]);
                let cols = line
                    .iter()
                    .flat_map(|&block| blocks.pixels(block)[1].clone());
                for row in rows {
                    pixels.extend(cols.clone().map(|col| (row as u32, col as u32)));
                }
            }
            *lit = pixels;
        }
        self.shape = Some(blocks.image);
        Ok(self)
    }
}
