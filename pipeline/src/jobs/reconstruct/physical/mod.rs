//! `--method adaptive` on raw counts, whether they are in a camera's file or a data set's record.
//!
//! 1. The leader learns what the image shares from a bounded sample, and saves it.
//! 2. Every window of the image is a unit: it is read with a halo, and solved against that model.
//! 3. The leader has a second look at the patches that fit worst. If they change the model, the
//!    units are solved once more, so that a rare dye is not lost.
//!
//! Learning is deterministic, so its checkpoint only saves time. A block names its model, and is kept
//! by a rerun only if that is still the model.

mod companions;
mod components;
mod stored;
mod stream;
mod tables;

use super::record::Record;
use super::{Choice, Options, Outcome, Problem, Recipe, Source, Written};
use crate::dataset::{Metadata, Survey};
use crate::ledger::Ledger;
use crate::runtime::wire::AsStored;
use crate::storage::frames::FrameSource;
use crate::team::Team;
use crate::{Location, Result, document};
use fti_operators::acquisition::{OpdGrid, Recording, Window};
use fti_operators::adaptive::Findings;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::physical::{self, Knowledge, Learning, Model};
pub(crate) use stored::{MODEL, StoredModel};
pub(crate) use stream::unit_bytes;
pub(super) use tables::reconstruct;

/// The most patches that get a second look. Each adds to its time what one of the first sample does.
const STRANGERS: usize = 8;
/// The share of misfit pixels that is worth a warning. Hot pixels and the margins of a drift give fewer.
const MANY_MISFITS: f64 = 0.02;
/// The least `N` of a wedge's cube. At the usual step, its bins are then under 5 nm wide to 680 nm.
const LEAST_WEDGE_SAMPLES: usize = 512;
/// What an import says of its gridded samples, which the fit of raw counts does not use.
const OF_GRIDDED_SAMPLES: [Code; 6] = [
    Code::OriginAssumed,
    Code::OffGrid,
    Code::BeyondGrid,
    Code::Bleaching,
    Code::Flicker,
    Code::Outliers,
];

/// The frames of one acquisition, and all that is known of them beforehand.
pub(crate) struct Fit<'a> {
    source: &'a dyn FrameSource,
    known: Knowledge,
    /// The factor that corrects each bin for the spectral response.
    gains: Vec<f64>,
    pub(crate) recipe: Recipe,
    pub(crate) companions: Option<companions::Companions<'a>>,
}

/// Puts the fit's own settings on record, and reads the model of `--model`.
pub(super) fn settle(
    given: &Options,
    grid: OpdGrid,
    record: &mut Record,
) -> Result<Option<StoredModel>> {
    let earlier = given.read_model()?;
    if let Some((model, run)) = earlier.as_ref().zip(given.model.as_ref()) {
        model
            .check_grid(grid)
            .map_err(|error| error.at(format!("--model {run}")))?;
    }
    record.pick("fits", [(Source::Estimated, Some("raw counts"))]);
    record.pick(
        "model_checksum",
        [(Source::Given, earlier.as_ref().map(StoredModel::checksum))],
    );
    record.pick("camera_offset", [(Source::Given, given.camera_offset)]);
    record.pick(
        "electrons_per_count",
        [(Source::Given, given.electrons_per_count)],
    );
    Ok(earlier)
}

/// Whether a finding of the import still holds beside those of a model.
pub(super) fn upholds(model: &[Finding], imported: &Finding) -> bool {
    !OF_GRIDDED_SAMPLES.contains(&imported.code)
        && model.iter().all(|own| own.code != imported.code)
}

