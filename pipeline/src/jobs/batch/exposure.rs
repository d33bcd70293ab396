//! The paper's third experiment: one full scan, cut down under each budget and scored.

use super::acquisition::Acquisition;
use super::{Exposure, Outcome, Trial};
use crate::cube::Cube;
use crate::dataset::{Dataset, Survey};
use crate::error::ensure;
use crate::reconstruct::{Options, Recipe};
use crate::team::{self, Execution};
use crate::{Error, Location, Result};
use fti_operators::acquisition::{Interferogram, OpdGrid};
use fti_operators::internal::random_stream;
use fti_operators::solver::Weights;
use fti_operators::{calibration, metrics};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use std::collections::HashMap;

/// The truth is held in memory, at 4 bytes a value.
const MAX_TRUTH_VALUES: u64 = 1 << 29;
const MAX_TRIALS: u64 = 1000;
const BLOCK_PIXELS: u64 = 512;

/// The spectra of the brightest scan, each with a norm of 1. Pixels without light are left out.
pub(super) struct Truth {
    bins: usize,
    spectra: HashMap<(u32, u32), Vec<f32>>,
}

impl Truth {
    pub(super) fn read(run: &Location) -> Result<Self> {
        let cube = Cube::open(run)?;
        let (bins, pixels) = (
            cube.manifest().spectral_axis.bins,
            cube.manifest().input.pixels,
        );
        ensure!(
            pixels * bins as u64 <= MAX_TRUTH_VALUES,
            "{run}: {pixels} spectra of {bins} bins are past the experiment's limit of {MAX_TRUTH_VALUES} values; crop the scans"
        );
        let mut spectra = HashMap::new();
        for part in cube.parts() {
            let lit = part?
                .into_iter()
                .filter(|pixel| pixel.spectrum.iter().any(|&value| value != 0.0));
            spectra.extend(lit.map(|pixel| ((pixel.row, pixel.col), normalised(&pixel.spectrum))));
        }
        ensure!(
            !spectra.is_empty(),
            "{run}: the brightest scan is all noise, so nothing can be scored against it"
        );
        Ok(Self { bins, spectra })
    }
}

/// A spectrum that is zero stays so, and then misses the truth by all of its energy.
fn normalised(spectrum: &[f32]) -> Vec<f32> {
    let wide: Vec<f64> = spectrum.iter().map(|&value| value.into()).collect();
    let norm = metrics::even_energy(&wide).sqrt().max(f64::MIN_POSITIVE);
    wide.iter().map(|value| (value / norm) as f32).collect()
}

/// A trial under way.
struct Draw {
    trial: Trial,
    /// By [`OpdGrid::slot`].
    is_kept: Vec<bool>,
    score: metrics::Score,
}

impl Exposure {
    pub(super) fn validate(&self, acquisitions: &[Acquisition]) -> Result<()> {
        let budgets = &self.reference_ma;
        ensure!(
            (1..=MAX_TRIALS).contains(&(budgets.len() as u64 * u64::from(self.draws))),
            "[exposure] needs a list `reference_ma` and `draws` that make 1 to {MAX_TRIALS} trials for a scan"
        );
        let brightest = acquisitions
            .iter()
            .filter_map(Acquisition::current_ma)
            .reduce(f64::max);
        let missing = "[exposure] needs each acquisition's `current_ma`; give it there, in the `table`, or by `name_pattern`";
        let brightest = brightest.ok_or_else(|| Error::Input(missing.into()))?;
        for (at, &budget) in budgets.iter().enumerate() {
            ensure!(
                budget > 0.0 && budget <= brightest && !budgets[..at].contains(&budget),
                "[exposure] reference_ma {budget} must stand once, and lie above 0 and at most at the highest current, {brightest}"
            );
        }
        ensure!(
            acquisitions
                .iter()
                .all(|one| one.solver.weights != Some(Weights::Density)),
            "[exposure] keeps each drawn index once, so its weights are uniform; leave out `weights`"
        );
        Ok(())
    }

    /// The options of the full scan and of all its trials. Unless told, σ is estimated, even if stored.
    pub(super) fn options(
        dataset: &Dataset,
        survey: &Survey,
        given: &Options,
    ) -> Result<(Options, Option<f64>)> {
        let widest = OpdGrid::new(OpdGrid::MAX_SAMPLES)?;
        let estimate = || {
            calibration::noise_sigma(&survey.sample(dataset.metadata.opd_samples.unwrap_or(widest)))
        };
        let imported = dataset
            .metadata
            .noise_sigma
            .filter(|_| dataset.metadata.calibration.is_some());
        let sigma = given.noise_sigma.or(imported).or_else(estimate);
        let mut options = given.clone();
        options.weights = Some(Weights::Uniform);
        options.noise_sigma = sigma.filter(|_| given.epsilon.is_none());
        Ok((options, sigma))
    }

