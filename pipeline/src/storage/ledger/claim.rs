//! `plan.json`: which run owns an output.

use super::{CHECKPOINTS, MANIFEST, MARK, Part, part};
use crate::error::ensure;
use crate::store::Entry;
use crate::{Error, Location, Result, document};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const PLAN: &str = "plan.json";
const PLAN_VERSION: u64 = 1;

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

impl Plan {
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
pub(super) fn claim(output: &Location, plan: &Plan, overwrite: bool) -> Result<(Vec<Part>, bool)> {
    ensure!(
        !output.local_path().is_some_and(std::path::Path::is_file),
        "{output}: is a file, but the output must be a folder"
    );
    // The listing comes first: a rival's files then always come with its plan.
    let entries = output.list()?;
    let has = |name: &str| entries.iter().any(|entry| entry.name == name);
    ensure!(
        !has("dataset.json"),
        "{output}: holds a data set; choose another output"
    );
    let prefix = format!("{}/", plan.folder);
    let is_foreign = |entry: &&Entry| {
        entry.name.starts_with(&prefix) && entry.name.ends_with(".parquet") && !is_ours(&entry.name)
    };
    if let Some(entry) = entries.iter().find(is_foreign) {
        let text = "fti did not write this file, and it would pass for a result; move it or choose another output";
        return Err(Error::Input(text.into()).at(output.join(&entry.name)));
    }

    let (file, text) = (output.join(PLAN), document::encode(PLAN_VERSION, plan));
    let stored = match if has(PLAN) {
        Plan::read(output)
    } else {
        Ok(None)
    } {
        Err(Error::Input(_)) if overwrite => None,
        other => other?,
    };
    let obstacle = match &stored {
        Some(stored) => plan.difference(stored),
        None if has(PLAN) || has(MANIFEST) => Some("its plan.json is missing or damaged".into()),
        None if file.create(text.clone())? => None,
        None => Plan::read(output)?.and_then(|rival| plan.difference(&rival)),
    };
    let own: Vec<Part> = entries
        .iter()
        .filter_map(|entry| Part::from_entry(entry, &plan.tag()))
        .collect();
    if let Some(obstacle) = obstacle {
        ensure!(
            overwrite,
            "{output}: holds another run ({obstacle}); choose another output, or replace it with --overwrite"
        );
        // Files that the old manifest lists under names of their own would outlive it otherwise.
        let listed = super::manifest::<super::Contents>(output)
            .ok()
            .flatten()
            .map(|old| old.parts);
        output.join(MANIFEST).delete()?;
        file.put(text)?;
        // Again, since the other run may have finished in between.
        output.join(MANIFEST).delete()?;
        let names = entries
            .iter()
            .map(|entry| entry.name.as_str())
            .filter(|name| is_ours(name));
        output.delete_all(names.chain(listed.iter().flatten().map(|part| part.name.as_str())))?;
        return Ok((Vec::new(), false));
    }
    let has_grown = stored.is_some_and(|stored| stored != *plan);
    if has_grown || (has(MANIFEST) && (own.len() as u64) < plan.units) {
        output.join(MANIFEST).delete()?;
        file.put(text)?;
    }
    Ok((own, entries.iter().any(|entry| is_checkpoint(&entry.name))))
}

/// Fails if the output is no longer this plan's.
pub(super) fn confirm(output: &Location, plan: &Plan) -> Result<()> {
    ensure!(
        Plan::read(output)?.is_some_and(|stored| plan.difference(&stored).is_none()),
        "{output}: another run has taken over this output, or it was removed, or the processes do not all see the same folder"
    );
    Ok(())
}

/// Removes what a killed process left of its local writes, which listings hide: `NAME#NUMBER`.
pub(super) fn sweep_staging(output: &Location, parts: &[Part]) {
    let Some(root) = output.local_path() else {
        return;
    };
    let folders: std::collections::BTreeSet<&str> = parts
        .iter()
        .filter_map(|part| Some(part::parse(&part.name)?.0))
        .chain([CHECKPOINTS])
        .collect();
    for name in [PLAN, MANIFEST] {
        for path in (1..=16).map(|number| root.join(format!("{name}#{number}"))) {
            let _ = std::fs::remove_file(path);
        }
    }
    for folder in folders {
        for file in std::fs::read_dir(root.join(folder))
            .into_iter()
            .flatten()
            .flatten()
        {
            let name = format!("{folder}/{}", file.file_name().to_string_lossy());
            if name.split_once('#').is_some_and(|(name, _)| is_ours(name)) {
                let _ = std::fs::remove_file(file.path());
            }
        }
    }
    // It fails, as it should, unless the folder is empty.
    let _ = std::fs::remove_dir(root.join(CHECKPOINTS));
}
