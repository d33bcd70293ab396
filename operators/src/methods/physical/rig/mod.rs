//! What the fit knows of the instrument, as far as single pixels need it: the camera, the origin's
//! field, the specimen's path and the blur of the masks.

mod blur;
pub(super) mod interpolation;
mod noise;
mod path;
mod refine;
mod start;

use crate::acquisition::Window;
use crate::forward::origin;
use crate::forward::separable::Taps;
pub(super) use blur::{Blur, BlurSums, Masks};
pub(super) use noise::{Noise, NoiseSums};
pub(super) use path::MAX_SHIFT_PX;
pub(super) use refine::Freedom;
use serde::{Deserialize, Serialize};

/// An exposure that the fit uses.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Frame {
    /// Its number in the schedule.
    pub exposure: usize,
    /// As recorded, in steps.
    pub position: f64,
    /// From 0 at the first exposure to 1 at the last.
    pub time: f64,
    /// The mean pixel's share of its whole dose, up to the middle of the exposure.
    pub dose: f64,
    /// How far the specimen stands from where it did at mid-scan, down and across, in pixels.
    pub shift: [f64; 2],
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Rig {
    pub image: Window,
    /// In the order of time.
    pub frames: Vec<Frame>,
    /// The share of the mean pixel's dose that one full exposure gives.
    pub exposure_dose: f64,
    /// The counts in a unit of light. It keeps single precision in range for data of any scale.
    pub unit: f64,
    /// In counts.
    pub saturation: Option<f32>,
    pub offset: f64,
    pub noise: Noise,
    /// The origin's rise down and across the image, and to its corners, in steps.
    pub tilt: [f64; 3],
    /// That of the [`interpolation`].
    pub sharpness: f64,
    pub blur: Option<Blur>,
}

impl Rig {
    /// The light, with the offset, from which a sample is saturated.
    pub(super) fn ceiling(&self) -> f32 {
        self.saturation
            .map_or(f32::INFINITY, |counts| counts * self.unit.recip() as f32)
    }

    /// The derivatives of a pixel's origin in the [tilt](Self::tilt).
    pub(super) fn origin_basis(&self, row: usize, col: usize) -> [f64; 3] {
        let (row, col) = (row - self.image.rows.start, col - self.image.cols.start);
        let [_, down, across, bowl] = origin::basis(self.image.shape(), row as f64, col as f64);
        [down, across, bowl]
    }

    /// A pixel's origin, in steps from that of the image's middle.
    pub(super) fn origin(&self, row: usize, col: usize) -> f64 {
        crate::linalg::dense::dot(&self.origin_basis(row, col), &self.tilt)
    }

    /// The least and the greatest origin in a window, from a lattice that is fine for a paraboloid.
    pub(super) fn origin_range(&self, window: &Window) -> [f64; 2] {
        const CELLS: usize = 16;
        let along = |axis: &std::ops::Range<usize>, i| axis.start + (axis.len() - 1) * i / CELLS;
        let lattice = (0..=CELLS).flat_map(|i| (0..=CELLS).map(move |j| (i, j)));
        let origins =
            lattice.map(|(i, j)| self.origin(along(&window.rows, i), along(&window.cols, j)));
        origins.fold([f64::MAX, f64::MIN], |[low, high], x| {
            [low.min(x), high.max(x)]
        })
    }

    /// The position at which the specimen sees a frame. The origin is fixed to the camera, so a
    /// specimen that drifts along its tilt meets another one.
    pub(super) fn seen_position(&self, frame: &Frame) -> f64 {
        let shape = self.image.shape();
        frame.position
            - self.tilt[0] * frame.shift[0] / shape.rows as f64
            - self.tilt[1] * frame.shift[1] / shape.cols as f64
    }

    /// The filters that move the specimen to where a frame saw it, unless it has not moved.
    pub(super) fn shift_taps(&self, frame: usize) -> Option<[Taps; 2]> {
        let shift = self.frames[frame].shift;
        (shift != [0.0; 2]).then(|| shift.map(|shift| interpolation::value(self.sharpness, shift)))
    }

    /// The farthest that the specimen stood from its place at mid-scan, along either axis.
    pub(super) fn farthest_shift(&self) -> f64 {
        let shifts = self.frames.iter().flat_map(|frame| frame.shift);
        shifts.fold(0.0, |most, shift| shift.abs().max(most))
    }
}
