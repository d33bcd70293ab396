//! From interferograms to a spectral cube.
//!
//! ```no_run
//! use fti_pipeline::reconstruct::Reconstruction;
//! use fti_pipeline::{Location, team::Execution};
//!
//! let mut job = Reconstruction::new(Location::parse("frames.parquet")?, Location::parse("s3://lab/cube")?);
//! job.options.noise_sigma = Some(1.4);
//! let manifest = job.run(&Execution::default())?;
//! println!("{:?}", manifest.counts);
//! # Ok::<(), fti_pipeline::Error>(())
//! ```

mod arrays;
pub(crate) mod checkpoint;
mod choice;
mod dyes;
mod estimate;
mod findings;
mod independent;
mod library;
mod manifest;
pub(crate) mod memory;
mod methods;
mod optics;
mod options;
pub(crate) mod physical;
mod recipe;
mod record;
mod request;
mod summary;
pub(crate) mod tiles;
mod totals;

use crate::dataset::{Dataset, Survey};
use crate::ledger::{self, Done, Ledger, Part};
use crate::spectra::table::FOLDER;
use crate::team::{self, Execution, Team};
use crate::{Location, Result};
pub use arrays::{Spectra, solve};
pub(crate) use choice::{Choice, Traits};
pub use dyes::read_dyes;
pub(crate) use estimate::HeldOutSample;
pub(crate) use findings::of_stored_warning;
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::{ErrorEstimate, Findings};
use fti_operators::finding::Finding;
pub use manifest::{Components, Input, Manifest, Setting, Source, Timings};
pub use methods::Method;
pub use options::{Options, Preset, Prior};
pub(crate) use recipe::Recipe;
pub(crate) use request::Tables;
use std::time::Instant;
pub(crate) use summary::Provenance;
pub(crate) use totals::PixelTotals;

pub(crate) const KIND: &str = "reconstruction";
/// So many pixels are read to see whether a scan has gaps.
const EVEN_TEST_PIXELS: u64 = 1024;

/// One acquisition to reconstruct.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reconstruction {
    /// A Parquet file of interferograms, or a folder of them.
    pub input: Location,
    /// The folder for the cube. A run that was cut short there is resumed.
    pub output: Location,
    /// The settings.
    pub options: Options,
    /// Whether to replace a run with other settings or input.
    pub overwrite: bool,
}

/// What is to be solved, wherever its pixels are.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) survey: &'a Survey,
    pub(crate) recipe: &'a Recipe,
}

/// What a method has to say beside its spectra.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) findings: Vec<Finding>,
    pub(crate) error_estimate: Option<ErrorEstimate>,
    pub(crate) resumed_iteration: u32,
    pub(crate) adaptive: Option<Findings>,
    /// The rest is as in the [`Manifest`].
    pub(crate) components: Option<Components>,
    pub(crate) instrument: Option<serde_json::Value>,
    pub(crate) curves: Option<serde_json::Value>,
    pub(crate) signal_bins: Option<[usize; 2]>,
}

/// A problem whose pixels and results are in stores.
#[derive(Clone, Copy)]
struct Context<'a> {
    job: &'a Reconstruction,
    dataset: &'a Dataset,
    problem: Problem<'a>,
}

/// A cube whose files are stored, and which is yet to be committed.
pub(crate) struct Written {
    pub(crate) ledger: Ledger,
    pub(crate) units: Vec<Done<PixelTotals>>,
    /// Its other files.
    pub(crate) further: Vec<Part>,
    pub(crate) outcome: Outcome,
}

impl Reconstruction {
    /// A job with default settings.
    pub fn new(input: Location, output: Location) -> Self {
        Self {
            input,
            output,
            options: Options::default(),
            overwrite: false,
        }
    }

    /// Does what is missing, and returns the manifest once it is stored.
    pub fn run(&self, execution: &Execution) -> Result<Manifest> {
        let start = Instant::now();
        let _job = execution.begin()?;
        self.options.validate()?;
        ledger::check_apart(&self.input, &self.output)?;
        let dataset = Dataset::open(&self.input)?;
        let tables = self.options.table_checksums()?;
        let mut plan = self.options.request();
        plan.extend([
            ("kind".into(), KIND.into()),
            ("dyes".into(), crate::document::to_value(&tables)),
            ("input".into(), dataset.fingerprint().into()),
            ("overwrite".into(), self.overwrite.into()),
        ]);
        team::resume(
            execution,
            &plan.into(),
            || {
                finished(
                    &self.output,
                    self.overwrite,
                    &self.options.request(),
                    &dataset.stamp(),
                    &tables,
                )
            },
            |team| self.run_on(team, &dataset, start),
        )
    }

