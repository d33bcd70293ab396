//! Tables of emission spectra, and what a reconstruction does with them.

use crate::error::ensure;
use crate::spectra::block::Block;
use crate::{Error, Location, Result, document};
use fti_formats::table::Table;
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::{Dyes, Unmixer};
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::cosine;
use std::ops::RangeInclusive;

/// Sixty-four dyes at a hundredth of a nanometre take less.
const MAX_BYTES: u64 = 64 << 20;
/// Leaving this share of the energy puts the abundances off by up to √0.02, or 14 %.
const MOST_UNEXPLAINED: f64 = 0.02;
/// A component may be a given dye from this cosine on, which allows for a shift of about 12 nm.
const SAME_DYE: f64 = 0.9;
/// From this one on it is that dye, even if another component is nearer to it.
const SURELY_SAME_DYE: f64 = 0.97;
/// The names by which the column of wavelengths is found. Failing these, it is the first.
const AXIS_NAMES: [&str; 4] = ["nm", "wavelength_nm", "wavelength", "wavelength (nm)"];

/// Reads a CSV with a column of wavelengths in nanometres, and one named column for each dye.
///
/// An empty cell is no emission, as vendors' tables leave it.
pub fn read_dyes(location: &Location) -> Result<Dyes> {
    let Columns {
        names,
        nm,
        emission,
    } = Columns::read(location)?;
    Dyes::new(names, nm, emission).map_err(|error| Error::from(error).at(location))
}

/// Such a table as it stands in its file.
pub(super) struct Columns {
    pub(super) names: Vec<String>,
    pub(super) nm: Vec<f64>,
    pub(super) emission: Vec<Vec<f64>>,
}

impl Columns {
    pub(super) fn read(location: &Location) -> Result<Self> {
        parse(&location.read(MAX_BYTES)?).map_err(|error| error.at(location))
    }
}

fn parse(bytes: &[u8]) -> Result<Columns> {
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
    Ok(Columns {
        names: dyes,
        nm: table.numbers(axis.unwrap_or(0))?,
        emission,
    })
}

/// A spectrum with zeros outside some bins.
pub(super) fn within(spectrum: &[f64], bins: &RangeInclusive<usize>) -> Vec<f64> {
    let kept = |(bin, &height)| if bins.contains(&bin) { height } else { 0.0 };
    spectrum.iter().enumerate().map(kept).collect()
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

    /// The numbers of the components that are neither one of these dyes nor a mixture of them, such
    /// as autofluorescence.
    fn unknown(&self, components: &[Vec<f64>]) -> impl Iterator<Item = usize> {
        (0..components.len()).filter(move |&at| {
            let is_it = |dye: &Vec<f64>| {
                let own = cosine(dye, &components[at]);
                let is_nearest = components.iter().all(|other| cosine(dye, other) <= own);
                own > if is_nearest {
                    SAME_DYE
                } else {
                    SURELY_SAME_DYE
                }
            };
            let spectrum = Vec::from_iter(components[at].iter().map(|&x| x as f32));
            !self.spectra.iter().any(is_it) && self.unmixer.unmix(&spectrum).1 > MOST_UNEXPLAINED
        })
    }

    /// The dyes as far as they lie in these bins, since a model has no light outside.
    pub(crate) fn within(&self, bins: &RangeInclusive<usize>) -> Self {
        let spectra = Vec::from_iter(self.spectra.iter().map(|own| within(own, bins)));
        Self {
            names: self.names.clone(),
            unmixer: Unmixer::new(spectra.clone()),
            spectra,
        }
    }

    /// Unmixes into these dyes, followed by the unknown ones among a model's components. Their
    /// light would else be taken for the dyes that they overlap.
    pub(crate) fn unmixer_beside(&self, components: &[Vec<f64>]) -> Unmixer {
        let unknown = self.unknown(components).map(|at| &components[at]);
        Unmixer::new(self.spectra.iter().chain(unknown).cloned().collect())
    }

    /// Gives a block the abundances of these dyes, which are the first of `unmixer`.
    pub(crate) fn unmix(&self, unmixer: &Unmixer, block: &mut Block) {
        let area = block.area();
        block.layers.abundances = vec![0.0; self.names.len() * area];
        for at in 0..area {
            let (amounts, unexplained) = unmixer.unmix(&block.spectrum(at));
            for (plane, amount) in block.layers.abundances.chunks_mut(area).zip(amounts) {
                plane[at] = amount as f32;
            }
            block.layers.unexplained.push(unexplained as f32);
        }
    }

    /// What is to be said of the abundances, if the share `unexplained` of the energy is left.
    pub(crate) fn findings(&self, unexplained: f64, components: &[Vec<f64>]) -> Vec<Finding> {
        let mut findings = Vec::new();
        let unknown = Vec::from_iter(self.unknown(components).map(|at| (at + 1).to_string()));
        if !unknown.is_empty() {
            let message = format!(
                "These components are none of the dyes in --dyes: {}. Their light is kept out of the abundances, and their maps are among the components'.",
                unknown.join(", ")
            );
            findings.push(Finding::new(Code::DyesUnexplained, Verdict::Good, message));
        }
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
