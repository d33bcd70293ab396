//! Reading the cube of a finished reconstruction.

mod abundances;
mod blocks;

use crate::error::ensure;
use crate::ledger;
use crate::reconstruct::Manifest;
pub use crate::spectra::{Pixel, SpectralAxis};
use crate::spectra::{block, table};
use crate::{Error, Location, Result};
pub use abundances::Abundances;
pub(crate) use blocks::Content;
#[doc(hidden)]
pub use blocks::Thinned;
use fti_operators::acquisition::Window;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

/// A finished reconstruction.
#[derive(Debug, Clone)]
pub struct Cube {
    run: Location,
    manifest: Manifest,
    /// By name, the windows of the files that were read for a part of the image.
    extents: Arc<Mutex<HashMap<String, Vec<Window>>>>,
}

impl Cube {
    /// Opens the output of `reconstruct` or `process`. An unfinished one is refused.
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
            manifest: ledger::manifest(run)?
                .map(Manifest::upgraded)
                .ok_or_else(missing)?,
            run: run.clone(),
            extents: Arc::default(),
        })
    }

    pub(crate) fn location(&self) -> &Location {
        &self.run
    }

    /// Its `run.json`.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Its pixels, one file at a time, each checked against its checksum. Every pixel stands once,
    /// in no promised order.
    pub fn parts(&self) -> impl ExactSizeIterator<Item = Result<Vec<Pixel>>> {
        let files = blocks::files_in(&self.manifest.parts, [table::FOLDER, block::file::FOLDER]);
        (files.into_iter()).map(|part| Ok(Content::read(&self.run, part)?.into_pixels()))
    }
}
