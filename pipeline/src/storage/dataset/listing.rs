//! Which files below a folder are interferograms, and whether the data sets among them are whole.

use super::UNFINISHED;
use super::metadata::{self, Metadata, Written};
use crate::error::ensure;
use crate::store::Entry;
use crate::{Location, Result};
use std::collections::BTreeMap;

pub(crate) const NOT_FINISHED: &str = "the command that wrote it did not finish; run that again";

/// Whether a name is that of a Parquet file.
pub(crate) fn is_table(name: &str) -> bool {
    let name = name.to_lowercase();
    [".parquet", ".parq", ".pq"]
        .iter()
        .any(|ending| name.ends_with(ending))
}

/// The Parquet files of a listing, without hidden ones and without the results of runs.
pub(super) fn tables(location: &Location, listing: Vec<Entry>) -> Result<Vec<Entry>> {
    ensure!(
        !listing.is_empty(),
        "{location}: no such file or folder, or it is empty"
    );
    let runs = runs(&listing);
    ensure!(
        !runs.iter().any(String::is_empty),
        "{location}: holds a run's results, not interferograms"
    );
    let is_wanted = |entry: &Entry| {
        is_table(&entry.name)
            && !is_hidden(&entry.name)
            && !runs.iter().any(|run| entry.name.starts_with(run))
    };
    if listing.iter().any(|entry| entry.name == UNFINISHED) {
        check_finished(location)?;
    }
    let entries: Vec<Entry> = listing.into_iter().filter(is_wanted).collect();
    ensure!(
        !entries.is_empty(),
        "{location}: holds no .parquet file; `fti import` converts image stacks"
    );
    Ok(entries)
}

fn is_hidden(name: &str) -> bool {
    name.split('/').any(|part| part.starts_with(['.', '_']))
}

/// Refuses a folder whose data set is not whole.
pub(super) fn check_finished(folder: &Location) -> Result<()> {
    ensure!(
        !folder.join(UNFINISHED).exists()?,
        "{folder}: {NOT_FINISHED}"
    );
    Ok(())
}

/// Checks the data sets in folders further down as if each had been named, and returns their
/// parts' checksums by path.
pub(super) fn nested(location: &Location, listing: &[Entry]) -> Result<BTreeMap<String, Written>> {
    let runs = runs(listing);
    let mut written = BTreeMap::new();
    for (path, name) in listing
        .iter()
        .filter_map(|entry| entry.name.rsplit_once('/'))
    {
        let is_wanted = [UNFINISHED, metadata::NAME].contains(&name) && !is_hidden(path);
        let (folder, prefix) = (|| location.join(path), format!("{path}/"));
        if !is_wanted || runs.iter().any(|run| prefix.starts_with(run)) {
            continue;
        }
        check_finished(&folder())?;
        let metadata = Metadata::read(&folder())?.unwrap_or_default();
        let entries = Vec::from_iter(listing.iter().filter_map(|entry| {
            Some(Entry {
                name: entry.name.strip_prefix(&prefix)?.to_owned(),
                ..entry.clone()
            })
        }));
        metadata.check_complete(&folder(), &entries)?;
        let parts = entries.iter().filter_map(|entry| metadata.written(entry));
        written.extend(parts.map(|part| (format!("{prefix}{}", part.name), part.clone())));
    }
    Ok(written)
}

/// The folders that hold runs, each with its closing slash.
fn runs(listing: &[Entry]) -> Vec<String> {
    (listing.iter())
        .filter_map(|entry| entry.name.strip_suffix("plan.json"))
        .filter(|run| run.is_empty() || run.ends_with('/'))
        .map(str::to_owned)
        .collect()
}
