//! Reading a run's manifest, and checking the files against it.

use super::{CHECKPOINTS, MANIFEST, MANIFEST_VERSION, Part, checkpoint_mark, part};
use crate::dataset::is_table;
use crate::error::ensure;
use crate::store::{Entry, concurrently};
use crate::{Error, Location, Result, document};
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, BTreeSet};

/// Beyond this, a rerun of a finished job trusts the files that are older than its manifest.
const QUICK_CHECK_BYTES: u64 = 1 << 30;

/// Refuses an output that is the input.
pub(crate) fn check_apart(input: &Location, output: &Location) -> Result<()> {
    ensure!(
        !input.is_same_place(output),
        "{output}: is the input, and holds a data set or frames; choose another output"
    );
    Ok(())
}

/// The manifest of a run, if it has one.
pub(crate) fn manifest<T: DeserializeOwned>(output: &Location) -> Result<Option<T>> {
    document::read(&output.join(MANIFEST), MANIFEST_VERSION)
}

/// The same for a job that looks whether it is finished. One that cannot be read is no finished run,
/// and claiming the output settles the rest. But a later version's must not be taken over unasked.
pub(crate) fn usable_manifest<T: DeserializeOwned>(
    output: &Location,
    overwrite: bool,
) -> Result<Option<T>> {
    let is_newer = || document::is_newer(&output.join(MANIFEST), MANIFEST_VERSION);
    match manifest(output) {
        Err(Error::Input(_)) if overwrite || !is_newer() => Ok(None),
        other => other,
    }
}

/// The checkpoint files that a slower run of the same job wrote after this one finished.
pub(crate) fn late_checkpoints(output: &Location, parts: &[Part]) -> Result<Vec<Entry>> {
    let Some((_, _, [tag, _])) = parts.first().and_then(|part| part::parse(&part.name)) else {
        return Ok(Vec::new());
    };
    let (mut entries, mark) = (output.join(CHECKPOINTS).list()?, checkpoint_mark(tag));
    entries.retain(|entry| entry.name.contains(&mark));
    Ok(entries)
}

/// Removes those.
pub(crate) fn drop_late_checkpoints(output: &Location, parts: &[Part]) -> Result<()> {
    let late = late_checkpoints(output, parts)?;
    (output.join(CHECKPOINTS)).delete_all(late.iter().map(|entry| entry.name.as_str()))
}

/// The parts that are missing or damaged, and any foreign table among the units, which other
/// programs would read with them. Unless `is_thorough`, a large run's parts are read only if they
/// were written after its manifest.
pub(crate) fn damaged(output: &Location, parts: &[Part], is_thorough: bool) -> Result<Vec<String>> {
    let entries: BTreeMap<_, _> = output
        .list()?
        .into_iter()
        .map(|entry| (entry.name.clone(), entry))
        .collect();
    let is_small = parts
        .iter()
        .map(|part| part.bytes)
        .fold(0, u64::saturating_add)
        <= QUICK_CHECK_BYTES;
    let trusted_until = entries
        .get(MANIFEST)
        .filter(|_| !is_thorough && !is_small)
        .map_or(i64::MIN, |entry| entry.modified_ms);
    let names = concurrently(parts, |part| {
        let is_intact = match entries
            .get(&part.name)
            .filter(|entry| entry.size == part.bytes)
        {
            Some(entry) => entry.modified_ms <= trusted_until || part.is_intact(output)?,
            None => false,
        };
        Ok((!is_intact).then(|| part.name.clone()))
    })?;
    let units = parts.iter().filter_map(|part| part::parse(&part.name));
    let folders = BTreeSet::from_iter(units.map(|(folder, ..)| folder));
    let listed = BTreeSet::from_iter(parts.iter().map(|part| &part.name));
    let is_stray = |name: &&String| {
        name.split_once('/').is_some_and(|(folder, file)| {
            let is_read = is_table(file) && !file.starts_with(['.', '_']);
            // Units of the run itself may appear while an unfinished one is checked.
            let is_late = !entries.contains_key(MANIFEST) && part::parse(name).is_some();
            folders.contains(folder) && is_read && !listed.contains(name) && !is_late
        })
    };
    let strays = entries.keys().filter(is_stray).cloned();
    Ok(names.into_iter().flatten().chain(strays).collect())
}
