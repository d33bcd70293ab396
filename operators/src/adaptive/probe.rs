//! The error of any method without ground truth: a small part of the image is solved again without
//! some of its samples, and must predict them.

use super::estimate::{ErrorEstimate, ErrorRange};
use super::holdout::Trial;
use super::post::{self, LEADER};
use super::tally::Tally;
use super::tiling::{TILE_SIDE, gather};
use crate::acquisition::{Interferogram, Shape, Window};
use crate::solver::joint::JointSolve;
use crate::solver::{Noise, Settings, Solution, Solver, SpatialBasis};
use crate::{Collective, Result, random};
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

    fn is_joint(&self) -> bool {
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
    fn settings_for(&self, settings: &Settings) -> Settings {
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

    /// The wanted pixels of all members, on the leader. The others get none, since a copy in every
    /// process would be a quarter of its memory on a small image.
    pub fn gather(
        &self,
        team: &mut dyn Collective,
        pixels: &[Interferogram],
    ) -> Result<Vec<Interferogram>> {
        let wanted = pixels
            .iter()
            .filter(|pixel| self.wants(pixel.row, pixel.col));
        post::pixels(team, wanted.map(|pixel| (LEADER, pixel)))
    }

    /// Holds samples back from the wanted ones among `pixels`, has `solve` reconstruct the rest,
    /// and scores its predictions. Gives nothing without samples.
    pub fn estimate(
        &self,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(Vec<Interferogram>) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorEstimate>> {
        Ok(self
            .range(settings, pixels, solve)?
            .map(ErrorRange::estimate))
    }

    fn range(
        &self,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(Vec<Interferogram>) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorRange>> {
        let mut trials = BTreeMap::new();
        for pixel in pixels {
            if let Some(place) = self.place(pixel.row, pixel.col) {
                pixel.validate(settings.grid)?;
                trials.insert(place, Trial::new(pixel, settings.grid.bins()));
            }
        }
        let mut solutions = solve(
            trials
                .iter()
                .map(|(&place, trial)| trial.kept(place))
                .collect(),
        )?;
        solutions.sort_by_key(|solution| (solution.row, solution.col));
        let mut tally = Tally::new(settings, self.variance(settings));
        for solution in &solutions {
            if let Some(trial) = trials.get(&(solution.row, solution.col)) {
                tally.add(trial, solution);
            }
        }
        let mut lit = trials
            .values()
            .filter(|trial| !trial.cells.is_empty())
            .map(|trial| trial.cells.keys());
        Ok((lit.next()).map(|first| tally.range(lit.all(|cells| cells.eq(first.clone())))))
    }

    /// The error of `l1` with these settings: with the joint prior in `basis`, if the probe is joint.
    ///
    /// The leader gives the pixels and gets the estimate. The others give none, and help to solve.
    pub fn estimate_l1(
        &self,
        team: &mut dyn Collective,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<ErrorEstimate>> {
        Ok(self
            .l1_range(team, settings, basis, pixels)?
            .map(ErrorRange::estimate))
    }

    pub(super) fn l1_range(
        &self,
        team: &mut dyn Collective,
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
        let solver = Solver::new(rough)?;
        self.range(settings, pixels, |kept| match self.is_joint() {
            true => solve_together(team, &solver, basis, kept),
            false => solver.spectral(&kept),
        })
    }
}

/// Solves the leader's mosaic on the whole team, and gives the leader the spectra.
fn solve_together(
    team: &mut dyn Collective,
    solver: &Solver,
    basis: SpatialBasis,
    mosaic: Vec<Interferogram>,
) -> Result<Vec<Solution>> {
    let Window { rows, cols } = Window::around(&mosaic);
    let ends = gather(team, &[rows.end as f64, cols.end as f64])?;
    let window = Shape {
        rows: ends[2 * LEADER] as usize,
        cols: ends[2 * LEADER + 1] as usize,
    }
    .window();
    let count = window.tiles(JointSolve::TILE_SIDE).pixels();
    if count == 0 {
        return Ok(Vec::new());
    }
    let holders: Vec<usize> = (0..team.peers())
        .flat_map(|member| team.share(member, count).map(move |_| member))
        .collect();
    let addressed = mosaic.iter().filter_map(|pixel| {
        Some((
            holders[window.tile_of(JointSolve::TILE_SIDE, pixel.row, pixel.col)?],
            pixel,
        ))
    });
    let own = post::pixels(team, addressed)?;
    drop(mosaic);
    let mut solve = JointSolve::new(solver, basis, &window, own, team)?;
    solve.finish(team)?;
    let solutions = JointSolve::tiles_of(&window, team).flat_map(|tile| solve.solutions(tile));
    post::spectra(team, solver.settings().grid.bins(), solutions)
}
