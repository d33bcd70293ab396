//! Writing a data set: parts in any order, from any thread, and `dataset.json` last.

use super::metadata::{self, Metadata, Written};
use crate::error::ensure;
use crate::ledger::{Draft, Sink, Tree};
use crate::{Location, Result, document};

/// Stands in the folder until it is whole, so that a part of a data set never passes for all of it.
pub(crate) const UNFINISHED: &str = "_unfinished";
/// Each pixel's calibration, beside the parts of an import.
pub(crate) const MAPS_FILE: &str = "calibration.ome.tif";

const TREE: Tree = Tree {
    noun: "a data set",
    marker: UNFINISHED,
    is_own: |name| is_part(name) || [metadata::NAME, MAPS_FILE].contains(&name),
    is_seal: |name| name == metadata::NAME,
};

pub(crate) struct DatasetWriter<'a> {
    folder: &'a Location,
    draft: &'a Draft,
}

fn is_part(name: &str) -> bool {
    let number = name
        .strip_prefix("part-")
        .and_then(|name| name.strip_suffix(".parquet"));
    number.is_some_and(|number| number.bytes().all(|byte| byte.is_ascii_digit()))
}

impl DatasetWriter<'_> {
    /// Lets `write` store a data set, which it must [`describe`](Self::describe) last. `identity`
    /// is all that the content depends on. Another data set that `fti` wrote is refused, unless
    /// `overwrite`. A folder with other Parquet files is always refused.
    pub(crate) fn write<T>(
        folder: &Location,
        identity: &impl std::fmt::Debug,
        overwrite: bool,
        write: impl FnOnce(&DatasetWriter) -> Result<T>,
    ) -> Result<T> {
        let entries = folder.list()?;
        let is_file = folder.local_path().is_some_and(std::path::Path::is_file);
        ensure!(
            !is_file,
            "{folder}: is a file, but the output must be a folder"
        );
        let names = || entries.iter().map(|entry| entry.name.as_str());
        // A listing may miss both files of a twin that is just finishing.
        let is_ours = names().any(|name| name == metadata::NAME || name == UNFINISHED)
            || Self::is_unfinished(folder)?
            || folder.join(metadata::NAME).exists()?;
        let foreign = names().find(|name| {
            name.ends_with(".parquet") && !(is_ours && is_part(name)) || *name == "plan.json"
        });
        ensure!(
            foreign.is_none(),
            "{folder}: holds {}; choose another output",
            foreign.unwrap_or_default()
        );
        Draft::tree(folder, TREE, identity, overwrite, |draft| {
            write(&DatasetWriter { folder, draft })
        })
    }

    /// Whether the command that wrote into this folder was cut short.
    pub(crate) fn is_unfinished(folder: &Location) -> Result<bool> {
        folder.join(UNFINISHED).exists()
    }

    /// Removes a data set, and returns the bytes of its files. With `is_dry`, they are only counted.
    pub(crate) fn remove(folder: &Location, is_dry: bool) -> Result<u64> {
        let mut entries = folder.list()?;
        entries.retain(|entry| (TREE.is_own)(&entry.name));
        if !is_dry && (!entries.is_empty() || Self::is_unfinished(folder)?) {
            // A marker with no owner, so that what a kill leaves does not pass for a data set.
            folder.join(UNFINISHED).put(Vec::new())?;
            folder.delete_all(entries.iter().map(|entry| entry.name.as_str()))?;
            folder.join(UNFINISHED).delete()?;
            // It fails, as it should, unless the folder is empty.
            let _ = folder.local_path().map(std::fs::remove_dir);
        }
        Ok(entries.iter().map(|entry| entry.size).sum())
    }

    /// Stores an encoded part.
    pub(crate) fn put(&self, (part, bytes): (Written, Vec<u8>)) -> Result<Written> {
        let file = self.folder.join(&part.name);
        self.draft.put(&file, bytes).map(|()| part)
    }

    /// Stores the maps of the calibration, for `files` in the description.
    pub(crate) fn put_maps(
        &self,
        write: impl FnOnce(&mut Sink) -> Result<()>,
    ) -> Result<crate::ledger::Part> {
        self.draft.stream_part(&self.folder.join(MAPS_FILE), write)
    }

    /// Writes `dataset.json`, whose `parts` must be all that were put.
    pub(crate) fn describe(&self, mut metadata: Metadata) -> Result<()> {
        metadata.parts.sort_by(|a, b| a.name.cmp(&b.name));
        let version = match metadata.record {
            Some(_) => metadata::VERSION,
            None => metadata::GRIDDED_VERSION,
        };
        let text = document::encode(version, &metadata);
        self.draft.put(&self.folder.join(metadata::NAME), text)
    }
}
