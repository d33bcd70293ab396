//! Numbers as spreadsheets spell them.

/// What a table shows about its decimal mark.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Marks {
    /// Some cell can only be read with a decimal comma.
    comma: bool,
    /// Some cell can only be read with a decimal point.
    point: bool,
}

impl Marks {
    /// Takes note of one cell.
    pub(super) fn observe(&mut self, cell: &str) {
        if plain(cell).is_some() {
            self.comma |= cell.contains(',') && !may_be_grouped(cell, ',');
            self.point |= cell.contains('.') && !may_be_grouped(cell, '.');
        }
    }

    /// The value of a cell, or why it has none.
    pub(super) fn parse(self, cell: &str) -> Result<f64, &'static str> {
        let value = plain(cell).ok_or("is not a number")?;
        let is_ambiguous = (may_be_grouped(cell, ',') && (self.point || !self.comma))
            || (may_be_grouped(cell, '.') && self.comma);
        if is_ambiguous {
            return Err(
                "may hold a decimal mark or a thousands separator; save the file with \
                        decimal points and no thousands separators",
            );
        }
        Ok(value)
    }
}

/// The finite value of a cell whose point or comma is a decimal mark.
pub(super) fn plain(cell: &str) -> Option<f64> {
    let value = cell
        .parse()
        .or_else(|_| cell.replace(',', ".").replace('\u{2212}', "-").parse());
    value.ok().filter(|value: &f64| value.is_finite())
}

/// Whether a cell looks like `1,234`.
fn may_be_grouped(cell: &str, mark: char) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = cell.trim_start_matches(['+', '-', '\u{2212}']);
    unsigned.split_once(mark).is_some_and(|(head, tail)| {
        (1..=3).contains(&head.len())
            && !head.starts_with('0')
            && tail.len() == 3
            && digits(head)
            && digits(tail)
    })
}
