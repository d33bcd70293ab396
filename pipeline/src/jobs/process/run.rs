//! What every worker does, once the frames are open.

use super::{Process, files, gridded};
use crate::instrument::{Direct, Place};
use crate::ledger::{self, Extras, Ledger, Plan};
use crate::reconstruct::physical::Fit;
use crate::reconstruct::{Choice, Manifest, Problem, Provenance, Recipe, Traits, Written, memory};
use crate::spectra::block::file::FOLDER as BLOCKS;
use crate::storage::frames::FrameSource;
use crate::team::{Execution, Team};
use crate::{Error, Result};
use fti_operators::acquisition::Window;
use fti_operators::finding::{Finding, Verdict};
use fti_operators::internal::physical::Sampled;
use std::ops::RangeInclusive;
use std::time::Instant;

#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) job: &'a Process,
    pub(super) frames: &'a Direct,
    pub(super) problem: Problem<'a>,
}

/// The recipe of a method for gridded samples. `unfit` says why the raw counts gave no model.
fn recipe(job: &Process, frames: &Direct, unfit: Option<Finding>) -> Result<Recipe> {
    let traits = Traits {
        scheme: frames.survey.scheme,
        pixels: frames.survey.pixels,
        is_even: Traits::are_even(&frames.sample),
    };
    let choice = Choice::gridded(&job.options, Some(traits), unfit);
    let recipe = Recipe::with(&job.options, &frames.metadata, Some(&frames.survey), choice);
    recipe.map_err(|error| error.at(&job.input))
}

/// A solved image, and the bins of its cube.
type Solved = (Recipe, Written, RangeInclusive<usize>);

/// The samples of the first so many of a job's companions. One that cannot be read is left out, and
/// fails in its own run.
fn companions(job: &Process, count: usize) -> Result<Vec<Sampled>> {
    let sampled = |place: &Place| {
        let mut import = job.as_import();
        import.options.at = Some(place.clone());
        let frames = import.open(&Execution::single())?;
        Fit::new(&frames, &job.options, &frames.metadata, &frames.survey)?.sampled()
    };
    let each = job.companions.iter().take(count).map(sampled);
    each.filter(|own| !matches!(own, Err(Error::Input(_))))
        .collect()
}

/// The fit of the raw counts, or else why they gave no model, if they were tried.
fn fit(job: &Process, frames: &Direct, team: &mut Team) -> Result<Result<Solved, Option<Finding>>> {
    if !Choice::tries_physical(&job.options) {
        return Ok(Err(None));
    }
    let companions = |count| companions(job, count);
    let mut fit = Fit::new(frames, &job.options, &frames.metadata, &frames.survey)
        .map_err(|error| error.at(&job.input))?;
    fit.companions = Some(&companions);
    let (context, units) = (
        Context::new(job, frames, &fit.recipe),
        fit.windows().len() as u64,
    );
    let model = match fit.learn(team, &job.output, &context.plan(BLOCKS, units).tag())? {
        Ok(model) => model,
        Err(why) => return Ok(Err(Some(why))),
    };
    let written = fit.solve(model, context.claim(team, BLOCKS, units)?, team)?;
    let signal = written
        .outcome
        .signal_bins
        .map(|[first, last]| first..=last);
    let bins = context
        .asked_bins()?
        .or(signal)
        .unwrap_or(1..=fit.recipe.grid().bins() - 1);
    Ok(Ok((fit.recipe, written, bins)))
}

pub(super) fn run(
    job: &Process,
    frames: &Direct,
    team: &mut Team,
    start: Instant,
) -> Result<Manifest> {
    let checked = start.elapsed();
    let (recipe, mut written, bins) = match fit(job, frames, team)? {
        Ok(fitted) => fitted,
        Err(unfit) => {
            // Frames that show nothing have no origin either, and their verdict says so.
            let is_void = unfit
                .as_ref()
                .is_some_and(|why| why.verdict == Verdict::Bad);
            frames
                .refusal
                .clone()
                .filter(|_| !is_void)
                .map_or(Ok(()), Err)?;
            let recipe = recipe(job, frames, unfit)?;
            let context = Context::new(job, frames, &recipe);
            memory::check(context.problem, &job.input, team)?;
            let (written, bins) = gridded::solve(context, team)?;
            (recipe, written, bins)
        }
    };
    let context = Context::new(job, frames, &recipe);
    let problem = context.problem;
    let named = files::write(context, &written, bins.clone(), team)?;
    let names = Vec::from_iter(named.iter().map(|part| part.name.clone()));
    written.further.extend(named);
    let provenance = Provenance {
        location: job.input.to_string(),
        stamp: frames.survey.identity.clone(),
        stored: &frames.metadata,
    };
    let timings = problem.timings(team, start, checked, &written.outcome)?;
    ledger::conclude(team, || {
        frames.check_unchanged()?;
        written.commit(problem, provenance, timings, |manifest| {
            (manifest.request, manifest.files) = (job.request(), names);
            manifest.import = Some(frames.report.clone());
            manifest.signal_bins = Some([*bins.start(), *bins.end()]);
        })
    })
}

pub(super) fn memory_bytes(
    job: &Process,
    frames: &Direct,
    processes: usize,
    workers: usize,
) -> Result<u64> {
    if Choice::tries_physical(&job.options) {
        let exposures = frames.schedule().exposures().len();
        return Ok(memory::fit_bytes(&frames.survey, exposures, workers) as u64);
    }
    frames.refusal.clone().map_or(Ok(()), Err)?;
    let recipe = &recipe(job, frames, None)?;
    let survey = &frames.survey;
    Ok(memory::process_bytes(Problem { survey, recipe }, processes.max(1), workers) as u64)
}

impl<'a> Context<'a> {
    fn new(job: &'a Process, frames: &'a Direct, recipe: &'a Recipe) -> Self {
        let survey = &frames.survey;
        Self {
            job,
            frames,
            problem: Problem { survey, recipe },
        }
    }

    fn plan(self, folder: &str, units: u64) -> Plan {
        let mut plan = self.problem.plan(folder, units);
        plan.identity
            .insert("all_bins".into(), self.job.all_bins.into());
        plan.identity.extend(self.job.companions_entry());
        plan
    }

    /// Takes the output for a run with this many units in `folder`.
    pub(super) fn claim(self, team: &mut Team, folder: &str, units: u64) -> Result<Ledger> {
        let plan = self.plan(folder, units);
        let extras = Extras {
            files: &files::names(self.problem.recipe),
            ..Extras::default()
        };
        Ledger::open_with(team, &self.job.output, plan, extras, self.job.overwrite)
    }

    /// The bins of the cube, unless the signal is to decide.
    pub(super) fn asked_bins(self) -> Result<Option<RangeInclusive<usize>>> {
        let (grid, known) = (self.problem.recipe.output_grid(), self.frames.known());
        if self.job.all_bins {
            return Ok(Some(1..=grid.bins() - 1));
        }
        let step_nm = self.frames.report.opd_step_nm;
        let band = known
            .band_nm
            .map(|band| band.bins(grid, step_nm))
            .transpose()?;
        Ok(band.and_then(|band| known.optics.bins(Some(band), grid, step_nm)))
    }

    /// Windows that the files serve quickly, of at most so many pixels.
    pub(super) fn cut(self, pixels: usize) -> Vec<Window> {
        let parts = |block: &Window| {
            let cols = block.cols.len().min(pixels.max(1));
            block.each_tile((pixels / cols).max(1), cols)
        };
        self.frames.blocks().iter().flat_map(parts).collect()
    }
}
