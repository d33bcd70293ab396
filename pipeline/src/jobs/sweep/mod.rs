//! Monte-Carlo sweeps: simulate, reconstruct and score many trials at each point of a grid.
//!
//! Invariants:
//! - A trial's random numbers depend on the sweep's seed and the trial's number alone. So all
//!   points see the same draws, and no result depends on what else the grid holds.
//! - A point is known by its settings, not by its place, and a stored trial is never redone.
//!
//! ```no_run
//! use fti_operators::acquisition::{OpdGrid, Shape};
//! use fti_pipeline::sweep::{Point, Specimen, Sweep};
//! use fti_pipeline::{Location, team::Execution};
//!
//! let mut sweep = Sweep::new(Specimen::Cells(OpdGrid::new(512)?, Shape { rows: 64, cols: 64 }));
//! for ratio in [0.1, 0.2, 0.5] {
//!     let mut point = Point::default();
//!     (point.acquisition.ratio, point.acquisition.snr_db) = (Some(ratio), Some(20.0));
//!     sweep.points.push(point);
//! }
//! for row in sweep.run(&Location::parse("quality")?, &Execution::default())?.rows {
//!     println!("{}: {:?} dB", row.settings["ratio"], row.statistics.rsnr_db);
//! }
//! # Ok::<(), fti_pipeline::Error>(())
//! ```

mod camera;
mod case;
mod collection;
mod columns;
mod dataflow;
mod design;
mod forecast;
mod interim;
mod light;
mod moments;
mod plain;
mod point;
mod record;
mod schedule;
mod scoring;
mod specimen;
mod statistics;
mod summary;
mod trial;

use crate::error::ensure;
use crate::ledger::{self, Ledger, Part, Plan};
use crate::team::{self, Cores, Execution, Product, Stages, Team};
use crate::{Location, Result};
use case::Experiment;
pub use forecast::Forecast;
use fti_operators::internal::Collective;
pub use point::{Acquisition, Exposure, PatternKind, Point};
use record::Receipt;
use schedule::Coverage;
use serde_json::{Map, Value};
pub use specimen::Specimen;
pub use statistics::Statistics;
use std::time::Instant;
pub use summary::{Row, Summary};
#[doc(hidden)]
pub use {
    plain::{best_step, plain_scan},
    scoring::Scores,
};

const KIND: &str = "sweep";
const FOLDER: &str = "trials";
const STATISTICS: &str = "statistics.parquet";

/// A grid of experiments on one specimen.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sweep {
    /// What is measured.
    pub specimen: Specimen,
    /// The grid. Points that come to the same settings count once.
    pub points: Vec<Point>,
    /// The trials at each point. Default: 10.
    pub trials: u32,
    /// The seed of all random numbers. Default: 1.
    pub seed: u64,
    /// Whether to write each point's mean and variance cubes. Default: no.
    pub cubes: bool,
    /// Whether to replace another run, and to drop stored trials that this one lacks. Default: no.
    pub overwrite: bool,
}

impl Sweep {
    /// The most points of a grid.
    pub const MAX_POINTS: u64 = 10_000;
    /// The most trials of all points together.
    pub const MAX_TRIALS: u64 = 1_000_000;

    /// A sweep with no points yet.
    pub fn new(specimen: Specimen) -> Self {
        Self {
            specimen,
            points: Vec::new(),
            trials: 10,
            seed: 1,
            cubes: false,
            overwrite: false,
        }
    }

    /// Refuses a grid that is empty or past the limits. It needs no list of the points.
    pub fn check_size(points: u64, trials: u32) -> Result<()> {
        ensure!(
            points > 0 && trials > 0,
            "a sweep needs at least one grid point and one trial"
        );
        ensure!(
            points <= Self::MAX_POINTS,
            "the grid has {points} points, past the limit of {}; shorten its lists",
            Self::MAX_POINTS
        );
        let total = points * u64::from(trials);
        ensure!(
            total <= Self::MAX_TRIALS,
            "{points} grid points of {trials} trials are past the limit of {} trials in all",
            Self::MAX_TRIALS
        );
        Ok(())
    }

