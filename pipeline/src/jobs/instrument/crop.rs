//! `--region` and `--bin`: a part of each frame, averaged over squares, as if the camera had taken that.

use super::ImportOptions;
use super::frames::Frames;
use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Shape, Window};

/// The largest side of a square. A row of squares is read at once.
pub(super) const MAX_BIN: usize = 64;

#[derive(Debug, Clone)]
pub(super) struct Crop {
    /// The camera's pixels that are used. Its sides are multiples of `bin`.
    pub(super) window: Window,
    pub(super) bin: usize,
    /// A count from which a square is not measured.
    saturation: f32,
}

impl Crop {
    pub(super) fn whole(shape: Shape) -> Self {
        Self {
            window: shape.window(),
            bin: 1,
            saturation: f32::INFINITY,
        }
    }

    /// The camera's pixels behind a window of the result.
    pub(super) fn source(&self, Window { rows, cols }: &Window) -> Window {
        let (top, left) = (self.window.rows.start, self.window.cols.start);
        Window {
            rows: top + rows.start * self.bin..top + rows.end * self.bin,
            cols: left + cols.start * self.bin..left + cols.end * self.bin,
        }
    }

    /// The means of the squares of a window, indexed `(exposure, row, col)` as what `read` gives is.
    pub(super) fn binned(
        &self,
        window: &Window,
        read: impl Fn(&Window) -> Result<Vec<f32>>,
    ) -> Result<Vec<f32>> {
        let (width, area, mut means) = (window.cols.len(), window.shape().pixels(), Vec::new());
        let share = ((self.bin * self.bin) as f32).recip();
        for (down, row) in window.each_tile(1, width).iter().enumerate() {
            let counts = read(&self.source(row))?;
            let frames = counts.chunks(width * self.bin * self.bin);
            means.resize(frames.len() * area, 0.0);
            for (frame, means) in frames.zip(means.chunks_mut(area)) {
                let means = &mut means[down * width..][..width];
                for line in frame.chunks(width * self.bin) {
                    for (sum, counts) in means.iter_mut().zip(line.chunks(self.bin)) {
                        let measured = |&count: &f32| {
                            if count.abs() < self.saturation {
                                count
                            } else {
                                f32::NAN
                            }
                        };
                        *sum += counts.iter().map(measured).sum::<f32>();
                    }
                }
                means.iter_mut().for_each(|sum| *sum *= share);
            }
        }
        Ok(means)
    }
}

impl Frames {
    /// The same frames, cut and binned as the options ask.
    pub(super) fn cropped(mut self, options: &ImportOptions) -> Result<Self> {
        let (whole, bin) = (self.shape.window(), options.bin.unwrap_or(1));
        let mut window = options
            .region
            .as_ref()
            .map_or(whole.clone(), |region| region.window().clone());
        ensure!(
            window.overlap(&whole).as_ref() == Some(&window),
            "{}: the --region is empty or leaves the frames, which are 0:{},0:{} (axes {})",
            self.location,
            whole.rows.end,
            whole.cols.end,
            self.axes
        );
        let Shape { rows, cols } = window.shape();
        ensure!(
            (1..=MAX_BIN.min(rows).min(cols)).contains(&bin),
            "{}: --bin {bin} must lie between 1 and {MAX_BIN}, and fit into {rows} × {cols} pixels",
            self.location
        );
        window.rows.end -= rows % bin;
        window.cols.end -= cols % bin;
        (self.shape, self.crop.window) = (window.shape(), window);
        if bin > 1 {
            // A mean would hide a clipped count, so the ceiling is sought first.
            let level = options
                .saturation
                .map_or_else(|| self.ceiling(), |level| Ok(Some(level)))?;
            (self.crop.bin, self.crop.saturation) = (bin, level.unwrap_or(f32::INFINITY));
            self.shape = Shape {
                rows: rows / bin,
                cols: cols / bin,
            };
        }
        Ok(self)
    }
}
