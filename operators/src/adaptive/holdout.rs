//! The error of any method without ground truth, from samples that it was not shown.
//!
//! By Parseval, the error of a spectrum is the error of its whole scan. The scan's positions fall
//! into classes, by half octave of `|k|` and by whether the pixel was lit there. A small part of
//! the image is solved again without some of its samples, and these give each class its error.

use super::axis::Axis;
use super::samples::turn_of;
use super::tiling::TILE_SIDE;
use crate::acquisition::{Interferogram, Shape, Window};
use crate::solver::{Noise, Settings, Solution};
use crate::{Result, metrics, random};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How good a reconstruction is, as far as its own measurements can tell.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ErrorEstimate {
    /// The estimated reconstruction signal-to-noise ratio, or `at_least_db` if `is_bound`.
    pub rsnr_db: f64,
    /// What the ratio is unlikely to fall short of.
    pub at_least_db: f64,
    /// Whether the samples cannot fix the ratio to 3 dB, so that it may be much higher.
    pub is_bound: bool,
    /// How many measurements were predicted without being used.
    pub held_out: u64,
}

/// Mean squared errors and energies of a pixel, in any one unit.
#[derive(Debug, Clone, Copy)]
pub(super) struct ErrorRange {
    pub energy: f64,
    pub least: f64,
    pub likely: f64,
    pub most: f64,
    pub held_out: u64,
}

impl ErrorRange {
    pub(super) fn estimate(self) -> ErrorEstimate {
        // JSON has no infinity, and single precision ends near here.
        let db =
            |energy: f64, error: f64| 10.0 * (energy / error.max(1e-300)).clamp(1e-3, 1e13).log10();
        let is_bound =
            self.most > 1.8 * self.likely || self.least < self.likely / 1.8 || self.held_out == 0;
        let at_least_db = db(self.energy, self.most);
        ErrorEstimate {
            rsnr_db: if is_bound {
                at_least_db
            } else {
                db(self.energy + self.likely, self.likely)
            },
            at_least_db,
            is_bound,
            held_out: self.held_out,
        }
    }
}

impl std::fmt::Display for ErrorEstimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.is_bound {
            write!(f, "at least {:.1} dB (only a bound)", self.at_least_db)
        } else {
            write!(f, "about {:.1} dB", self.rsnr_db)
        }
    }
}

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
}

/// One pixel, with some samples held back.
struct Trial<'a> {
    pixel: &'a Interferogram,
    /// For each `|k|`, the numbers of its samples, and how many of the last are held back.
    cells: BTreeMap<usize, (Vec<usize>, usize)>,
}

impl<'a> Trial<'a> {
    fn new(pixel: &'a Interferogram, bins: usize) -> Self {
        let mut cells: BTreeMap<usize, (Vec<usize>, usize)> = BTreeMap::new();
        for (sample, k) in pixel.opd_index.iter().enumerate() {
            cells
                .entry(k.unsigned_abs() as usize)
                .or_default()
                .0
                .push(sample);
        }
        let mut lit = vec![0; class_of(bins - 1) + 1];
        cells.keys().for_each(|&k| lit[class_of(k)] += 1);
        (0..bins).for_each(|k| lit[class_of(k)] -= 1);
        let mut random = random::stream(
            0,
            "held-out samples",
            u64::from(pixel.row) << 32 | u64::from(pixel.col),
        );
        for (&k, (samples, held)) in &mut cells {
            let chance: f64 = random.random();
            let values = || samples.iter().map(|&sample| pixel.samples[sample]);
            let is_fresh = |last: f64| values().filter(|&value| value == last).count() == 1;
            // A gap is only worth making where the scan has real ones.
            if chance < 0.07 && samples.len() <= 4 && lit[class_of(k)] < 0 {
                *held = samples.len();
            } else if chance > 0.8
                && samples.len() > 1
                && values().next_back().is_some_and(is_fresh)
            {
                *held = 1;
            }
        }
        Self { pixel, cells }
    }

    fn kept(&self, (row, col): (u32, u32)) -> Interferogram {
        let kept = || {
            self.cells
                .values()
                .flat_map(|(samples, held)| &samples[..samples.len() - held])
        };
        Interferogram {
            row,
            col,
            opd_index: kept().map(|&sample| self.pixel.opd_index[sample]).collect(),
            samples: kept().map(|&sample| self.pixel.samples[sample]).collect(),
            imaginary: kept()
                .filter_map(|&sample| self.pixel.imaginary.get(sample).copied())
                .collect(),
            phase: self.pixel.phase.clone(),
        }
    }
}

/// The half octave of an index.
fn class_of(k: usize) -> usize {
    (k * k).checked_ilog2().map_or(0, |log| log as usize + 1)
}

/// The positions of one half octave that are all lit, or all unlit.
#[derive(Debug, Clone, Default)]
struct Class {
    /// How many positions of the two-sided scan it has, over all pixels.
    positions: f64,
    /// The held-out squared errors, less the noise, with their `|k|` and their group of pixels.
    errors: Vec<(f64, usize, u32)>,
    /// A sum of bounds that need no held-out sample, and their number.
    ceiling: (f64, f64),
}

