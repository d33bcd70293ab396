//! The size of an image, and its cut into tiles.

use super::Interferogram;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The height and width of an image, in pixels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// The height.
    pub rows: usize,
    /// The width.
    pub cols: usize,
}

/// A rectangle of pixels.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    /// The rows that it covers.
    pub rows: Range<usize>,
    /// The columns that it covers.
    pub cols: Range<usize>,
}

impl Shape {
    /// The number of pixels.
    pub fn pixels(self) -> usize {
        self.rows.saturating_mul(self.cols)
    }

    /// The whole image as a window.
    pub fn window(self) -> Window {
        Window {
            rows: 0..self.rows,
            cols: 0..self.cols,
        }
    }
}

impl Window {
    /// The smallest window that holds these pixels.
    pub fn around(pixels: &[Interferogram]) -> Self {
        let span = |axis: fn(&Interferogram) -> u32| {
            let places = || pixels.iter().map(|pixel| axis(pixel) as usize);
            places().min().unwrap_or(0)..places().max().map_or(0, |last| last + 1)
        };
        Self {
            rows: span(|pixel| pixel.row),
            cols: span(|pixel| pixel.col),
        }
    }

    /// Its height and width.
    pub fn shape(&self) -> Shape {
        Shape {
            rows: self.rows.len(),
            cols: self.cols.len(),
        }
    }

    /// Whether it holds a pixel.
    pub fn contains(&self, row: u32, col: u32) -> bool {
        self.rows.contains(&(row as usize)) && self.cols.contains(&(col as usize))
    }

    /// How many square tiles of `side` pixels cover it, down and across.
    pub fn tiles(&self, side: usize) -> Shape {
        Shape {
            rows: self.rows.len().div_ceil(side),
            cols: self.cols.len().div_ceil(side),
        }
    }

    /// One of those tiles, counted row by row. The last of a row or column may be smaller.
    pub fn tile(&self, side: usize, index: usize) -> Window {
        let across = self.tiles(side).cols;
        let cut = |axis: &Range<usize>, step: usize| {
            let start = axis.start + step * side;
            start..axis.end.min(start + side)
        };
        Window {
            rows: cut(&self.rows, index / across),
            cols: cut(&self.cols, index % across),
        }
    }

    /// Cuts it into tiles of this height and width, row by row. The last ones may be smaller.
    pub fn each_tile(&self, rows: usize, cols: usize) -> Vec<Window> {
        let cuts = |axis: &Range<usize>, side: usize| {
            let (starts, end) = (axis.clone().step_by(side), axis.end);
            starts.map(move |start| start..end.min(start.saturating_add(side)))
        };
        let row = |rows: Range<usize>| {
            cuts(&self.cols, cols).map(move |cols| Window {
                rows: rows.clone(),
                cols,
            })
        };
        cuts(&self.rows, rows).flat_map(row).collect()
    }

    /// The pixels that it shares with another, if there are any.
    pub fn overlap(&self, other: &Window) -> Option<Window> {
        let shared = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start)..a.end.min(b.end);
        let (rows, cols) = (
            shared(&self.rows, &other.rows),
            shared(&self.cols, &other.cols),
        );
        (!rows.is_empty() && !cols.is_empty()).then_some(Window { rows, cols })
    }

    /// The index of the tile that holds a pixel, if the window does.
    pub fn tile_of(&self, side: usize, row: u32, col: u32) -> Option<usize> {
        self.contains(row, col).then(|| {
            (row as usize - self.rows.start) / side * self.tiles(side).cols
                + (col as usize - self.cols.start) / side
        })
    }
}
