//! The exposures of a scan, both at their true positions and on the grid.

use super::gridding::Gridding;
use super::{ImportOptions, positions};
use crate::error::ensure;
use crate::{Location, Result};
use fti_formats::table::Table;
use fti_operators::acquisition::{Exposure, Schedule, Shape};
use fti_operators::calibration::Trace;
use std::ops::RangeInclusive;

/// What was done in each frame of a stack.
pub(super) struct Sequence {
    pub(super) schedule: Schedule,
    pub(super) gridding: Gridding,
    /// Whether the positions count from the origin.
    pub(super) is_centred: bool,
}

impl Sequence {
    pub(super) fn full_scan(exposures: usize) -> Result<Self> {
        let each = (0..exposures).map(|number| Exposure::new(number as f64, number as f64));
        Ok(Self::new(Schedule::coded(each.collect())?, false, false))
    }

    /// Reads the file that the options name, if they do. It fills in the options that it knows.
    pub(super) fn read(options: &mut ImportOptions) -> Result<Option<Self>> {
        let Some(name) = &options.positions else {
            return Ok(None);
        };
        let file = Location::parse(name)?;
        let bytes = file.read(Table::MAX_BYTES as u64)?;
        let (schedule, is_centred) =
            positions::parse(&bytes, options).map_err(|error| error.at(file))?;
        // The frames of a reference fix the grid.
        let may_shift = options.reference.is_none();
        Ok(Some(Self::new(schedule, is_centred, may_shift)))
    }

    fn new(schedule: Schedule, is_centred: bool, may_shift: bool) -> Self {
        let exposures = schedule.exposures().iter();
        let positions: Vec<f64> = exposures.map(|exposure| exposure.position).collect();
        Self {
            gridding: Gridding::new(&positions, may_shift),
            schedule,
            is_centred,
        }
    }

    pub(super) fn exposures(&self) -> usize {
        self.schedule.exposures().len()
    }

    /// The lowest and the highest grid point.
    pub(super) fn span(&self) -> RangeInclusive<i32> {
        let all = || self.gridding.points.iter().copied();
        all().min().unwrap_or(0)..=all().max().unwrap_or(0)
    }

    /// Fails if a pixel outside the frames is lit.
    pub(super) fn check_within(&self, shape: Shape) -> Result<()> {
        for &[row, col, _] in self.schedule.lit().unwrap_or_default() {
            ensure!(
                shape.window().contains(row, col),
                "the pattern lights pixel ({row}, {col}), but the frames have {} × {} pixels",
                shape.rows,
                shape.cols
            );
        }
        Ok(())
    }

    /// What one pixel measured while it was lit, from its count in every exposure.
    pub(super) fn trace(&self, row: u32, col: u32, counts: &[f32]) -> Trace {
        let sample = |exposure: u32| {
            let at = exposure as usize;
            (exposure, self.gridding.points[at], counts[at])
        };
        match self.schedule.lighting(row, col) {
            Some(lit) => Trace::new(row, col, lit.map(sample)),
            None => Trace::new(row, col, (0..counts.len() as u32).map(sample)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_structured_pixel_keeps_only_the_exposures_that_lit_it() {
        let text = b"frame,opd_index,row,col\n0,-1,0,1\n1,4,1,0\n2,4,0,1\n";
        let (schedule, _) = positions::parse(text, &mut ImportOptions::default()).unwrap();
        let sequence = Sequence::new(schedule, true, true);
        let trace = sequence.trace(0, 1, &[7.0, 8.0, 9.0]);
        assert_eq!(
            (trace.positions, trace.values),
            (vec![-1, 4], vec![7.0, 9.0])
        );
        assert!(sequence.trace(0, 0, &[7.0, 8.0, 9.0]).values.is_empty());
        assert!(sequence.check_within(Shape { rows: 1, cols: 2 }).is_err());
    }
}
