//! A batch's `[[export]]`: each cube in another format, as `exports/NAME.ENDING`.

use crate::error::ensure;
use crate::instrument::{Export, Format, Selection};
use crate::ledger::Part;
use crate::{Error, Location, Result};
use clap::{Args, FromArgMatches};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

const FOLDER: &str = "exports";

/// One export of every cube.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExportSettings {
    /// The format.
    pub format: Format,
    /// What follows the acquisition's name, to tell two exports of one format apart.
    #[serde(default)]
    pub suffix: String,
    /// Whether a CSV file also gets a column for each pixel.
    #[serde(default)]
    pub each_pixel: bool,
    /// The fields of [`Selection`], written as their flags are.
    #[serde(flatten)]
    pub selection: BTreeMap<String, Value>,
}

impl ExportSettings {
    /// An export of the whole cube.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            suffix: String::new(),
            each_pixel: false,
            selection: BTreeMap::new(),
        }
    }

    /// Checks the exports of a batch.
    #[doc(hidden)]
    pub fn validate(all: &[Self]) -> Result<()> {
        let mut names = BTreeSet::new();
        for export in all {
            export.selection()?;
            ensure!(
                export
                    .suffix
                    .chars()
                    .all(|c| c.is_alphanumeric() || "-_.".contains(c)),
                "[[export]] suffix {:?} may hold only letters, digits, and - _ .",
                export.suffix
            );
            ensure!(
                names.insert(export.file("").to_lowercase()),
                "two [[export]] tables would write the same files; give one a `suffix`"
            );
        }
        Ok(())
    }

    /// The keys go through the flags' own parser, so that every flag is a key.
    fn selection(&self) -> Result<Selection> {
        let command = Selection::augment_args(clap::Command::new("export").no_binary_name(true));
        let keys = Vec::from_iter(command.get_arguments().map(|flag| flag.get_id().as_str()));
        let mut flags = Vec::new();
        for (key, value) in &self.selection {
            ensure!(
                keys.contains(&key.as_str()),
                "unknown key `{key}` in [[export]]; valid are: format, suffix, each_pixel, {}",
                keys.join(", ")
            );
            let flag = format!("--{}", key.replace('_', "-"));
            match value {
                Value::Bool(is_set) => flags.extend(is_set.then_some(flag)),
                Value::String(text) => flags.push(format!("{flag}={text}")),
                other => flags.push(format!("{flag}={other}")),
            }
        }
        let parsed = command.try_get_matches_from(flags);
        (parsed.and_then(|matches| Selection::from_arg_matches(&matches))).map_err(|error| {
            let text = error.to_string();
            let cause = text.lines().next().unwrap_or_default();
            Error::Input(format!(
                "[[export]]: {}",
                cause.trim_start_matches("error: ")
            ))
        })
    }

    fn file(&self, name: &str) -> String {
        format!("{FOLDER}/{name}{}{}", self.suffix, self.format.ending())
    }

    /// Exports a run, and returns the files. One that the batch wrote `earlier` may be replaced.
    pub(super) fn write(
        &self,
        output: &Location,
        name: &str,
        earlier: &[Part],
        overwrite: bool,
    ) -> Result<Vec<Part>> {
        let file = self.file(name);
        let mut job = Export::new(output.join(&super::run_name(name)), output.join(&file));
        (job.format, job.selection) = (Some(self.format), self.selection()?);
        job.each_pixel = self.each_pixel;
        job.overwrite = overwrite || earlier.iter().any(|part| part.name == file);
        let measure = |path: &String| {
            let name = path.rsplit('/').next().unwrap_or_default();
            Part::measure(output, &format!("{FOLDER}/{name}"))
        };
        job.run()?.files.iter().map(measure).collect()
    }
}
