//! From a job's patterns, table and entries to one list of acquisitions with settled options.

use super::acquisition::Acquisition;
use super::names::{self, Naming, stem};
use super::roster::{Member, Roster, Sources};
use super::sheet::{CURRENT, read_table, typed};
use super::{Batch, Listed, glob, run_name};
use crate::document::fields;
use crate::error::ensure;
use crate::ledger::MANIFEST;
use crate::reconstruct::Method;
use crate::store::concurrently;
use crate::{Error, Location, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, BTreeSet};

const MAX_ACQUISITIONS: usize = 100_000;
/// In the name of a setting's file, it stands for the input's path without its ending.
pub(super) const INPUT_STEM: &str = "{input}";

/// The rows of a batch, and the roster to store with them.
pub(super) struct List {
    pub(super) acquisitions: Vec<Acquisition>,
    pub(super) roster: Roster,
}

impl Batch {
    pub(super) fn acquisitions(&self, output: &Location) -> Result<List> {
        let (listed, old) = (self.listed(output)?, Roster::read(output)?);
        let solver_files = self.solver.file_checksums()?;
        for (key, checksum) in &solver_files {
            ensure!(
                self.overwrite || old.solver_files.get(key).is_none_or(|old| old == checksum),
                "{output}: holds another run (the content of its `{key}` differs); choose another output, or replace it with --overwrite"
            );
        }
        let mut all = concurrently(&listed, |one| one.stamped(self))?;
        names::assign(&mut all, &old, output)?;
        match &self.exposure {
            Some(exposure) => exposure.validate(&all)?,
            None => add_archived(&mut all, &old, output)?,
        }
        self.teacher(&all)?;
        let rows = BTreeSet::from_iter(all.iter().map(|one| one.name.to_lowercase()));
        let others = (old.acquisitions.into_iter())
            .filter(|member| !rows.contains(&member.name.to_lowercase()))
            .map(|member| Member {
                has_row: false,
                ..member
            });
        let roster = Roster {
            solver_files,
            acquisitions: all.iter().map(Acquisition::member).chain(others).collect(),
            is_recovered: false,
        };
        Ok(List {
            acquisitions: all,
            roster,
        })
    }

    /// What the job names, yet without names and stamps.
    fn listed(&self, output: &Location) -> Result<Vec<Acquisition>> {
        let mut spelled = self.acquisition.clone();
        if let Some(table) = &self.table {
            let file = Location::parse(table)?;
            spelled.extend(read_table(&file).map_err(|error| error.at(&file))?);
        }
        let mut matches = Vec::new();
        for pattern in &self.inputs {
            let found = glob::expand(pattern, &self.inputs, output)?;
            ensure!(
                self.allow_empty || !found.is_empty(),
                "{pattern}: matches no acquisition; if a night may have none, set allow_empty = true"
            );
            matches.extend(found);
        }
        // Settings of its own do not change the name of an input that a pattern matches.
        let mut unspelled = BTreeMap::from_iter(matches.iter().rev().cloned());
        let mut all = Vec::new();
        for one in &spelled {
            let matched = unspelled.remove(&one.input).unwrap_or(Naming::Literal);
            all.push(self.settle(one, one.name.clone().map_or(matched, Naming::Given))?);
        }
        for (input, _) in matches {
            if let Some(naming) = unspelled.remove(&input) {
                let one = Listed {
                    input,
                    ..Listed::default()
                };
                all.push(self.settle(&one, naming)?);
            }
        }
        let has_source = self.table.is_some() || !self.inputs.is_empty();
        ensure!(
            !all.is_empty() || self.allow_empty && has_source,
            "the batch is empty; give `inputs`, a `table` or an [[acquisition]]"
        );
        ensure!(
            all.len() <= MAX_ACQUISITIONS,
            "{} acquisitions are past the limit of {MAX_ACQUISITIONS}",
            all.len()
        );
        Ok(all)
    }

    fn settle(&self, one: &Listed, naming: Naming) -> Result<Acquisition> {
        ensure!(!one.input.is_empty(), "an [[acquisition]] has no `input`");
        let own = stem(&one.input, 1);
        let captured = (self.name_pattern.iter())
            .flat_map(|pattern| glob::capture(pattern, &own).unwrap_or_default());
        let mut metadata =
            BTreeMap::from_iter(captured.map(|(key, text)| (key.into(), typed(text))));
        metadata.extend(one.metadata.clone());
        metadata.extend(
            one.current_ma
                .map(|current| (CURRENT.into(), current.into())),
        );
        let (mut import, mut solver) = (
            overlay(&self.import, &one.import)?,
            overlay(&self.solver, &one.solver)?,
        );
        let folder = one
            .input
            .trim_end_matches('/')
            .rfind('/')
            .map_or(0, |at| at + 1);
        for file in import.files() {
            *file = file.replace(INPUT_STEM, &format!("{}{own}", &one.input[..folder]));
        }
        if self.is_direct() {
            solver.method.get_or_insert(Method::Auto);
        }
        solver.validate().map_err(|error| error.at(&one.input))?;
        Ok(Acquisition {
            name: String::new(),
            naming,
            input: one.input.clone(),
            metadata,
            import,
            solver,
            sources: Sources::new(),
            stamp: String::new(),
            is_archived: false,
        })
    }
}

/// Keeps the row of each input that is gone and has left a cube.
fn add_archived(all: &mut Vec<Acquisition>, roster: &Roster, output: &Location) -> Result<()> {
    let places = BTreeMap::from_iter((all.iter().map(|one| one.name.to_lowercase())).zip(0..));
    let place = |member: &Member| places.get(&member.name.to_lowercase()).copied();
    let is_unread = |member: &&Member| {
        place(member)
            .is_none_or(|at: usize| all[at].sources.is_empty() && all[at].input == member.input)
    };
    let unread = Vec::from_iter(roster.acquisitions.iter().filter(is_unread));
    let are_archived = concurrently(&unread, |member| {
        let input = Location::parse(&member.input)?;
        let manifest = output.join(&run_name(&member.name)).join(MANIFEST);
        Ok(manifest.exists()? && !input.exists()? && input.list()?.is_empty())
    })?;
    for (member, _) in unread.into_iter().zip(are_archived).filter(|pair| pair.1) {
        match place(member) {
            Some(at) => all[at] = Acquisition::archived(member),
            None => all.push(Acquisition::archived(member)),
        }
    }
    Ok(())
}

/// The batch's options, with those that one acquisition sets on top.
fn overlay<T: Serialize + DeserializeOwned + Clone + Default + PartialEq>(
    shared: &T,
    own: &T,
) -> Result<T> {
    if *own == T::default() {
        return Ok(shared.clone());
    }
    let (mut merged, unset) = (fields(shared), fields(&T::default()));
    merged.extend(
        fields(own)
            .into_iter()
            .filter(|(key, value)| unset.get(key) != Some(value)),
    );
    serde_json::from_value(merged.into()).map_err(|error| Error::Input(error.to_string()))
}