impl<'a> Fit<'a> {
    pub(crate) fn new(
        source: &'a dyn FrameSource,
        given: &Options,
        stored: &Metadata,
        survey: &Survey,
    ) -> Result<Self> {
        // A wedge's scan is often short, and a model places a peak more finely than such a scan's bins.
        let least = (stored.optics.wedge.is_some()).then(|| OpdGrid::new(LEAST_WEDGE_SAMPLES));
        let grids = stored.opd_samples.into_iter().chain(least.transpose()?);
        let stored = &Metadata {
            opd_samples: grids.max_by_key(|grid| grid.samples()),
            ..stored.clone()
        };
        let recipe = Recipe::with(given, stored, Some(survey), Choice::physical(given))?;
        let (settings, before) = (recipe.solver.settings(), source.known());
        let mut known = Knowledge::new(source.window(), recipe.grid());
        known.opd_step_nm = recipe.opd_step_nm;
        known.band = settings.band.clone();
        let mut gains = None;
        if let Some(step_nm) = recipe.opd_step_nm {
            let (grid, optics) = (known.grid, &stored.optics);
            let band = given
                .band_nm
                .or(stored.band_nm)
                .map(|band| band.bins(grid, step_nm));
            known.band = optics.bins(band.transpose()?, grid, step_nm);
            known.frequencies = optics.frequencies(grid, step_nm);
            gains = optics.response_gains(grid, step_nm);
        }
        let gains = gains.unwrap_or_else(|| vec![1.0; known.grid.bins()]);
        let found = before.found_origin.map(|origin| origin.mean);
        known.origin = before
            .given_origin
            .or(before.is_centred.then_some(0.0))
            .or(found);
        known.is_origin_given = before.given_origin.is_some();
        known.saturation = before.saturation;
        known.dark_level = given.camera_offset.or(before.dark_level);
        // A binned count is the mean of so many.
        let binned = before.bin.map_or(1.0, |side| (side * side) as f64);
        known.electrons_per_count = given.electrons_per_count.map(|each| each * binned);
        let seen = |dye: &Vec<f64>| {
            let each = dye.iter().zip(&gains);
            each.map(|(height, &gain)| if gain > 0.0 { height / gain } else { 0.0 })
                .collect()
        };
        known.dyes = recipe
            .dyes
            .iter()
            .flat_map(|dyes| &dyes.spectra)
            .map(seen)
            .collect();
        known.simd = settings.simd;
        Ok(Self {
            source,
            known,
            gains,
            recipe,
            companions: None,
        })
    }

    /// A spectrum of the model, with the instrument's spectral response taken out.
    fn corrected(&self, spectrum: &[f64]) -> Vec<f64> {
        spectrum
            .iter()
            .zip(&self.gains)
            .map(|(height, gain)| height * gain)
            .collect()
    }

    /// While the leader learns, the other workers of its process wait, so it takes their cores.
    fn known_to(&self, team: &Team) -> Knowledge {
        let mut known = self.known.clone();
        known.threads = team.threads();
        known
    }

    fn sample(&self, further: &[Window]) -> Result<Vec<Recording>> {
        let mut patches = physical::patches(&self.known.image);
        patches.extend_from_slice(further);
        self.source.read_each(&patches)
    }

    /// The model of the first sample, or why there is none. `tag` is that of the run, whose checkpoint
    /// in `output` is taken if there is one. It writes nothing.
    pub(crate) fn learn(
        &self,
        team: &mut Team,
        output: &Location,
        tag: &str,
    ) -> Result<Result<Box<Model>, Finding>> {
        team.report("learning", 0, 1);
        let known = &self.known_to(team);
        let AsStored(learned) = team.lead(|| {
            if let Some(kept) = StoredModel::checkpoint(output, tag, 0)? {
                return Ok(AsStored(Ok(kept.model)));
            }
            let (schedule, patches) = (self.source.schedule(), self.sample(&[])?);
            let learning = match &self.recipe.earlier_model {
                Some(earlier) => physical::adapt(&earlier.model, known, schedule, &patches)?,
                None => physical::learn(known, schedule, &patches)?,
            };
            Ok(AsStored(match learning {
                Learning::Model(model) => Ok(self.pooled(model)?),
                Learning::Unfit(why) => Err(why),
            }))
        })?;
        team.report("learning", 1, 1);
        Ok(learned)
    }

