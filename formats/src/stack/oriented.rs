//! An array whose axes are known, read as one interferogram a pixel.

use super::axes::Axis;
use super::{Array, Axes, Cutout};
use crate::Result;
use crate::error::ensure;
use std::ops::Range;

/// Frames of equal size. Values are converted to `f32`.
#[derive(Debug)]
pub struct Stack {
    array: Array,
    /// The meaning of each axis, in the order of storage.
    meanings: Vec<Option<Axis>>,
    channel: usize,
}

impl Array {
    /// Gives the axes their meaning. `channel`, from 0, is needed if one of them is `channel`.
    pub fn into_stack(self, axes: &Axes, channel: Option<usize>) -> Result<Stack> {
        ensure!(
            self.shape.len() <= 8,
            "an array of {} axes is no stack",
            self.shape.len()
        );
        let mut meanings = axes.assign(&self.shape())?;
        if self.is_reversed {
            meanings.reverse();
        }
        let stack = Stack {
            array: self,
            meanings,
            channel: channel.unwrap_or(0),
        };
        let channels = stack.length(Axis::Channel);
        ensure!(
            channel.map_or(channels == 1, |channel| channel < channels),
            "the stack has {channels} channels; pick one from 0 to {} with --channel",
            channels - 1
        );
        let (frames, rows, cols) = (stack.frames(), stack.rows(), stack.cols());
        ensure!(
            frames <= Stack::MAX_FRAMES && rows.saturating_mul(cols) <= Stack::MAX_PIXELS,
            "{frames} frames of {rows} × {cols} pixels are past the limits of {} frames and {} \
             pixels; check --axes",
            Stack::MAX_FRAMES,
            Stack::MAX_PIXELS
        );
        Ok(stack)
    }
}

impl Stack {
    /// The most frames.
    pub const MAX_FRAMES: usize = 1 << 20;
    /// The most pixels of a frame.
    pub const MAX_PIXELS: usize = 1 << 26;

    /// The number of frames.
    pub fn frames(&self) -> usize {
        self.length(Axis::Opd)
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
        let frames = self.frames();
        // Colours that alternate sample by sample are cheaper to read than to step over.
        let is_interleaved =
            self.meanings.last() == Some(&Some(Axis::Channel)) && self.length(Axis::Channel) <= 4;
        let range = |meaning: &Option<Axis>| match meaning {
            Some(Axis::Opd) => 0..frames,
            Some(Axis::Row) => rows.clone(),
            Some(Axis::Col) => cols.clone(),
            Some(Axis::Channel) if is_interleaved => 0..self.length(Axis::Channel),
            Some(Axis::Channel) => self.channel..self.channel + 1,
            None => 0..1,
        };
        let ranges: Vec<Range<usize>> = self.meanings.iter().map(range).collect();
        let stored = self.array.read_box(&ranges)?;

        let [by_frame, by_row, by_col] = [Axis::Opd, Axis::Row, Axis::Col].map(|axis| {
            self.position(axis)
                .map_or(0, |at| ranges[at + 1..].iter().map(Range::len).product())
        });
        let first = if is_interleaved { self.channel } else { 0 };
        let starts: Vec<usize> = (0..rows.len())
            .flat_map(|row| (0..cols.len()).map(move |col| first + row * by_row + col * by_col))
            .collect();
        Ok(Cutout {
            stored,
            starts,
            by_frame,
            frames,
        })
    }

    fn position(&self, axis: Axis) -> Option<usize> {
        self.meanings
            .iter()
            .position(|&meaning| meaning == Some(axis))
    }

    fn length(&self, axis: Axis) -> usize {
        self.position(axis).map_or(1, |at| self.array.shape[at])
    }
}