    fn run_on(&self, team: &mut Team, dataset: &Dataset, start: Instant) -> Result<Manifest> {
        let survey = &dataset.survey(team, self.options.lacks_noise(&dataset.metadata))?;
        let checked = start.elapsed();
        let (recipe, written) = match physical::reconstruct(self, dataset, survey, team)? {
            Ok(fitted) => fitted,
            Err(unfit) => {
                let recipe = self.recipe(dataset, survey, unfit)?;
                let problem = Problem {
                    survey,
                    recipe: &recipe,
                };
                let written = Context {
                    job: self,
                    dataset,
                    problem,
                }
                .solve(team)?;
                (recipe, written)
            }
        };
        let problem = Problem {
            survey,
            recipe: &recipe,
        };
        let timings = problem.timings(team, start, checked, &written.outcome)?;
        let provenance = Provenance {
            location: self.input.to_string(),
            stamp: dataset.stamp(),
            stored: &dataset.metadata,
        };
        ledger::conclude(team, || {
            written.commit(problem, provenance, timings, |_| ())
        })
    }

    /// The recipe of a method for gridded samples. `unfit` says why the raw record gave no model.
    fn recipe(&self, dataset: &Dataset, survey: &Survey, unfit: Option<Finding>) -> Result<Recipe> {
        let scheme = dataset.metadata.scheme.unwrap_or(survey.scheme);
        // A scan without gaps has about as many samples as steps, or more. Only then is a block read.
        let span = survey
            .index_range()
            .map_or(0, |(low, high)| high.abs_diff(low));
        let first = dataset.blocks(EVEN_TEST_PIXELS).first().copied();
        let is_even = match first.filter(|_| 2 * survey.most_samples > span.into()) {
            Some(block) => Traits::are_even(&dataset.read_block(block, OpdGrid::new(1)?)?),
            None => false,
        };
        let traits = Traits {
            scheme,
            pixels: survey.pixels,
            is_even,
        };
        let choice = Choice::gridded(&self.options, Some(traits), unfit);
        Recipe::with(&self.options, &dataset.metadata, Some(survey), choice)
            .map_err(|error| error.at(&self.input))
    }
}

/// The manifest, if the output holds this very job, whole. It costs no reading of the input.
pub(crate) fn finished(
    output: &Location,
    overwrite: bool,
    request: &serde_json::Map<String, serde_json::Value>,
    stamp: &str,
    tables: &Tables,
) -> Result<Option<Manifest>> {
    let stored: Option<Manifest> = ledger::usable_manifest(output, overwrite)?;
    match stored.filter(|stored| {
        let checksum = |key: &str| stored.settings.get(key)?.value.as_str();
        tables
            .iter()
            .all(|(key, own)| checksum(key) == own.as_deref())
            && stored.request == *request
            && stored.input.stamp == stamp
    }) {
        Some(manifest) if ledger::damaged(output, &manifest.parts, false)?.is_empty() => {
            tracing::info!("{output} is finished already");
            // The result is whole without this, and its folder may be read-only by now.
            if let Err(error) = ledger::drop_late_checkpoints(output, &manifest.parts) {
                tracing::warn!("{error}");
            }
            Ok(Some(manifest.upgraded()))
        }
        _ => Ok(None),
    }
}

impl Context<'_> {
    fn solve(self, team: &mut Team) -> Result<Written> {
        let Problem { survey, recipe } = self.problem;
        self.dataset.check_grid(survey, recipe.grid())?;
        memory::check(self.problem, &self.job.input, team)?;
        let Some(method) = recipe.whole_image_method() else {
            return independent::run(self, team);
        };
        let read = |window: &_, is_own: &(dyn Fn(&_) -> bool + Sync)| {
            self.dataset
                .read_where(survey, recipe.grid(), window, is_own)
        };
        tiles::solve(self.problem, method, team, &read, |team, units| {
            self.claim(team, units)
        })
    }

    /// Takes the output for a run of this many units.
    fn claim(self, team: &mut Team, units: u64) -> Result<Ledger> {
        let plan = self.problem.plan(FOLDER, units);
        Ledger::open(team, &self.job.output, plan, self.job.overwrite)
    }
}
