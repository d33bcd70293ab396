//! How much memory a reconstruction needs, so that one that cannot fit is refused at the start.

use super::{Choice, Problem, Reconstruction};
use crate::Result;
use crate::dataset::{Dataset, Survey};
use crate::error::ensure;
use crate::runtime::memory::available_bytes;
use crate::team::{self, Execution, Team};
use fti_operators::acquisition::Scheme;
use fti_operators::internal::Collective;
use std::fmt::Display;

/// The program itself, and the blocks that one worker has under way.
const PROCESS_BYTES: f64 = 48e6;
const WORKER_BYTES: f64 = 48e6;
/// A joint solve covers the rectangle around the pixels. Beyond this ratio that is a mistake.
const MAX_EMPTINESS: u64 = 1000;
/// Fewer pixels count as this many, since a window around them costs little.
const SMALL_IMAGE_PIXELS: u64 = 64;

/// The bytes of one process among `processes`, each with `workers` threads.
pub(crate) fn process_bytes(problem: Problem, processes: usize, workers: usize) -> f64 {
    let coupled = problem.recipe.algorithm.coupled();
    let solve = coupled.map_or(0.0, |method| {
        method.memory_bytes(problem, processes, workers)
    });
    PROCESS_BYTES + workers as f64 * WORKER_BYTES + solve
}

/// The same for the fit of raw counts, which does not grow with the image but for its lit pixels.
pub(crate) fn fit_bytes(survey: &Survey, exposures: usize, workers: usize) -> f64 {
    /// A generous bound for the sample that is learned from, and the work on it.
    const LEARNING_BYTES: f64 = 400e6;
    let lit = f64::from(survey.scheme == Scheme::Si)
        * (survey.measured as usize * size_of::<[u32; 3]>()) as f64;
    let each = WORKER_BYTES + super::physical::unit_bytes(exposures);
    PROCESS_BYTES + LEARNING_BYTES + lit + workers as f64 * each
}

/// Refuses a solve that couples pixels and cannot fit.
pub(crate) fn check(problem: Problem, input: &dyn Display, team: &Team) -> Result<()> {
    let Problem { survey, recipe } = problem;
    if !recipe.couples_pixels() {
        return Ok(());
    }
    let shape = survey.window.shape();
    ensure!(
        recipe.given.independent_tiles.is_some()
            || shape.pixels() as u64 <= MAX_EMPTINESS * survey.pixels.max(SMALL_IMAGE_PIXELS),
        "{}: its {} pixels are spread over {} × {}, past the limit of {MAX_EMPTINESS} positions for each in a joint solve; \
         use --prior spectral or --independent-tiles",
        input,
        survey.pixels,
        shape.rows,
        shape.cols
    );
    let needed = process_bytes(problem, team.processes(), team.peers() / team.processes());
    let available = available_bytes().unwrap_or(f64::INFINITY);
    if needed > available && team.is_short_handed() {
        return Err(crate::Error::Lost(format!(
            "{input}: this solve needs the memory of the processes that are missing; run the same command again"
        )));
    }
    ensure!(
        needed <= available,
        "{}: this solve needs about {:.1} GB in each process, past the limit of {:.1} GB here; use more processes, or a \
         smaller --independent-tiles",
        input,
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
            if let Some(record) = dataset
                .metadata
                .record
                .as_ref()
                .filter(|_| dataset.has_record() && Choice::tries_physical(&self.options))
            {
                return Ok(fit_bytes(&survey, record.exposures, workers) as u64);
            }
            let recipe = self.recipe(&dataset, &survey, None)?;
            let problem = Problem {
                survey: &survey,
                recipe: &recipe,
            };
            Ok(process_bytes(problem, processes.max(1), workers) as u64)
        })
    }
}
