//! An output that other programs read as it is: a data set, an export, a design or a report.
//!
//! It follows the rules of a run's folder, but its plan is a marker that goes when all is written.
//! - The marker comes before any file, and names the one owner.
//! - A seal is a file by which readers take the output as whole, such as a header. It is written
//!   last, and an old one is removed before any other file changes.
//! - Without leave to replace, files that are there are only compared, and no marker disturbs them.
//! - Bad input takes back what was written. Any other failure leaves it, for the same command.

use super::Part;
use super::claim::{PLAN_VERSION, Plan};
use super::layout::{Layout, Tree};
use super::place::{Clearance, Sink, despite_sweep, holds};
use crate::error::ensure;
use crate::{Error, Location, Result, document};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(PartialEq)]
enum Owner {
    Us,
    Rival,
    /// Also once the output is finished.
    Nobody,
}

#[derive(Default)]
struct State {
    is_claimed: bool,
    /// Whether an earlier try or this one has begun to change the output.
    is_changed: bool,
    /// The files that were there at the start, and have not proved to be the same as the new ones.
    unmatched: BTreeMap<String, Location>,
    old_seals: Vec<Location>,
    placed: BTreeSet<String>,
    /// What this try wrote, and whether the marker was still its own afterwards.
    written: Vec<(Location, Part, bool)>,
}

/// An output that is being written.
pub struct Draft {
    layout: Layout,
    marker: Location,
    plan: Plan,
    overwrite: bool,
    may_replace: bool,
    state: Mutex<State>,
}

impl Draft {
    /// Lets `write` store these files, the last of them last. `identity` is all that their content
    /// depends on. Files with other content are refused, unless `overwrite`.
    pub fn files<T>(
        files: &[Location],
        identity: &impl std::fmt::Debug,
        overwrite: bool,
        write: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let marker = marker_beside(files.last().expect("an output has a file"));
        Self::open(Layout::Files(files.into()), marker, identity, overwrite)?.complete(write)
    }

    /// The same for a folder. Files of its kind that `write` does not store are removed.
    pub(crate) fn tree<T>(
        folder: &Location,
        tree: Tree,
        identity: &impl std::fmt::Debug,
        overwrite: bool,
        write: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let (layout, marker) = (Layout::Tree(folder.clone(), tree), folder.join(tree.marker));
        Self::open(layout, marker, identity, overwrite)?.complete(write)
    }

    /// Whether a command that was to write this file last is under way, or was cut short.
    pub fn is_unfinished(last: &Location) -> Result<bool> {
        marker_beside(last).exists()
    }

