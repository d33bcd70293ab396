//! A run's output folder: who owns it, which units are done, and whether it is finished.
//!
//! Invariants:
//! - `plan.json` is created first and says which run owns the folder.
//! - A unit's file is immutable. Its name holds the run's tag and its own checksum, so it needs no
//!   receipt, and the files of two runs never share a name.
//! - `run.json` is written last, and lists the files of a whole result.

mod claim;
mod part;

use crate::runtime::wire::AsStored;
use crate::store::concurrently;
use crate::team::{Cores, File, Product, Stages, Team};
use crate::{Error, Location, Result, document};
use bytes::Bytes;
pub(crate) use claim::Plan;
pub(crate) use part::Part;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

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
        let (parts, has_checkpoint) = team.lead(|| claim::claim(output, &plan, overwrite))?;
        Ok(Self::new(output, plan, parts, has_checkpoint))
    }

    /// The same for a job that has settled by itself which units it keeps. Their list is not sent
    /// to the workers, so [`kept`](Self::kept) finds none.
    pub(crate) fn open_unlisted(
        team: &mut Team,
        output: &Location,
        plan: Plan,
        overwrite: bool,
    ) -> Result<Self> {
        team.lead(|| claim::claim(output, &plan, overwrite).map(drop))?;
        Ok(Self::new(output, plan, Vec::new(), false))
    }

    fn new(output: &Location, plan: Plan, parts: Vec<Part>, has_checkpoint: bool) -> Self {
        let mut found = BTreeMap::<_, Vec<Part>>::new();
        for part in parts {
            if let Some((folder, index, _)) = part::parse(&part.name) {
                found
                    .entry((folder.to_owned(), index))
                    .or_default()
                    .push(part);
            }
        }
        Self {
            output: output.clone(),
            tag: plan.tag(),
            plan,
            found,
            has_checkpoint,
        }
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
        let (part, file) = self.file(folder, index, bytes);
        let found = self.found.get(&(folder.to_owned(), index));
        if found.is_some_and(|found| found.contains(&part)) && part.read(&self.output)?.is_some() {
            return Ok(part);
        }
        self.store(file).map(|()| part)
    }

    /// Names a unit's file, for [`store`](Self::store).
    pub(crate) fn file(&self, folder: &str, index: u64, bytes: Vec<u8>) -> (Part, File) {
        let part = Part::new(folder, index, &self.tag, &bytes);
        let name = part.name.clone();
        (part, File { name, bytes })
    }

    pub(crate) fn store(&self, File { name, bytes }: File) -> Result<()> {
        self.output.join(&name).put(bytes)?;
        self.confirm_or_remove([&*name])
    }

    /// Does the units `0..count` that are missing, and gives the leader each file with its summary.
    /// The others get an empty list.
    ///
    /// `compute` returns a unit's file and summary. `summarise` gives the same from a kept file.
    pub(crate) fn complete<S: Serialize + DeserializeOwned>(
        &self,
        team: &mut Team,
        units: Units,
        compute: impl Fn(u64, &Cores) -> Result<(Vec<u8>, S)> + Sync,
        summarise: impl Fn(Bytes) -> Result<S> + Sync,
    ) -> Result<Vec<Done<S>>> {
        let solve = &|index, cores: &Cores| {
            let (part, summary, file) = match self.kept(units.folder, index)? {
                Some((part, bytes)) => (part, cores.compute(|| summarise(bytes))?, None),
                None => {
                    let (bytes, summary) = compute(index, cores)?;
                    let (part, file) = self.file(units.folder, index, bytes);
                    (part, summary, Some(file))
                }
            };
            let was_kept = file.is_none();
            Product::new(
                &Done {
                    part,
                    summary,
                    was_kept,
                },
                file,
                (),
            )
        };
        team.flow(Stages {
            name: units.stage,
            count: units.count,
            depth: units.depth,
            solve,
            write: Some(&|file| self.store(file)),
        })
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
            return Err(Error::Lost(text.into()).at(self.output.join(name)));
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
            Err(error @ Error::Input(_)) => self.output.delete_all(names).and(Err(error)),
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

/// Runs `commit` on the leader, and gives everyone the manifest that it returns. Only the leader's
/// has the list of `parts`, which grows with the job and is of no use to the others.
pub(crate) fn conclude<M: Serialize + DeserializeOwned>(
    team: &mut Team,
    commit: impl FnOnce() -> Result<M>,
) -> Result<M> {
    let mut own = None;
    let AsStored(fields) = team.lead(|| {
        let mut fields = document::fields(own.insert(commit()?));
        fields.shift_remove("parts");
        Ok(AsStored(fields))
    })?;
    own.map_or_else(
        || serde_json::from_value(fields.into()).map_err(Error::internal),
        Ok,
    )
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
