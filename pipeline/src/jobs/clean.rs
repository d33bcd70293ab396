//! Freeing the room that a finished job takes for what can be computed again.

use super::batch::roster::{Member, Roster};
use super::batch::{self, Outcome, dataset_name};
use crate::dataset::DatasetWriter;
use crate::instrument::Import;
use crate::ledger::{self, Contents};
use crate::{Error, Location, Result};
use serde::Serialize;

/// Something that a job keeps beside its results.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Item {
    /// Its folder below the output.
    pub path: String,
    /// Its size.
    pub bytes: u64,
    /// Why it has to stay, if it does.
    pub kept_because: Option<String>,
}

/// Removes a finished job's checkpoints, and each data set of a batch whose cube is intact and
/// whose raw files are still as they were. With `dry_run` it only lists them. No result is touched.
pub fn clean(output: &Location, dry_run: bool) -> Result<Vec<Item>> {
    let Some(Contents { kind, .. }) = ledger::manifest(output)? else {
        let text = "holds no finished job; one that is unfinished needs all its files to resume";
        return Err(Error::Input(text.into()).at(output));
    };
    let mut items = Vec::from_iter(checkpoints(output, "", dry_run)?);
    if kind != batch::KIND {
        return Ok(items);
    }
    let manifest: Option<batch::Manifest> = ledger::manifest(output)?;
    let members = Roster::read(output)?.acquisitions;
    let members = std::collections::BTreeMap::from_iter(members.iter().map(|own| (&own.name, own)));
    for one in manifest.iter().flat_map(|own| &own.acquisitions) {
        if let Some(run) = one.run.as_ref().filter(|_| one.error.is_none()) {
            items.extend(checkpoints(output, &format!("{run}/"), dry_run)?);
        }
        let path = dataset_name(&one.name);
        let (folder, member) = (output.join(&path), members.get(&one.name).copied());
        if !folder.list()?.is_empty() {
            let kept_because = obstacle(output, one, member)?;
            let bytes = DatasetWriter::remove(&folder, dry_run || kept_because.is_some())?;
            items.push(Item {
                path,
                bytes,
                kept_because,
            });
        }
    }
    Ok(items)
}

/// Those that a slower twin left in the finished run whose files start with `prefix`.
fn checkpoints(output: &Location, prefix: &str, dry_run: bool) -> Result<Option<Item>> {
    let (run, path) = (
        output.join(prefix),
        format!("{prefix}{}", ledger::CHECKPOINTS),
    );
    let contents: Option<Contents> = ledger::usable_manifest(&run, true)?;
    let late = ledger::late_checkpoints(&run, &contents.map_or(Vec::new(), |own| own.parts))?;
    if !dry_run {
        (output.join(&path)).delete_all(late.iter().map(|entry| entry.name.as_str()))?;
    }
    Ok((!late.is_empty()).then(|| Item {
        path,
        bytes: late.iter().map(|entry| entry.size).sum(),
        kept_because: None,
    }))
}

/// Why an acquisition's data set cannot go.
fn obstacle(output: &Location, one: &Outcome, member: Option<&Member>) -> Result<Option<String>> {
    if one.error.is_some() || !one.damaged_cube(output, true)?.is_empty() {
        return Ok(Some("its cube is missing or damaged".into()));
    }
    let Some(Member { sources, .. }) = member.filter(|own| !own.sources.is_empty()) else {
        return Ok(Some(
            "its raw files are not on record; run the batch once more".into(),
        ));
    };
    for (path, stamp) in sources {
        match Location::parse(path).and_then(|file| Import::stamp_of(&file)) {
            Ok(now) if now == *stamp => {}
            Ok(_) => return Ok(Some(format!("{path} has changed"))),
            Err(Error::Input(_)) => return Ok(Some(format!("{path} is not found from here"))),
            Err(error) => return Err(error),
        }
    }
    Ok(None)
}
