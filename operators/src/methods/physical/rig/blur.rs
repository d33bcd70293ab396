//! How the masks of structured light reach the specimen: `lit = down ∗ across ∗ mask`.
//!
//! The two filters are free, but for a sum of 1, so that they hold any blur and any misalignment
//! within their reach. A frame is linear in each, so least squares finds them from any start.

use super::{Frame, Rig};
use crate::acquisition::{Schedule, Shape, Window};
use crate::forward::separable::{Edge, Taps};
use crate::linalg::factor::inverse;
use crate::methods::physical::curves::Curves;
use crate::methods::physical::pixels::lanes::{self, Lanes, flat, flat_mut, zeros};
use crate::methods::physical::pixels::plane::{Filter, Layout};
use crate::methods::physical::pixels::view::View;
use crate::methods::physical::pixels::{Amounts, Sheet};
use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

/// The pixels to either side that the filters span: three widths of a blur of 2 pixels.
const REACH: usize = 6;
const TAPS: usize = 2 * REACH + 1;
/// About so many frames are used for the filters. Each holds thousands of samples.
const FRAMES_USED: usize = 64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Blur {
    /// Down and across. The first weight reads `REACH` pixels before.
    weights: [[f64; TAPS]; 2],
    /// Whether no light comes from beyond the image. Else the masks go on as at their edge.
    pub has_dark_edge: bool,
}

impl Blur {
    pub(crate) fn none() -> Self {
        Self {
            weights: [std::array::from_fn(|tap| f64::from(tap == REACH)); 2],
            has_dark_edge: false,
        }
    }

    fn taps(&self, axis: usize) -> Taps {
        let weights = &self.weights[axis];
        let first = weights
            .iter()
            .position(|&weight| weight != 0.0)
            .unwrap_or(0);
        let last = weights
            .iter()
            .rposition(|&weight| weight != 0.0)
            .unwrap_or(0);
        Taps {
            first: first as isize - REACH as isize,
            weights: weights[first..=last].to_vec(),
        }
    }

    /// How far the masks land from where they should, down and across, and the rms width.
    pub(crate) fn moments(&self) -> ([f64; 2], f64) {
        let moment = |axis: usize, power| {
            let terms = self.weights[axis].iter().enumerate();
            terms
                .map(|(tap, weight)| weight * (REACH as f64 - tap as f64).powi(power))
                .sum::<f64>()
        };
        let variance = |axis| moment(axis, 2) - moment(axis, 1).powi(2);
        (
            [moment(0, 1), moment(1, 1)],
            (0.5 * (variance(0) + variance(1))).max(0.0).sqrt(),
        )
    }
}

/// The masks over a sheet and a margin around it.
pub(crate) struct Masks {
    window: Window,
    /// The window with its margin, as far as that is in the image.
    held: Window,
    values: Vec<u8>,
}

impl Masks {
    pub(crate) fn around(schedule: &Schedule, window: &Window, image: &Window) -> Option<Self> {
        let held = crate::methods::physical::sample::widened(window, REACH, image);
        Some(Self {
            values: schedule.masks(&held)?,
            window: window.clone(),
            held,
        })
    }

    fn layout(&self) -> Layout {
        let Shape { rows, cols } = self.window.shape();
        Layout::new(Shape {
            rows: rows + 2 * REACH,
            cols: cols + 2 * REACH,
        })
    }

    /// One mask, with the whole margin.
    fn draw(&self, exposure: usize, has_dark_edge: bool, plane: &mut [Lanes]) {
        let (layout, Shape { rows, cols }) = (self.layout(), self.held.shape());
        let top = REACH - (self.window.rows.start - self.held.rows.start);
        let left = REACH - (self.window.cols.start - self.held.cols.start);
        let beyond = f32::from(!has_dark_edge);
        for (row, line) in plane.chunks_exact_mut(layout.width).enumerate() {
            let nearest = row.clamp(top, top + rows - 1);
            let factor = if nearest == row { 1.0 } else { beyond };
            let mask = &self.values[(exposure * rows + nearest - top) * cols..][..cols];
            let line = flat_mut(line);
            line[left..]
                .iter_mut()
                .zip(mask)
                .for_each(|(value, &is_lit)| *value = factor * f32::from(is_lit));
            line[..left].fill(beyond * f32::from(mask[0]));
            line[left + cols..].fill(beyond * f32::from(mask[cols - 1]));
        }
    }

    /// The sheet's part of a plane with the margin, read from `corner` on.
    fn crop(&self, plane: &[Lanes], corner: [usize; 2], out: &mut [Lanes]) {
        let (wide, own) = (self.layout(), Layout::new(self.window.shape()));
        for (row, line) in out.chunks_exact_mut(own.width).enumerate() {
            flat_mut(line)[..own.cols]
                .copy_from_slice(&flat(plane)[wide.at(corner[0] + row, corner[1])..][..own.cols]);
        }
    }

