//! `dataset.json`: what the columns cannot say. It stands beside the parts, because other tools
//! drop Parquet footer metadata when they rewrite a file.

use super::RecordHeader;
use crate::store::Entry;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::{Band, Density, OpdGrid, Scheme};
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::optics::Optics;
use serde::{Deserialize, Serialize};

pub(super) const NAME: &str = "dataset.json";
/// The format of a data set with a record.
pub(super) const VERSION: u64 = 2;
/// One without a record is still written in this format, which every release reads.
pub(super) const GRIDDED_VERSION: u64 = 1;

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) pixel_size_um: Option<fti_formats::PixelSize>,
    /// What turns the spectrum of the samples into the cube's.
    #[serde(skip_serializing_if = "Optics::is_ideal")]
    pub(crate) optics: Optics,
    /// How the raw frames were corrected, for the record.
    pub(crate) calibration: Option<serde_json::Value>,
    /// Left out if there is none, since the digests of version 1 were taken without this key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) record: Option<RecordHeader>,
    pub(crate) parts: Vec<Written>,
    /// The files beside the parts. Version 1 has no such key.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) files: Vec<crate::ledger::Part>,
}

/// A part as `fti` wrote it. One of another size was rewritten on purpose, and is not checked.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub(crate) struct Written {
    pub(super) name: String,
    pub(super) bytes: u64,
    /// The digest of its decoded rows.
    pub(super) checksum: String,
    /// That of its record's columns.
    pub(super) record_checksum: Option<String>,
}

// JSON of version 1 has no `record_checksum`, but between workers no field can be left out.
impl Serialize for Written {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;
        let is_whole = self.record_checksum.is_some() || !serializer.is_human_readable();
        let mut fields = serializer.serialize_struct("Written", 3 + usize::from(is_whole))?;
        fields.serialize_field("name", &self.name)?;
        fields.serialize_field("bytes", &self.bytes)?;
        fields.serialize_field("checksum", &self.checksum)?;
        if is_whole {
            fields.serialize_field("record_checksum", &self.record_checksum)?;
        }
        fields.end()
    }
}

impl Metadata {
    pub(crate) fn read(folder: &Location) -> Result<Option<Self>> {
        let file = folder.join(NAME);
        let metadata: Option<Self> = document::read(&file, VERSION)?;
        if let Some(record) = metadata.as_ref().and_then(|own| own.record.as_ref()) {
            record.validate().map_err(|error| error.at(&file))?;
        }
        let optics = metadata.as_ref().map(|own| own.optics.validate());
        optics
            .transpose()
            .map_err(|error| Error::from(error).at(&file))?;
        Ok(metadata)
    }

    /// What the import noticed. Version 1 kept only the messages, whose wording gives their codes.
    pub(crate) fn findings(&self) -> Vec<Finding> {
        let listed = |key: &str| self.calibration.as_ref()?.get(key)?.as_array();
        if let Some(findings) = listed("findings") {
            let read = findings.iter().map(Finding::deserialize);
            return read.filter_map(Result::ok).collect();
        }
        let coded = |note: &serde_json::Value| {
            let note = note.as_str()?;
            let (_, code, verdict) = [
                (
                    "the origin is taken as",
                    Code::OriginAssumed,
                    Verdict::Doubtful,
                ),
                ("lie beyond the grid", Code::BeyondGrid, Verdict::Good),
                ("the least that holds", Code::GridAssumed, Verdict::Good),
            ]
            .into_iter()
            .find(|(phrase, ..)| note.contains(phrase))?;
            Some(Finding::new(code, verdict, note))
        };
        listed("notes")
            .into_iter()
            .flatten()
            .filter_map(coded)
            .collect()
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
