//! `plan.json`: which run owns an output.

use super::place::{self, despite_sweep};
use super::{CHECKPOINTS, MANIFEST, MARK, Part, part, report};
use crate::error::ensure;
use crate::store::Entry;
use crate::{Error, Location, Result, document};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const PLAN: &str = "plan.json";
pub(super) const PLAN_VERSION: u64 = 1;

/// What a run is, and how much it has to do.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) kind: String,
    /// Everything that the units' content depends on, by the name that a user knows it by. No
    /// path, time or number of workers belongs here.
    pub(crate) identity: Map<String, Value>,
    /// The folder of the units' files, and how many the finished run has. It may grow.
    pub(crate) folder: String,
    pub(crate) units: u64,
}

/// What some kinds of run add to their plan.
#[derive(Debug, Clone, Default)]
pub(crate) struct Extras<'a> {
    /// The files with names of their own that the run will write.
    pub(crate) files: &'a [&'a str],
    /// For a run that may grow or shrink under one identity: a digest of what it now consists of.
    /// The edition that claims the output last is its owner.
    pub(crate) edition: Option<String>,
}

/// `plan.json`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Claim {
    #[serde(flatten)]
    pub(super) plan: Plan,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    files: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    edition: Option<String>,
}

impl Claim {
    pub(super) fn new(plan: Plan, Extras { files, edition }: Extras) -> Self {
        Self {
            plan,
            files: files.iter().map(|&name| name.to_owned()).collect(),
            edition,
        }
    }

    fn read(output: &Location) -> Result<Option<Self>> {
        document::read(&output.join(PLAN), PLAN_VERSION)
    }

    fn difference(&self, stored: &Self) -> Option<String> {
        self.plan.difference(&stored.plan)
    }
}

impl Plan {
    /// That of a [`Draft`](super::Draft), which has no units.
    pub(super) fn of_draft(identity: String) -> Self {
        Self {
            kind: "unfinished output".into(),
            identity: Map::from_iter([("command".into(), identity.into())]),
            folder: String::new(),
            units: 0,
        }
    }

    pub(crate) fn read(output: &Location) -> Result<Option<Self>> {
        document::read(&output.join(PLAN), PLAN_VERSION)
    }

    pub(crate) fn tag(&self) -> String {
        document::digest(&(&self.kind, &self.identity))[..8].to_owned()
    }

    /// How a stored plan differs from this one, if it does.
    fn difference(&self, stored: &Self) -> Option<String> {
        if self.kind != stored.kind {
            return Some(format!("it is a {}", stored.kind));
        }
        let keys: std::collections::BTreeSet<_> =
            self.identity.keys().chain(stored.identity.keys()).collect();
        let changes: Vec<String> = (keys.into_iter())
            .filter_map(|key| {
                let [was, now] =
                    [stored, self].map(|plan| plan.identity.get(key).unwrap_or(&Value::Null));
                let is_short = was.to_string().len() + now.to_string().len() < 60 && key != "input";
                (was != now).then(|| match is_short {
                    true => format!("{key} was {was} and is now {now}"),
                    false => format!("its {key} differs"),
                })
            })
            .collect();
        (!changes.is_empty()).then(|| changes.join("; "))
    }
}

/// Whether a file is a unit or a checkpoint of some run, and so ours to remove.
pub(super) fn is_ours(name: &str) -> bool {
    part::parse(name).is_some() || is_checkpoint(name)
}

fn is_checkpoint(name: &str) -> bool {
    name.split_once('/')
        .is_some_and(|(folder, file)| folder == CHECKPOINTS && file.contains(MARK))
}

