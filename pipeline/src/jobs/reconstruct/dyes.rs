//! Tables of emission spectra, and what a reconstruction does with them.

use crate::error::ensure;
use crate::{Location, Result, document};
use fti_formats::table::Table;
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::{Dyes, Unmixer};
use fti_operators::finding::{Code, Finding, Verdict};

/// Sixty-four dyes at a hundredth of a nanometre take less.
const MAX_BYTES: u64 = 64 << 20;
/// Leaving this share of the energy puts the abundances off by up to √0.02, or 14 %.
const MOST_UNEXPLAINED: f64 = 0.02;
/// The names by which the column of wavelengths is found. Failing these, it is the first.
const AXIS_NAMES: [&str; 4] = ["nm", "wavelength_nm", "wavelength", "wavelength (nm)"];

/// Reads a CSV with a column of wavelengths in nanometres, and one named column for each dye.
///
/// An empty cell is no emission, as vendors' tables leave it.
pub fn read_dyes(location: &Location) -> Result<Dyes> {
    parse(&location.read(MAX_BYTES)?).map_err(|error| error.at(location))
}

fn parse(bytes: &[u8]) -> Result<Dyes> {
    let table = Table::parse(bytes, &AXIS_NAMES)?;
    let names = table.names();
    let mut axis = None;
    for name in AXIS_NAMES {
        axis = axis.or(table.find(name)?);
    }
    let heading = names
        .first()
        .map(|name| name.to_lowercase())
        .unwrap_or_default();
    ensure!(
        axis.is_some()
            || !["wavenumber", "index", "cm"]
                .iter()
                .any(|word| heading.contains(word)),
        "its first column is {:?}, but must be wavelengths in nanometres; convert it, and name it nm",
        names[0]
    );
    let is_blank = |column: usize| (0..table.len()).all(|row| table.text(row, column).is_empty());
    let (mut dyes, mut emission) = (Vec::new(), Vec::new());
    for (column, name) in names
        .iter()
        .enumerate()
        .filter(|(column, _)| *column != axis.unwrap_or(0))
    {
        // A spreadsheet's stray commas, and the row numbers of a data frame.
        if name.is_empty() && (is_blank(column) || axis.is_some_and(|axis| column < axis)) {
            continue;
        }
        ensure!(
            !name.is_empty(),
            "column {} has no name; start with a header such as nm,DAPI,FITC",
            column + 1
        );
        let values = (0..table.len()).map(|row| Ok(table.number(row, column)?.unwrap_or(0.0)));
        emission.push(values.collect::<Result<_>>()?);
        dyes.push(name.clone());
    }
    Ok(Dyes::new(
        dyes,
        table.numbers(axis.unwrap_or(0))?,
        emission,
    )?)
}

/// The dyes that a reconstruction was given.
pub(crate) struct DyePanel {
    pub(crate) names: Vec<String>,
    /// On the grid of the cube.
    pub(crate) spectra: Vec<Vec<f64>>,
    pub(crate) unmixer: Unmixer,
}

impl DyePanel {
    pub(crate) fn new(dyes: &Dyes, grid: OpdGrid, opd_step_nm: f64) -> Result<Self> {
        let spectra = dyes.spectra(grid, opd_step_nm)?;
        Ok(Self {
            names: dyes.names().to_vec(),
            unmixer: Unmixer::new(spectra.clone()),
            spectra,
        })
    }

    /// What stands for the dyes in a run's identity, wherever their file is and however it is saved.
    pub(crate) fn checksum(dyes: &Dyes) -> String {
        document::digest(dyes)
    }

    /// What is wrong with the abundances, if the dyes leave the share `unexplained` of the energy.
    pub(crate) fn findings(&self, unexplained: f64) -> Vec<Finding> {
        let mut findings = Vec::new();
        if unexplained > MOST_UNEXPLAINED {
            let message = format!(
                "The dyes leave {:.1} % of the cube's energy unexplained, so the abundances are rough. A dye may be missing from --dyes, or the spectra may be poor.",
                100.0 * unexplained
            );
            findings.push(Finding::new(
                Code::DyesUnexplained,
                Verdict::Doubtful,
                message,
            ));
        }
        let alike: Vec<&str> = self
            .unmixer
            .confusable()
            .map(|dye| self.names[dye].as_str())
            .collect();
        if !alike.is_empty() {
            let message = format!(
                "A mix of the other dyes looks almost the same as {}, so their abundances may be swapped. List only the dyes that the specimen holds.",
                alike.join(", ")
            );
            findings.push(Finding::new(Code::DyesAlike, Verdict::Doubtful, message));
        }
        findings
    }
}