    /// Does the trials that the output lacks, and returns the statistics once they are stored.
    pub fn run(&self, output: &Location, execution: &Execution) -> Result<Summary> {
        let _job = execution.begin()?;
        let (start, experiment) = (Instant::now(), &Experiment::new(self)?);
        let mut request = experiment.identity();
        request.extend([
            ("grid".into(), experiment.digest().into()),
            ("trials".into(), self.trials.into()),
        ]);
        let mut plan = request.clone();
        plan.extend([
            ("kind".into(), KIND.into()),
            ("overwrite".into(), self.overwrite.into()),
        ]);
        let job = Job {
            sweep: self,
            experiment,
            output,
        };
        team::resume(
            execution,
            &plan.into(),
            || job.finished(&request),
            |team| job.run(team, &request, start),
        )
    }
}

/// A sweep under way.
#[derive(Clone, Copy)]
struct Job<'a> {
    sweep: &'a Sweep,
    experiment: &'a Experiment,
    output: &'a Location,
}

impl Job<'_> {
    fn plan(self, units: usize) -> Plan {
        Plan {
            kind: KIND.into(),
            identity: self.experiment.identity(),
            folder: FOLDER.into(),
            units: units as u64,
        }
    }

    /// The summary of this very sweep, if the output holds it intact.
    fn finished(self, request: &Map<String, Value>) -> Result<Option<Summary>> {
        let stored: Option<Summary> = ledger::usable_manifest(self.output, self.sweep.overwrite)?;
        match stored.filter(|summary| summary.request == *request) {
            Some(summary) if ledger::damaged(self.output, &summary.parts, false)?.is_empty() => {
                tracing::info!("{} is finished already", self.output);
                Ok(Some(Summary {
                    computed_trials: 0,
                    ..summary.upgraded()
                }))
            }
            _ => Ok(None),
        }
    }

    fn run(self, team: &mut Team, request: &Map<String, Value>, start: Instant) -> Result<Summary> {
        let Self {
            sweep,
            experiment,
            output,
        } = self;
        // Only the leader reads the stored trials, and holds the list of all files.
        let (mut kept, mut seen) = (Vec::new(), Vec::new());
        let listed = || schedule::files(output, &self.plan(0).tag());
        let coverage = team.lead(|| {
            seen = listed()?;
            kept = schedule::stored(self)?;
            Ok(Coverage::of(self, &kept))
        })?;
        let units = schedule::missing(self, &coverage);
        let plan = self.plan(coverage.files + units.len());
        let extras = ledger::Extras {
            files: &[STATISTICS],
            edition: Some(crate::document::digest(request)),
        };
        let ledger = Ledger::open_unlisted(team, output, plan, extras, sweep.overwrite)?;
        team.lead(|| {
            // Another sweep's trials that came before the claim must not be dropped unasked either.
            if listed()? != seen {
                schedule::stored(self)?;
            }
            summary::withdraw(output)
        })?;

        let solve = &|unit, cores: &Cores| {
            let unit = &units[unit as usize];
            let (bytes, records) = cores
                .compute(|| record::encode(experiment, trial::run(experiment, &unit.tasks)))?;
            let (part, file) = ledger.file(FOLDER, unit.index, bytes);
            Product::new(&Receipt::new(part, &records), Some(file), records)
        };
        let stages = Stages {
            name: "sweeping",
            count: units.len() as u64,
            depth: output.depth(),
            solve,
            write: Some(&|file| ledger.store(file)),
        };
        let mut files = Vec::from_iter(
            kept.iter()
                .map(|file| Receipt::new(file.part.clone(), &file.records)),
        );
        let records = kept.into_iter().flat_map(|file| file.records).collect();
        let (new, statistics) = collection::run(team, stages, records, experiment.cases.len())?;

        files.extend::<Vec<_>>(new);
        files.sort_by(|a, b| a.part.name.cmp(&b.part.name));
        let mut parts: Vec<Part> = files.iter().map(|file| file.part.clone()).collect();
        if sweep.cubes {
            parts.extend(moments::write(team, self, &ledger, &files)?);
        }
        let (workers, processes) = (team.peers(), team.processes());
        ledger::conclude(team, || {
            let mut summary = Summary::new(self, statistics, &files);
            parts.push(ledger.put_named(STATISTICS, summary.table()?)?);
            summary.computed_trials = units.iter().map(|unit| unit.tasks.len() as u64).sum();
            (summary.seconds, summary.workers, summary.processes) =
                (start.elapsed().as_secs_f64(), workers, processes);
            (summary.request, summary.parts) = (request.clone(), parts);
            ledger.commit(&summary.parts, &summary).map(|()| summary)
        })
    }
}
