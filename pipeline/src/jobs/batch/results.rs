//! Whether an acquisition's results are still those that its outcome describes.

use super::{Outcome, dataset_name};
use crate::dataset::Dataset;
use crate::ledger::{self, Contents, MANIFEST, Part};
use crate::team::Execution;
use crate::{Error, Location, Result, document};

/// Tells the files of one finished run from those of any other.
pub(super) fn digest(parts: &[Part]) -> String {
    document::digest(&parts)
}

impl Outcome {
    /// What is missing or damaged of its cube, exports and data set, by path below the output.
    /// Unless `is_thorough`, only the cube's files are read, and the others are counted.
    pub(crate) fn damaged(&self, output: &Location, is_thorough: bool) -> Result<Vec<String>> {
        let mut names = self.damaged_cube(output, is_thorough)?;
        for part in &self.exports {
            let is_intact = match is_thorough {
                true => Part::measure(output, &part.name)? == *part,
                false => Part::size(&output.join(&part.name))? == part.bytes,
            };
            names.extend((!is_intact).then(|| part.name.clone()));
        }
        // A data set that is gone altogether was freed, and is made again if it is needed.
        let (name, execution) = (dataset_name(&self.name), Execution::single());
        let dataset = output.join(&name);
        if self.error.is_none() && !dataset.list()?.is_empty() {
            let checked = match is_thorough {
                true => crate::inspect::inspect(&dataset, true, &execution).map(drop),
                false => Dataset::open(&dataset).map(drop),
            };
            match checked {
                Err(Error::Input(_)) => names.push(name),
                other => other?,
            }
        }
        Ok(names)
    }

    pub(crate) fn damaged_cube(&self, output: &Location, is_thorough: bool) -> Result<Vec<String>> {
        let Some(run) = &self.run else {
            return Ok(Vec::new());
        };
        let folder = output.join(run);
        // The first release recorded no digest.
        let is_recorded = |own: &Contents| self.cube.is_empty() || digest(&own.parts) == self.cube;
        let names = match ledger::usable_manifest(&folder, true)?.filter(is_recorded) {
            Some(Contents { parts, .. }) => ledger::damaged(&folder, &parts, is_thorough)?,
            None => vec![MANIFEST.to_owned()],
        };
        Ok(names.iter().map(|name| format!("{run}/{name}")).collect())
    }
}