    /// Solves the image. The units of the result are its blocks, which only the leader gets.
    pub(crate) fn solve(
        &self,
        model: Box<Model>,
        ledger: Ledger,
        team: &mut Team,
    ) -> Result<Written> {
        let mut model = StoredModel::new(model, &self.recipe);
        team.lead(|| model.save_checkpoint(&ledger, 0))?;
        let mut blocks = self.stream(&model, 0, &ledger, team)?;
        let mut strangers = Vec::from_iter(
            blocks
                .iter()
                .flat_map(|block| block.summary.strangers.clone()),
        );
        strangers.sort_by(|a, b| b.0.total_cmp(&a.0));
        let strangers = Vec::from_iter(
            strangers
                .into_iter()
                .take(STRANGERS)
                .map(|(_, patch)| patch),
        );
        // Spectra that were given stay, so that the components of two runs mean the same.
        // And a small image has been seen whole.
        let is_settled = self.recipe.earlier_model.is_some()
            || physical::patches(&self.known.image) == [self.known.image.clone()];
        if !is_settled && team.lead(|| Ok(!strangers.is_empty()))? {
            team.report("looking again", 0, 1);
            let known = &self.known_to(team);
            let AsStored(revised) = team.lead(|| {
                self.look_again(known, &model, &strangers, &ledger)
                    .map(AsStored)
            })?;
            team.report("looking again", 1, 1);
            if revised.checksum() != model.checksum() {
                model = revised;
                blocks = self.stream(&model, 1, &ledger, team)?;
            }
        }

        let sum = |part: fn(&stream::BlockTotals) -> f64| {
            blocks.iter().map(|block| part(&block.summary)).sum::<f64>()
        };
        let misfit =
            (sum(|own| own.squared_misfit) / sum(|own| own.fitted_pixels as f64).max(1.0)).sqrt();
        let misfit_pixels = sum(|own| own.pixels.misfits() as f64) as u64;
        let outcome = self.outcome(&model.model, misfit, misfit_pixels);
        let units = blocks
            .into_iter()
            .map(|block| block.map(|totals| totals.pixels));
        let mut written = Written::new(ledger, units.collect(), outcome);
        if team.is_leader() {
            written
                .further
                .push(written.ledger.put_named(MODEL, model.encode())?);
        }
        Ok(written)
    }

    fn look_again(
        &self,
        known: &Knowledge,
        first: &StoredModel,
        strangers: &[Window],
        ledger: &Ledger,
    ) -> Result<StoredModel> {
        if let Some(kept) = StoredModel::checkpoint(ledger.output(), ledger.tag(), 1)? {
            return Ok(kept);
        }
        let (schedule, patches) = (self.source.schedule(), self.sample(strangers)?);
        let revised = match physical::second_look(&first.model, known, schedule, &patches)? {
            Learning::Model(model) => StoredModel::new(model, &self.recipe),
            Learning::Unfit(_) => first.clone(),
        };
        revised.save_checkpoint(ledger, 1).map(|()| revised)
    }

    fn outcome(&self, model: &Model, misfit: f64, misfit_pixels: u64) -> Outcome {
        let error_estimate =
            Some(model.error_estimate()).filter(|_| !self.recipe.given.no_error_estimate);
        let mut learned = Findings::default();
        (learned.rank, learned.misfit, learned.misfit_pixels) =
            (model.spectra().len(), misfit, misfit_pixels);
        learned.noise_sigma = self.recipe.noise_sigma.unwrap_or_default();
        (learned.error_estimate, learned.findings) = (error_estimate, model.findings().to_vec());
        // The model's own findings are of its sample alone.
        let pixels = self.known.image.shape().pixels();
        if misfit_pixels as f64 > MANY_MISFITS * pixels as f64
            && learned
                .findings
                .iter()
                .all(|own| own.code != Code::ModelMismatch)
        {
            let message = format!(
                "The model leaves over twice the noise unexplained in {misfit_pixels} of {pixels} pixels (status `misfit`). The report's map of the misfit shows where."
            );
            learned.findings.push(Finding::new(
                Code::ModelMismatch,
                Verdict::Doubtful,
                message,
            ));
        }
        let urgent = learned
            .findings
            .iter()
            .filter(|finding| finding.needs_attention());
        learned.warnings = urgent.map(|finding| finding.message.clone()).collect();
        let bins = self
            .known
            .band
            .clone()
            .filter(|_| self.recipe.has_band())
            .unwrap_or_else(|| model.signal_bins());
        Outcome {
            findings: learned.findings.clone(),
            error_estimate,
            adaptive: Some(learned),
            components: Some(self.components(model)),
            instrument: Some(document::to_value(model.instrument())),
            curves: Some(document::to_value(&model.curves())),
            signal_bins: Some([(*bins.start()).max(1), *bins.end()]),
            ..Outcome::default()
        }
    }

    pub(crate) fn problem<'p>(&'p self, survey: &'p Survey) -> Problem<'p> {
        Problem {
            survey,
            recipe: &self.recipe,
        }
    }
}