struct Tally {
    axis: Axis,
    variance: f64,
    /// Unlit and lit, for each half octave.
    classes: Vec<[Class; 2]>,
    /// For each pixel, its group and the energy of its solution.
    energies: Vec<(u32, f64)>,
}

impl Tally {
    /// Pixels fall into this many groups, whose spread shows how far the probe stands for the image.
    const GROUPS: u32 = 16;

    fn new(settings: &Settings, variance: f64) -> Self {
        Self {
            axis: Axis::new(settings.grid, Vec::new(), Vec::new(), settings.free_offset),
            variance,
            classes: vec![Default::default(); class_of(settings.grid.bins() - 1) + 1],
            energies: Vec::new(),
        }
    }

    fn add(&mut self, trial: &Trial, solution: &Solution) {
        let (pixel, grid) = (trial.pixel, self.axis.grid);
        let spectrum: Vec<f64> = solution.spectrum().into_iter().map(f64::from).collect();
        let scan = self.axis.scan(&spectrum, |bin| turn_of(pixel, bin));
        let side = TILE_SIDE as u32;
        let group = (solution.row / side * 4 + solution.col / side) % Self::GROUPS;
        self.energies.push((group, metrics::even_energy(&spectrum)));

        let predicted = |sample: usize| scan[grid.slot(pixel.opd_index[sample])];
        let kept = || {
            trial
                .cells
                .values()
                .flat_map(|(samples, held)| &samples[..samples.len() - held])
        };
        let offset = kept()
            .map(|&sample| pixel.samples[sample] - predicted(sample))
            .sum::<f64>()
            * f64::from(self.axis.free_offset)
            / kept().count().max(1) as f64;
        for k in 0..grid.bins() {
            let is_lit = trial.cells.contains_key(&k);
            self.classes[class_of(k)][usize::from(is_lit)].positions += self.axis.copies(k as i32);
        }
        for (&k, (samples, held)) in &trial.cells {
            let [unlit, lit] = &mut self.classes[class_of(k)];
            let miss = |&sample: &usize| pixel.samples[sample] - offset - predicted(sample);
            let (kept, held) = samples.split_at(samples.len() - held);
            // No method that gives up on a position errs by more than the signal there.
            unlit.ceiling.0 += (pixel.samples[samples[0]] - offset).powi(2) - self.variance;
            unlit.ceiling.1 += 1.0;
            if let Some(sample) = kept.first() {
                // Stein: the error is the residual, less the noise, plus at most twice the noise.
                lit.ceiling.0 += miss(sample).powi(2) + self.variance;
                lit.ceiling.1 += 1.0;
            }
            let class = if kept.is_empty() { unlit } else { lit };
            class.errors.extend(
                held.iter()
                    .map(|sample| (miss(sample).powi(2) - self.variance, k, group)),
            );
        }
    }

    /// Adds up the classes. If the pixels share their frames they also share their luck, and a
    /// class is known only as well as its few frames stand for its few gaps.
    fn range(&self, is_coded: bool) -> ErrorRange {
        let pixels = self.energies.len() as f64;
        let (mut likely, mut unknown, mut doubt, mut held_out) = (0.0, 0.0, 0.0, 0);
        let mut by_group = [0.0; Self::GROUPS as usize];
        let mut ceilings = [0.0; 2];
        for (is_lit, class) in self.classes.iter().flat_map(|pair| pair.iter().enumerate()) {
            let (positions, count) = (class.positions / pixels, class.errors.len() as f64);
            if class.ceiling.1 > 0.0 {
                ceilings[is_lit] = (class.ceiling.0 / class.ceiling.1).max(0.0);
            }
            if count < 3.0 {
                unknown += positions * ceilings[is_lit];
                continue;
            }
            held_out += class.errors.len() as u64;
            let mean = class.errors.iter().map(|error| error.0).sum::<f64>() / count;
            likely += positions * mean;
            for &(error, _, group) in &class.errors {
                by_group[group as usize] += positions * error / count;
            }
            let spread: f64 = class
                .errors
                .iter()
                .map(|error| (error.0 - mean).powi(2))
                .sum();
            doubt += positions.powi(2) * spread / (count * (count - 1.0));
            if is_coded && is_lit == 0 {
                let frames: std::collections::BTreeSet<_> =
                    class.errors.iter().map(|error| error.1).collect();
                doubt += (positions * mean).powi(2) * (2.0 / frames.len() as f64 + 4.0 / positions);
            }
        }
        let energy = self.energies.iter().map(|pixel| pixel.1).sum::<f64>() / pixels;
        for &(group, part) in self.energies.iter().filter(|_| energy > 0.0) {
            by_group[group as usize] -= likely * part / (energy * pixels);
        }
        let margin = 2.5
            * doubt
                .max(by_group.iter().map(|excess| excess * excess).sum())
                .sqrt();
        let likely = likely.max(0.0);
        ErrorRange {
            energy,
            least: likely - margin,
            likely: likely + 0.5 * unknown,
            most: (likely + margin + unknown) * if is_coded { 2.0 } else { 1.0 },
            held_out,
        }
    }
}
