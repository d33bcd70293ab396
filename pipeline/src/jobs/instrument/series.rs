//! Lists of numbers that stand side by side in a text file, as columns or, as vendors save them, as rows.

use crate::error::ensure;
use crate::{Error, Result};
use fti_formats::table::Table;

/// A table, read along its longer side unless it has a header.
pub(super) struct Series {
    table: Table,
    /// `Some` if each series is a row. It holds the cells before its numbers: 1 for a label.
    labels: Option<usize>,
}

impl Series {
    /// `keys` are names by which a header is known. Blanks may stand for the delimiter.
    pub(super) fn parse(bytes: &[u8], keys: &[&str]) -> Result<Self> {
        let tabbed = (bytes.len() <= Table::MAX_BYTES).then(|| with_tabs(bytes));
        let bytes = (tabbed.as_ref().and_then(Option::as_ref)).map_or(bytes, String::as_bytes);
        // A row's label would pass for a header, so rows are tried without the keys.
        let rows = Table::parse(bytes, &[]).ok().filter(|table| {
            table.names().iter().all(String::is_empty) && table.len() < table.names().len()
        });
        let is_labelled = |table: &Table| table.number(0, 0).is_err();
        Ok(Self {
            labels: rows.as_ref().map(|table| usize::from(is_labelled(table))),
            table: rows.map_or_else(|| Table::parse(bytes, keys), Ok)?,
        })
    }

    /// The numbers of the series, less a data frame's unnamed column of row numbers, and remarks.
    pub(super) fn all(&self) -> Vec<usize> {
        let names = self.table.names();
        let has_header = names.iter().any(|name| !name.is_empty());
        let is_index = |at: usize| has_header && at == 0 && names.len() > 2 && names[0].is_empty();
        let has_number = |at: usize| {
            let is_numeric = |row| {
                self.table
                    .text(row, at)
                    .starts_with(|c: char| !c.is_alphabetic())
            };
            (0..self.table.len()).any(is_numeric)
        };
        match self.labels {
            Some(_) => (0..self.table.len()).collect(),
            None => (0..names.len())
                .filter(|&at| !is_index(at) && has_number(at))
                .collect(),
        }
    }

    /// The series that has one of the names, and which of them it is.
    pub(super) fn find(&self, names: &[&str]) -> Result<Option<(usize, usize)>> {
        for (which, name) in names.iter().enumerate() {
            let letters = |text: &str| {
                text.to_lowercase()
                    .replace(|c: char| !c.is_alphanumeric(), "")
            };
            let is_label = |row: &usize| letters(self.table.text(*row, 0)) == letters(name);
            let found = match self.labels {
                Some(_) => (0..self.table.len()).find(is_label),
                None => self.table.find(name)?,
            };
            if let Some(series) = found {
                return Ok(Some((series, which)));
            }
        }
        Ok(None)
    }

    pub(super) fn numbers(&self, series: usize) -> Result<Vec<f64>> {
        let Some(labels) = self.labels else {
            return Ok(self.table.numbers(series)?);
        };
        let number = |column| {
            let missing = || {
                self.table
                    .fault(series, column, "is empty, but must be a number")
            };
            self.table.number(series, column)?.ok_or_else(missing)
        };
        let numbers = (labels..self.table.names().len()).map(number);
        Ok(numbers.collect::<fti_formats::Result<_>>()?)
    }

    /// `[x, y]` from the series with these names, or else from the only two in their order.
    pub(super) fn pairs(&self, x_names: &[&str], y_names: &[&str]) -> Result<Vec<[f64; 2]>> {
        let (x, y) = (self.find(x_names)?, self.find(y_names)?);
        let [x, y] = [x, y].map(|found| found.map(|(series, _)| series));
        let mut rest = self.all();
        rest.retain(|&series| x != Some(series) && y != Some(series));
        let refusal = || {
            Error::Input(format!(
                "it needs two rows or two columns, {} and {}, but has {}; remove the others, or name these two in a header",
                x_names[0],
                y_names[0],
                self.all().len()
            ))
        };
        let lacking = usize::from(x.is_none()) + usize::from(y.is_none());
        if lacking > 0 && rest.len() != lacking {
            return Err(refusal());
        }
        let mut next = rest.into_iter();
        let mut numbers =
            |own: Option<usize>| self.numbers(own.or_else(|| next.next()).unwrap_or(0));
        let (x, y) = (numbers(x)?, numbers(y)?);
        ensure!(x.len() > 1, "it needs two values or more of {}", x_names[0]);
        Ok(x.into_iter().zip(y).map(Into::into).collect())
    }
}

/// The text with tabs for blanks, if blanks separate its numbers, as `numpy.savetxt` writes them.
fn with_tabs(bytes: &[u8]) -> Option<String> {
    let text = fti_formats::text::decode(bytes);
    let is_number = |word: &str| {
        !word.ends_with(',')
            && word
                .replace(',', ".")
                .replace('\u{2212}', "-")
                .parse::<f64>()
                .is_ok()
    };
    let last = text
        .lines()
        .rfind(|line| line.split_whitespace().any(is_number))?;
    let width = last.split_whitespace().count();
    (width > 1 && !last.trim().contains('\t') && last.split_whitespace().all(is_number)).then(
        || {
            let line = |line: &str| {
                // NumPy writes its header as a comment.
                let words: Vec<&str> = line.trim_start_matches('#').split_whitespace().collect();
                let is_data = !line.starts_with('#') && words.iter().any(|word| is_number(word));
                let is_header = words.len() == width && !words.iter().any(|word| is_number(word));
                match is_header || is_data && words.iter().all(|word| is_number(word)) {
                    true => words.join("\t") + "\n",
                    false => format!("{line}\n"),
                }
            };
            text.lines().map(line).collect()
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(text: &str) -> Result<Vec<[f64; 2]>> {
        Series::parse(text.as_bytes(), &["nm"])?.pairs(&["nm"], &["fringes"])
    }

    #[test]
    fn rows_and_columns_read_alike_in_any_dialect() {
        for text in [
            "400\t500\t600\n57.5\t44\t36\n",
            "400 500  600\r\n57.5 44 36\r\n",
            "fringes,57.5,44,36\nnm,400,500,600\n",
            "Table of May\n400;500;600\n57,5;44;36\n",
            "400, 57.5\n500, 44\n600, 36\n",
            "# fringes nm\n5.75e1 4e2\n44 500\n36 600\n",
            "nm,value,remark\n400,57.5,checked\n500,44,\n600,36,\n",
            ",nm,value\n0,400,57.5\n1,500,44\n2,600,36\n",
            "note;Fringes;NM\na;57,5;400\nb;44;500\n;36;600\n",
        ] {
            let expected = [[400.0, 57.5], [500.0, 44.0], [600.0, 36.0]];
            assert_eq!(pairs(text).unwrap(), expected, "{text:?}");
        }
        for (text, cause) in [
            ("1,2,3,4\n5,6,7,8\n9,1,2,3\n", "has 3"),
            ("400,500,600\n57,44\n", "line 2, column 3"),
            ("nm\n400\n500\n", "has 1"),
        ] {
            let error = pairs(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
