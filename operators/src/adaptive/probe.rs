//! The error of any method without ground truth: a small part of the image is solved again without
//! some of its samples, and must predict them.

use super::estimate::{ErrorEstimate, ErrorRange};
use super::holdout::Trial;
use super::tally::Tally;
use super::tiling::{TILE_SIDE, gather};
use crate::acquisition::{Interferogram, Shape, Window};
use crate::solver::joint::JointSolve;
use crate::solver::{Noise, Settings, Solution, Solver, SpatialBasis, Weights};
use crate::{Collective, Result, Solo, random};
use rand::RngExt;
use std::collections::BTreeMap;

/// The part of an image that is solved a second time.
#[derive(Debug, Clone)]
pub struct Probe {
    window: Window,
    /// For a method that couples pixels: whole tiles, laid out as a mosaic this many tiles wide.
    mosaic: Option<(Vec<usize>, usize)>,
}

impl Probe {
    /// About this many lone pixels are solved again.
    const PIXELS: usize = 256;

    /// Scattered pixels, or scattered tiles if the method `is_joint` and so needs neighbours.
    pub fn new(window: &Window, is_joint: bool) -> Self {
        let tiles = window.tiles(TILE_SIDE);
        let (count, side) = (tiles.pixels(), if tiles.pixels() < 1024 { 4 } else { 8 });
        let mosaic = if count <= side * side {
            ((0..count).collect(), tiles.cols)
        } else {
            let mut random = random::stream(0, "held-out tiles", 0);
            let edge = |i: usize| i * count / (side * side);
            (
                (0..side * side)
                    .map(|i| random.random_range(edge(i) as u64..edge(i + 1) as u64) as usize)
                    .collect(),
                side,
            )
        };
        Self {
            window: window.clone(),
            mosaic: is_joint.then_some(mosaic),
        }
    }

    /// Whether [`estimate`](Self::estimate) reads this pixel.
    pub fn wants(&self, row: u32, col: u32) -> bool {
        self.place(row, col).is_some()
    }

    pub(super) fn is_joint(&self) -> bool {
        self.mosaic.is_some()
    }

    /// The variance of a sample. An `ε` bounds one problem, over one pixel or over all.
    pub(super) fn variance(&self, settings: &Settings) -> f64 {
        let pixels = if self.is_joint() {
            self.window.shape().pixels()
        } else {
            1
        };
        match settings.noise {
            Noise::Sigma(sigma) => sigma * sigma,
            Noise::Epsilon(epsilon) => {
                epsilon.powi(2) / (settings.grid.samples() as f64 * pixels as f64)
            }
        }
    }

    /// The settings with the noise as `σ`, since the `ε` of the whole image does not fit a part.
    pub(super) fn settings_for(&self, settings: &Settings) -> Settings {
        let mut settings = settings.clone();
        if self.is_joint() {
            settings.noise = Noise::Sigma(self.variance(&settings).sqrt());
        }
        settings
    }