    fn open(
        layout: Layout,
        marker: Location,
        identity: &impl std::fmt::Debug,
        overwrite: bool,
    ) -> Result<Self> {
        let mut draft = Self {
            layout,
            marker,
            plan: Plan::of_draft(document::fingerprint(identity)),
            overwrite,
            may_replace: overwrite,
            state: Mutex::default(),
        };
        // The listing comes first: a rival's files then come with its marker, or are finished.
        let found = draft.layout.list()?;
        let is_resumed = draft.marker.exists()?;
        draft.may_replace |= is_resumed && matches!(draft.layout, Layout::Tree(..));
        let mut state = draft.state();
        let seals = found.values().filter(|file| draft.layout.is_seal(file));
        (state.old_seals, state.is_changed) = (seals.cloned().collect(), is_resumed);
        if found.is_empty() || is_resumed || overwrite {
            draft.claim(&mut state)?;
        }
        state.unmatched = found;
        drop(state);
        Ok(draft)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn owner(&self) -> Result<Owner> {
        Ok(match document::read::<Plan>(&self.marker, PLAN_VERSION) {
            Ok(Some(plan)) if plan == self.plan => Owner::Us,
            Ok(Some(_)) => Owner::Rival,
            // The first release's markers name no owner.
            Ok(None) | Err(Error::Input(_)) => Owner::Nobody,
            Err(error) => return Err(error),
        })
    }

    fn claim(&self, state: &mut State) -> Result<()> {
        let (marker, text) = (&self.marker, document::encode(PLAN_VERSION, &self.plan));
        if !despite_sweep(marker, || marker.create(text.clone()))? {
            ensure!(
                self.overwrite || self.owner()? != Owner::Rival,
                "{}: another command is writing it, or was cut short there; choose another output, or replace it with --overwrite",
                self.layout.name()
            );
            despite_sweep(marker, || marker.put(text.clone()))?;
        }
        state.is_claimed = true;
        Ok(())
    }

    fn refusal(&self, file: &Location) -> Error {
        Error::Input(match &self.layout {
            Layout::Files(_) => {
                format!("{file}: exists; choose another name, or replace it with --overwrite")
            }
            Layout::Tree(folder, Tree { noun, .. }) => format!(
                "{folder}: holds {noun}; choose another output, or replace it with --overwrite"
            ),
        })
    }

    fn taken_over(&self) -> Error {
        Error::Input("another command has taken over this output".into()).at(self.layout.name())
    }

    /// Whether files are there that may only be compared.
    pub fn is_comparing(&self) -> bool {
        !self.may_replace && !self.state().unmatched.is_empty()
    }

    /// Removes the old seals, if they may be replaced. Storing a file does that by itself.
    pub fn unseal(&self) -> Result<()> {
        self.announce(None)
    }

    /// Makes ready for a write, of `swapped` if that takes the place of the only file.
    fn announce(&self, swapped: Option<&Location>) -> Result<()> {
        let mut state = self.state();
        if !state.is_claimed {
            if let Some(file) = state.unmatched.values().next() {
                return Err(self.refusal(file));
            }
            self.claim(&mut state)?;
        }
        if self.may_replace && swapped.is_none() {
            if !state.old_seals.is_empty() && self.owner()? != Owner::Us {
                return Err(self.taken_over());
            }
            std::mem::take(&mut state.old_seals)
                .iter()
                .try_for_each(Location::delete)?;
            state.is_changed = true;
        }
        Ok(())
    }

    /// Stores a file.
    pub fn put(&self, file: &Location, bytes: Vec<u8>) -> Result<()> {
        self.place(Sink::holding(file, bytes)).map(drop)
    }

    /// Stores a file of any size.
    pub fn stream(
        &self,
        file: &Location,
        write: impl FnOnce(&mut Sink) -> Result<()>,
    ) -> Result<()> {
        self.stream_part(file, write).map(drop)
    }

    /// The same, and returns its size and checksum.
    pub(crate) fn stream_part(
        &self,
        file: &Location,
        write: impl FnOnce(&mut Sink) -> Result<()>,
    ) -> Result<Part> {
        self.place(Sink::filled(file, write)?)
    }

    fn place(&self, sink: Sink) -> Result<Part> {
        let file = &sink.file().clone();
        let part = sink.part(file.file_name());
        let is_lone = matches!(&self.layout, Layout::Files(files) if files.len() == 1);
        let is_claimed = || self.state().is_claimed;
        let clear = || match is_claimed() {
            true if self.owner()? != Owner::Us => Err(self.taken_over()),
            _ if !self.may_replace => Err(self.refusal(file)),
            _ if is_lone => Ok(Clearance::Swap),
            _ => Ok(Clearance::Remove),
        };
        let was_written = sink.place(clear, || self.announce(is_lone.then_some(file)))?;
        let owner = was_written.then(|| self.owner()).transpose()?;
        let mut state = self.state();
        state.unmatched.remove(&file.to_string());
        // A seal that proved the same follows files that did too, so later writes must leave it.
        (state.old_seals).retain(|seal| seal.to_string() != file.to_string());
        state.placed.insert(file.to_string());
        if let Some(owner) = &owner {
            let written = (file.clone(), part.clone(), *owner == Owner::Us);
            state.written.push(written);
        }
        // With no marker, a twin or a rival has finished. The files that follow tell which.
        match owner {
            Some(Owner::Rival) => Err(self.taken_over()),
            _ => Ok(part),
        }
    }

    fn complete<T>(self, write: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let result = write(&self).and_then(|value| self.finish().map(|()| value));
        if let Err(Error::Input(_)) = result {
            // The first error is the one to report, and the marker stays if this fails.
            let _ = self.take_back();
        }
        result
    }

    fn finish(&self) -> Result<()> {
        let (mut stale, owner, state) = (self.layout.list()?, self.owner()?, self.state());
        if owner == Owner::Rival {
            return Err(self.taken_over());
        }
        if let Some(name) = (state.placed.iter()).find(|name| stale.remove(*name).is_none()) {
            let text = "it vanished while the command ran; run the same command again";
            return Err(Error::Lost(text.into()).at(name));
        }
        for file in stale.values() {
            if !self.may_replace || owner != Owner::Us {
                return Err(self.refusal(file));
            }
            file.delete()?;
        }
        if state.is_claimed {
            self.layout.sweep(self.marker.file_name());
        }
        match owner {
            Owner::Us if state.is_claimed => self.marker.delete(),
            _ => Ok(()),
        }
    }

    fn take_back(&self) -> Result<()> {
        let state = self.state();
        let is_owner = state.is_claimed && self.owner()? == Owner::Us;
        for (file, part, was_owner) in state.written.iter().rev() {
            // A rival may count an earlier file as its own, if it would have written the same.
            if (is_owner || !was_owner) && holds(file, part)? {
                file.delete()?;
            }
        }
        if is_owner && self.may_replace && state.is_changed {
            self.layout
                .list()?
                .values()
                .try_for_each(Location::delete)?;
        }
        if is_owner {
            self.marker.delete()?;
            if let Layout::Tree(folder, _) = &self.layout {
                // It fails, as it should, unless the folder is empty.
                let _ = folder.local_path().map(std::fs::remove_dir);
            }
        }
        Ok(())
    }
}

/// Hidden, and short enough for any file system whatever the file's name.
fn marker_beside(last: &Location) -> Location {
    let digest = document::checksum(last.file_name().as_bytes());
    last.parent().join(&format!(".fti-unfinished-{digest}"))
}
