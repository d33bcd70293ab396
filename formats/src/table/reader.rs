//! Finds the delimiter and the header of a CSV file, and hands out its columns.

use super::number::{self, Marks};
use crate::error::{ensure, invalid};
use crate::{Result, text};
use csv::StringRecord;

/// A CSV file in memory.
///
/// Encodings, semicolons, tabs, decimal commas, titles above the header, blank rows and `#`
/// comments are all absorbed. Column names match whatever their case, spaces and hyphens.
///
/// ```
/// use fti_formats::table::Table;
/// let table = Table::parse(b"Scan 7\n\nOPD index;gain\n-3;0,5\n4;1,25\n", &["opd_index"])?;
/// assert_eq!(table.integers(table.column("opd_index")?)?, [-3, 4]);
/// assert_eq!(table.numbers(table.column("gain")?)?, [0.5, 1.25]);
/// # Ok::<(), fti_formats::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Table {
    names: Vec<String>,
    /// All cells end to end, row by row, and where each ends.
    cells: String,
    ends: Vec<u32>,
    lines: Vec<u32>,
    marks: Marks,
}

/// How a file is cut into cells, and on which line its header or first row of data stands.
struct Layout {
    delimiter: u8,
    first: StringRecord,
    line: u32,
    has_header: bool,
}

impl Table {
    /// The largest file.
    pub const MAX_BYTES: usize = 1 << 29;
    /// The most cells, empty ones included.
    const MAX_CELLS: usize = 1 << 27;
    /// The most rows above the header.
    const MAX_TITLE_ROWS: usize = 100;

    /// Reads a table. Its header is the first row that holds one of the names in `keys`; failing
    /// that, the row above the first that holds a number. With no such row, names are empty.
    pub fn parse(bytes: &[u8], keys: &[&str]) -> Result<Self> {
        ensure!(
            bytes.len() <= Self::MAX_BYTES,
            "a table of {} bytes is past the limit of {}",
            bytes.len(),
            Self::MAX_BYTES
        );
        ensure!(
            !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xd0\xcf\x11\xe0"),
            "this is a workbook or an archive; save the sheet as CSV"
        );
        let text = text::decode(bytes);
        let layout = Layout::find(&text, keys)
            .ok_or_else(|| invalid!("found neither a header with {keys:?} nor a row of numbers"))?;
        let name = |cell: &str| {
            if layout.has_header {
                cell.into()
            } else {
                String::new()
            }
        };
        let mut table = Self {
            names: layout
                .first
                .iter()
                .take(filled(&layout.first))
                .map(name)
                .collect(),
            cells: String::new(),
            ends: Vec::new(),
            lines: Vec::new(),
            marks: Marks::default(),
        };
        let start = layout.line + u32::from(layout.has_header);
        for (line, row) in rows(&text, layout.delimiter).filter(|(line, _)| *line >= start) {
            table.push(line, &row)?;
        }
        ensure!(
            !table.is_empty(),
            "there is no row below the header on line {}",
            layout.line
        );
        Ok(table)
    }

    fn push(&mut self, line: u32, row: &StringRecord) -> Result<()> {
        let width = self.names.len();
        ensure!(
            filled(row) <= width,
            "line {line} has {} cells, but the table has {width} columns",
            filled(row)
        );
        ensure!(
            self.ends.len() + width <= Self::MAX_CELLS,
            "line {line} is past the limit of {} cells",
            Self::MAX_CELLS
        );
        for cell in row.iter().chain(std::iter::repeat("")).take(width) {
            self.marks.observe(cell);
            self.cells.push_str(cell);
            self.ends.push(self.cells.len() as u32);
        }
        self.lines.push(line);
        Ok(())
    }

    /// The column names as written.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of rows of data.
    pub fn len(&self) -> usize {
        self.lines.len()
    }

    /// Whether there is no row of data. A table that was read has some.
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// The line of the file on which a row stands, from 1.
    pub fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    /// The column of a name, if there is one. A name that stands twice is an error.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let key = normalise(name);
        let mut found = (0..self.names.len()).filter(|&at| normalise(&self.names[at]) == key);
        let first = found.next();
        ensure!(
            found.next().is_none(),
            "the column {name:?} stands twice; remove one"
        );
        Ok(first)
    }

    /// The column of a name that must be there.
    pub fn column(&self, name: &str) -> Result<usize> {
        self.find(name)?
            .ok_or_else(|| invalid!("there is no column {name:?} among {:?}", self.names))
    }

    /// One cell, trimmed. Panics outside the table.
    pub fn text(&self, row: usize, column: usize) -> &str {
        assert!(column < self.names.len(), "no column {column}");
        let at = row * self.names.len() + column;
        let start = at.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.cells[start as usize..self.ends[at] as usize]
    }

    /// One cell as a finite number, or `None` if it is empty.
    pub fn number(&self, row: usize, column: usize) -> Result<Option<f64>> {
        let cell = Some(self.text(row, column)).filter(|cell| !cell.is_empty());
        let value = cell.map(|cell| self.marks.parse(cell)).transpose();
        value.map_err(|cause| self.fault(row, column, cause))
    }

    /// A column in which every cell is a finite number.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        let missing = |row| self.fault(row, column, "is empty, but must be a number");
        (0..self.len())
            .map(|row| self.number(row, column)?.ok_or_else(|| missing(row)))
            .collect()
    }

    /// A column in which every cell is a whole number.
    pub fn integers(&self, column: usize) -> Result<Vec<i64>> {
        let whole = |(row, value): (usize, f64)| {
            if value.fract() == 0.0 && value.abs() < 2f64.powi(53) {
                Ok(value as i64)
            } else {
                Err(self.fault(row, column, "is not a whole number"))
            }
        };
        self.numbers(column)?
            .into_iter()
            .enumerate()
            .map(whole)
            .collect()
    }

    /// An error that names a cell's line, column and text, and goes on with `cause`.
    pub fn fault(&self, row: usize, column: usize, cause: &str) -> crate::Error {
        let name = match self.names[column].as_str() {
            "" => (column + 1).to_string(),
            name => format!("{name:?}"),
        };
        let cell: String = self.text(row, column).chars().take(40).collect();
        invalid!("line {}, column {name}: {cell:?} {cause}", self.line(row))
    }
}

