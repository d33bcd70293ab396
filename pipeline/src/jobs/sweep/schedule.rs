//! Which trials an output holds, and how the others are cut into units.
//!
//! A cell is a group of cases times a block of trials, and a unit is what a cell still lacks.
//! Units take the lowest free numbers in the order of the cells. So a run that was cut short ends
//! with the files of one that was not, and a sweep that has grown leaves its old files alone.

use super::record::{self, Record, Stored};
use super::trial::Task;
use super::{FOLDER, Job};
use crate::error::ensure;
use crate::ledger::Part;
use crate::store::concurrently;
use crate::{Location, Result};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// The trials of a block have about this many voxels in all, and are no more than `MOST_TRIALS`.
const BLOCK_VOXELS: usize = 1 << 19;
const MOST_TRIALS: usize = 10;

pub(super) struct Unit {
    /// The number in its file's name.
    pub(super) index: u64,
    /// Of one group, sorted by trial.
    pub(super) tasks: Vec<Task>,
}

fn task(record: &Record) -> Task {
    Task {
        trial: record.trial,
        case: record.case,
    }
}

/// A set of numbers as rising ranges.
#[derive(Serialize, Deserialize)]
struct Ranges(Vec<Range<u64>>);

impl Ranges {
    fn new(numbers: BTreeSet<u64>) -> Self {
        let numbers = Vec::from_iter(numbers);
        let runs = numbers.chunk_by(|a, b| a + 1 == *b);
        Self(
            runs.map(|run| run[0]..run[0].saturating_add(run.len() as u64))
                .collect(),
        )
    }

    fn contains(&self, number: u64) -> bool {
        let place = self.0.partition_point(|range| range.end <= number);
        self.0.get(place).is_some_and(|range| range.start <= number)
    }
}

/// Which trials are stored. All workers need it, and since units are done nearly in order, its size
/// follows the grid and not the trials.
#[derive(Serialize, Deserialize)]
pub(super) struct Coverage {
    pub(super) files: usize,
    /// By [`serial`].
    tasks: Ranges,
    /// The numbers in the files' names.
    indices: Ranges,
}

/// A task's place when all are counted case by case.
fn serial(job: Job, task: Task) -> u64 {
    task.case as u64 * u64::from(job.sweep.trials) + u64::from(task.trial)
}

impl Coverage {
    pub(super) fn of(job: Job, kept: &[Stored]) -> Self {
        let records = kept.iter().flat_map(|file| &file.records);
        Self {
            files: kept.len(),
            tasks: Ranges::new(records.map(|record| serial(job, task(record))).collect()),
            indices: Ranges::new(kept.iter().filter_map(|file| file.part.index()).collect()),
        }
    }
}

/// The files of trials that the run with this tag has in an output, by name. They may be damaged.
pub(super) fn files(output: &Location, tag: &str) -> Result<Vec<Part>> {
    let folder = format!("{FOLDER}/");
    Ok((output.list()?.iter())
        .filter_map(|entry| Part::from_entry(entry, tag))
        .filter(|part| part.name.starts_with(&folder))
        .collect())
}

/// The files that this sweep can use. Trials that it does not list are not dropped unasked.
pub(super) fn stored(job: Job) -> Result<Vec<Stored>> {
    let Job {
        sweep,
        experiment,
        output,
    } = job;
    let parts = files(output, &job.plan(0).tag())?;
    let files = concurrently(&parts, |part| {
        let file = output.join(&part.name);
        let rows = part
            .read(output)?
            .map(record::decode)
            .transpose()
            .map_err(|error| error.at(&file))?;
        if rows.is_none() {
            tracing::warn!("{file} is damaged, and is done again");
        }
        Ok(rows)
    })?;

    let cases: BTreeMap<&str, usize> = experiment
        .cases
        .iter()
        .map(|case| case.key.as_str())
        .zip(0..)
        .collect();
    let (mut kept, mut seen, mut unlisted) = (Vec::new(), BTreeSet::new(), 0);
    for (part, rows) in parts
        .into_iter()
        .zip(files)
        .filter_map(|(part, rows)| Some((part, rows?)))
    {
        let count = rows.len();
        let listed = |(key, record): (String, Record)| {
            Some(Record {
                case: *cases.get(key.as_str())?,
                ..record
            })
            .filter(|record| record.trial < sweep.trials)
        };
        let records: Vec<Record> = rows.into_iter().filter_map(listed).collect();
        unlisted += count - records.len();
        // Two runs with different grids may have made a trial twice.
        if records.len() == count && records.iter().all(|record| !seen.contains(&task(record))) {
            seen.extend(records.iter().map(task));
            kept.push(Stored { part, records });
        }
    }
    ensure!(
        unlisted == 0 || sweep.overwrite,
        "{output}: holds {unlisted} trials that this job does not list, since a setting has changed or the sweep has \
         shrunk; list them again, choose another output, or drop them with --overwrite"
    );
    Ok(kept)
}

/// The units that remain to be done.
pub(super) fn missing(job: Job, stored: &Coverage) -> Vec<Unit> {
    let block = (BLOCK_VOXELS / job.experiment.subject.voxels()).clamp(1, MOST_TRIALS) as u32;
    let mut cells = BTreeMap::<_, Vec<Task>>::new();
    for trial in 0..job.sweep.trials {
        for (case, settled) in job.experiment.cases.iter().enumerate() {
            if !stored.tasks.contains(serial(job, Task { trial, case })) {
                cells
                    .entry((trial / block, settled.group))
                    .or_default()
                    .push(Task { trial, case });
            }
        }
    }
    let free = (0..).filter(|&index| !stored.indices.contains(index));
    free.zip(cells.into_values())
        .map(|(index, tasks)| Unit { index, tasks })
        .collect()
}
