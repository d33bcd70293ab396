//! Patterns that are optimised for where a specimen emits.
//!
//! A pattern has two jobs. Over all pixels it must pin down the dyes' spectra, and in each pixel it
//! must tell the dyes apart. Both errors have closed forms for an ensemble of plausible specimens, and
//! a design minimises their sum. Its quality is then predicted by running the method itself.

use super::ensemble::{Ensemble, structured};
use crate::acquisition::{Band, Detector, OpdGrid, Pattern, Scheme, Shape};
use crate::error::ensure;
use crate::methods::adaptive::axis::Axis;
use crate::methods::adaptive::model::mix;
use crate::methods::adaptive::reconstruct;
use crate::metrics::Score;
use crate::scene::Scene;
use crate::solver::{Noise, Settings};
use crate::unmixing::{Dyes, Unmixer};
use crate::{Error, Result, random};
use ndarray::Array3;
use rand::RngExt;
use std::ops::RangeInclusive;

/// How many specimens stand for all that might be imaged, and how many dyes each has.
const SPECIMENS: usize = 96;
const DYES_EACH: usize = 3;
/// How many of them are simulated for a prediction, and the side of their image at most.
const TRIALS: usize = 8;
const TRIAL_SIDE: usize = 64;
/// Only the indices up to this are considered. Dyes' interferograms have faded long before.
const MAX_INDEX: usize = 1024;

/// An optimised pattern.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Design {
    /// The indices, none of them negative.
    pub pattern: Pattern,
    /// How often each pixel is lit.
    pub frames: usize,
    /// The band that the reconstruction must be given, since other wavelengths alias into it.
    pub band: Band,
    /// What the adaptive method reached on simulated specimens.
    pub predicted_rsnr_db: f64,
}

/// Designs patterns for one instrument and one kind of specimen.
pub struct Designer {
    axis: Axis,
    band: Band,
    bins: RangeInclusive<usize>,
    snr_db: f64,
    /// The spectra that the reconstruction will be told of.
    known: Vec<Vec<f64>>,
    /// For each specimen, the spectra of its dyes.
    specimens: Vec<Vec<Vec<f64>>>,
}

impl Designer {
    /// For three unknown dyes that emit within a band, at the noise `snr_db` of a full scan.
    pub fn for_band(grid: OpdGrid, opd_step_nm: f64, band: Band, snr_db: f64) -> Result<Self> {
        let mut designer = Self::new(grid, opd_step_nm, band, snr_db)?;
        let mut random = random::stream(0, "design ensemble", 0);
        let (low, high) = (*designer.bins.start() as f64, *designer.bins.end() as f64);
        let mut peak = || -> Vec<f64> {
            // Dyes are 25 to 120 nm wide in the visible, and have a shoulder towards the red.
            let share = 0.02 * 5f64.powf(random.random());
            let width = (share * 0.5 * (low + high))
                .min((high - low) / 6.0)
                .max(0.5);
            let margin = (2.0 * width).min(0.4 * (high - low));
            let centre = low + 1.5 * margin + (high - low - 2.5 * margin) * random.random::<f64>();
            let shoulder = random.random_range(0.05..0.4);
            let bump = |bin: usize, at: f64, width: f64| {
                (-0.5 * ((bin as f64 - at) / width).powi(2)).exp()
            };
            let value = |bin| {
                bump(bin, centre, width) + shoulder * bump(bin, centre - 2.0 * width, 1.6 * width)
            };
            (0..grid.bins()).map(value).collect()
        };
        designer.specimens = (0..SPECIMENS)
            .map(|_| (0..DYES_EACH).map(|_| peak()).collect())
            .collect();
        Ok(designer)
    }

