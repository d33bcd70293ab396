//! The error of any method without ground truth: a small part of the image is solved again without
//! some of its samples, and must predict them.

use super::budget::ErrorBudget;
use super::estimate::{ErrorEstimate, ErrorRange};
use super::holdout::Split;
use super::misses::Misses;
use crate::acquisition::{Interferogram, Shape, Window};
use crate::collective::codec::take_all;
use crate::collective::post::{self, LEADER};
use crate::collective::reduce::all_gather;
use crate::collective::tiling::TILE_SIDE;
use crate::methods::l1::joint::JointSolve;
use crate::solver::{Noise, Settings, Solution, Solver, SpatialBasis};
use crate::{Collective, Result, random};
use rand::RngExt;
use std::collections::BTreeMap;

/// The side of the mosaic in tiles, for a small image and from [`MANY_TILES`] on. The larger then
/// costs at most a sixteenth of the solve itself.
const MOSAIC_SIDES: (usize, usize) = (4, 8);
const MANY_TILES: usize = 1024;
/// `2⁶⁴ / φ`. Multiples of the golden ratio `φ` spread evenly, whatever the image's width.
const GOLDEN_STEP: u64 = 0x9E37_79B9_7F4A_7C15;
/// Where the second solve stops. The last digits of the objective cost half of the time and do not
/// move the error. Both are heuristics: a tenth of the default precision and of its iterations.
const ROUGH_TOLERANCE: f64 = 1e-2;
const ROUGH_ITERATIONS: u32 = 2000;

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
        let (count, side) = (
            tiles.pixels(),
            if tiles.pixels() < MANY_TILES {
                MOSAIC_SIDES.0
            } else {
                MOSAIC_SIDES.1
            },
        );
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
    pub(crate) fn variance(&self, settings: &Settings) -> f64 {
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
            let shape = self.window.shape();
            let position = ((down * shape.cols + right) as u64).wrapping_mul(GOLDEN_STEP);
            let share = Self::PIXELS as f64 / shape.pixels() as f64;
            return (position as f64 <= share * u64::MAX as f64).then_some((row, col));
        };
        let place = tiles.binary_search(&tile).ok()?;
        let at = |step: usize, within: usize| (step * TILE_SIDE + within % TILE_SIDE) as u32;
        Some((at(place / across, down), at(place % across, right)))
    }

    /// The wanted pixels of all members, on the leader. The others get none.
    pub fn gather(
        &self,
        team: &mut dyn Collective,
        pixels: &[Interferogram],
    ) -> Result<Vec<Interferogram>> {
        post::pixels(team, self.placed(pixels).map(|(_, pixel)| (LEADER, pixel)))
    }

    fn placed<'a>(
        &self,
        pixels: &'a [Interferogram],
    ) -> impl Iterator<Item = ((u32, u32), &'a Interferogram)> {
        (pixels.iter()).filter_map(|pixel| Some((self.place(pixel.row, pixel.col)?, pixel)))
    }

    /// Holds samples back from the wanted ones among `pixels`, has `solve` reconstruct the rest,
    /// and scores its predictions. Gives nothing without samples.
    ///
    /// Each pixel is given by one member, no matter which. All get the estimate.
    pub fn estimate(
        &self,
        team: &mut dyn Collective,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(Vec<Interferogram>) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorEstimate>> {
        let range = self.range(team, settings, pixels, |kept, _| solve(kept))?;
        Ok(range.map(ErrorRange::estimate))
    }

    fn range(
        &self,
        team: &mut dyn Collective,
        settings: &Settings,
        pixels: &[Interferogram],
        solve: impl FnOnce(Vec<Interferogram>, &mut dyn Collective) -> Result<Vec<Solution>>,
    ) -> Result<Option<ErrorRange>> {
        let mut splits = BTreeMap::new();
        for (place, pixel) in self.placed(pixels) {
            pixel.validate(settings.grid)?;
            splits.insert(place, Split::new(pixel, settings.grid.bins()));
        }
        let kept = splits.iter().map(|(&place, split)| split.kept(place));
        let budget = ErrorBudget::new(settings, self.variance(settings));
        let mut message = Vec::new();
        for solution in solve(kept.collect(), team)? {
            if let Some(split) = splits.remove(&(solution.row, solution.col)) {
                Misses::new(&budget.axis, &split, &solution).write(&mut message);
            }
        }
        let range = budget.range_of(take_all(&post::to_leader(team, message)?, Misses::read)?);
        let numbers = all_gather(
            team,
            range.map(ErrorRange::numbers).as_slice().as_flattened(),
        )?;
        Ok(numbers.first_chunk().map(ErrorRange::from_numbers))
    }

    /// The same for `l1` with these settings: with the joint prior in `basis`, if the probe is joint.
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

    pub(crate) fn l1_range(
        &self,
        team: &mut dyn Collective,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<ErrorRange>> {
        let mut rough = self.settings_for(settings);
        if settings.noise != Noise::Sigma(0.0) {
            rough.tolerance = rough.tolerance.max(ROUGH_TOLERANCE);
            rough.max_iterations = rough.max_iterations.min(ROUGH_ITERATIONS);
        }
        let solver = Solver::new(rough)?;
        if !self.is_joint() {
            return self.range(team, settings, pixels, |kept, _| solver.spectral(&kept));
        }
        let Some((window, own)) = self.deal(team, pixels)? else {
            return Ok(None);
        };
        self.range(team, settings, &own, |kept, team| {
            let mut solve = JointSolve::new(&solver, basis, &window, kept, team)?;
            solve.finish(team)?;
            let tiles = JointSolve::tiles_of(&window, team);
            Ok(tiles.flat_map(|tile| solve.solutions(tile)).collect())
        })
    }

    /// The mosaic's window, unless it is empty, and the pixels of this member's tiles in it.
    fn deal(
        &self,
        team: &mut dyn Collective,
        pixels: &[Interferogram],
    ) -> Result<Option<(Window, Vec<Interferogram>)>> {
        let ends = self
            .placed(pixels)
            .fold([0, 0], |[rows, cols], ((row, col), _)| {
                [rows.max(row + 1), cols.max(col + 1)]
            });
        let ends = all_gather(team, &ends.map(f64::from))?;
        let [rows, cols] =
            [0, 1].map(|axis| ends[axis..].iter().step_by(2).copied().fold(0.0, f64::max) as usize);
        if rows == 0 {
            return Ok(None);
        }
        let window = Shape { rows, cols }.window();
        let count = window.tiles(TILE_SIDE).pixels();
        let holders: Vec<usize> = (0..team.peers())
            .flat_map(|member| team.share(member, count).map(move |_| member))
            .collect();
        let addressed = self.placed(pixels).filter_map(|((row, col), pixel)| {
            Some((holders[window.tile_of(TILE_SIDE, row, col)?], pixel))
        });
        let own = post::pixels(team, addressed)?;
        Ok(Some((window, own)))
    }
}