    /// A plane of the light for each frame.
    pub(crate) fn lit(&self, blur: &Blur, frames: &[Frame]) -> Vec<Lanes> {
        let (layout, len) = (self.layout(), Layout::new(self.window.shape()).len());
        let (mut filter, taps) = (Filter::new(layout), [blur.taps(0), blur.taps(1)]);
        let (mut mask, mut blurred, mut lit) = (
            zeros(layout.len()),
            zeros(layout.len()),
            zeros(frames.len() * len),
        );
        for (frame, lit) in frames.iter().zip(lit.chunks_exact_mut(len)) {
            self.draw(frame.exposure, blur.has_dark_edge, &mut mask);
            filter.apply(&mask, taps.each_ref(), Edge::Dark, &mut blurred);
            self.crop(&blurred, [REACH; 2], lit);
        }
        lit
    }
}

/// The normal equations for moving a share of each filter onto each of its taps.
pub(crate) struct BlurSums(Array2<f64>);

impl BlurSums {
    pub(crate) fn new() -> Self {
        Self(Array2::zeros((2 * TAPS + 1, 2 * TAPS + 1)))
    }

    pub(crate) fn add(&mut self, sheet: &Sheet, amounts: &Amounts, rig: &Rig, curves: &Curves) {
        let (Some(masks), Some(blur)) = (&sheet.masks, &rig.blur) else {
            return;
        };
        let (layout, len) = (masks.layout(), sheet.layout.len());
        let (mut view, mut filter) = (View::new(sheet, rig, curves), Filter::new(layout));
        let (mut mask, mut half, mut columns) = (
            zeros(layout.len()),
            zeros(layout.len()),
            zeros((2 * TAPS + 1) * len),
        );
        for (number, frame) in rig.frames.iter().enumerate() {
            view.turn_to(number, amounts);
            let Some(lit) = sheet
                .lit(number)
                .filter(|_| number % rig.frames.len().div_ceil(FRAMES_USED) == 0)
            else {
                continue;
            };
            let roots: Vec<Lanes> = view.weight.iter().map(|weight| weight.sqrt()).collect();
            masks.draw(frame.exposure, blur.has_dark_edge, &mut mask);
            let mut planes = columns.chunks_exact_mut(len);
            for axis in 0..2 {
                let mut taps = [blur.taps(0), blur.taps(1)];
                taps[axis] = Taps::identity();
                filter.apply(&mask, taps.each_ref(), Edge::Dark, &mut half);
                for (tap, column) in planes.by_ref().take(TAPS).enumerate() {
                    masks.crop(&half, [[tap, REACH], [REACH, tap]][axis], column);
                    for (at, value) in column.iter_mut().enumerate() {
                        *value = (*value - lit[at]) * view.moved[at] * roots[at];
                    }
                }
            }
            let last = planes.next().expect("the residual has a plane");
            crate::methods::physical::pixels::survey::product(last, &view.residual, &roots);
            lanes::add_gram(
                self.0.as_slice_mut().expect("it is contiguous"),
                &columns,
                len,
            );
        }
    }

    /// Takes the step. A tap that is within three standard errors of zero, or below it, becomes zero.
    pub(crate) fn refine(&self, blur: &mut Blur) {
        let mut matrix = self.0.slice(s![..2 * TAPS, ..2 * TAPS]).to_owned();
        let errors = matrix.diag().mapv(|entry| (entry + 1.0).sqrt().recip());
        // Moving a filter onto itself changes nothing, so the matrix is singular without a ridge.
        matrix
            .diag_mut()
            .mapv_inplace(|entry| entry * (1.0 + 1e-4) + 1.0);
        let steps = inverse(&matrix)
            .0
            .dot(&self.0.slice(s![..2 * TAPS, 2 * TAPS]));
        for (axis, weights) in blur.weights.iter_mut().enumerate() {
            let steps = steps.slice(s![axis * TAPS..]);
            let kept = 1.0 - steps.iter().take(TAPS).sum::<f64>();
            let next: [f64; TAPS] = std::array::from_fn(|tap| {
                let weight = kept * weights[tap] + steps[tap];
                if weight > 3.0 * errors[axis * TAPS + tap] || tap == REACH {
                    weight.max(0.0)
                } else {
                    0.0
                }
            });
            let sum: f64 = next.iter().sum();
            if sum > 0.0 {
                *weights = next.map(|weight| weight / sum);
            }
        }
    }
}
