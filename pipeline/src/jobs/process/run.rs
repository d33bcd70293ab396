//! What every worker does, once the frames are open.

use super::{Process, files, gridded};
use crate::Result;
use crate::instrument::Direct;
use crate::ledger::{self, Extras, Ledger};
use crate::reconstruct::{Choice, Manifest, Problem, Provenance, Recipe, Traits, memory};
use crate::storage::frames::FrameSource;
use crate::team::Team;
use fti_operators::acquisition::Window;
use std::ops::RangeInclusive;
use std::time::Instant;

#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) job: &'a Process,
    pub(super) frames: &'a Direct,
    pub(super) problem: Problem<'a>,
}

fn recipe(job: &Process, frames: &Direct, choice: Choice) -> Result<Recipe> {
    let recipe = Recipe::with(&job.options, &frames.metadata, Some(&frames.survey), choice);
    recipe.map_err(|error| error.at(&job.input))
}

fn traits(frames: &Direct) -> Traits {
    Traits {
        scheme: frames.survey.scheme,
        pixels: frames.survey.pixels,
        is_even: Traits::are_even(&frames.sample),
    }
}

pub(super) fn run(
    job: &Process,
    frames: &Direct,
    team: &mut Team,
    start: Instant,
) -> Result<Manifest> {
    let checked = start.elapsed();
    frames.refusal.clone().map_or(Ok(()), Err)?;
    let recipe = &recipe(
        job,
        frames,
        Choice::gridded(&job.options, Some(traits(frames)), None),
    )?;
    let problem = Problem {
        survey: &frames.survey,
        recipe,
    };
    let context = Context {
        job,
        frames,
        problem,
    };
    memory::check(problem, &job.input, team)?;
    let (mut written, bins) = gridded::solve(context, team)?;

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
        context.check_unchanged()?;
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
    let recipe = &recipe(
        job,
        frames,
        Choice::gridded(&job.options, Some(traits(frames)), None),
    )?;
    let survey = &frames.survey;
    Ok(memory::process_bytes(Problem { survey, recipe }, processes.max(1), workers) as u64)
}

impl Context<'_> {
    /// Takes the output for a run with this many units in `folder`.
    pub(super) fn claim(self, team: &mut Team, folder: &str, units: u64) -> Result<Ledger> {
        let mut plan = self.problem.plan(folder, units);
        plan.identity
            .insert("all_bins".into(), self.job.all_bins.into());
        let extras = Extras {
            files: &files::names(self.problem.recipe),
            ..Extras::default()
        };
        Ledger::open_with(team, &self.job.output, plan, extras, self.job.overwrite)
    }

    pub(super) fn check_unchanged(self) -> Result<()> {
        self.job
            .as_import()
            .check_unchanged(&self.frames.survey.identity)
    }

    /// The bins of the cube, unless the signal is to decide.
    pub(super) fn asked_bins(self) -> Result<Option<RangeInclusive<usize>>> {
        let (grid, known) = (self.problem.recipe.output_grid(), self.frames.known());
        if self.job.all_bins {
            return Ok(Some(1..=grid.bins() - 1));
        }
        let bins = known
            .band_nm
            .map(|band| band.bins(grid, self.frames.report.opd_step_nm));
        Ok(bins.transpose()?)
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
