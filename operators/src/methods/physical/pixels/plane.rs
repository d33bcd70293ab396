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
    /// The plane with what lies above and below it.
    tall: Vec<Lanes>,
    /// The result of the pass down, with what lies to its left and right.
    wide: Vec<Lanes>,
    /// The result of the pass across, with rubbish between its rows.
    across: Vec<Lanes>,
}

impl Filter {
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            tall: Vec::new(),
            wide: Vec::new(),
            across: Vec::new(),
        }
    }

    pub(crate) fn apply(
        &mut self,
        plane: &[Lanes],
        [down, across]: [&Taps; 2],
        edge: Edge,
        out: &mut [Lanes],
    ) {
        let Layout { rows, cols, width } = self.layout;
        // One gap between two rows holds what lies right of the first, and left of the second.
        let reach = across.reach();
        let gap = (cols + 2 * reach).div_ceil(WIDTH).max(width) - width;
        let (lead, stride) = (reach.div_ceil(WIDTH), width + gap);
        self.tall
            .resize((rows + down.weights.len() - 1) * width, Lanes::ZERO);
        self.wide.resize(rows * stride + 2 * lead, Lanes::ZERO);
        self.across.resize(rows * stride, Lanes::ZERO);
        let (tall, wide, filtered) = (&mut self.tall[..], &mut self.wide[..], &mut self.across[..]);
        vectorised(
            #[inline(always)]
            || {
                for (row, line) in (down.first..).zip(tall.chunks_exact_mut(width)) {
                    let nearest = row.clamp(0, rows as isize - 1);
                    let factor = f32::from(edge == Edge::Nearest || nearest == row);
                    for (value, &source) in line.iter_mut().zip(&plane[nearest as usize * width..])
                    {
                        *value = source * factor;
                    }
                }
                correlate(
                    &mut out[..rows * width],
                    flat(tall),
                    &down.weights,
                    width * WIDTH,
                );
                for (line, source) in wide[lead..]
                    .chunks_exact_mut(stride)
                    .zip(out.chunks_exact(width))
                {
                    copy(line, source);
                }
                let wide = flat_mut(wide);
                for first in (0..rows).map(|row| (lead + row * stride) * WIDTH) {
                    let ends = match edge {
                        Edge::Nearest => [wide[first], wide[first + cols - 1]],
                        Edge::Dark => [0.0; 2],
                    };
                    wide[first - reach..first].fill(ends[0]);
                    wide[first + cols..][..reach].fill(ends[1]);
                }
                correlate(
                    filtered,
                    &wide[(lead * WIDTH).wrapping_add_signed(across.first)..],
                    &across.weights,
                    1,
                );
                for (line, source) in out
                    .chunks_exact_mut(width)
                    .zip(filtered.chunks_exact(stride))
                {
                    copy(line, source);
                }
            },
        );
    }
}

/// Rows are too short to repay a call of `memcpy`, which the product prevents.
#[inline(always)]
fn copy(line: &mut [Lanes], source: &[Lanes]) {
    for (value, &source) in line.iter_mut().zip(source) {
        *value = source * 1.0;
    }
}

/// `out[i] = Σ_k weights[k] · values[i + k·step]`, four taps at a time.
#[inline(always)]
fn correlate(out: &mut [Lanes], values: &[f32], weights: &[f64], step: usize) {
    let len = out.len();
    for first in (0..weights.len()).step_by(4) {
        let tap = |k: usize| {
            let (k, weight) = weights
                .get(k)
                .map_or((0, 0.0), |&weight| (k, weight as f32));
            (&values[k * step..].as_chunks::<WIDTH>().0[..len], weight)
        };
        let (a, b, c, d) = (tap(first), tap(first + 1), tap(first + 2), tap(first + 3));
        for (at, out) in out.iter_mut().enumerate() {
            let sum = (Lanes(a.0[at]) * a.1 + Lanes(b.0[at]) * b.1)
                + (Lanes(c.0[at]) * c.1 + Lanes(d.0[at]) * d.1);
            *out = if first == 0 { sum } else { *out + sum };
        }
    }
}
