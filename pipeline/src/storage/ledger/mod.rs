//! A run's output folder: who owns it, which units are done, and whether it is finished.
//!
//! Invariants:
//! - `plan.json` is created first and says which run owns the folder.
//! - A unit's file is immutable. Its name holds the run's tag and its own checksum, so it needs no
//!   receipt, and the files of two runs never share a name.
//! - `run.json` is written last, and lists the files of a whole result.
//!
//! Outputs that other programs read, and so cannot keep a plan, are written as a [`Draft`].

mod claim;
mod draft;
mod layout;
pub(crate) mod made;
mod part;
mod place;
pub(crate) mod report;
mod verify;

use crate::runtime::wire::AsStored;
use crate::team::{Cores, File, Product, Stages, Team};
use crate::{Error, Location, Result, document};
use bytes::Bytes;
use claim::Claim;
pub(crate) use claim::{Extras, Plan};
pub use draft::Draft;
pub(crate) use layout::Tree;
pub(crate) use part::Part;
pub use place::Sink;
use place::{Clearance, despite_sweep};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
pub(crate) use verify::{
    check_apart, damaged, drop_late_checkpoints, late_checkpoints, manifest, usable_manifest,
};

pub(crate) const MANIFEST: &str = "run.json";
/// Of `run.json`, for every kind of run.
pub(crate) const MANIFEST_VERSION: u64 = 1;
/// The folder of checkpoints. Each file's name holds [`checkpoint_mark`].
pub(crate) const CHECKPOINTS: &str = "checkpoint";
const MARK: &str = ".fti-";

/// What the manifest of every kind of run holds.
#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Contents {
    pub(crate) kind: String,
    pub(crate) parts: Vec<Part>,
}

/// An output that this run owns.
pub(crate) struct Ledger {
    output: Location,
    claim: Claim,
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
        Self::open_with(team, output, plan, Extras::default(), overwrite)
    }

    /// The same for a run that has more than units.
    pub(crate) fn open_with(
        team: &mut Team,
        output: &Location,
        plan: Plan,
        extras: Extras,
        overwrite: bool,
    ) -> Result<Self> {
        let claim = Claim::new(plan, extras);
        let (parts, has_checkpoint) = team.lead(|| claim::claim(output, &claim, overwrite))?;
        Ok(Self::new(output, claim, parts, has_checkpoint))
    }

    /// The same for a job that has settled by itself which units it keeps. Their list is not sent
    /// to the workers, so [`kept`](Self::kept) finds none.
    pub(crate) fn open_unlisted(
        team: &mut Team,
        output: &Location,
        plan: Plan,
        extras: Extras,
        overwrite: bool,
    ) -> Result<Self> {
        let claim = Claim::new(plan, extras);
        team.lead(|| claim::claim(output, &claim, overwrite).map(drop))?;
        Ok(Self::new(output, claim, Vec::new(), false))
    }

    fn new(output: &Location, claim: Claim, parts: Vec<Part>, has_checkpoint: bool) -> Self {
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
            tag: claim.plan.tag(),
            claim,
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
        let (file, part) = (self.output.join(&name), Part::named(String::new(), &bytes));
        place::unless_held(file.put(bytes), &file, &part).map_err(|error| self.blame(error))?;
        self.confirm_or_remove([&*name])
    }

    /// Stores a file with a name of its own, which the plan's [`Extras`] should list.
    pub(crate) fn put_named(&self, name: &str, bytes: Vec<u8>) -> Result<Part> {
        self.place(name, Sink::holding(&self.output.join(name), bytes))
    }

    /// The same for a file of any size.
    pub(crate) fn stream_named(
        &self,
        name: &str,
        write: impl FnOnce(&mut Sink) -> Result<()>,
    ) -> Result<Part> {
        self.place(name, Sink::filled(&self.output.join(name), write)?)
    }

    /// The same for a file that is written in any order. On a disk it is made where it will stand.
    pub(crate) fn fill_named(
        &self,
        name: &str,
        fill: impl FnOnce(&std::fs::File) -> Result<()>,
    ) -> Result<Part> {
        self.place(name, Sink::drafted(&self.output.join(name), fill)?)
    }

    /// Stores a small file that is no part of the result, and that is never absent while it is replaced.
    pub(crate) fn put_note(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        let file = self.output.join(name);
        self.confirm()?;
        despite_sweep(&file, || file.put(bytes.clone()))?;
        place::sweep_staging(&self.output, 0, &|own| own == name);
        Ok(())
    }

    fn place(&self, name: &str, sink: Sink) -> Result<Part> {
        let (file, part) = (sink.file().clone(), sink.part(name));
        let clear = || {
            self.confirm()?;
            self.output.join(MANIFEST).delete()?;
            Ok(Clearance::Remove)
        };
        let was_written =
            (sink.place(clear, || self.confirm())).map_err(|error| self.blame(error))?;
        match self.confirm() {
            Err(error @ Error::Input(_)) if was_written && place::holds(&file, &part)? => {
                file.delete().and(Err(error))
            }
            other => other.map(|()| part),
        }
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
        claim::sweep_staging(&self.output, &self.claim, parts);

        let mut fields = document::fields(manifest);
        fields.insert("made".into(), made::now());
        let file = self.output.join(MANIFEST);
        let text = document::encode(MANIFEST_VERSION, &fields);
        // A run that was held up here must not replace the manifest of one that took over meanwhile.
        let is_there = entries.iter().any(|entry| entry.name == MANIFEST);
        if is_there || !despite_sweep(&file, || file.create(text.clone()))? {
            self.confirm()?;
            despite_sweep(&file, || file.put(text.clone()))?;
        }
        self.confirm_or_remove([MANIFEST])
    }

    /// A run that takes over sweeps this one's writes away, which is no fault of the store.
    fn blame(&self, error: Error) -> Error {
        match self.confirm() {
            Err(taken_over @ Error::Input(_)) => taken_over,
            _ => error,
        }
    }

    fn confirm(&self) -> Result<()> {
        claim::confirm(&self.output, &self.claim)
    }

    /// For checkpoints that may have landed after the commit of another try. If the store fails
    /// here, the next run removes them.
    pub(crate) fn remove_if_finished<'a>(&self, names: impl IntoIterator<Item = &'a str>) {
        if self.output.join(MANIFEST).exists() == Ok(true) {
            let _ = self.output.delete_all(names);
        }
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

impl<S> Done<S> {
    /// The same unit with another summary.
    pub(crate) fn map<T>(self, summarise: impl FnOnce(S) -> T) -> Done<T> {
        Done {
            part: self.part,
            summary: summarise(self.summary),
            was_kept: self.was_kept,
        }
    }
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

/// What stands before the ending of each checkpoint file of the run with this tag.
pub(crate) fn checkpoint_mark(tag: &str) -> String {
    format!("{MARK}{tag}.")
}
