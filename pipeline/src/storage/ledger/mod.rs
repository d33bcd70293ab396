//! A run's output folder: who owns it, which units are done, and whether it is finished.
//!
//! Invariants:
//! - `plan.json` is created first and says which run owns the folder.
//! - A unit's file is immutable. Its name holds the run's tag and its own checksum, so it needs no
//!   receipt, and the files of two runs never share a name.
//! - `run.json` is written last, and lists the files of a whole result.

mod claim;
mod part;

use crate::store::{behind, both, concurrently};
use crate::team::{Cores, Team};
use crate::{Location, Result, document};
use bytes::Bytes;
pub(crate) use claim::Plan;
pub(crate) use part::Part;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{OnceLock, mpsc};

pub(crate) const MANIFEST: &str = "run.json";
/// Of `run.json`, for every kind of run.
pub(crate) const MANIFEST_VERSION: u64 = 1;
/// The folder of checkpoints. Each file's name holds [`checkpoint_mark`].
pub(crate) const CHECKPOINTS: &str = "checkpoint";
const MARK: &str = ".fti-";
/// Beyond this, a rerun of a finished job trusts the files that are older than its manifest.
const QUICK_CHECK_BYTES: u64 = 1 << 30;

/// What the manifest of every kind of run holds.
#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Contents {
    pub(crate) kind: String,
    pub(crate) parts: Vec<Part>,
}

/// An output that this run owns.
pub(crate) struct Ledger {
    output: Location,
    plan: Plan,
    tag: String,
    /// This run's files that were there at the start. They may be damaged.
    found: BTreeMap<(String, u64), Vec<Part>>,
    has_checkpoint: bool,
}

impl Ledger {
    /// Takes the output for this plan, or resumes it there. Another run's output is refused, or
    /// with `overwrite` emptied of that run's files.
    pub(crate) fn open(
        team: &mut Team,
        output: &Location,
        plan: Plan,
        overwrite: bool,
    ) -> Result<Self> {
        let mut found = BTreeMap::<_, Vec<Part>>::new();
        let (parts, has_checkpoint) = team.lead(|| claim::claim(output, &plan, overwrite))?;
        for part in parts {
            if let Some((folder, index, _)) = part::parse(&part.name) {
                found
                    .entry((folder.to_owned(), index))
                    .or_default()
                    .push(part);
            }
        }
        Ok(Self {
            output: output.clone(),
            tag: plan.tag(),
            plan,
            found,
            has_checkpoint,
        })
    }

    pub(crate) fn output(&self) -> &Location {
        &self.output
    }

    /// A short digest of the plan's identity.
    pub(crate) fn tag(&self) -> &str {
        &self.tag
    }

    /// Whether an earlier try may have left a checkpoint.
    pub(crate) fn has_checkpoint(&self) -> bool {
        self.has_checkpoint
    }

    /// A unit's file from an earlier try, if it is intact. A damaged one is removed.
    pub(crate) fn kept(&self, folder: &str, index: u64) -> Result<Option<(Part, Bytes)>> {
        for part in self
            .found
            .get(&(folder.to_owned(), index))
            .into_iter()
            .flatten()
        {
            if let Some(bytes) = part.read(&self.output)? {
                return Ok(Some((part.clone(), bytes)));
            }
            tracing::warn!(
                "{} is damaged, and is done again",
                self.output.join(&part.name)
            );
            self.output.delete_all([MANIFEST, &part.name])?;
        }
        Ok(None)
    }

    /// Stores a unit's file, which is Parquet, unless an earlier try left the very same.
    pub(crate) fn put(&self, folder: &str, index: u64, bytes: Vec<u8>) -> Result<Part> {
        let part = Part::new(folder, index, &self.tag, &bytes);
        let found = self.found.get(&(folder.to_owned(), index));
        if found.is_some_and(|found| found.contains(&part)) && part.read(&self.output)?.is_some() {
            return Ok(part);
        }
        self.store(&part, bytes).map(|()| part)
    }

    fn store(&self, part: &Part, bytes: Vec<u8>) -> Result<()> {
        self.output.join(&part.name).put(bytes)?;
        self.confirm_or_remove([&*part.name])
    }

