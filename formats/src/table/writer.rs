//! Writes CSV that a spreadsheet can open safely.

use crate::{Error, Result};
use std::io::Write;

/// One cell, made from text or a number.
///
/// Text that a spreadsheet would run as a formula gets a leading apostrophe. A number that is not
/// finite leaves the cell empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cell(String);

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        let is_formula =
            text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        Self(if is_formula {
            format!("'{text}")
        } else {
            text.into()
        })
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map(Into::into).unwrap_or_default()
    }
}

macro_rules! from_numbers {
    ($($type:ty),+) => {$(
        impl From<$type> for Cell {
            fn from(value: $type) -> Self {
                Self(if (value as f64).is_finite() { format!("{value:?}") } else { String::new() })
            }
        }
    )+};
}
from_numbers!(f32, f64, i32, i64, u32, u64, usize);

/// Writes UTF-8 with commas and decimal points.
///
/// ```
/// let mut writer = fti_formats::table::Writer::new(Vec::new(), ["name", "gain"])?;
/// writer.row(["=1+1".into(), (-0.5).into()])?;
/// assert_eq!(writer.finish()?, b"name,gain\n'=1+1,-0.5\n");
/// # Ok::<(), fti_formats::Error>(())
/// ```
#[derive(Debug)]
pub struct Writer<W: Write>(csv::Writer<W>);

impl<W: Write> Writer<W> {
    /// Writes the header.
    pub fn new(sink: W, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut writer = Self(csv::Writer::from_writer(sink));
        writer.row(names.into_iter().map(|name| name.as_ref().into()))?;
        Ok(writer)
    }

    /// Writes one row, which must be as long as the header.
    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) -> Result<()> {
        let written = self.0.write_record(cells.into_iter().map(|cell| cell.0));
        written.map_err(|error| Error::Io(error.into()))
    }

    /// Flushes, and returns the sink.
    pub fn finish(self) -> Result<W> {
        self.0
            .into_inner()
            .map_err(|error| Error::Io(error.into_error()))
    }
}
