//! Writing a data set: parts in any order, from any thread, and `dataset.json` last.

use super::decode::digest;
use super::metadata::{self, Metadata, Written};
use super::record::{self, PixelRecord};
use crate::error::ensure;
use crate::table::{self, column, list_column};
use crate::{Error, Location, Result, document};
use arrow_array::RecordBatch;
use arrow_array::types::{Float32Type, Int32Type};
use fti_operators::acquisition::Interferogram;

/// Stands in the folder until it is whole, so that a part of a data set never passes for all of it.
pub(super) const UNFINISHED: &str = "_unfinished";

pub(crate) struct DatasetWriter {
    folder: Location,
}

fn is_part(name: &str) -> bool {
    let number = name
        .strip_prefix("part-")
        .and_then(|name| name.strip_suffix(".parquet"));
    number.is_some_and(|number| number.bytes().all(|byte| byte.is_ascii_digit()))
}

impl DatasetWriter {
    /// Takes a folder. One with a data set that `fti` wrote is refused, or with `overwrite` emptied
    /// of it. One with other Parquet files is always refused.
    pub(crate) fn create(folder: &Location, overwrite: bool) -> Result<Self> {
        let entries = folder.list()?;
        let is_file = folder.local_path().is_some_and(std::path::Path::is_file);
        ensure!(
            !is_file,
            "{folder}: is a file, but the output must be a folder"
        );
        let names = || entries.iter().map(|entry| entry.name.as_str());
        let is_ours = names().any(|name| name == metadata::NAME || name == UNFINISHED);
        let foreign = names().find(|name| {
            name.ends_with(".parquet") && !(is_ours && is_part(name)) || *name == "plan.json"
        });
        ensure!(
            foreign.is_none(),
            "{folder}: holds {}; choose another output",
            foreign.unwrap_or_default()
        );
        ensure!(
            overwrite || !is_ours,
            "{folder}: holds a data set; choose another output, or replace it with --overwrite"
        );
        folder
            .join(UNFINISHED)
            .put(b"This data set is still being written.\n".into())?;
        folder.delete_all(names().filter(|name| is_part(name) || *name == metadata::NAME))?;
        Ok(Self {
            folder: folder.clone(),
        })
    }

    /// Whether the command that wrote into this folder was cut short.
    pub(crate) fn is_unfinished(folder: &Location) -> Result<bool> {
        folder.join(UNFINISHED).exists()
    }

    /// Encodes a part. Samples are stored in single precision, and a phase at its own length.
    pub(crate) fn encode(index: u64, pixels: Vec<Interferogram>) -> Result<(Written, Vec<u8>)> {
        Self::encode_with(index, pixels, None)
    }

    /// The same, with each pixel's record if there is one.
    pub(crate) fn encode_with(
        index: u64,
        mut pixels: Vec<Interferogram>,
        records: Option<&[PixelRecord]>,
    ) -> Result<(Written, Vec<u8>)> {
        for sample in pixels.iter_mut().flat_map(|pixel| &mut pixel.samples) {
            *sample = f64::from(*sample as f32);
        }
        let each = || pixels.iter();
        let mut columns = vec![
            (
                "row",
                column::<Int32Type>(each().map(|pixel| pixel.row as i32)),
            ),
            (
                "col",
                column::<Int32Type>(each().map(|pixel| pixel.col as i32)),
            ),
            (
                "opd_index",
                list_column::<Int32Type, _>(each().map(|pixel| pixel.opd_index.iter().copied())),
            ),
            (
                "samples",
                list_column::<Float32Type, _>(
                    each().map(|pixel| pixel.samples.iter().map(|&y| y as f32)),
                ),
            ),
        ];
        if each().any(|pixel| !pixel.phase.is_empty()) {
            columns.push((
                "phase",
                list_column::<Float32Type, _>(each().map(|pixel| pixel.phase.iter().copied())),
            ));
        }
        let (bytes, record_checksum) = match records {
            Some(records) => {
                columns.extend(record::encode(records));
                let fields = columns
                    .into_iter()
                    .map(|(name, array)| (name, array, false));
                let batch =
                    RecordBatch::try_from_iter_with_nullable(fields).map_err(Error::internal)?;
                let checksum = format!("{:016x}", record::digest(&batch)?);
                (
                    table::encode_with_counts(metadata::VERSION, batch)?,
                    Some(checksum),
                )
            }
            None => (table::encode(metadata::GRIDDED_VERSION, columns)?, None),
        };
        let checksum = format!("{:016x}", each().map(digest).fold(0, u64::wrapping_add));
        Ok((
            Written {
                name: format!("part-{index:06}.parquet"),
                bytes: bytes.len() as u64,
                checksum,
                record_checksum,
            },
            bytes,
        ))
    }

    /// Stores an encoded part.
    pub(crate) fn put(&self, (part, bytes): (Written, Vec<u8>)) -> Result<Written> {
        self.folder.join(&part.name).put(bytes).map(|()| part)
    }

    /// Writes `dataset.json`, whose `parts` must be all that were put.
    pub(crate) fn finish(self, mut metadata: Metadata) -> Result<()> {
        metadata.parts.sort_by(|a, b| a.name.cmp(&b.name));
        let version = match metadata.record {
            Some(_) => metadata::VERSION,
            None => metadata::GRIDDED_VERSION,
        };
        self.folder
            .join(metadata::NAME)
            .put(document::encode(version, &metadata))?;
        self.folder.join(UNFINISHED).delete()
    }
}
