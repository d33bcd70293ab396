//! Where the mirror stood in each frame, and which pixels were lit.

use super::ImportOptions;
use crate::design::PatternFile;
use crate::error::ensure;
use crate::{Location, Result};
use fti_formats::table::Table;
use fti_operators::acquisition::{Scheme, Shape};
use fti_operators::calibration::Trace;

use std::ops::RangeInclusive;

const MAX_POSITION: f64 = (1 << 24) as f64;

/// The frames of an acquisition.
pub(super) struct Sequence {
    /// One a frame.
    positions: Vec<i32>,
    /// `(row, col, frame)` of every exposure, sorted. `None` if all pixels are lit in each frame.
    lit: Option<Vec<[u32; 3]>>,
    /// Whether the positions count from the origin.
    pub(super) is_centred: bool,
}

impl Sequence {
    pub(super) fn full_scan(frames: usize) -> Self {
        Self {
            positions: (0..frames as i32).collect(),
            lit: None,
            is_centred: false,
        }
    }

    /// Reads the file that the options name, if they do. A design fills in the options that it knows.
    pub(super) fn read(options: &mut ImportOptions) -> Result<Option<Self>> {
        let Some(name) = &options.positions else {
            return Ok(None);
        };
        let file = Location::parse(name)?;
        let bytes = file.read(Table::MAX_BYTES as u64)?;
        Self::parse(&bytes, options)
            .map(Some)
            .map_err(|error| error.at(file))
    }

    fn parse(bytes: &[u8], options: &mut ImportOptions) -> Result<Self> {
        let table = Table::parse(bytes, &["opd_index", "position", "opd_nm"])?;
        let is_centred = table.find("opd_index")?.is_some();
        let (positions, lit) = if is_centred {
            let design = PatternFile::parse(bytes)?;
            options.opd_samples = options.opd_samples.or(design.grid.map(usize::from));
            options.opd_step_nm = options.opd_step_nm.or(design.opd_step_nm);
            options.band_nm = options.band_nm.or(design.band_nm);
            options.density = options.density.or(design.density);
            (
                design.frames.iter().map(|frame| frame.opd_index).collect(),
                exposures(&design),
            )
        } else {
            ensure!(
                table.find("row")?.is_none(),
                "a structured pattern needs the column opd_index"
            );
            (positions(&table, options.validate()?)?, None)
        };
        let numbers = table
            .find("frame")?
            .filter(|_| lit.is_none() && table.names().len() > 1);
        let Some(numbers) = numbers else {
            return Ok(Self {
                positions,
                lit,
                is_centred,
            });
        };
        // A sorted spreadsheet keeps its meaning.
        let mut pairs: Vec<(i64, i32)> = table
            .integers(numbers)?
            .into_iter()
            .zip(positions)
            .collect();
        pairs.sort_unstable();
        for pair in pairs.windows(2) {
            let (frame, next) = (pair[0].0, pair[1].0);
            ensure!(
                frame + 1 == next,
                "frame {frame} is followed by frame {next}; each must stand once"
            );
        }
        Ok(Self {
            positions: pairs.iter().map(|pair| pair.1).collect(),
            lit,
            is_centred,
        })
    }

    pub(super) fn frames(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn scheme(&self) -> Scheme {
        if self.lit.is_some() {
            Scheme::Si
        } else {
            Scheme::Ci
        }
    }

    pub(super) fn span(&self) -> RangeInclusive<i32> {
        let all = || self.positions.iter().copied();
        all().min().unwrap_or(0)..=all().max().unwrap_or(0)
    }

    /// Fails if a pixel outside the frames is lit.
    pub(super) fn check_within(&self, shape: Shape) -> Result<()> {
        for &[row, col, _] in self.lit.iter().flatten() {
            ensure!(
                shape.window().contains(row, col),
                "the pattern lights pixel ({row}, {col}), but the frames have {} × {} pixels",
                shape.rows,
                shape.cols
            );
        }
        Ok(())
    }

    /// What one pixel measured, from its value in every frame.
    pub(super) fn trace(&self, row: u32, col: u32, values: &[f32]) -> Trace {
        let sample = |frame: u32| {
            (
                frame,
                self.positions[frame as usize],
                values[frame as usize],
            )
        };
        let Some(lit) = &self.lit else {
            return Trace::new(row, col, (0..values.len() as u32).map(sample));
        };
        let own = lit[lit.partition_point(|at| at[..2] < [row, col][..])..].iter();
        Trace::new(
            row,
            col,
            own.take_while(|at| at[..2] == [row, col])
                .map(|at| sample(at[2])),
        )
    }
}

/// `(row, col, frame)` of every exposure of a structured pattern, sorted.
fn exposures(design: &PatternFile) -> Option<Vec<[u32; 3]>> {
    let mut all = Vec::new();
    for (number, frame) in (0..).zip(&design.frames) {
        all.extend(
            frame
                .lit
                .as_ref()?
                .iter()
                .map(|&(row, col)| [row, col, number]),
        );
    }
    all.sort_unstable();
    Some(all)
}

/// The position of each row of a plain list, in steps.
fn positions(table: &Table, opd_step_nm: f64) -> Result<Vec<i32>> {
    let (column, step, slack) = match (table.find("position")?, table.find("opd_nm")?) {
        (Some(column), _) => (column, 1.0, 0.0),
        (None, Some(column)) => (column, opd_step_nm, 0.05),
        (None, None) => {
            let names = table.names();
            ensure!(
                names.len() == 1,
                "there is no column opd_index, position or opd_nm among {names:?}"
            );
            (0, 1.0, 0.0)
        }
    };
    let in_steps = |(row, value): (usize, f64)| match value / step {
        steps if (steps - steps.round()).abs() <= slack && steps.abs() <= MAX_POSITION => {
            Ok(steps.round() as i32)
        }
        _ => Err(table
            .fault(
                row,
                column,
                &format!("is no whole number of steps within ±{MAX_POSITION}"),
            )
            .into()),
    };
    table
        .numbers(column)?
        .into_iter()
        .enumerate()
        .map(in_steps)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Sequence {
        let mut options = ImportOptions {
            opd_step_nm: Some(10.0),
            ..ImportOptions::default()
        };
        Sequence::parse(text.as_bytes(), &mut options).unwrap()
    }

    #[test]
    fn every_form_of_list_gives_the_same_positions() {
        for (text, is_centred) in [
            ("opd_index\n-2\n0\n5\n", true),
            ("Day 3\n\nFrame;OPD index\n3;5\n1;-2\n2;0,0\n", true),
            ("-2\n0\n5", false),
            ("opd_nm\n-20.1\n0\n50\n", false),
        ] {
            let sequence = parse(text);
            assert_eq!(sequence.positions, [-2, 0, 5], "{text:?}");
            assert_eq!(sequence.is_centred, is_centred, "{text:?}");
        }
    }

    #[test]
    fn a_structured_pixel_keeps_only_the_frames_that_lit_it() {
        let sequence = parse("frame,opd_index,row,col\n0,-1,0,1\n1,4,1,0\n2,4,0,1\n");
        let trace = sequence.trace(0, 1, &[7.0, 8.0, 9.0]);
        assert_eq!(
            (trace.positions, trace.values),
            (vec![-1, 4], vec![7.0, 9.0])
        );
        assert!(sequence.trace(0, 0, &[7.0, 8.0, 9.0]).values.is_empty());
        assert!(sequence.check_within(Shape { rows: 1, cols: 2 }).is_err());
    }
}
