//! What the camera saw: the raw counts of a part of the image, in every exposure.

use super::Window;
use crate::Result;
use crate::error::ensure;

/// Raw counts as the camera stored them, with the saturated and the unlit ones.
#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    window: Window,
    counts: Vec<f32>,
    masks: Option<Vec<u8>>,
}

impl Recording {
    /// Counts indexed `(exposure, row, col)` over `window`, with NaN where there is none. Under SI,
    /// `masks` has the same order, with 1 where a pixel was meant to be lit and 0 elsewhere.
    pub fn new(window: Window, counts: Vec<f32>, masks: Option<Vec<u8>>) -> Result<Self> {
        let pixels = window.shape().pixels();
        ensure!(
            pixels > 0 && counts.len().is_multiple_of(pixels),
            "{} counts are no whole number of frames of {pixels} pixels",
            counts.len()
        );
        ensure!(
            masks
                .as_ref()
                .is_none_or(|masks| masks.len() == counts.len()),
            "the masks need one value for each of {} counts",
            counts.len()
        );
        Ok(Self {
            window,
            counts,
            masks,
        })
    }

    /// The same from counts indexed `(row, col, exposure)`. The masks keep their order.
    pub fn from_pixels(window: Window, counts: &[f32], masks: Option<Vec<u8>>) -> Result<Self> {
        /// So many pixels are turned over at once: they fill one cache line of a frame.
        const BUNDLE: usize = 16;
        let mut this = Self::new(window, vec![0.0; counts.len()], masks)?;
        let (pixels, exposures) = (this.window.shape().pixels(), this.exposures());
        for first in (0..pixels).step_by(BUNDLE) {
            for (exposure, frame) in this.counts.chunks_exact_mut(pixels).enumerate() {
                for pixel in first..pixels.min(first + BUNDLE) {
                    frame[pixel] = counts[pixel * exposures + exposure];
                }
            }
        }
        Ok(this)
    }

    /// The pixels that it covers.
    pub fn window(&self) -> &Window {
        &self.window
    }

    /// How many exposures it holds.
    pub fn exposures(&self) -> usize {
        self.counts.len() / self.window.shape().pixels()
    }

    /// All counts, indexed `(exposure, row, col)`.
    pub fn counts(&self) -> &[f32] {
        &self.counts
    }

    /// All masks in the same order, under SI.
    pub fn masks(&self) -> Option<&[u8]> {
        self.masks.as_deref()
    }

    /// The part that lies in `window`. Panics unless that lies within this one.
    pub fn crop(&self, window: &Window) -> Self {
        Self {
            window: window.clone(),
            counts: self.cut(&self.counts, window),
            masks: self.masks().map(|masks| self.cut(masks, window)),
        }
    }

    fn cut<T: Copy>(&self, values: &[T], window: &Window) -> Vec<T> {
        let (own, shape) = (&self.window, self.window.shape());
        let cols = window.cols.start - own.cols.start..window.cols.end - own.cols.start;
        let mut part = Vec::with_capacity(self.exposures() * window.shape().pixels());
        for frame in values.chunks_exact(shape.pixels()) {
            for row in window.rows.clone() {
                let line = &frame[(row - own.rows.start) * shape.cols..][..shape.cols];
                part.extend_from_slice(&line[cols.clone()]);
            }
        }
        part
    }
}