    /// For known dyes, whose spectra in the specimen may be a little shifted and broadened.
    ///
    /// Of more than eight dyes, a specimen is taken to hold any three.
    pub fn for_dyes(grid: OpdGrid, opd_step_nm: f64, dyes: &Dyes, snr_db: f64) -> Result<Self> {
        let known = dyes.spectra(grid, opd_step_nm)?;
        let mut designer = Self::new(grid, opd_step_nm, dyes.band()?, snr_db)?;
        let mut random = random::stream(0, "design ensemble", 0);
        for _ in 0..SPECIMENS {
            let count = if known.len() > 8 {
                DYES_EACH
            } else {
                known.len()
            };
            let mut left: Vec<&Vec<f64>> = known.iter().collect();
            let mut vary = |_| {
                let dye = left.swap_remove(random.random_range(0..left.len() as u32) as usize);
                warp(
                    dye,
                    random.random_range(-0.004..0.004),
                    random.random_range(0.95..1.05),
                )
            };
            designer.specimens.push((0..count).map(&mut vary).collect());
        }
        designer.known = known;
        Ok(designer)
    }

    fn new(grid: OpdGrid, opd_step_nm: f64, band: Band, snr_db: f64) -> Result<Self> {
        ensure!(
            opd_step_nm > 0.0 && opd_step_nm.is_finite(),
            "the OPD step {opd_step_nm} nm must be positive"
        );
        ensure!(
            (-20.0..=100.0).contains(&snr_db),
            "a design needs a noise level between -20 and 100 dB, not {snr_db}"
        );
        let candidates = (0..=(grid.samples() / 2).min(MAX_INDEX) as i32).collect();
        Ok(Self {
            axis: Axis::new(grid, candidates, Vec::new(), false),
            bins: band.bins(grid, opd_step_nm)?,
            band,
            snr_db,
            known: Vec::new(),
            specimens: Vec::new(),
        })
    }

    /// The best pattern that lights each pixel `frames` times. The seed matters for SI alone.
    pub fn frames(&self, scheme: Scheme, shape: Shape, frames: usize, seed: u64) -> Result<Design> {
        let pattern = self.pattern(scheme, shape, frames, seed)?;
        Ok(Design {
            pattern,
            frames,
            band: self.band,
            predicted_rsnr_db: self.predict(scheme, shape, frames)?,
        })
    }

    /// The pattern of [`frames`](Self::frames), without the time that a prediction takes.
    pub fn pattern(
        &self,
        scheme: Scheme,
        shape: Shape,
        frames: usize,
        seed: u64,
    ) -> Result<Pattern> {
        let most = self.axis.grid.samples();
        ensure!(
            (1..=most).contains(&frames),
            "{frames} frames are outside the limits of 1 to {most}, the full scan"
        );
        ensure!(
            shape.pixels() > 0
                && (scheme == Scheme::Ci || shape.pixels().saturating_mul(frames) <= 1 << 31),
            "{} × {} pixels with {frames} frames are outside the limits of 1 to 2^31 exposures",
            shape.rows,
            shape.cols
        );
        let ensemble = Ensemble::new(&self.axis, &self.specimens, self.snr_db, shape);
        Ok(match scheme {
            Scheme::Ci => Pattern::coded(ensemble.coded(frames)),
            Scheme::Si => structured(&ensemble.density(frames), frames, shape, seed),
        })
    }

    /// The pattern with the fewest frames whose predicted quality is at least `rsnr_db`.
    pub fn fewest(&self, scheme: Scheme, shape: Shape, rsnr_db: f64, seed: u64) -> Result<Design> {
        ensure!(
            rsnr_db.is_finite(),
            "the wanted quality {rsnr_db} dB must be finite"
        );
        let most = self.axis.grid.samples();
        let (mut short, mut enough) = (1, most.min(8));
        let mut predicted_rsnr_db = self.predict(scheme, shape, enough)?;
        while predicted_rsnr_db < rsnr_db {
            if enough == most {
                return Err(Error::Invalid(format!(
                    "{rsnr_db} dB is out of reach: even {most} frames give about {predicted_rsnr_db:.1} dB at this noise; ask for less, or use more light"
                )));
            }
            (short, enough) = (enough, most.min(2 * enough));
            predicted_rsnr_db = self.predict(scheme, shape, enough)?;
        }
        // Frames within 3 % of each other differ by less than the prediction can tell.
        while enough - short > 1.max(enough / 32) {
            let middle = short.midpoint(enough);
            match self.predict(scheme, shape, middle)? {
                reached if reached >= rsnr_db => (enough, predicted_rsnr_db) = (middle, reached),
                _ => short = middle,
            }
        }
        Ok(Design {
            pattern: self.pattern(scheme, shape, enough, seed)?,
            frames: enough,
            band: self.band,
            predicted_rsnr_db,
        })
    }

