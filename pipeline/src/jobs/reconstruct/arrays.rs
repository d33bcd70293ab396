//! A reconstruction from memory to memory. It shares the recipe, the methods and the summary with
//! the job on files, and so gives the same bits.

use super::estimate::HeldOutSample;
use super::methods::Tiles;
use super::summary::Provenance;
use super::{Choice, Manifest, Options, Outcome, PixelTotals, Problem, Recipe, Traits, memory};
use crate::Result;
use crate::dataset::{Metadata, Survey};
use crate::error::ensure;
use crate::ledger::Ledger;
use crate::spectra::{self, Pixel};
use crate::team::{self, Execution, Team};
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::internal::JointSolve;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// The result of [`solve`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Spectra {
    /// One for each interferogram, by row and then column.
    pub pixels: Vec<Pixel>,
    /// What `run.json` would hold: the settings, the spectral axis, the findings and the verdict.
    pub manifest: Manifest,
}

/// Reconstructs interferograms on the threads of this process, with any method, and writes nothing.
///
/// The spectra equal, bit for bit, those of a [`Reconstruction`](super::Reconstruction) of the same
/// pixels with the same settings. A sample that is NaN counts as not measured.
///
/// ```
/// use fti_operators::acquisition::Interferogram;
/// use fti_pipeline::reconstruct::{self, Method, Options};
/// use fti_pipeline::team::Execution;
///
/// let fringe = |k: i32| (std::f64::consts::TAU * f64::from(5 * k) / 32.0).cos();
/// let pixel = Interferogram::new(0, 0, (-15..=16).collect(), (-15..=16).map(fringe).collect());
/// let mut options = Options::default();
/// options.method = Some(Method::Nyquist);
/// let spectra = reconstruct::solve(vec![pixel], &options, &Execution::default())?;
/// assert!(spectra.pixels[0].spectrum[5] > 2.8);
/// # Ok::<(), fti_pipeline::Error>(())
/// ```
pub fn solve(
    mut pixels: Vec<Interferogram>,
    options: &Options,
    execution: &Execution,
) -> Result<Spectra> {
    let start = Instant::now();
    let _job = execution.begin()?;
    options.validate()?;
    ensure!(
        execution.cluster.is_none(),
        "interferograms in memory are solved in one process; store them to use a cluster"
    );
    let stored = Metadata::default();
    let survey = &Survey::of(&mut pixels, options.lacks_noise(&stored))?;
    let traits = Traits {
        scheme: survey.scheme,
        pixels: survey.pixels,
        is_even: Traits::are_even(&pixels[..pixels.len().min(super::EVEN_TEST_PIXELS as usize)]),
    };
    let recipe = &Recipe::with(
        options,
        &stored,
        Some(survey),
        Choice::gridded(options, Some(traits), None),
    )?;
    let image = Image {
        problem: Problem { survey, recipe },
        pixels: Survey::fit_to_grid(pixels, recipe.grid())?,
        solved: Mutex::default(),
    };
    let checked = start.elapsed();
    let (outcome, timings) = team::run(execution, "", |team| {
        let outcome = image.solve(team)?;
        let timings = image.problem.timings(team, start, checked, &outcome)?;
        Ok((outcome, timings))
    })?;

    let mut pixels = (image.solved.into_inner()).unwrap_or_else(PoisonError::into_inner);
    pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
    let provenance = Provenance {
        location: LOCATION.into(),
        stamp: String::new(),
        stored: &stored,
    };
    let totals = PixelTotals::of(&pixels);
    let manifest = (image.problem).manifest(provenance, totals, outcome, timings);
    Ok(Spectra { pixels, manifest })
}

/// What stands for the input's place in messages.
const LOCATION: &str = "memory";

/// What the threads share.
struct Image<'a> {
    problem: Problem<'a>,
    /// By row and then column.
    pixels: Vec<Interferogram>,
    solved: Mutex<Vec<Pixel>>,
}

impl Image<'_> {
    fn solve(&self, team: &mut Team) -> Result<Outcome> {
        let Problem { survey, recipe } = self.problem;
        memory::check(self.problem, &LOCATION, team)?;
        if let Some(method) = recipe.whole_image_method() {
            let mut tiles = OwnTiles {
                image: self,
                own: JointSolve::tiles_of(&survey.window, team),
            };
            return method.solve_image(self.problem, tiles.read()?, &mut tiles, team);
        }
        let (units, sample) = (self.units(&survey.window), HeldOutSample::new(self.problem));
        team.delegate("solving", units.len() as u64, 1, |unit, cores| {
            let members = units[unit as usize].iter();
            let pixels: Vec<_> = members.map(|&i| self.pixels[i].clone()).collect();
            sample.see(&pixels);
            self.keep(cores.compute(|| recipe.pixels(pixels))?);
            Ok(())
        })?;
        Ok(Outcome {
            error_estimate: sample.estimate(recipe, team)?,
            ..Outcome::default()
        })
    }

    /// The numbers of the pixels of each independent tile, or of each block.
    fn units(&self, window: &Window) -> Vec<Vec<usize>> {
        let recipe = self.problem.recipe;
        let block = spectra::table::block_pixels(recipe.output_grid());
        let mut units = BTreeMap::<_, Vec<usize>>::new();
        for (i, pixel) in self.pixels.iter().enumerate() {
            let unit = match recipe.independent_tile_side() {
                Some(side) => window.tile_of(side, pixel.row, pixel.col),
                None => Some(i / block),
            };
            units.entry(unit).or_default().push(i);
        }
        units.into_values().collect()
    }

    fn keep(&self, pixels: Vec<Pixel>) {
        let mut solved = self.solved.lock().unwrap_or_else(PoisonError::into_inner);
        solved.extend(pixels);
    }
}

struct OwnTiles<'a> {
    image: &'a Image<'a>,
    own: Range<usize>,
}

impl Tiles for OwnTiles<'_> {
    fn read(&self) -> Result<Vec<Interferogram>> {
        let window = &self.image.problem.survey.window;
        let is_own = |pixel: &&Interferogram| {
            let tile = window.tile_of(JointSolve::TILE_SIDE, pixel.row, pixel.col);
            tile.is_some_and(|tile| self.own.contains(&tile))
        };
        Ok(self.image.pixels.iter().filter(is_own).cloned().collect())
    }

    fn ledger(&self) -> Option<&Ledger> {
        None
    }

    fn are_written(&self) -> bool {
        false
    }

    fn write(
        &mut self,
        _: &mut Team,
        tile: &mut dyn FnMut(usize) -> Result<Vec<Pixel>>,
    ) -> Result<()> {
        for index in self.own.clone() {
            self.image.keep(tile(index)?);
        }
        Ok(())
    }
}