    /// Runs all trials of one scan, reading it once.
    pub(super) fn try_scan(
        &self,
        one: &Acquisition,
        frames: &Location,
        seed: u64,
        truth: &Truth,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let current_ma = one
            .current_ma()
            .ok_or_else(|| Error::Input(format!("{}: has no positive `current_ma`", one.input)))?;
        let (dataset, survey) = survey(frames)?;
        let (options, noise_sigma) = Self::options(&dataset, &survey, &one.solver)?;
        let recipe = Recipe::new(&options, &dataset.metadata, Some(&survey))
            .map_err(|error| error.at(frames))?;
        let grid = recipe.grid();
        dataset.check_grid(&survey, grid)?;
        ensure!(
            grid.bins() == truth.bins,
            "{}: has {} bins, but the brightest scan has {}; set `opd_samples` for all",
            one.input,
            grid.bins(),
            truth.bins
        );
        let mut draws = self
            .draw(current_ma, &survey, grid, seed)
            .map_err(|error| error.at(&one.input))?;
        outcome.noise_sigma = noise_sigma;

        let mut scored = 0;
        let mut try_all = |pixels: Vec<Interferogram>| -> Result<()> {
            scored += pixels
                .iter()
                .filter(|pixel| truth.spectra.contains_key(&(pixel.row, pixel.col)))
                .count();
            for draw in &mut draws {
                for solution in
                    recipe.solve(pixels.iter().map(|pixel| draw.cut(pixel, grid)).collect())?
                {
                    *outcome
                        .counts
                        .entry(solution.certificate.status)
                        .or_default() += 1;
                    if let Some(spectrum) = truth.spectra.get(&(solution.row, solution.col)) {
                        let spectrum: Vec<f64> =
                            spectrum.iter().map(|&value| value.into()).collect();
                        draw.score
                            .add_one_sided(&spectrum, &normalised(&solution.spectrum()));
                    }
                }
            }
            Ok(())
        };
        if recipe.couples_pixels() {
            try_all(dataset.read_where(&survey, grid, &survey.window, |_| true)?)?;
        } else {
            dataset
                .blocks(BLOCK_PIXELS)
                .into_iter()
                .try_for_each(|block| try_all(dataset.read_block(block, grid)?))?;
        }
        ensure!(
            scored == truth.spectra.len(),
            "{}: lacks pixels that the brightest scan has",
            one.input
        );
        // JSON has no infinity, and single precision ends near this.
        const PERFECT_DB: f64 = 150.0;
        outcome.trials = draws
            .iter()
            .map(|draw| Trial {
                rsnr_db: draw.score.rsnr_db().min(PERFECT_DB),
                ..draw.trial
            })
            .collect();
        Ok(())
    }

    /// The patterns for a scan. Each depends on the seed, the budget, the current and its number alone.
    fn draw(
        &self,
        current_ma: f64,
        survey: &Survey,
        grid: OpdGrid,
        seed: u64,
    ) -> Result<Vec<Draw>> {
        let (lowest, highest) = survey.index_range().unwrap_or_default();
        let (range, positions) = (lowest..=highest, survey.most_samples as f64);
        ensure!(
            2 * survey.measured
                >= (survey.pixels - survey.empty_pixels) * range.clone().count() as u64
                && positions > 1.0,
            "is no full scan, which [exposure] needs"
        );
        let table = WeightedIndex::new(range.map(|k| self.density.profile(grid, k)))
            .map_err(|error| Error::Input(error.to_string()))?;
        let mut draws = Vec::new();
        for &reference_ma in self
            .reference_ma
            .iter()
            .filter(|&&budget| budget <= current_ma)
        {
            for draw in 1..=self.draws {
                let unit = xxhash_rust::xxh3::xxh3_64(
                    format!("{reference_ma} {current_ma} {draw}").as_bytes(),
                );
                let mut random = random_stream(seed, "exposure", unit);
                let mut is_kept = vec![false; grid.samples()];
                for _ in 0..(positions * reference_ma / current_ma).round() as usize {
                    is_kept[grid.slot(lowest + random.sample(&table) as i32)] = true;
                }
                let effective_ratio =
                    is_kept.iter().filter(|&&is_kept| is_kept).count() as f64 / positions;
                let trial = Trial {
                    reference_ma,
                    draw,
                    current_ma,
                    effective_ratio,
                    rsnr_db: 0.0,
                };
                draws.push(Draw {
                    trial,
                    is_kept,
                    score: metrics::Score::default(),
                });
            }
        }
        Ok(draws)
    }
}

impl Draw {
    fn cut(&self, pixel: &Interferogram, grid: OpdGrid) -> Interferogram {
        let kept = pixel
            .opd_index
            .iter()
            .zip(&pixel.samples)
            .filter(|&(&k, _)| self.is_kept[grid.slot(k)]);
        let (indices, samples) = kept.unzip();
        let mut cut = Interferogram::new(pixel.row, pixel.col, indices, samples);
        cut.phase.clone_from(&pixel.phase);
        cut
    }
}

/// Opens and checks a data set on this thread.
pub(super) fn survey(frames: &Location) -> Result<(Dataset, Survey)> {
    let dataset = Dataset::open(frames)?;
    let survey = team::run(&Execution::single(), "", |team| dataset.survey(team, true))?;
    Ok((dataset, survey))
}
