//! A pattern as CSV.
//!
//! CI has the column `opd_index`, one row a frame. SI has `frame`, `opd_index`, `row` and `col`,
//! one row a lit pixel. What describes the whole pattern stands in further columns and not in
//! comments, so that any CSV reader takes the file, and the band survives a spreadsheet.

use super::{Blocks, Frame, PatternFile};
use crate::error::ensure;
use crate::{Error, Location, Result};
use fti_formats::table::{Cell, Table, Writer};
use fti_operators::acquisition::{OpdGrid, Scheme, Shape};
use std::collections::BTreeMap;

/// The second adds `block_px`. A file without it is written as the first.
const VERSION: u64 = 2;

type Parsed<T> = fti_formats::Result<T>;

/// The one value of a column whose other cells are empty or the same.
fn constant<T: PartialEq>(
    table: &Table,
    name: &str,
    read: impl Fn(usize, usize) -> Parsed<T>,
) -> Parsed<Option<T>> {
    let Some(column) = table.find(name)? else {
        return Ok(None);
    };
    let mut found = None;
    for row in (0..table.len()).filter(|&row| !table.text(row, column).is_empty()) {
        let value = read(row, column)?;
        if found.as_ref().is_some_and(|first| *first != value) {
            return Err(table.fault(
                row,
                column,
                "differs from the rows above, but holds for the whole pattern",
            ));
        }
        found = Some(value);
    }
    Ok(found)
}

fn named<T: PartialEq + std::str::FromStr<Err = fti_operators::Error>>(
    table: &Table,
    name: &str,
) -> Parsed<Option<T>> {
    constant(table, name, |row, column| {
        table
            .text(row, column)
            .parse()
            .map_err(|error| table.fault(row, column, &format!("cannot be used: {error}")))
    })
}

fn size(table: &Table, name: &str, most: usize) -> Parsed<Option<usize>> {
    constant(table, name, |row, column| {
        match table.number(row, column)? {
            Some(value) if value.fract() == 0.0 && (1.0..=most as f64).contains(&value) => {
                Ok(value as usize)
            }
            _ => Err(table.fault(
                row,
                column,
                &format!("is not a whole number from 1 to {most}"),
            )),
        }
    })
}

/// A column of whole numbers within limits.
fn integers(
    table: &Table,
    column: usize,
    limits: std::ops::RangeInclusive<i64>,
) -> Parsed<Vec<i64>> {
    let values = table.integers(column)?;
    match values.iter().position(|value| !limits.contains(value)) {
        Some(row) => Err(table.fault(
            row,
            column,
            &format!(
                "is outside the limits of {} to {}",
                limits.start(),
                limits.end()
            ),
        )),
        None => Ok(values),
    }
}

fn frames(table: &Table, grid: Option<OpdGrid>) -> Parsed<Vec<Frame>> {
    let half = grid.map_or(OpdGrid::MAX_SAMPLES, OpdGrid::samples) as i64 / 2;
    let index_column = table.column("opd_index")?;
    let indices = integers(table, index_column, 1 - half..=half)?;
    if table.find("row")?.or(table.find("col")?).is_none() {
        return Ok(indices
            .into_iter()
            .map(|k| Frame {
                opd_index: k as i32,
                lit: None,
            })
            .collect());
    }
    let counted = |column| integers(table, column, 0..=i32::MAX.into());
    let (rows, cols) = (
        counted(table.column("row")?)?,
        counted(table.column("col")?)?,
    );
    // Without frame numbers, each position is one frame.
    let numbers = table.find("frame")?.map(counted).transpose()?;
    let mut frames = BTreeMap::<i64, (i64, Vec<(u32, u32)>)>::new();
    for (line, &number) in numbers.as_ref().unwrap_or(&indices).iter().enumerate() {
        let (k, lit) = frames.entry(number).or_insert((indices[line], Vec::new()));
        if *k != indices[line] {
            return Err(table.fault(
                line,
                index_column,
                &format!("differs from {k}, the position of frame {number} above"),
            ));
        }
        lit.push((rows[line] as u32, cols[line] as u32));
    }
    if let Some((column, numbers)) = table.find("frame")?.zip(numbers)
        && let Some((missing, &next)) = (0..)
            .zip(frames.keys())
            .find(|(expected, number)| expected != *number)
    {
        let line = numbers
            .iter()
            .position(|&number| number == next)
            .unwrap_or(0);
        return Err(table.fault(
            line,
            column,
            &format!("has no frame {missing} before it; number the frames from 0 without gaps"),
        ));
    }
    let frame = |(k, mut lit): (i64, Vec<_>)| {
        lit.sort_unstable();
        lit.dedup();
        Frame {
            opd_index: k as i32,
            lit: Some(lit),
        }
    };
    Ok(frames.into_values().map(frame).collect())
}

impl PatternFile {
    /// Reads a file that `fti design` wrote, or that has its first columns.
    pub fn read(file: &Location) -> Result<Self> {
        Self::parse(&file.read(Table::MAX_BYTES as u64)?).map_err(|error| error.at(file))
    }

