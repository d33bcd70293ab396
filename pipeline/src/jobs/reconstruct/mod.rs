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

mod adaptive;
pub(crate) mod checkpoint;
mod coupled;
mod dyes;
mod estimate;
mod independent;
mod manifest;
mod memory;
mod options;
mod recipe;
mod request;
mod summary;
mod tiles;

use crate::dataset::{Dataset, Survey};
use crate::ledger::{self, Done, Ledger, Plan};
use crate::team::{self, Execution, Team};
use crate::{Location, Result};
use dyes::Stain;
pub use dyes::read_dyes;
use fti_operators::adaptive::{ErrorEstimate, Findings};
use fti_operators::internal::Collective;
pub(crate) use manifest::Tally;
pub use manifest::{Input, Manifest, Setting, Source, Timings};
pub use options::{Method, Options, Preset, Prior};
pub(crate) use recipe::Recipe;
use std::time::Instant;

pub(crate) const KIND: &str = "reconstruction";
const FOLDER: &str = "cube";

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

/// What every way of solving needs.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) job: &'a Reconstruction,
    pub(crate) dataset: &'a Dataset,
    pub(crate) survey: &'a Survey,
    pub(crate) recipe: &'a Recipe,
}

/// What every way of solving returns.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) units: Vec<Done<Tally>>,
    pub(crate) resumed_iteration: u32,
    pub(crate) error_estimate: Option<ErrorEstimate>,
    pub(crate) adaptive: Option<Findings>,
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
        let dataset = Dataset::open(&self.input)?;
        let dyes = self.options.read_dyes()?.as_ref().map(Stain::checksum);
        let mut plan = self.options.request();
        plan.extend([
            ("kind".into(), KIND.into()),
            ("dyes".into(), dyes.clone().into()),
            ("input".into(), dataset.outline().into()),
            ("overwrite".into(), self.overwrite.into()),
        ]);
        team::resume(
            execution,
            &plan.into(),
            || self.finished(&dataset, dyes.as_deref()),
            |team| self.run_on(team, &dataset, start),
        )
    }

    /// The manifest, if the output holds this very job, whole. It costs no reading of the input.
    fn finished(&self, dataset: &Dataset, dyes: Option<&str>) -> Result<Option<Manifest>> {
        let stored: Option<Manifest> = ledger::usable_manifest(&self.output, self.overwrite)?;
        match stored.filter(|stored| {
            let checksum = stored.settings.get("dyes_checksum");
            checksum.and_then(|setting| setting.value.as_str()) == dyes
                && stored.request == self.options.request()
                && stored.input.stamp == dataset.stamp()
        }) {
            Some(manifest) if ledger::damaged(&self.output, &manifest.parts, false)?.is_empty() => {
                tracing::info!("{} is finished already", self.output);
                // The result is whole without this, and its folder may be read-only by now.
                if let Err(error) = ledger::drop_late_checkpoints(&self.output, &manifest.parts) {
                    tracing::warn!("{error}");
                }
                Ok(Some(manifest))
            }
            _ => Ok(None),
        }
    }

    fn run_on(&self, team: &mut Team, dataset: &Dataset, start: Instant) -> Result<Manifest> {
        let survey = &dataset.survey(team, self.options.lacks_noise(&dataset.metadata))?;
        let recipe = &Recipe::new(&self.options, &dataset.metadata, Some(survey))
            .map_err(|error| error.at(&self.input))?;
        dataset.check_grid(survey, recipe.grid())?;
        let context = Context {
            job: self,
            dataset,
            survey,
            recipe,
        };
        let check_seconds = start.elapsed().as_secs_f64();

        let (ledger, outcome) = if recipe.method == Method::Adaptive {
            adaptive::run(context, team)?
        } else if recipe.couples_pixels() && recipe.independent_tiles.is_none() {
            coupled::run(context, team)?
        } else {
            independent::run(context, team)?
        };
        let timings = Timings {
            check_seconds,
            solve_seconds: start.elapsed().as_secs_f64() - check_seconds,
            workers: team.peers(),
            processes: team.processes(),
            simd: recipe.solver.settings().simd.resolve()?.to_string(),
            kept_units: outcome.units.iter().filter(|unit| unit.was_kept).count(),
            resumed_iteration: outcome.resumed_iteration,
        };
        ledger::conclude(team, || {
            let manifest = context.manifest(outcome, timings);
            ledger.commit(&manifest.parts, &manifest).map(|()| manifest)
        })
    }
}

impl Context<'_> {
    /// Takes the output for a run of this many units.
    pub(crate) fn claim(self, team: &mut Team, units: u64) -> Result<Ledger> {
        let settings = self
            .recipe
            .record
            .iter()
            .filter(|(key, setting)| *key != "preset" && !setting.value.is_null());
        let mut identity: serde_json::Map<_, _> = settings
            .map(|(key, setting)| (key.clone(), setting.value.clone()))
            .collect();
        identity.insert("input".into(), self.survey.identity.clone().into());
        let plan = Plan {
            kind: KIND.into(),
            identity,
            folder: FOLDER.into(),
            units,
        };
        Ledger::open(team, &self.job.output, plan, self.job.overwrite)
    }
}
