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
mod dyes;
mod estimate;
mod findings;
mod independent;
mod manifest;
mod memory;
mod methods;
mod options;
mod recipe;
mod record;
mod request;
mod summary;
mod tiles;
mod totals;

use crate::dataset::{Dataset, Survey};
use crate::ledger::{self, Done, Ledger, Plan};
use crate::team::{self, Execution, Team};
use crate::{Location, Result};
pub use arrays::{Spectra, solve};
use dyes::DyePanel;
pub use dyes::read_dyes;
pub(crate) use findings::of_stored_warning;
use fti_operators::adaptive::{ErrorEstimate, Findings};
use fti_operators::finding::Finding;
pub use manifest::{Input, Manifest, Setting, Source, Timings};
pub use methods::Method;
pub use options::{Options, Preset, Prior};
pub(crate) use recipe::Recipe;
use std::time::Instant;
use summary::Provenance;
use totals::PixelTotals;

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

/// What is to be solved, wherever its pixels are.
#[derive(Clone, Copy)]
struct Problem<'a> {
    survey: &'a Survey,
    recipe: &'a Recipe,
}

/// What a method has to say beside its spectra.
#[derive(Default)]
struct Outcome {
    findings: Vec<Finding>,
    error_estimate: Option<ErrorEstimate>,
    resumed_iteration: u32,
    adaptive: Option<Findings>,
}

/// A problem whose pixels and results are in stores.
#[derive(Clone, Copy)]
struct Context<'a> {
    job: &'a Reconstruction,
    dataset: &'a Dataset,
    problem: Problem<'a>,
}

/// A cube whose files are stored, and which is yet to be committed.
struct Written {
    ledger: Ledger,
    units: Vec<Done<PixelTotals>>,
    outcome: Outcome,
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
        let dyes = self.options.read_dyes()?.as_ref().map(DyePanel::checksum);
        let mut plan = self.options.request();
        plan.extend([
            ("kind".into(), KIND.into()),
            ("dyes".into(), dyes.clone().into()),
            ("input".into(), dataset.fingerprint().into()),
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
                Ok(Some(manifest.upgraded()))
            }
            _ => Ok(None),
        }
    }

    fn run_on(&self, team: &mut Team, dataset: &Dataset, start: Instant) -> Result<Manifest> {
        let survey = &dataset.survey(team, self.options.lacks_noise(&dataset.metadata))?;
        let recipe = &Recipe::new(&self.options, &dataset.metadata, Some(survey))
            .map_err(|error| error.at(&self.input))?;
        dataset.check_grid(survey, recipe.grid())?;
        let problem = Problem { survey, recipe };
        let context = Context {
            job: self,
            dataset,
            problem,
        };
        let checked = start.elapsed();

        memory::check(problem, &self.input, team)?;
        let Written {
            ledger,
            units,
            outcome,
        } = match recipe.whole_image_method() {
            Some(method) => tiles::run(context, method, team)?,
            None => independent::run(context, team)?,
        };
        let mut timings = problem.timings(team, start, checked, &outcome)?;
        timings.kept_units = units.iter().filter(|unit| unit.was_kept).count();
        let provenance = Provenance {
            location: self.input.to_string(),
            stamp: dataset.stamp(),
            stored: &dataset.metadata,
        };
        ledger::conclude(team, || {
            let totals =
                (units.iter()).fold(PixelTotals::default(), |sum, unit| sum.with(&unit.summary));
            let mut manifest = problem.manifest(provenance, totals, outcome, timings);
            manifest.parts = units.into_iter().map(|unit| unit.part).collect();
            ledger.commit(&manifest.parts, &manifest).map(|()| manifest)
        })
    }
}

impl Context<'_> {
    /// Takes the output for a run of this many units.
    fn claim(self, team: &mut Team, units: u64) -> Result<Ledger> {
        let Problem { survey, recipe } = self.problem;
        let settings = recipe
            .record
            .iter()
            .filter(|(key, setting)| *key != "preset" && !setting.value.is_null());
        let mut identity: serde_json::Map<_, _> = settings
            .map(|(key, setting)| (key.clone(), setting.value.clone()))
            .collect();
        identity.insert("input".into(), survey.identity.clone().into());
        let plan = Plan {
            kind: KIND.into(),
            identity,
            folder: FOLDER.into(),
            units,
        };
        Ledger::open(team, &self.job.output, plan, self.job.overwrite)
    }
}