    /// Does the units `0..count` that are missing, and gives everyone each file with its summary.
    ///
    /// `compute` returns a unit's file and summary. `summarise` gives the same from a kept file.
    /// Files are stored behind the work, so that a disk's pause does not stop it.
    pub(crate) fn complete<S: Serialize + DeserializeOwned + Send>(
        &self,
        team: &mut Team,
        units: Units,
        compute: impl Fn(u64, &Cores) -> Result<(Vec<u8>, S)> + Sync,
        summarise: impl Fn(Bytes) -> Result<S> + Sync,
    ) -> Result<Vec<Done<S>>> {
        let ((files, queue), failure) = (mpsc::sync_channel(0), &OnceLock::new());
        let store = |(part, bytes): (Part, Vec<u8>)| {
            self.store(&part, bytes)
                .map_err(|error| failure.get_or_init(|| error).clone())
        };
        let work = move |index: u64, cores: &Cores| {
            if let Some((part, bytes)) = self.kept(units.folder, index)? {
                return Ok(Done {
                    part,
                    summary: cores.compute(|| summarise(bytes))?,
                    was_kept: true,
                });
            }
            let (bytes, summary) = compute(index, cores)?;
            let part = Part::new(units.folder, index, &self.tag, &bytes);
            // The queue closes only after a failure.
            let _ = files.send((part.clone(), bytes));
            failure.get().cloned().map_or(
                Ok(Done {
                    part,
                    summary,
                    was_kept: false,
                }),
                Err,
            )
        };
        let (_, done) = both(
            || behind(queue.into_iter().map(Ok), 2 * units.depth, store),
            || team.share_out(units.stage, units.count, units.depth, work),
        )?;
        // Nobody goes on before all files are stored.
        team.collect(&()).map(|_| done)
    }

    /// Removes all units' files but `parts`, and all checkpoints, then writes the manifest. It
    /// must hold the fields of [`Contents`]. For the leader alone.
    pub(crate) fn commit(&self, parts: &[Part], manifest: &impl Serialize) -> Result<()> {
        // In this order, so that no file of a run that takes over can pass for a stale one.
        let entries = self.output.list()?;
        self.confirm()?;
        let mut missing: BTreeSet<&str> = parts.iter().map(|part| part.name.as_str()).collect();
        let names = entries.iter().map(|entry| entry.name.as_str());
        let stale: Vec<&str> = names
            .filter(|name| !missing.remove(name) && claim::is_ours(name))
            .collect();
        if let Some(name) = missing.first() {
            let text = "it vanished while the job ran; run the same command again";
            return Err(crate::Error::Lost(text.into()).at(self.output.join(name)));
        }
        self.output.delete_all(stale)?;
        claim::sweep_staging(&self.output, parts);

        let (file, text) = (
            self.output.join(MANIFEST),
            document::encode(MANIFEST_VERSION, manifest),
        );
        // A run that was held up here must not replace the manifest of one that took over meanwhile.
        if entries.iter().any(|entry| entry.name == MANIFEST) || !file.create(text.clone())? {
            self.confirm()?;
            file.put(text)?;
        }
        self.confirm_or_remove([MANIFEST])
    }

    fn confirm(&self) -> Result<()> {
        claim::confirm(&self.output, &self.plan)
    }

    /// For files that were just written, so that nothing of this run stays in an output that was taken over.
    pub(crate) fn confirm_or_remove<'a>(
        &self,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<()> {
        match self.confirm() {
            Err(error @ crate::Error::Input(_)) => self.output.delete_all(names).and(Err(error)),
            other => other,
        }
    }
}

/// The units of one folder.
#[derive(Clone, Copy)]
pub(crate) struct Units<'a> {
    /// For the progress bar.
    pub(crate) stage: &'a str,
    pub(crate) folder: &'a str,
    pub(crate) count: u64,
    /// How many a worker has under way.
    pub(crate) depth: usize,
}

/// A finished unit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Done<S> {
    pub(crate) part: Part,
    pub(crate) summary: S,
    /// Whether an earlier try made it.
    pub(crate) was_kept: bool,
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
        Err(crate::Error::Input(_)) if overwrite || !is_newer() => Ok(None),
        other => other,
    }
}

/// What stands before the ending of each checkpoint file of the run with this tag.
pub(crate) fn checkpoint_mark(tag: &str) -> String {
    format!("{MARK}{tag}.")
}

/// Removes the checkpoint files that a slower run of the same job wrote after this one finished.
pub(crate) fn drop_late_checkpoints(output: &Location, parts: &[Part]) -> Result<()> {
    let Some((_, _, [tag, _])) = parts.first().and_then(|part| part::parse(&part.name)) else {
        return Ok(());
    };
    let (folder, mark) = (output.join(CHECKPOINTS), checkpoint_mark(tag));
    let entries = folder.list()?;
    let names = entries.iter().map(|entry| entry.name.as_str());
    folder.delete_all(names.filter(|name| name.contains(&mark)))
}

/// The parts that are missing or damaged. Unless `is_thorough`, a large run's are read only if
/// they were written after its manifest.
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
            Some(entry) => entry.modified_ms <= trusted_until || part.read(output)?.is_some(),
            None => false,
        };
        Ok((!is_intact).then(|| part.name.clone()))
    })?;
    Ok(names.into_iter().flatten().collect())
}
