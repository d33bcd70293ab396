//! How much memory a reconstruction needs, so that one that cannot fit is refused at the start.

use super::{Context, Method, Recipe, Reconstruction};
use crate::Result;
use crate::dataset::{Dataset, Survey};
use crate::error::ensure;
use crate::team::{self, Execution, Team};
use fti_operators::internal::{Collective, JointSolve};
use fti_operators::solver::Domain;

/// The program itself, and the blocks that one worker has under way.
const PROCESS_BYTES: f64 = 48e6;
const WORKER_BYTES: f64 = 48e6;
/// A sample as read and as merged, which are both held while a solve is set up.
const SAMPLE_BYTES: f64 = 36.0;
/// The adaptive method's state for a pixel with six components.
const MODEL_BYTES: f64 = 2500.0;
/// A joint solve covers the rectangle around the pixels. Beyond this ratio that is a mistake.
const MAX_EMPTINESS: u64 = 1000;

/// The bytes for each voxel of a joint solve, apart from the samples.
fn voxel_bytes(recipe: &Recipe, survey: &Survey) -> f64 {
    let settings = recipe.solver.settings();
    let planes = if settings.domain == Domain::Complex
        || settings.domain == Domain::Real && survey.has_phase
    {
        2.0
    } else {
        1.0
    };
    let has_third_block =
        settings.domain == Domain::Nonnegative || settings.band.is_some() || survey.has_phase;
    let copies = if has_third_block { 2.0 } else { 1.0 };
    let is_double = settings.tolerance < 1e-4 || recipe.solver.epsilon(1, 1) == 0.0;
    let anisotropy = if recipe.basis == fti_operators::solver::SpatialBasis::Anisotropic {
        1.2
    } else {
        0.1
    };
    // A phase is held as cosine and sine, and as it was read.
    (planes * (copies + anisotropy) + if survey.has_phase { 1.5 } else { 0.0 })
        * if is_double { 8.0 } else { 4.0 }
}

/// The bytes of one process among `processes`, each with `workers` threads.
fn process_bytes(recipe: &Recipe, survey: &Survey, processes: usize, workers: usize) -> f64 {
    let n = recipe.grid().samples() as f64;
    let samples = SAMPLE_BYTES * survey.measured as f64 / survey.pixels as f64;
    let (pixel, area) = (
        n * voxel_bytes(recipe, survey) + samples,
        survey.window.shape().pixels() as f64,
    );
    let solve = match recipe.independent_tiles {
        _ if !recipe.couples_pixels() => 0.0,
        _ if recipe.method == Method::Adaptive => {
            let phase = if survey.has_phase { 2.0 * n } else { 0.0 };
            area * (samples + phase + MODEL_BYTES) / processes as f64
        }
        // A tile's solutions are held whole, and then again as a table.
        Some(side) => workers as f64 * area.min((side * side) as f64) * (pixel + 16.0 * n),
        None => {
            // Tiles move to a fast process only once the samples as read are freed.
            let share = (JointSolve::LARGEST_SHARE / processes as f64).min(1.0);
            area * (share * (pixel - samples) + samples / processes as f64)
        }
    };
    PROCESS_BYTES + workers as f64 * WORKER_BYTES + solve
}

/// The least of this machine's memory and the container's limit, where the system tells.
fn available_bytes() -> Option<f64> {
    let first_number = |file: &str| {
        std::fs::read_to_string(file)
            .ok()?
            .split_whitespace()
            .find_map(|word| word.parse::<f64>().ok())
    };
    let limits = [
        "/sys/fs/cgroup/memory.max",
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
    ]
    .map(first_number);
    limits
        .into_iter()
        .flatten()
        .chain(first_number("/proc/meminfo").map(|kib| kib * 1024.0))
        .reduce(f64::min)
}

/// Refuses a solve that couples pixels and cannot fit.
pub(crate) fn check(context: Context, team: &Team) -> Result<()> {
    let Context {
        job,
        survey,
        recipe,
        ..
    } = context;
    let shape = survey.window.shape();
    ensure!(
        recipe.independent_tiles.is_some()
            || shape.pixels() as u64 <= MAX_EMPTINESS * survey.pixels.max(64),
        "{}: its {} pixels are spread over {} × {}, past the limit of {MAX_EMPTINESS} positions for each in a joint solve; \
         use --prior spectral or --independent-tiles",
        job.input,
        survey.pixels,
        shape.rows,
        shape.cols
    );
    let needed = process_bytes(
        recipe,
        survey,
        team.processes(),
        team.peers() / team.processes(),
    );
    let available = available_bytes().unwrap_or(f64::INFINITY);
    ensure!(
        needed <= available,
        "{}: this solve needs about {:.1} GB in each process, past the limit of {:.1} GB here; use more processes, or a \
         smaller --independent-tiles",
        job.input,
        needed / 1e9,
        available / 1e9
    );
    Ok(())
}

impl Reconstruction {
    /// An estimate of the peak memory of each of `processes` processes with `workers` threads. It
    /// reads and checks the whole input.
    pub fn memory_bytes(&self, processes: usize, workers: usize) -> Result<u64> {
        let dataset = Dataset::open(&self.input)?;
        team::run(&Execution::single(), "", |team| {
            let survey = dataset.survey(team, self.options.lacks_noise(&dataset.metadata))?;
            let recipe = Recipe::new(&self.options, &dataset.metadata, Some(&survey))?;
            Ok(process_bytes(&recipe, &survey, processes.max(1), workers) as u64)
        })
    }
}
