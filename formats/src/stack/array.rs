//! An array on disk, stored as a grid of equal bricks.
//!
//! Every format reduces to this: a plain array is one brick, a TIFF has one a page, and HDF5 has
//! its chunks. Bricks are in C order, and so is their grid. Bricks at the far edges are padded.

use super::{Axes, Input};
use crate::Result;
use crate::dtype::Dtype;
use std::io::SeekFrom;
use std::ops::Range;

/// An opened array whose axes have no meaning yet. See [`Array::into_stack`].
pub struct Array {
    format: &'static str,
    input: Box<dyn Input>,
    pub(super) dtype: Dtype,
    /// In the order of storage, as `brick` is.
    pub(super) shape: Vec<usize>,
    pub(super) brick: Vec<usize>,
    offsets: Vec<u64>,
    /// Whether users count the axes the other way round, as in Fortran and MATLAB.
    pub(super) is_reversed: bool,
    /// What the file says about its axes.
    pub(super) axes: Option<Axes>,
}

impl Array {
    pub(super) fn bricked(
        format: &'static str,
        input: Box<dyn Input>,
        dtype: Dtype,
        shape: Vec<usize>,
        brick: Vec<usize>,
        offsets: Vec<u64>,
    ) -> Self {
        Self {
            format,
            input,
            dtype,
            shape,
            brick,
            offsets,
            is_reversed: false,
            axes: None,
        }
    }

    pub(super) fn contiguous(
        format: &'static str,
        input: Box<dyn Input>,
        dtype: Dtype,
        shape: Vec<usize>,
        offset: u64,
    ) -> Self {
        Self::bricked(format, input, dtype, shape.clone(), shape, vec![offset])
    }

    pub(super) fn reversed(self, is_reversed: bool) -> Self {
        Self {
            is_reversed,
            ..self
        }
    }

    pub(super) fn labelled(self, axes: Option<Axes>) -> Self {
        Self { axes, ..self }
    }

    /// The name of the file's format.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// The lengths of the axes, in the order in which the program that wrote them counts.
    pub fn shape(&self) -> Vec<usize> {
        let mut shape = self.shape.clone();
        if self.is_reversed {
            shape.reverse();
        }
        shape
    }

    /// The axes that the file itself names, if it does.
    pub fn axes(&self) -> Option<&Axes> {
        self.axes.as_ref()
    }

    /// A box of values in C order. Axes are in the order of storage, and no range is empty.
    pub(super) fn read_box(&mut self, ranges: &[Range<usize>]) -> Result<Vec<f32>> {
        let extent: Vec<usize> = ranges.iter().map(Range::len).collect();
        let mut values = vec![0.0; extent.iter().product()];
        let touched: Vec<Range<usize>> = (ranges.iter().zip(&self.brick))
            .map(|(range, &side)| range.start / side..range.end.div_ceil(side))
            .collect();
        let grid = (self.shape.iter().zip(&self.brick)).map(|(&all, &side)| all.div_ceil(side));
        let grid: Vec<usize> = grid.collect();
        for_each_index(&touched, |cell| {
            self.read_brick(cell, &grid, ranges, &mut values)
        })?;
        Ok(values)
    }

    /// Copies what one brick holds of a box.
    fn read_brick(
        &mut self,
        cell: &[usize],
        grid: &[usize],
        ranges: &[Range<usize>],
        values: &mut [f32],
    ) -> Result<()> {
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
        // The axes from `split` on lie in the file without a gap, and are read at once.
        let is_cut = |&axis: &usize| overlap[axis].len() < self.brick[axis];
        let split = (0..rank).rfind(is_cut).unwrap_or(0);
        let run: usize = overlap[split..].iter().map(Range::len).product();
        let offset = self.offsets[(0..rank).fold(0, |at, axis| at * grid[axis] + cell[axis])];

        let mut bytes = vec![0; run * self.dtype.bytes()];
        let mut decoded = Vec::with_capacity(run);
        let (mut consumed, mut position) = (run, vec![0; rank]);
        let line = overlap[rank - 1].len();
        position[rank - 1] = overlap[rank - 1].start;
        for_each_index(&overlap[..rank - 1], |index| {
            position[..rank - 1].copy_from_slice(index);
            if consumed == run {
                let within = (0..rank).fold(0, |at, axis| {
                    at * self.brick[axis] + position[axis] - corner[axis]
                });
                self.input.seek(SeekFrom::Start(
                    offset + (within * self.dtype.bytes()) as u64,
                ))?;
                self.input.read_exact(&mut bytes)?;
                decoded.clear();
                self.dtype.decode(&bytes, &mut decoded);
                consumed = 0;
            }
            let target = (0..rank).fold(0, |at, axis| {
                at * ranges[axis].len() + position[axis] - ranges[axis].start
            });
            values[target..][..line].copy_from_slice(&decoded[consumed..][..line]);
            consumed += line;
            Ok(())
        })
    }
}

impl std::fmt::Debug for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} array {:?} of {}",
            self.format,
            self.shape(),
            self.dtype
        )
    }
}

/// Visits every index of a box in C order. No range may be empty.
fn for_each_index(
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
            let input = Box::new(std::io::Cursor::new(bytes));
            let mut array = Array::bricked("", input, dtype, shape.into(), brick.into(), offsets);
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
