//! A rectangle of all frames, turned from the file's order into the one that is wanted.

/// So many pixels are turned over at once, so that both sides of the transpose stay in the cache.
const BUNDLE: usize = 8;

/// The values of a rectangle in the order of the file.
#[derive(Debug)]
pub struct Cutout {
    pub(super) stored: Vec<f32>,
    /// Where each pixel's first value stands, row by row.
    pub(super) starts: Vec<usize>,
    /// The distance from there to its value in each frame.
    pub(super) frames: Vec<usize>,
}

impl Cutout {
    /// The values indexed `(row, col, frame)`.
    pub fn by_pixel(self) -> Vec<f32> {
        self.arranged(self.frames.len(), 1)
    }

    /// The values indexed `(frame, row, col)`. Most files have that order already.
    pub fn by_frame(self) -> Vec<f32> {
        let pixels = self.starts.len();
        let in_order = (0..self.stored.len()).step_by(pixels);
        if self.frames.iter().copied().eq(in_order) && self.starts.iter().copied().eq(0..pixels) {
            return self.stored;
        }
        self.arranged(1, pixels)
    }

    fn arranged(&self, pixel_stride: usize, frame_stride: usize) -> Vec<f32> {
        let mut values = vec![0.0; self.starts.len() * self.frames.len()];
        for (first, starts) in (0..).step_by(BUNDLE).zip(self.starts.chunks(BUNDLE)) {
            for (frame, distance) in self.frames.iter().enumerate() {
                for (pixel, start) in (first..).zip(starts) {
                    values[pixel * pixel_stride + frame * frame_stride] =
                        self.stored[start + distance];
                }
            }
        }
        values
    }
}
