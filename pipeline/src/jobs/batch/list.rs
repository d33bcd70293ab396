//! From a job's patterns, table and entries to one list of acquisitions with settled options.

use super::sheet::{CURRENT, read_table, typed};
use super::{Batch, Listed, glob};
use crate::document::fields;
use crate::error::ensure;
use crate::instrument::ImportOptions;
use crate::reconstruct::Options;
use crate::{Error, Location, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

const MAX_ACQUISITIONS: usize = 100_000;

/// One acquisition, ready to run.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Acquisition {
    /// Safe as the name of a folder, and unique whatever its case.
    pub(super) name: String,
    pub(super) input: String,
    pub(super) metadata: BTreeMap<String, Value>,
    pub(super) import: ImportOptions,
    pub(super) solver: Options,
}

impl Acquisition {
    pub(super) fn current_ma(&self) -> Option<f64> {
        self.metadata
            .get(CURRENT)?
            .as_f64()
            .filter(|&current| current > 0.0)
    }
}

impl Batch {
    pub(super) fn acquisitions(&self, output: &Location) -> Result<Vec<Acquisition>> {
        let mut listed = self.acquisition.clone();
        if let Some(table) = &self.table {
            let file = Location::parse(table)?;
            listed.extend(read_table(&file).map_err(|error| error.at(&file))?);
        }
        let mut seen: BTreeSet<String> = listed.iter().map(|one| one.input.clone()).collect();
        for pattern in &self.inputs {
            let fresh = glob::expand(pattern, output)?
                .into_iter()
                .filter(|input| seen.insert(input.clone()));
            listed.extend(fresh.map(|input| Listed {
                input,
                ..Listed::default()
            }));
        }
        ensure!(
            !listed.is_empty(),
            "the batch is empty; give `inputs`, a `table` or an [[acquisition]]"
        );
        ensure!(
            listed.len() <= MAX_ACQUISITIONS,
            "{} acquisitions are past the limit of {MAX_ACQUISITIONS}",
            listed.len()
        );

        let mut uses = BTreeMap::<String, usize>::new();
        listed
            .iter()
            .for_each(|one| *uses.entry(stem(&one.input, 1).to_lowercase()).or_default() += 1);
        let mut taken = BTreeMap::new();
        let settle = |one: &Listed| {
            ensure!(!one.input.is_empty(), "an [[acquisition]] has no `input`");
            let depth = if uses[&stem(&one.input, 1).to_lowercase()] > 1 {
                2
            } else {
                1
            };
            let name = folder_name(&one.name.clone().unwrap_or_else(|| stem(&one.input, depth)));
            if let Some(other) = taken.insert(name.to_lowercase(), one.input.clone()) {
                return Err(Error::Input(format!(
                    "{other} and {} are both called {name:?}; give each a `name`",
                    one.input
                )));
            }
            let captured = self.name_pattern.as_ref().and_then(|pattern| {
                let name = stem(&one.input, 1);
                Some(
                    glob::capture(pattern, &name)?
                        .into_iter()
                        .map(|(key, text)| (key.to_owned(), typed(text)))
                        .collect(),
                )
            });
            let mut metadata: BTreeMap<String, Value> = captured.unwrap_or_default();
            metadata.extend(one.metadata.clone());
            metadata.extend(
                one.current_ma
                    .map(|current| (CURRENT.to_owned(), current.into())),
            );
            let (import, solver) = (
                overlay(&self.import, &one.import)?,
                overlay(&self.solver, &one.solver)?,
            );
            solver.validate().map_err(|error| error.at(&one.input))?;
            Ok(Acquisition {
                name,
                input: one.input.clone(),
                metadata,
                import,
                solver,
            })
        };
        listed.iter().map(settle).collect()
    }
}

/// The last `depth` parts of a path, without the file's ending.
fn stem(input: &str, depth: usize) -> String {
    let parts: Vec<&str> = input.split('/').filter(|part| !part.is_empty()).collect();
    let name = parts[parts.len().saturating_sub(depth)..].join("_");
    // In `12.5mA` the point starts no ending.
    let is_ending =
        |ending: &str| ending.starts_with(|c: char| c.is_ascii_alphabetic()) && ending.len() <= 7;
    let name = name
        .rsplit_once('.')
        .filter(|(_, ending)| is_ending(ending))
        .map_or(name.as_str(), |(stem, _)| stem);
    name.strip_suffix(".ome").unwrap_or(name).to_owned()
}

fn folder_name(name: &str) -> String {
    let safe = name.replace(|c: char| !c.is_alphanumeric() && !"-_.+".contains(c), "_");
    let safe: String = safe
        .trim_start_matches(['.', '_', '-'])
        .chars()
        .take(60)
        .collect();
    if safe.is_empty() {
        "unnamed".into()
    } else {
        safe
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_leave_the_output() {
        assert_eq!(stem("s3://lab/day 1/12.5mA.ome.tif", 2), "day 1_12.5mA");
        assert_eq!(stem("series/12.5mA/", 1), "12.5mA");
        assert_eq!(folder_name("../../etc/x y"), "etc_x_y");
        assert_eq!(folder_name(".."), "unnamed");
    }
}
