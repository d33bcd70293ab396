//! `dataset.json`: what the columns cannot say. It stands beside the parts, because other tools
//! drop Parquet footer metadata when they rewrite a file.

use crate::store::Entry;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::{Band, Density, OpdGrid, Scheme};
use serde::{Deserialize, Serialize};

pub(super) const NAME: &str = "dataset.json";
pub(super) const VERSION: u64 = 1;

/// What is known about an acquisition. Flags override it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Metadata {
    #[serde(rename = "format_version", skip_serializing)]
    pub(crate) version: serde::de::IgnoredAny,
    pub(crate) opd_samples: Option<OpdGrid>,
    pub(crate) opd_step_nm: Option<f64>,
    pub(crate) noise_sigma: Option<f64>,
    pub(crate) density: Option<Density>,
    /// Stored, because saturated samples and a moving origin make a coded scan's indices differ.
    pub(crate) scheme: Option<Scheme>,
    /// The band that the pattern was designed for.
    pub(crate) band_nm: Option<Band>,
    /// Whether the samples carry an unknown constant.
    pub(crate) free_offset: bool,
    /// How the raw frames were corrected, for the record.
    pub(crate) calibration: Option<serde_json::Value>,
    pub(crate) parts: Vec<Written>,
}

/// A part as `fti` wrote it. One of another size was rewritten on purpose, and is not checked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Written {
    pub(super) name: String,
    pub(super) bytes: u64,
    /// The digest of its decoded rows.
    pub(super) checksum: String,
}

impl Metadata {
    pub(crate) fn read(folder: &Location) -> Result<Option<Self>> {
        document::read(&folder.join(NAME), VERSION)
    }

    pub(super) fn written(&self, entry: &Entry) -> Option<&Written> {
        let index = self
            .parts
            .binary_search_by(|part| part.name.cmp(&entry.name))
            .ok()?;
        Some(&self.parts[index]).filter(|part| part.bytes == entry.size)
    }

    /// Fails if some parts are there as written and another is missing.
    pub(super) fn check_complete(&self, folder: &Location, entries: &[Entry]) -> Result<()> {
        let is_present = |part: &&Written| {
            entries
                .binary_search_by(|entry| entry.name.cmp(&part.name))
                .is_ok()
        };
        match self.parts.iter().find(|part| !is_present(part)) {
            Some(part) if entries.iter().any(|entry| self.written(entry).is_some()) => {
                Err(Error::Input(format!(
                    "{}: is missing; copy it again, or take it off `parts` in {NAME}",
                    folder.join(&part.name)
                )))
            }
            _ => Ok(()),
        }
    }
}