/// Makes the output this plan's, and returns the units that it has there already, and whether
/// there is a checkpoint.
pub(super) fn claim(output: &Location, own: &Claim, overwrite: bool) -> Result<(Vec<Part>, bool)> {
    let plan = &own.plan;
    ensure!(
        !output.local_path().is_some_and(std::path::Path::is_file),
        "{output}: is a file, but the output must be a folder"
    );
    // The listing comes first: a rival's files then always come with its plan.
    let entries = output.list()?;
    let has = |name: &str| entries.iter().any(|entry| entry.name == name);
    ensure!(
        !has("dataset.json") && !has(crate::dataset::UNFINISHED),
        "{output}: holds a data set; choose another output"
    );
    let prefix = format!("{}/", plan.folder);
    let is_foreign = |entry: &&Entry| {
        let file = entry.name.strip_prefix(&prefix).unwrap_or_default();
        crate::dataset::is_table(file) && !file.starts_with(['.', '_']) && !is_ours(&entry.name)
    };
    if let Some(entry) = entries.iter().find(is_foreign) {
        let text = "fti did not write this file, and it would pass for a result; move it or choose another output";
        return Err(Error::Input(text.into()).at(output.join(&entry.name)));
    }

    let (file, text) = (output.join(PLAN), document::encode(PLAN_VERSION, own));
    let stored = match Claim::read(output) {
        Err(Error::Input(_)) if overwrite => None,
        other => other?,
    };
    // The first release listed no files in its plans.
    let was_planned = |name: &String| {
        (stored.as_ref()).is_some_and(|old| old.files.is_empty() || old.files.contains(name))
    };
    if let Some(name) = (own.files.iter()).find(|name| has(name) && !was_planned(name)) {
        ensure!(
            overwrite || has(MANIFEST) && stored.is_none(),
            "{}: fti did not write this file; move it, choose another output, or replace it with --overwrite",
            output.join(name)
        );
    }
    let (stored, obstacle) = match stored {
        None if has(PLAN) || has(MANIFEST) => (None, Some("its plan.json is missing or damaged")),
        None if despite_sweep(&file, || file.create(text.clone()))? => (None, None),
        None => (Claim::read(output)?, None),
        stored => (stored, None),
    };
    let obstacle = (obstacle.map(String::from)).or_else(|| own.difference(stored.as_ref()?));
    let replace_plan = || {
        output.join(MANIFEST).delete()?;
        despite_sweep(&file, || file.put(text.clone()))?;
        // Again, since the other run may have finished in between.
        output.join(MANIFEST).delete()?;
        report::withdraw(output)
    };
    if let Some(obstacle) = obstacle {
        ensure!(
            overwrite,
            "{output}: holds another run ({obstacle}); choose another output, or replace it with --overwrite"
        );
        // Files that the old run has under names of their own would outlive it otherwise.
        let old = super::manifest::<super::Contents>(output).ok().flatten();
        let listed = old.into_iter().flat_map(|old| old.parts);
        let planned = stored.into_iter().flat_map(|old| old.files);
        let named = Vec::from_iter(listed.map(|part| part.name).chain(planned));
        replace_plan()?;
        let names = entries.iter().map(|entry| entry.name.as_str());
        output.delete_all(names.filter(|name| is_ours(name)))?;
        let named = named.iter().map(String::as_str);
        output.delete_all(named.filter(|name| !is_ours(name)))?;
        return Ok((Vec::new(), false));
    }
    let parts: Vec<Part> = entries
        .iter()
        .filter_map(|entry| Part::from_entry(entry, &plan.tag()))
        .collect();
    let has_grown = stored.is_some_and(|stored| stored != *own);
    if has_grown || (has(MANIFEST) && (parts.len() as u64) < plan.units) {
        replace_plan()?;
    }
    Ok((
        parts,
        entries.iter().any(|entry| is_checkpoint(&entry.name)),
    ))
}

/// Fails if the output is no longer this plan's.
pub(super) fn confirm(output: &Location, own: &Claim) -> Result<()> {
    let is_own = |stored: Claim| own.difference(&stored).is_none() && stored.edition == own.edition;
    ensure!(
        Claim::read(output)?.is_some_and(is_own),
        "{output}: another run has taken over this output, or it was removed, or the processes do not all see the same folder"
    );
    Ok(())
}

/// Removes what killed processes left of their local writes.
pub(super) fn sweep_staging(output: &Location, own: &Claim, parts: &[Part]) {
    place::sweep_staging(output, 1, &|name| {
        is_ours(name)
            || [PLAN, MANIFEST, report::REPORT].contains(&name)
            || own.files.iter().any(|file| file == name)
            || parts.iter().any(|part| part.name == name)
    });
    // It fails, as it should, unless the folder is empty.
    let _ = output
        .join(CHECKPOINTS)
        .local_path()
        .map(std::fs::remove_dir);
}