impl Layout {
    fn find(text: &str, keys: &[&str]) -> Option<Self> {
        // The comma comes last, because it may be a decimal mark under any other delimiter.
        let best = |find: &dyn Fn(u8) -> Option<Self>| {
            let found = b"\t;|,".iter().filter_map(|&delimiter| find(delimiter));
            found.min_by_key(|layout| layout.first.len() < 2)
        };
        let keys: Vec<String> = keys.iter().map(|key| normalise(key)).collect();
        best(&|delimiter| Self::by_name(text, delimiter, &keys))
            .or_else(|| best(&|delimiter| Self::by_numbers(text, delimiter)))
    }

    fn by_name(text: &str, delimiter: u8, keys: &[String]) -> Option<Self> {
        let (line, first) = rows(text, delimiter)
            .take(Table::MAX_TITLE_ROWS)
            .find(|(_, row)| row.iter().any(|cell| keys.contains(&normalise(cell))))?;
        Some(Self {
            delimiter,
            first,
            line,
            has_header: true,
        })
    }

    fn by_numbers(text: &str, delimiter: u8) -> Option<Self> {
        let mut above: Option<(u32, StringRecord)> = None;
        for (line, row) in rows(text, delimiter).take(Table::MAX_TITLE_ROWS) {
            if row.iter().any(|cell| number::plain(cell).is_some()) {
                let header = above.filter(|(_, header)| filled(header) >= filled(&row));
                let has_header = header.is_some();
                let (line, first) = header.unwrap_or((line, row));
                return Some(Self {
                    delimiter,
                    first,
                    line,
                    has_header,
                });
            }
            above = Some((line, row));
        }
        None
    }
}

/// The trimmed rows that are neither blank nor comments, each with its line.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = (u32, StringRecord)> {
    let mut builder = csv::ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All);
    // Text in memory with rows of any length leaves the reader no way to fail.
    let records = builder
        .from_reader(text.as_bytes())
        .into_records()
        .flatten();
    let kept = records.filter(|row| filled(row) > 0 && !is_comment(row));
    kept.map(move |row| {
        // The position is the end of the row before, so it lacks the blank lines since.
        let (byte, line) = row
            .position()
            .map_or((0, 1), |at| (at.byte() as usize, at.line()));
        let blank = text.as_bytes()[byte..]
            .iter()
            .take_while(|&&byte| byte == b'\n')
            .count();
        (line as u32 + blank as u32, row)
    })
}

/// A lone `#` is the name of a column of row numbers, and `#N/A` a spreadsheet's failed cell.
fn is_comment(row: &StringRecord) -> bool {
    let first = &row[0];
    let is_failed_cell = first == "#N/A" || first.ends_with(['!', '?']) && !first.contains(' ');
    first.starts_with('#') && !is_failed_cell && (first.len() > 1 || filled(row) == 1)
}

/// The number of cells up to the last that is not empty.
fn filled(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| cell.is_empty()).count()
}

fn normalise(name: &str) -> String {
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gains(bytes: &[u8]) -> Result<Vec<f64>> {
        let table = Table::parse(bytes, &["gain"])?;
        table.numbers(table.find("gain")?.unwrap_or(table.names().len() - 1))
    }

    #[test]
    fn saved_forms_read_like_the_clean_one() {
        for text in [
            "k,gain\n1,0.5\n2,-1.25\n",
            "\u{feff}K;Gain\r\n1;0,5\r\n2;\u{2212}1,25\r\n",
            "sep=;\nRun 3, day 2; 2024\n\nk;gain;\n1;0,5;\n;;\n2;-1,25;\n",
            "k\t gain \r1\t5e-1\r\r2\t-1.25",
            "gain\n0,5\n# a remark\n-1,25\n",
            "k,gain\n1,\"0,5\"\n2,\"-1,25\"\n",
            "1;0,5\n2;-1,25\n",
            "A title\nk,level\n1,0.5\n2,-1.25\n",
        ] {
            assert_eq!(gains(text.as_bytes()).unwrap(), [0.5, -1.25], "{text:?}");
            let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            assert_eq!(gains(&wide).unwrap(), [0.5, -1.25], "{text:?} in UTF-16");
        }
    }

    #[test]
    fn faults_name_their_line() {
        for (text, cause) in [
            (
                "k,gain\n\n\n1,x\n",
                "line 4, column \"gain\": \"x\" is not a number",
            ),
            ("k,gain\n1,0,5\n", "line 2 has 3 cells"),
            ("k,gain\n1,\"1,024\"\n", "thousands"),
            ("k;gain\n1;0,5\n2;1.024\n", "thousands"),
            ("gain\n1\n#N/A\n", "line 3"),
            ("k,gain\n1\n", "is empty"),
            ("gain,Gain\n1,2\n", "twice"),
            ("k,gain\n", "no row"),
        ] {
            let error = gains(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{text:?}: {error}");
        }
    }
}
