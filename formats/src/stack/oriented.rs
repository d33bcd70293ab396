//! An array whose axes are known, read as one interferogram a pixel.

use super::axes::Axis;
use super::bricks::Bricks;
use super::{Cutout, Metadata};
use crate::Result;
use crate::error::ensure;
use std::ops::Range;

/// Frames of equal size. Values are converted to `f32`.
pub struct Stack {
    pub(super) array: Bricks,
    /// The meaning of each axis, in the order of storage.
    pub(super) meanings: Vec<Option<Axis>>,
    /// The part of each axis that belongs to this acquisition.
    pub(super) kept: Vec<Range<usize>>,
    pub(super) planned_frames: usize,
    pub(super) metadata: Metadata,
}

impl std::fmt::Debug for Stack {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "stack {:?} of {}", self.kept, self.array.dtype)
    }
}

impl Stack {
    /// The most frames.
    pub const MAX_FRAMES: usize = 1 << 20;
    /// The most pixels of a frame.
    pub const MAX_PIXELS: usize = 1 << 26;

    /// The number of frames, sweep after sweep.
    pub fn frames(&self) -> usize {
        self.repeats() * self.length(Axis::Opd)
    }

    /// The number that the file was laid out for, which is larger if the scan stopped early.
    pub fn planned_frames(&self) -> usize {
        self.planned_frames
    }

    /// The number of sweeps along an axis of repeats, or 1.
    pub fn repeats(&self) -> usize {
        self.length(Axis::Repeat)
    }

    /// What the file says about this acquisition.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The height of a frame.
    pub fn rows(&self) -> usize {
        self.length(Axis::Row)
    }

    /// The width of a frame.
    pub fn cols(&self) -> usize {
        self.length(Axis::Col)
    }

    /// The stored number type, such as `uint16`.
    pub fn dtype(&self) -> String {
        self.array.dtype.to_string()
    }

    /// The largest value of the stored type, if that is an integer.
    pub fn integer_ceiling(&self) -> Option<f32> {
        self.array.dtype.integer_ceiling()
    }

    /// Cuts the image into `(rows, cols)` that the file serves quickly, each of at most
    /// `max_values` values or else one pixel.
    pub fn blocks(&self, max_values: usize) -> Vec<(Range<usize>, Range<usize>)> {
        let budget = (max_values / self.frames()).max(1);
        let is_by_rows = self.position(Axis::Row) < self.position(Axis::Col);
        let [slow, fast] = if is_by_rows {
            [Axis::Row, Axis::Col]
        } else {
            [Axis::Col, Axis::Row]
        };
        let brick = |axis| {
            self.position(axis)
                .map_or(1, |at| self.array.brick[at].min(self.length(axis)))
        };
        // Whole bricks if they fit, then whole lines, then as many of those as fit.
        let fit = |room: usize, unit: usize, all: usize| match room {
            _ if room >= all => all,
            _ if room >= unit => room / unit * unit,
            _ => room,
        };
        let least = if brick(slow) * brick(fast) <= budget {
            brick(slow)
        } else {
            1
        };
        let along = fit(budget / least, brick(fast), self.length(fast));
        let across = fit(budget / along, brick(slow), self.length(slow));

        let cuts = |axis, step: usize| {
            let all = self.length(axis);
            (0..all)
                .step_by(step)
                .map(move |start| start..all.min(start + step))
        };
        let blocks =
            cuts(slow, across).flat_map(|a| cuts(fast, along).map(move |b| (a.clone(), b)));
        blocks
            .map(|(a, b)| if is_by_rows { (a, b) } else { (b, a) })
            .collect()
    }

    /// All frames of each pixel of a rectangle in turn, row by row.
    pub fn read(&mut self, rows: Range<usize>, cols: Range<usize>) -> Result<Vec<f32>> {
        Ok(self.cut(rows, cols)?.by_pixel())
    }

    /// A rectangle of all frames, as the file orders it. Reordering it needs no hold on the stack.
    pub fn cut(&mut self, rows: Range<usize>, cols: Range<usize>) -> Result<Cutout> {
        ensure!(
            !rows.is_empty()
                && !cols.is_empty()
                && rows.end <= self.rows()
                && cols.end <= self.cols(),
            "rows {rows:?} and columns {cols:?} are not within {} × {} pixels",
            self.rows(),
            self.cols()
        );
        // Colours that alternate sample by sample are cheaper to read than to step over.
        let last = self.kept.len() - 1;
        let colours = self.array.shape[last];
        let is_interleaved = self.meanings[last] == Some(Axis::Channel) && colours <= 4;
        let range = |(meaning, kept): (&Option<Axis>, &Range<usize>)| match meaning {
            Some(Axis::Row) => rows.clone(),
            Some(Axis::Col) => cols.clone(),
            Some(Axis::Channel) if is_interleaved => 0..colours,
            _ => kept.clone(),
        };
        let ranges: Vec<Range<usize>> = self.meanings.iter().zip(&self.kept).map(range).collect();
        let stored = self.array.read_box(&ranges)?;

        let offsets = |first: usize, axes: [Axis; 2]| -> Vec<usize> {
            let [(slow, by_slow), (fast, by_fast)] = axes.map(|axis| {
                self.position(axis).map_or((1, 0), |at| {
                    let stride = ranges[at + 1..].iter().map(Range::len).product();
                    (ranges[at].len(), stride)
                })
            });
            (0..slow)
                .flat_map(|a| (0..fast).map(move |b| first + a * by_slow + b * by_fast))
                .collect()
        };
        let colour = if is_interleaved {
            self.kept[last].start
        } else {
            0
        };
        Ok(Cutout {
            stored,
            starts: offsets(colour, [Axis::Row, Axis::Col]),
            frames: offsets(0, [Axis::Repeat, Axis::Opd]),
        })
    }

    fn position(&self, axis: Axis) -> Option<usize> {
        self.meanings
            .iter()
            .position(|&meaning| meaning == Some(axis))
    }

    fn length(&self, axis: Axis) -> usize {
        self.position(axis).map_or(1, |at| self.kept[at].len())
    }
}
