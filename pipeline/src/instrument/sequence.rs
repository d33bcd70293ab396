//! Where the mirror stood in each frame, and which pixels were lit.

use crate::error::ensure;
use crate::{Error, Location, Result};
use fti_formats::table::Table;
use fti_operators::acquisition::{Scheme, Shape};
use fti_operators::calibration::Trace;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

const MAX_POSITION: i64 = 1 << 24;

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

    pub(super) fn read(file: &Location, opd_step_nm: f64) -> Result<Self> {
        let bytes = file.read(Table::MAX_BYTES as u64)?;
        Self::parse(&bytes, opd_step_nm).map_err(|error| error.at(file))
    }

    fn parse(bytes: &[u8], opd_step_nm: f64) -> Result<Self> {
        let table = Table::parse(bytes, &["opd_index", "position", "opd_nm"])?;
        let (positions, is_centred) = positions(&table, opd_step_nm)?;
        if table.find("row")?.or(table.find("col")?).is_none() {
            let Some(frames) = table.find("frame")?.filter(|_| table.names().len() > 1) else {
                return Ok(Self {
                    positions,
                    lit: None,
                    is_centred,
                });
            };
            // A sorted spreadsheet keeps its meaning.
            let mut pairs: Vec<(i32, i32)> = integers(&table, frames, 0)?
                .into_iter()
                .zip(positions)
                .collect();
            pairs.sort_unstable();
            if let Some(pair) = pairs.windows(2).find(|pair| pair[0].0 + 1 != pair[1].0) {
                return Err(Error::Input(format!(
                    "frame {} is followed by frame {}; each must stand once",
                    pair[0].0, pair[1].0
                )));
            }
            return Ok(Self {
                positions: pairs.iter().map(|pair| pair.1).collect(),
                lit: None,
                is_centred,
            });
        }

        let (rows, cols) = (
            integers(&table, table.column("row")?, 0)?,
            integers(&table, table.column("col")?, 0)?,
        );
        let frames: Vec<i32> = match table.find("frame")? {
            Some(column) => integers(&table, column, 0)?,
            None => {
                let distinct: Vec<i32> = BTreeSet::from_iter(positions.iter().copied())
                    .into_iter()
                    .collect();
                positions
                    .iter()
                    .map(|position| distinct.partition_point(|at| at < position) as i32)
                    .collect()
            }
        };
        let mut by_frame = vec![None; frames.iter().max().map_or(0, |&last| last as usize + 1)];
        for (row, (&frame, &position)) in frames.iter().zip(&positions).enumerate() {
            let known = *by_frame[frame as usize].get_or_insert(position);
            ensure!(
                known == position,
                "line {}: frame {frame} is at both {known} and {position}",
                table.line(row)
            );
        }
        let mut lit: Vec<[u32; 3]> = (0..table.len())
            .map(|at| [rows[at], cols[at], frames[at]].map(|n| n as u32))
            .collect();
        lit.sort_unstable();
        lit.dedup();
        // A frame that lights nothing is never read, so any position will do.
        let positions = by_frame
            .iter()
            .map(|position| position.unwrap_or(positions[0]))
            .collect();
        Ok(Self {
            positions,
            lit: Some(lit),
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

/// The position of each row, and whether they count from the origin.
fn positions(table: &Table, opd_step_nm: f64) -> Result<(Vec<i32>, bool)> {
    if let Some(column) = table.find("opd_index")? {
        return Ok((integers(table, column, -MAX_POSITION)?, true));
    }
    if let (None, Some(column)) = (table.find("position")?, table.find("opd_nm")?) {
        let in_steps = |(row, nm): (usize, f64)| match nm / opd_step_nm {
            steps
                if (steps - steps.round()).abs() <= 0.05 && steps.abs() <= MAX_POSITION as f64 =>
            {
                Ok(steps.round() as i32)
            }
            _ => Err(table
                .fault(
                    row,
                    column,
                    "is not a whole number of steps; check --opd-step-nm",
                )
                .into()),
        };
        return Ok((
            table
                .numbers(column)?
                .into_iter()
                .enumerate()
                .map(in_steps)
                .collect::<Result<_>>()?,
            false,
        ));
    }
    let column = table
        .find("position")?
        .or((table.names().len() == 1).then_some(0));
    let missing = || {
        Error::Input(format!(
            "there is no column opd_index, position or opd_nm among {:?}",
            table.names()
        ))
    };
    Ok((
        integers(table, column.ok_or_else(missing)?, -MAX_POSITION)?,
        false,
    ))
}

fn integers(table: &Table, column: usize, lowest: i64) -> Result<Vec<i32>> {
    let checked = |(row, value): (usize, i64)| match (lowest..=MAX_POSITION).contains(&value) {
        true => Ok(value as i32),
        false => Err(table
            .fault(
                row,
                column,
                &format!("is outside the limits of {lowest} to {MAX_POSITION}"),
            )
            .into()),
    };
    table
        .integers(column)?
        .into_iter()
        .enumerate()
        .map(checked)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_list_gives_the_same_positions() {
        for (text, is_centred) in [
            ("opd_index\n-2\n0\n5\n", true),
            ("Day 3\n\nFrame;OPD index\n3;5\n1;-2\n2;0,0\n", true),
            ("-2\n0\n5", false),
            ("opd_nm\n-20.1\n0\n50\n", false),
        ] {
            let sequence = Sequence::parse(text.as_bytes(), 10.0).unwrap();
            assert_eq!(
                (&sequence.positions[..], sequence.is_centred),
                (&[-2, 0, 5][..], is_centred),
                "{text:?}"
            );
        }
    }

    #[test]
    fn a_structured_pixel_keeps_only_the_frames_that_lit_it() {
        let sequence = Sequence::parse(
            b"frame,opd_index,row,col\n0,-1,0,1\n1,4,1,0\n2,4,0,1\n",
            1.0,
        )
        .unwrap();
        let trace = sequence.trace(0, 1, &[7.0, 8.0, 9.0]);
        assert_eq!(
            (trace.positions, trace.values),
            (vec![-1, 4], vec![7.0, 9.0])
        );
        assert!(sequence.trace(0, 0, &[7.0, 8.0, 9.0]).values.is_empty());
        assert!(sequence.check_within(Shape { rows: 1, cols: 2 }).is_err());
        assert!(Sequence::parse(b"frame,opd_index,row,col\n0,1,0,0\n0,2,0,1\n", 1.0).is_err());
    }
}
