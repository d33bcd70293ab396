//! What a location holds, how far it is, and whether it is intact. Nothing is written.

use crate::dataset::Dataset;
use crate::ledger::{self, Contents, Part, Plan};
use crate::reconstruct::checkpoint;
use crate::sweep::{Row, Summary};
use crate::team::{self, Execution};
use crate::{Location, Result, document};
use fti_operators::acquisition::{Scheme, Window};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeSet;

/// What was found.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "holds", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Inspection {
    /// Interferograms, all of which were read and found sound.
    Dataset(DatasetState),
    /// The output of a job.
    Run(RunState),
}

/// A data set.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct DatasetState {
    /// Its Parquet files.
    pub files: usize,
    /// Whether the pixels share their indices.
    pub scheme: Scheme,
    /// How many pixels it has.
    pub pixels: u64,
    /// The smallest rectangle around them.
    pub window: Window,
    /// Those with no measured sample.
    pub empty_pixels: u64,
    /// The samples that have a value.
    pub samples: u64,
    /// Those that are NaN or null.
    pub unmeasured_samples: u64,
    /// The most samples of one pixel.
    pub most_samples: u64,
    /// The lowest and the highest OPD index.
    pub index_range: Option<(i32, i32)>,
    /// What `dataset.json` says, without its list of parts.
    pub description: serde_json::Map<String, Value>,
}

/// A run, finished or not.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct RunState {
    /// `reconstruction`, `sweep` or `batch`.
    pub kind: String,
    /// Whether `run.json` is there.
    pub finished: bool,
    /// The units whose files are there.
    pub units_done: u64,
    /// The units of the whole job.
    pub units: u64,
    /// The iterations and the relative gap at a joint solve's newest checkpoint.
    pub checkpoint: Option<(u32, f64)>,
    /// The files that are missing or do not match their checksums.
    pub damaged: Vec<String>,
    /// `run.json`, without its list of parts.
    pub manifest: Option<Value>,
    /// The points of an unfinished sweep, with the statistics of the trials that are stored. It is
    /// empty for other runs, and if the files are only counted.
    pub statistics_so_far: Vec<Row>,
}

/// Reads everything at a location. With `verify` off, a run's files are only counted.
pub fn inspect(location: &Location, verify: bool, execution: &Execution) -> Result<Inspection> {
    let _job = execution.begin()?;
    let contents: Option<Contents> = ledger::manifest(location)?;
    match (Plan::read(location)?, contents) {
        (None, None) => dataset(location, execution).map(Inspection::Dataset),
        (plan, contents) => run(location, plan, contents, verify).map(Inspection::Run),
    }
}

fn dataset(location: &Location, execution: &Execution) -> Result<DatasetState> {
    let dataset = Dataset::open(location)?;
    let survey = team::run(execution, "inspect", |team| dataset.survey(team, false))?;
    if let Some(grid) = dataset.metadata.opd_samples {
        dataset.check_grid(&survey, grid)?;
    }
    let mut description = document::set_fields(&dataset.metadata);
    for part in &dataset.metadata.files {
        // It is there for the user alone, who may well have removed it.
        let file = location.join(&part.name);
        crate::error::ensure!(
            !file.exists()? || part.is_intact(location)?,
            "{file}: is damaged; run the import again"
        );
    }
    description.shift_remove("files");
    description.shift_remove("parts");
    description.shift_remove("record");
    if let Some(record) = dataset
        .metadata
        .record
        .as_ref()
        .filter(|_| dataset.has_record())
    {
        description.insert("recorded_exposures".into(), record.exposures.into());
    }
    Ok(DatasetState {
        files: dataset.files(),
        scheme: dataset.metadata.scheme.unwrap_or(survey.scheme),
        pixels: survey.pixels,
        empty_pixels: survey.empty_pixels,
        samples: survey.measured,
        unmeasured_samples: survey.unmeasured,
        most_samples: survey.most_samples,
        index_range: survey.index_range(),
        window: survey.window,
        description,
    })
}

fn run(
    location: &Location,
    plan: Option<Plan>,
    contents: Option<Contents>,
    verify: bool,
) -> Result<RunState> {
    let tag = plan.as_ref().map(Plan::tag).unwrap_or_default();
    let found: Vec<Part> = location
        .list()?
        .iter()
        .filter_map(|entry| Part::from_entry(entry, &tag))
        .collect();
    let folder = plan
        .as_ref()
        .map(|plan| format!("{}/", plan.folder))
        .unwrap_or_default();
    let units: BTreeSet<u64> = found
        .iter()
        .filter(|part| part.name.starts_with(&folder))
        .filter_map(Part::index)
        .collect();
    let parts = contents.as_ref().map_or(&found, |contents| &contents.parts);
    let mut manifest = ledger::manifest(location)?.map(with_verdict);
    if let Some(Value::Object(fields)) = &mut manifest {
        fields.shift_remove("parts");
    }
    let mut damaged = Vec::new();
    if verify {
        damaged = ledger::damaged(location, parts, true)?;
        if let Some(series) = crate::process::SeriesManifest::read(location)? {
            damaged.extend(series.damaged_runs(location, true)?);
        }
        if (contents.as_ref()).is_some_and(|own| own.kind == crate::batch::KIND) {
            let batch: Option<crate::batch::Manifest> = ledger::manifest(location)?;
            for one in batch.iter().flat_map(|batch| &batch.acquisitions) {
                damaged.extend(one.damaged(location, true)?);
            }
        }
    }
    let so_far = if verify {
        Summary::so_far(location)?
    } else {
        None
    };
    Ok(RunState {
        statistics_so_far: so_far.map(|summary| summary.rows).unwrap_or_default(),
        finished: contents.is_some(),
        units_done: units.len() as u64,
        units: plan.as_ref().map_or(0, |plan| plan.units),
        checkpoint: checkpoint::Index::read(location, &tag)?
            .map(|index| (index.iterations, index.gap)),
        damaged,
        kind: contents
            .map(|contents| contents.kind)
            .or(plan.map(|plan| plan.kind))
            .unwrap_or_default(),
        manifest,
    })
}

/// A manifest that was stored without findings and a verdict gets those that its job would give it.
fn with_verdict(mut stored: Value) -> Value {
    if stored.get("verdict").is_some() {
        return stored;
    }
    let judged = if let Ok(run) = crate::reconstruct::Manifest::deserialize(&stored) {
        crate::document::fields(&run.upgraded())
    } else if let Ok(batch) = crate::batch::Manifest::deserialize(&stored) {
        crate::document::fields(&batch.judged())
    } else if let Ok(sweep) = Summary::deserialize(&stored) {
        crate::document::fields(&sweep.upgraded())
    } else {
        return stored;
    };
    for (key, value) in judged {
        stored[key] = value;
    }
    stored
}