    /// The quality of the method on cells stained with some of the ensemble's dyes.
    fn predict(&self, scheme: Scheme, shape: Shape, frames: usize) -> Result<f64> {
        let grid = self.axis.grid;
        let shape = Shape {
            rows: shape.rows.min(TRIAL_SIDE),
            cols: shape.cols.min(TRIAL_SIDE),
        };
        let pattern = self.pattern(scheme, shape, frames, 0)?;
        // Under SI the luck of the frames averages out within each image.
        let trials = if scheme == Scheme::Ci {
            TRIALS
        } else {
            TRIALS / 2
        };
        let mut error = 0.0;
        for (trial, dyes) in self.specimens[..trials].iter().enumerate() {
            let scene = stained(grid, shape, dyes, trial as u64)?;
            let sigma = scene.noise_sigma(self.snr_db);
            let pixels = scene.measure(
                0..shape.pixels(),
                &pattern,
                &Detector::new(grid, sigma, trial as u64),
            )?;
            let mut settings = Settings::new(grid, Noise::Sigma(sigma));
            settings.band = Some(self.bins.clone());
            let mut score = Score::default();
            for solution in reconstruct(&settings, &pixels, &self.known)?.0 {
                score.add(&scene.spectrum(solution.row, solution.col), &solution);
            }
            error += score.relative_error() / trials as f64;
        }
        Ok(-10.0 * error.log10())
    }
}

/// A spectrum moved by the share `shift` of its peak's wavenumber, and stretched about the peak.
fn warp(spectrum: &[f64], shift: f64, stretch: f64) -> Vec<f64> {
    let peak = (0..spectrum.len())
        .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
        .unwrap_or(0) as f64;
    let at = |bin: usize| {
        let position = (peak + (bin as f64 - peak * (1.0 + shift)) / stretch).max(0.0);
        let value = |bin: usize| spectrum.get(bin).copied().unwrap_or(0.0);
        value(position as usize) * (1.0 - position.fract())
            + value(position as usize + 1) * position.fract()
    };
    (0..spectrum.len()).map(at).collect()
}

/// The built-in cells with other dyes: each takes the map of one built-in dye of one specimen.
fn stained(grid: OpdGrid, shape: Shape, dyes: &[Vec<f64>], seed: u64) -> Result<Scene> {
    let small = OpdGrid::new(128)?;
    let unmixer = Unmixer::new(
        Scene::dye_spectra(small)
            .outer_iter()
            .map(|dye| dye.to_vec())
            .collect(),
    );
    let mut cube = Array3::zeros((shape.rows, shape.cols, grid.bins()));
    for (group, dyes) in dyes.chunks(3).enumerate() {
        let cells = Scene::cells(small, shape, seed << 8 | group as u64)?;
        for (pixel, mut sum) in cube.rows_mut().into_iter().enumerate() {
            let spectrum = cells.spectrum((pixel / shape.cols) as u32, (pixel % shape.cols) as u32);
            let amounts = unmixer
                .unmix(&spectrum.iter().map(|&x| x as f32).collect::<Vec<_>>())
                .0;
            sum.iter_mut()
                .zip(mix(dyes, &amounts))
                .for_each(|(sum, x)| *sum += x as f32);
        }
    }
    Scene::from_cube(cube.permuted_axes([2, 0, 1]))
}
