//! What a sweep will cost, before it runs.

use super::case::{Case, Experiment};
use super::schedule::Coverage;
use super::{Job, Sweep, schedule};
use crate::{Location, Result};
use fti_operators::solver::Domain;
use serde::Serialize;

/// Nanoseconds for each voxel on one core of a 2.0 GHz Xeon, from the example jobs.
const MEASURE_NS: f64 = 40.0;
const DIRECT_NS: f64 = 30.0;
const L1_NS: f64 = 1_300.0;
const EXACT_NS: f64 = 12_000.0;
const PROCESS_NS: f64 = 150.0;
/// The physical fit of one trial's raw frames, whatever their size.
const LEARNING_NS: f64 = 1e9;
/// The one-sided cube of such a trial, as solved, as handed over and as scored.
const CUBE_BYTES: f64 = 6.0;
/// The program itself.
const PROCESS_BYTES: f64 = 64e6;
/// A trial's record with its share of the list of files. One process may have to hold all of them.
const RECORD_BYTES: f64 = 600.0;
/// A trial's entry in the list of units, which each worker has: 16 bytes, and its list's spare room.
const TASK_BYTES: f64 = 40.0;

/// The size of a sweep. Time and memory are estimates.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// The points of the grid.
    pub points: usize,
    /// The trials of all points.
    pub trials: u64,
    /// Those that the output lacks.
    pub missing_trials: u64,
    /// The units of work that they are cut into.
    pub units: usize,
    /// The time of all threads together.
    pub core_seconds: f64,
    /// The peak memory of one process.
    pub memory_bytes: u64,
}

/// The time of one solve and the memory of one trial, for each voxel.
fn cost(experiment: &Experiment, case: &Case) -> Result<(f64, f64)> {
    if case.light.camera().is_some() {
        let voxels = experiment.subject.voxels() as f64;
        return Ok((
            PROCESS_NS + LEARNING_NS / voxels,
            CUBE_BYTES + 64.0 * case.light.ratio,
        ));
    }
    let recipe = case.settle(case.light.noise)?;
    let settings = recipe.solver.settings();
    let planes = if settings.domain == Domain::Complex {
        2.0
    } else {
        1.0
    };
    let is_double = case.light.noise == 0.0 || settings.tolerance < 1e-4;
    let nanoseconds = match recipe.method.needs_noise {
        // A method that fits to no noise level is a transform, or a few.
        false => DIRECT_NS,
        // Without the joint prior, all but a few pixels of a sparse volume are zero.
        _ if experiment.subject.is_sparse() && !recipe.couples_pixels() => L1_NS,
        _ => planes / 2.0 * if is_double { EXACT_NS } else { L1_NS },
    };
    let state = if recipe.couples_pixels() {
        3.0 * planes * if is_double { 8.0 } else { 4.0 }
    } else {
        0.0
    };
    // The samples are held as measured, as handed to the solver, and as merged.
    Ok((nanoseconds, 4.0 * planes + state + 64.0 * case.light.ratio))
}

impl Sweep {
    /// Checks the sweep, and says what remains to be done for an output. Nothing is written.
    pub fn forecast(&self, output: &Location, workers: usize) -> Result<Forecast> {
        let experiment = &Experiment::new(self)?;
        let job = Job {
            sweep: self,
            experiment,
            output,
        };
        let units = schedule::missing(job, &Coverage::of(job, &schedule::stored(job)?));
        let costs: Vec<_> = experiment
            .cases
            .iter()
            .map(|case| cost(experiment, case))
            .collect::<Result<_>>()?;
        let tasks = || units.iter().flat_map(|unit| &unit.tasks);
        let shots: usize = units
            .iter()
            .map(|unit| unit.tasks.chunk_by(|a, b| a.trial == b.trial).count())
            .sum();
        let nanoseconds =
            shots as f64 * MEASURE_NS + tasks().map(|task| costs[task.case].0).sum::<f64>();
        Ok(Forecast {
            points: experiment.cases.len(),
            trials: experiment.cases.len() as u64 * u64::from(self.trials),
            missing_trials: tasks().count() as u64,
            units: units.len(),
            core_seconds: 1e-9 * nanoseconds * experiment.subject.voxels() as f64,
            memory_bytes: self.peak_bytes(experiment, workers)?,
        })
    }

    /// An estimate of the peak memory of a process with `workers` threads. It reads the specimen.
    pub fn memory_bytes(&self, workers: usize) -> Result<u64> {
        self.peak_bytes(&Experiment::new(self)?, workers)
    }

    fn peak_bytes(&self, experiment: &Experiment, workers: usize) -> Result<u64> {
        let voxels = experiment.subject.voxels() as f64;
        let trial = experiment.cases.iter().try_fold(0.0, |most: f64, case| {
            cost(experiment, case).map(|(_, bytes)| most.max(bytes))
        })?;
        // A few copies of the 128-bit sums are under way while they are merged.
        let worker = voxels * if self.cubes { trial.max(80.0) } else { trial };
        let trials = experiment.cases.len() as f64 * f64::from(self.trials);
        let shared = PROCESS_BYTES + 2.0 * voxels + RECORD_BYTES * trials;
        Ok((shared + workers as f64 * (worker + TASK_BYTES * trials)) as u64)
    }
}
