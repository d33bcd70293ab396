//! Reading the cube of a finished reconstruction.

mod abundances;
mod axis;
pub(crate) mod table;

use crate::error::ensure;
use crate::ledger;
use crate::reconstruct::Manifest;
use crate::{Error, Location, Result};
pub use abundances::Abundances;
pub use axis::SpectralAxis;
use fti_operators::solver::{Certificate, Solution};

/// One pixel of a cube.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pixel {
    /// Its row.
    pub row: u32,
    /// Its column.
    pub col: u32,
    /// The one-sided half of the solution's real, even part.
    pub spectrum: Vec<f32>,
    /// The real part as solved. Empty unless the run was two-sided.
    pub real: Vec<f32>,
    /// The imaginary part as solved. Empty unless the run was two-sided.
    pub imag: Vec<f32>,
    /// How its solve ended.
    pub certificate: Certificate,
    /// The root mean square of what a learned model leaves unexplained, over the noise's. It is
    /// NaN where the adaptive method had no samples or no model.
    pub misfit: Option<f32>,
    /// The amount of each dye that the run was given.
    pub abundances: Vec<f32>,
    /// The share of the spectrum's energy that those dyes do not explain.
    pub unexplained: Option<f32>,
}

impl Pixel {
    pub(crate) fn new(solution: Solution, is_two_sided: bool) -> Self {
        let spectrum = solution.spectrum();
        let (real, mut imag) = if is_two_sided {
            (solution.real, solution.imag)
        } else {
            Default::default()
        };
        imag.resize(real.len(), 0.0);
        Self {
            row: solution.row,
            col: solution.col,
            spectrum,
            real,
            imag,
            certificate: solution.certificate,
            misfit: None,
            abundances: Vec::new(),
            unexplained: None,
        }
    }
}

/// A finished reconstruction.
#[derive(Debug, Clone)]
pub struct Cube {
    run: Location,
    manifest: Manifest,
}

impl Cube {
    /// Opens the output of `reconstruct`. An unfinished one is refused.
    pub fn open(run: &Location) -> Result<Self> {
        let contents: Option<ledger::Contents> = ledger::manifest(run)?;
        let kind = contents.map(|contents| contents.kind);
        ensure!(
            kind.as_deref()
                .is_none_or(|kind| kind == crate::reconstruct::KIND),
            "{run}: holds a {}, not a reconstruction",
            kind.unwrap_or_default()
        );
        let missing = || {
            Error::Input(format!(
                "{run}: holds no finished run; `fti inspect` says how far it is"
            ))
        };
        Ok(Self {
            manifest: ledger::manifest(run)?.ok_or_else(missing)?,
            run: run.clone(),
        })
    }

    /// Its `run.json`.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Its pixels, one file at a time, each checked against its checksum. Every pixel stands once,
    /// in no promised order.
    pub fn parts(&self) -> impl ExactSizeIterator<Item = Result<Vec<Pixel>>> {
        self.manifest.parts.iter().map(|part| {
            let file = self.run.join(&part.name);
            let damaged = || {
                Error::Input(format!(
                    "{file}: is missing or damaged; delete it and run the job again"
                ))
            };
            table::decode(part.read(&self.run)?.ok_or_else(damaged)?)
                .map_err(|error| error.at(&file))
        })
    }
}