    /// Where a wanted pixel stands in the image that is solved again.
    fn place(&self, row: u32, col: u32) -> Option<(u32, u32)> {
        let tile = self.window.tile_of(TILE_SIDE, row, col)?;
        let (down, right) = (
            row as usize - self.window.rows.start,
            col as usize - self.window.cols.start,
        );
        let Some((tiles, across)) = &self.mosaic else {
            // Multiples of the golden ratio spread evenly, whatever the image's width.
            let shape = self.window.shape();
            let position = ((down * shape.cols + right) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let share = Self::PIXELS as f64 / shape.pixels() as f64;
            return (position as f64 <= share * u64::MAX as f64).then_some((row, col));
        };
        let place = tiles.binary_search(&tile).ok()?;
        let at = |step: usize, within: usize| (step * TILE_SIDE + within % TILE_SIDE) as u32;
        Some((at(place / across, down), at(place % across, right)))
    }

    /// Holds samples back from the wanted ones among `pixels`, has `solve` reconstruct the rest as
    /// an image of the given window, and scores its predictions. Gives nothing without samples.
    pub fn estimate(
        &self,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(&Window, Vec<Interferogram>) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorEstimate>> {
        Ok(self
            .range(settings, pixels, solve)?
            .map(ErrorRange::estimate))
    }

    pub(super) fn range(
        &self,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(&Window, Vec<Interferogram>) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorRange>> {
        let mut trials = BTreeMap::new();
        for pixel in pixels {
            if let Some(place) = self.place(pixel.row, pixel.col) {
                pixel.validate(settings.grid)?;
                trials.insert(place, Trial::new(pixel, settings.grid.bins()));
            }
        }
        if trials.values().all(|trial| trial.cells.is_empty()) {
            return Ok(None);
        }
        let window = self.mosaic.as_ref().map_or(self.window.clone(), |_| {
            let extent = |pick: fn(&(u32, u32)) -> u32| {
                trials.keys().map(pick).max().unwrap_or(0) as usize + 1
            };
            Shape {
                rows: extent(|place| place.0),
                cols: extent(|place| place.1),
            }
            .window()
        });
        let kept = trials
            .iter()
            .map(|(&place, trial)| trial.kept(place))
            .collect();
        let mut tally = Tally::new(settings, self.variance(settings));
        let mut solutions = solve(&window, kept)?;
        solutions.sort_by_key(|solution| (solution.row, solution.col));
        for solution in &solutions {
            if let Some(trial) = trials.get(&(solution.row, solution.col)) {
                tally.add(trial, solution);
            }
        }
        let mut lit = trials
            .values()
            .filter(|trial| !trial.cells.is_empty())
            .map(|trial| trial.cells.keys());
        let first = lit.next().unwrap_or_default();
        Ok(Some(tally.range(lit.all(|cells| cells.eq(first.clone())))))
    }

    /// The wanted pixels of all members, each of which gives those that it holds.
    pub fn gather(
        &self,
        team: &mut dyn Collective,
        pixels: &[Interferogram],
    ) -> Result<Vec<Interferogram>> {
        let mut message = Vec::new();
        for pixel in pixels
            .iter()
            .filter(|pixel| self.wants(pixel.row, pixel.col))
        {
            message.extend([pixel.row, pixel.col].map(f64::from));
            message.extend(
                [
                    pixel.samples.len(),
                    pixel.imaginary.len(),
                    pixel.phase.len(),
                ]
                .map(|len| len as f64),
            );
            message.extend(pixel.opd_index.iter().map(|&k| f64::from(k)));
            message.extend(pixel.samples.iter().chain(&pixel.imaginary));
            message.extend(pixel.phase.iter().map(|&angle| f64::from(angle)));
        }
        let mut numbers = gather(team, &message)?.into_iter();
        let mut take = |count: f64| -> Vec<f64> { numbers.by_ref().take(count as usize).collect() };
        let mut probed = Vec::new();
        while let [row, col, samples, imaginary, phase] = take(5.0)[..] {
            probed.push(Interferogram {
                row: row as u32,
                col: col as u32,
                opd_index: take(samples).into_iter().map(|k| k as i32).collect(),
                samples: take(samples),
                imaginary: take(imaginary),
                phase: take(phase).into_iter().map(|angle| angle as f32).collect(),
            });
        }
        Ok(probed)
    }

    /// The error of `l1` with these settings: with the joint prior in `basis`, if the probe is joint.
    pub fn estimate_l1(
        &self,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<ErrorEstimate>> {
        Ok(self
            .l1_range(settings, basis, pixels)?
            .map(ErrorRange::estimate))
    }

    pub(super) fn l1_range(
        &self,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<ErrorRange>> {
        // The last digits of the objective cost half of the time and do not move the error.
        let mut rough = self.settings_for(settings);
        if settings.noise != Noise::Sigma(0.0) {
            rough.tolerance = rough.tolerance.max(1e-2);
            rough.max_iterations = rough.max_iterations.min(2000);
        }
        self.range(settings, pixels, |window, kept| {
            let solver = Solver::new(rough.clone())?;
            if !self.is_joint() && rough.weights == Weights::Density {
                // Their ε hardly depends on the number of samples, but each would be simulated anew.
                let draws = kept.iter().map(|pixel| pixel.samples.len());
                let lit = draws.clone().filter(|&draws| draws > 0).count().max(1);
                rough.noise = Noise::Epsilon(solver.epsilon(draws.sum::<usize>() / lit, 1));
                return Solver::new(rough)?.spectral(&kept);
            } else if !self.is_joint() {
                return solver.spectral(&kept);
            }
            let mut solve = JointSolve::new(&solver, basis, window, kept, &mut Solo)?;
            solve.finish_alone()
        })
    }
}
