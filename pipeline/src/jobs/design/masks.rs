//! A structured pattern as a stack of binary masks.

use super::{Blocks, PatternFile};
use crate::error::ensure;
use crate::ledger::{Draft, Sink};
use crate::{Error, Location, Result};

const MAX_BYTES: usize = 1 << 32;

impl PatternFile {
    /// What is lit together: the blocks, or else single pixels.
    fn squares(&self) -> Option<Blocks> {
        let pixels = self.shape.map(|image| Blocks { side_px: 1, image });
        self.blocks.or(pixels)
    }

    /// Fails if [`write_masks`](Self::write_masks) would refuse this pattern for its size.
    pub fn check_masks(&self) -> Result<()> {
        let pixels = self.squares().map_or(0, |squares| squares.image.pixels());
        let frames = self.frames.len();
        ensure!(
            frames.saturating_mul(pixels) <= MAX_BYTES,
            "{frames} masks of {pixels} pixels are past the limit of {MAX_BYTES} bytes"
        );
        Ok(())
    }

    /// Writes a `.npy` file of `(frame, row, col)` with 1 for a lit pixel, in place of any that is
    /// there. The pattern must know its shape.
    pub fn write_masks(&self, file: &Location) -> Result<()> {
        let identity = (&self.frames, self.squares());
        Draft::files(std::slice::from_ref(file), &identity, true, |draft| {
            draft.stream(file, |sink| self.stream_masks(sink))
        })
    }

    /// The content of that file.
    #[doc(hidden)]
    pub fn stream_masks(&self, sink: &mut Sink) -> Result<()> {
        self.check_masks().map_err(|error| error.at(sink.file()))?;
        let squares = self
            .squares()
            .ok_or_else(|| Error::Input("masks need the size of the image".into()))?;
        let shape = squares.image;
        sink.append(&fti_formats::npy::header_bytes(
            "|u1",
            &[self.frames.len(), shape.rows, shape.cols],
        ))?;
        for frame in &self.frames {
            let mut mask = vec![u8::from(frame.lit.is_none()); shape.pixels()];
            for &(row, col) in frame.lit.iter().flatten() {
                ensure!(
                    squares.shape().window().contains(row, col),
                    "pixel ({row}, {col}) is outside the image"
                );
                let [rows, cols] = squares.pixels((row, col));
                rows.for_each(|row| mask[row * shape.cols..][cols.clone()].fill(1));
            }
            sink.append(&mask)?;
        }
        Ok(())
    }
}
