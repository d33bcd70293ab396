//! Images whose rows are whole blocks of lanes, and separable filters on them.
//!
//! [`Filter`] is the fast twin of `forward::separable::apply`.

use super::lanes::{Lanes, WIDTH, flat, flat_mut, zeros};
use crate::acquisition::Shape;
use crate::forward::separable::{Edge, Taps};
use crate::simd::loops::vectorised;

/// Where the pixels of a plane are. The lanes past the last column hold finite rubbish.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub rows: usize,
    pub cols: usize,
    /// The blocks of a row.
    pub width: usize,
}

impl Layout {
    pub(crate) fn new(Shape { rows, cols }: Shape) -> Self {
        let width = cols.div_ceil(WIDTH);
        Self { rows, cols, width }
    }

    /// The blocks of a plane.
    pub(crate) fn len(self) -> usize {
        self.rows * self.width
    }

    /// The place of a pixel in a flat plane.
    pub(crate) fn at(self, row: usize, col: usize) -> usize {
        row * self.width * WIDTH + col
    }

    /// The places of all pixels, row by row.
    pub(crate) fn places(self) -> impl Iterator<Item = usize> {
        (0..self.rows).flat_map(move |row| self.at(row, 0)..self.at(row, self.cols))
    }

    /// A plane with a value for each `(row, col)`, and zeros beside.
    pub(crate) fn paint(self, value: impl Fn(usize, usize) -> f32) -> Vec<Lanes> {
        let mut plane = zeros(self.len());
        for (row, line) in plane.chunks_exact_mut(self.width).enumerate() {
            for (col, pixel) in flat_mut(line)[..self.cols].iter_mut().enumerate() {
                *pixel = value(row, col);
            }
        }
        plane
    }
}

/// Filters planes of one layout.
pub(crate) struct Filter {
    layout: Layout,
    /// The result of the pass down, with room on both sides for what lies beyond the edge.
    padded: Vec<Lanes>,
}

impl Filter {
    pub(crate) fn new(layout: Layout) -> Self {
        let padded = Vec::new();
        Self { layout, padded }
    }

    pub(crate) fn apply(
        &mut self,
        plane: &[Lanes],
        [down, across]: [&Taps; 2],
        edge: Edge,
        out: &mut [Lanes],
    ) {
        let Layout { rows, cols, width } = self.layout;
        let (reach, margin) = (across.reach(), across.reach().div_ceil(WIDTH));
        let stride = width + 2 * margin;
        self.padded.resize(rows * stride, Lanes::ZERO);
        let padded = &mut self.padded[..];
        vectorised(
            #[inline(always)]
            || {
                for (row, line) in padded.chunks_exact_mut(stride).enumerate() {
                    let source = |tap: usize| {
                        let wanted = (row + tap) as isize + down.first;
                        let nearest = wanted.clamp(0, rows as isize - 1);
                        let is_seen = edge == Edge::Nearest || nearest == wanted;
                        let weight = down.weights.get(tap).filter(|_| is_seen);
                        let values = flat(&plane[nearest as usize * width..][..width]);
                        (weight.map_or(0.0, |&weight| weight as f32), values)
                    };
                    combine(&mut line[margin..][..width], down.weights.len(), source);
                }
                for line in padded.chunks_exact_mut(stride) {
                    let (line, first) = (flat_mut(line), margin * WIDTH);
                    let ends = match edge {
                        Edge::Nearest => [line[first], line[first + cols - 1]],
                        Edge::Dark => [0.0; 2],
                    };
                    for step in 0..reach.div_ceil(WIDTH) {
                        line[step * WIDTH..][..WIDTH].fill(ends[0]);
                        line[first + cols + step * WIDTH..][..WIDTH].fill(ends[1]);
                    }
                }
                for (line, out) in padded.chunks_exact(stride).zip(out.chunks_exact_mut(width)) {
                    let start = (margin * WIDTH).wrapping_add_signed(across.first);
                    let source = |tap: usize| match across.weights.get(tap) {
                        Some(&weight) => (weight as f32, &flat(line)[start + tap..]),
                        None => (0.0, flat(line)),
                    };
                    combine(out, across.weights.len(), source);
                }
            },
        );
    }
}

/// A weighted sum of lines, four at a time. `source` gives a weight of 0 past the last.
#[inline(always)]
fn combine<'a>(out: &mut [Lanes], taps: usize, source: impl Fn(usize) -> (f32, &'a [f32])) {
    for first in (0..taps).step_by(4) {
        let [a, b, c, d] = [
            source(first),
            source(first + 1),
            source(first + 2),
            source(first + 3),
        ];
        let len = out.len() * WIDTH;
        let lines = [&a.1[..len], &b.1[..len], &c.1[..len], &d.1[..len]];
        for (block, out) in out.iter_mut().enumerate() {
            let at = block * WIDTH;
            let sum = (Lanes::load(&lines[0][at..]) * a.0 + Lanes::load(&lines[1][at..]) * b.0)
                + (Lanes::load(&lines[2][at..]) * c.0 + Lanes::load(&lines[3][at..]) * d.0);
            *out = if first == 0 { sum } else { *out + sum };
        }
    }
}