    /// The same from the file's bytes.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let refuse = |error: fti_formats::Error| Error::Input(error.to_string());
        let table = &Table::parse(bytes, &["opd_index"]).map_err(refuse)?;
        let version = size(table, "format_version", u32::MAX as usize)
            .map_err(refuse)?
            .unwrap_or(1) as u64;
        ensure!(
            version <= VERSION,
            "format version {version} is newer than this fti reads ({VERSION}); upgrade fti"
        );
        let grid = size(table, "opd_samples", OpdGrid::MAX_SAMPLES)
            .map_err(refuse)?
            .map(OpdGrid::new)
            .transpose()?;
        let read = || {
            let shape =
                size(table, "rows", Self::MAX_ROWS)?.zip(size(table, "cols", Self::MAX_ROWS)?);
            Ok(Self {
                frames: frames(table, grid)?,
                grid,
                shape: shape.map(|(rows, cols)| Shape { rows, cols }),
                opd_step_nm: constant(table, "opd_step_nm", |row, column| {
                    table.number(row, column)
                })?
                .flatten(),
                band_nm: named(table, "band_nm")?,
                density: named(table, "density")?,
                ..Self::default()
            })
        };
        let mut file: Self = read().map_err(refuse)?;
        if let Some(side_px) = size(table, "block_px", Blocks::MAX_SIDE_PX).map_err(refuse)? {
            let missing = || {
                Error::Input(
                    "block_px needs the size of the image, as the columns rows and cols".into(),
                )
            };
            file.blocks = Some(Blocks::new(side_px, file.shape.ok_or_else(missing)?)?);
        }
        file.in_pixels()
    }

    /// The text of its file.
    pub fn to_csv(&self) -> Result<Vec<u8>> {
        let image = self.blocks.map(|blocks| blocks.image).or(self.shape);
        let version = if self.blocks.is_some() { VERSION } else { 1 };
        let facts: [(&str, Option<Cell>); 8] = [
            ("opd_samples", self.grid.map(|grid| grid.samples().into())),
            ("rows", image.map(|shape| shape.rows.into())),
            ("cols", image.map(|shape| shape.cols.into())),
            ("block_px", self.blocks.map(|blocks| blocks.side_px.into())),
            ("opd_step_nm", self.opd_step_nm.map(Cell::from)),
            ("band_nm", self.band_nm.map(|band| band.to_string().into())),
            (
                "density",
                self.density.map(|density| density.to_string().into()),
            ),
            ("format_version", Some(version.into())),
        ];
        let (names, mut facts): (Vec<_>, Vec<_>) = facts
            .into_iter()
            .filter_map(|(name, cell)| Some((name, cell?)))
            .unzip();
        let is_coded = self.scheme() == Scheme::Ci;
        ensure!(
            is_coded || self.frames.iter().all(|frame| frame.lit.is_some()),
            "the frames of a structured pattern must all list their pixels"
        );
        let first: &[&str] = if is_coded {
            &["opd_index"]
        } else {
            &["frame", "opd_index", "row", "col"]
        };
        let mut write = || {
            let mut writer = Writer::new(
                Vec::new(),
                first
                    .iter()
                    .chain(self.stage.map(|_| &"position_mm"))
                    .chain(&names),
            )?;
            for (number, Frame { opd_index, lit }) in self.frames.iter().enumerate() {
                let reading = self
                    .stage
                    .map(|stage| Cell::from(stage.position_mm(*opd_index)));
                if is_coded {
                    writer.row(
                        std::iter::once((*opd_index).into())
                            .chain(reading.clone())
                            .chain(facts.clone()),
                    )?;
                }
                // Of these many rows, only the first describes the pattern.
                for &(row, col) in lit.iter().flatten() {
                    let cells = [number.into(), (*opd_index).into(), row.into(), col.into()];
                    writer.row(
                        cells
                            .into_iter()
                            .chain(reading.clone())
                            .chain(facts.iter_mut().map(std::mem::take)),
                    )?;
                }
            }
            writer.finish()
        };
        write().map_err(|error| Error::Other(error.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_list_of_lit_pixels_has_one_frame_for_each_position() {
        let file =
            PatternFile::parse(b"row;col;opd_index\r\n0;1;3\r\n0;0;-2\r\n0;1;3\r\n0;0;3\r\n")
                .unwrap();
        let frame = |opd_index, lit: &[_]| Frame {
            opd_index,
            lit: Some(lit.to_vec()),
        };
        assert_eq!(
            file.frames,
            [frame(-2, &[(0, 0)]), frame(3, &[(0, 0), (0, 1)])]
        );
    }

    #[test]
    fn the_blocks_of_the_second_version_become_pixels() {
        let text = b"frame,opd_index,row,col,rows,cols,block_px,format_version\n0,5,0,1,3,3,2,2\n0,5,1,0,,,,\n";
        let file = PatternFile::parse(text).unwrap();
        assert_eq!(
            file.frames[0].lit,
            Some(vec![(0, 2), (1, 2), (2, 0), (2, 1)])
        );
    }

    #[test]
    fn contradictions_are_refused() {
        let cases = [
            ("opd_index,band_nm\n0,380:800\n1,400:800\n", "line 3"),
            ("opd_index,opd_samples\n0,16\n9,16\n", "-7 to 8"),
            ("opd_index,format_version\n0,3\n", "upgrade fti"),
            (
                "frame,opd_index,row,col\n0,1,0,0\n0,2,0,1\n",
                "position of frame 0",
            ),
            ("frame,opd_index,row,col\n0,1,0,0\n2,2,0,1\n", "no frame 1"),
            ("opd_index,row\n0,1\n", "col"),
            ("opd_index,row,col,block_px\n0,0,0,2\n", "rows and cols"),
            (
                "opd_index,row,col,block_px,rows,cols\n0,2,0,2,4,4\n",
                "count blocks",
            ),
            (
                "opd_index,row,col,block_px,rows,cols\n0,0,0,60000,60000,60000\n",
                "past the limit",
            ),
        ];
        for (text, cause) in cases {
            let error = PatternFile::parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
