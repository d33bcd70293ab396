//! A structured pattern as a stack of binary masks.

use super::PatternFile;
use crate::error::ensure;
use crate::ledger::{Draft, Sink};
use crate::{Error, Location, Result};
use fti_operators::acquisition::Shape;

const MAX_BYTES: usize = 1 << 32;

impl PatternFile {
    /// Fails if [`write_masks`](Self::write_masks) would refuse this pattern for its size.
    pub fn check_masks(&self) -> Result<()> {
        let (frames, pixels) = (self.frames.len(), self.shape.map_or(0, Shape::pixels));
        ensure!(
            frames.saturating_mul(pixels) <= MAX_BYTES,
            "{frames} masks of {pixels} pixels are past the limit of {MAX_BYTES} bytes"
        );
        Ok(())
    }

    /// Writes a `.npy` file of `(frame, row, col)` with 1 for a lit pixel, in place of any that is
    /// there. The pattern must know its shape.
    pub fn write_masks(&self, file: &Location) -> Result<()> {
        let identity = (&self.frames, self.shape);
        Draft::files(std::slice::from_ref(file), &identity, true, |draft| {
            draft.stream(file, |sink| self.stream_masks(sink))
        })
    }

    /// The content of that file.
    #[doc(hidden)]
    pub fn stream_masks(&self, sink: &mut Sink) -> Result<()> {
        self.check_masks().map_err(|error| error.at(sink.file()))?;
        let shape = self
            .shape
            .ok_or_else(|| Error::Input("masks need the size of the image".into()))?;
        sink.append(&fti_formats::npy::header_bytes(
            "|u1",
            &[self.frames.len(), shape.rows, shape.cols],
        ))?;
        for frame in &self.frames {
            let mut mask = vec![u8::from(frame.lit.is_none()); shape.pixels()];
            for &(row, col) in frame.lit.iter().flatten() {
                ensure!(
                    shape.window().contains(row, col),
                    "pixel ({row}, {col}) is outside the image"
                );
                mask[row as usize * shape.cols + col as usize] = 1;
            }
            sink.append(&mask)?;
        }
        Ok(())
    }
}
