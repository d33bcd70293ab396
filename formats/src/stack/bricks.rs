//! Plain values on disk, stored as a grid of equal bricks.
//!
//! Every format reduces to this: a plain array is one brick, a TIFF has one a page, and HDF5 and
//! Zarr have their chunks. Bricks are in C order, and are numbered in the C order of their grid.
//! Bricks at the far edges are padded.

use super::shared::Shared;
use crate::Result;
use crate::dtype::Dtype;
use std::collections::BTreeMap;
use std::ops::Range;

/// Reading over a gap of this size takes no longer than two more calls to the system.
const GAP_BYTES: usize = 4096;
/// The most that is read at once, unless all of it is wanted.
const GAPPED_BYTES: usize = 1 << 20;

/// The bricks of one acquisition, ready to be read.
pub(super) struct Bricks {
    pub(super) input: Shared,
    pub(super) dtype: Dtype,
    /// In the order of storage, as `brick` is.
    pub(super) shape: Vec<usize>,
    pub(super) brick: Vec<usize>,
    /// Where each brick starts, by its number.
    pub(super) offsets: BTreeMap<usize, u64>,
    /// What a brick holds that is not stored.
    pub(super) fill: f32,
}

/// How many bricks there are along each axis.
pub(super) fn grid(shape: &[usize], brick: &[usize]) -> Vec<usize> {
    let sides = shape.iter().zip(brick);
    sides.map(|(&all, &side)| all.div_ceil(side)).collect()
}

/// The number of a cell of the grid.
pub(super) fn number(cell: &[usize], grid: &[usize]) -> usize {
    (cell.iter().zip(grid)).fold(0, |number, (at, length)| number * length + at)
}

/// The cell that has this number.
pub(super) fn cell(mut number: usize, grid: &[usize]) -> Vec<usize> {
    let mut cell = vec![0; grid.len()];
    for (at, length) in cell.iter_mut().zip(grid).rev() {
        (*at, number) = (number % length, number / length);
    }
    cell
}

impl Bricks {
    /// A box of values in C order. Axes are in the order of storage, and no range is empty.
    pub(super) fn read_box(&self, ranges: &[Range<usize>]) -> Result<Vec<f32>> {
        let extent: Vec<usize> = ranges.iter().map(Range::len).collect();
        // It grows just before each line is decoded, which spares a pass over the whole.
        let mut values = Vec::with_capacity(extent.iter().product());
        let touched: Vec<Range<usize>> = (ranges.iter().zip(&self.brick))
            .map(|(range, &side)| range.start / side..range.end.div_ceil(side))
            .collect();
        let (grid, mut bytes) = (grid(&self.shape, &self.brick), Vec::new());
        for_each_index(&touched, |cell| {
            self.read_brick(cell, &grid, ranges, &mut values, &mut bytes)
        })?;
        values.resize(extent.iter().product(), self.fill);
        Ok(values)
    }

    /// Copies what one brick holds of a box.
    fn read_brick(
        &self,
        cell: &[usize],
        grid: &[usize],
        ranges: &[Range<usize>],
        values: &mut Vec<f32>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(&offset) = self.offsets.get(&number(cell, grid)) else {
            return Ok(());
        };
        let rank = ranges.len();
        let corner: Vec<usize> = (0..rank)
            .map(|axis| cell[axis] * self.brick[axis])
            .collect();
        let overlap: Vec<Range<usize>> = (0..rank)
            .map(|axis| {
                let end = corner[axis] + self.brick[axis];
                ranges[axis].start.max(corner[axis])..ranges[axis].end.min(end)
            })
            .collect();
        // The lines of the axes from `split` on are read at once, with the short gaps between them.
        let (width, line) = (self.dtype.bytes(), overlap[rank - 1].len());
        let (mut split, mut span, mut stride) = (rank - 1, line, self.brick[rank - 1]);
        while split > 0 && (stride - span) * width <= GAP_BYTES {
            let longer = (overlap[split - 1].len() - 1) * stride + span;
            if stride > span && longer * width > GAPPED_BYTES {
                break;
            }
            (split, span, stride) = (split - 1, longer, stride * self.brick[split - 1]);
        }

        bytes.resize(span * width, 0);
        let mut loaded = 0..0;
        for_each_index(&overlap[..rank - 1], |index| {
            let position = |axis: usize| index.get(axis).copied().unwrap_or(overlap[axis].start);
            let within = (0..rank).fold(0, |at, axis| {
                at * self.brick[axis] + position(axis) - corner[axis]
            });
            if !loaded.contains(&within) {
                self.input.fill(offset + (within * width) as u64, bytes)?;
                loaded = within..within + span;
            }
            let target = (0..rank).fold(0, |at, axis| {
                at * ranges[axis].len() + position(axis) - ranges[axis].start
            });
            values.resize(values.len().max(target + line), self.fill);
            self.dtype.decode_into(
                &bytes[(within - loaded.start) * width..],
                &mut values[target..][..line],
            );
            Ok(())
        })
    }
}

/// Visits every index of a box in C order. No range may be empty.
pub(super) fn for_each_index(
    ranges: &[Range<usize>],
    mut visit: impl FnMut(&[usize]) -> Result<()>,
) -> Result<()> {
    let mut index: Vec<usize> = ranges.iter().map(|range| range.start).collect();
    loop {
        visit(&index)?;
        let Some(axis) = (0..ranges.len()).rfind(|&axis| index[axis] + 1 < ranges[axis].end) else {
            return Ok(());
        };
        index[axis] += 1;
        for later in axis + 1..ranges.len() {
            index[later] = ranges[later].start;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dtype::Kind;

    #[test]
    fn any_box_of_any_bricks_matches_plain_indexing() {
        let shape = [4, 5, 7];
        let value = |index: &[usize]| (index[0] * 35 + index[1] * 7 + index[2]) as u8;
        for brick in [[4, 5, 7], [1, 5, 7], [3, 2, 4], [4, 1, 1], [8, 8, 8]] {
            let (mut bytes, mut offsets) = (Vec::new(), Vec::new());
            let grid = [0, 1, 2].map(|axis| 0..usize::div_ceil(shape[axis], brick[axis]));
            for_each_index(&grid, |cell| {
                offsets.push(bytes.len() as u64);
                let cells = [0, 1, 2].map(|a| cell[a] * brick[a]..(cell[a] + 1) * brick[a]);
                for_each_index(&cells, |index| {
                    bytes.push(value(index));
                    Ok(())
                })
            })
            .unwrap();
            let dtype = Dtype::new(Kind::Unsigned, 1, false).unwrap();
            let array = Bricks {
                input: Shared::new(Box::new(std::io::Cursor::new(bytes))).unwrap(),
                dtype,
                shape: shape.into(),
                brick: brick.into(),
                offsets: offsets.into_iter().enumerate().collect(),
                fill: 0.0,
            };
            for ranges in [[0..4, 0..5, 0..7], [1..4, 2..3, 3..6], [0..4, 1..5, 0..7]] {
                let mut expected = Vec::new();
                for_each_index(&ranges, |index| {
                    expected.push(f32::from(value(index)));
                    Ok(())
                })
                .unwrap();
                assert_eq!(
                    array.read_box(&ranges).unwrap(),
                    expected,
                    "{brick:?} {ranges:?}"
                );
            }
        }
    }
}
