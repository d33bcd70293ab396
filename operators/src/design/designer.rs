//! Patterns that are optimised for where a specimen emits.
//!
//! A pattern has two jobs. Over all pixels it must pin down the dyes' spectra, and in each pixel it
//! must tell the dyes apart. Both errors have closed forms for an ensemble of plausible specimens, and
//! a design minimises their sum. Its quality is then predicted by running the method itself.

use super::calibrating::{Conditions, order_of_play, two_sided};
use super::ensemble::{Ensemble, structured};
use super::exchange::Brief;
use super::specimen::{cells_with, continuum, random_dye, stained, varied};
use super::trial::relative_error;
use crate::acquisition::{Band, Detector, OpdGrid, Pattern, Scheme, Shape};
use crate::error::ensure;
use crate::methods::adaptive::axis::Axis;
use crate::methods::adaptive::reconstruct;
use crate::metrics::Score;
use crate::solver::{Noise, Settings};
use crate::unmixing::Dyes;
use crate::{Error, Result, random};
use rand::RngExt;
use std::ops::RangeInclusive;

/// How many specimens stand for all that might be imaged, and how many dyes each has. This and
/// the next pair are heuristics, which trade a design's steadiness against its time.
const SPECIMENS: usize = 96;
const DYES_EACH: usize = 3;
/// The streams from which each kind of pattern draws them. These names are seeds: under another, the
/// same request gives other frames than those that users have recorded with.
const CENTRED_STREAM: &str = "design cloud";
const SELF_CALIBRATING_STREAM: &str = "design ensemble";
/// How many specimens are simulated for a prediction, and the side of their image at most.
const TRIALS: usize = 8;
const TRIAL_SIDE: usize = 64;
/// Fewer of raw frames, since their fit takes about a second.
const RAW_TRIALS: usize = 3;
/// Only the indices up to this are considered. Dyes' interferograms have faded long before.
const MAX_INDEX: usize = 1024;
/// Up to this many known dyes are taken to be all in one specimen, as `Designer::for_dyes` promises.
const MAX_DYES_TOGETHER: usize = 8;
/// The search for the fewest frames doubles from here. Only its time depends on that.
const FIRST_GUESS: usize = 8;
/// Frames within one in so many of each other differ by less than the prediction can tell.
const RESOLUTION: usize = 32;
/// Fluorophores of microscopy emit below this wavelength.
const LONGEST_EMISSION_NM: f64 = 1700.0;

fn trial_shape(shape: Shape) -> Shape {
    Shape {
        rows: shape.rows.min(TRIAL_SIDE),
        cols: shape.cols.min(TRIAL_SIDE),
    }
}

/// An optimised pattern.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Design {
    /// The indices. Only a self-calibrating pattern has negative ones, and an order that matters.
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
    /// Present if the patterns are to calibrate themselves.
    conditions: Option<Conditions>,
}

impl Designer {
    /// For three unknown dyes that emit within a band, at the noise `snr_db` of a full scan.
    pub fn for_band(grid: OpdGrid, opd_step_nm: f64, band: Band, snr_db: f64) -> Result<Self> {
        let mut designer = Self::new(grid, opd_step_nm, band, snr_db)?;
        designer.specimens = designer.draw_specimens(CENTRED_STREAM);
        Ok(designer)
    }

    /// For known dyes, whose spectra in the specimen may be a little shifted and broadened.
    ///
    /// Of more than eight dyes, a specimen is taken to hold any three.
    pub fn for_dyes(grid: OpdGrid, opd_step_nm: f64, dyes: &Dyes, snr_db: f64) -> Result<Self> {
        let known = dyes.spectra(grid, opd_step_nm)?;
        let mut designer = Self::new(grid, opd_step_nm, dyes.band()?, snr_db)?;
        designer.known = known;
        designer.specimens = designer.draw_specimens(CENTRED_STREAM);
        Ok(designer)
    }

    /// Specimens of the known dyes, or else of made-up ones in the band.
    fn draw_specimens(&self, stream: &str) -> Vec<Vec<Vec<f64>>> {
        let mut random = random::stream(0, stream, 0);
        let count = match self.known.len() {
            count @ 1..=MAX_DYES_TOGETHER => count,
            _ => DYES_EACH,
        };
        let specimen = |_| {
            let mut left = Vec::from_iter(&self.known);
            let dye = |_| match left.len() as u32 {
                0 => random_dye(self.axis.grid, &self.bins, &mut random),
                choices => {
                    let dye = left.swap_remove(random.random_range(0..choices) as usize);
                    varied(dye, &mut random)
                }
            };
            (0..count).map(dye).collect()
        };
        (0..SPECIMENS).map(specimen).collect()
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
            conditions: None,
        })
    }

    /// Whether a band lies so far in the infrared that its light is a lamp's, and no dye's.
    pub fn is_infrared(band: Band) -> bool {
        band.low_nm() >= LONGEST_EMISSION_NM
    }

    /// Makes its patterns self-calibrating: their raw frames show the origin, the phase, the DC level
    /// and the bleaching, with no reference scan. The noise is then that of the conditions.
    pub fn self_calibrating(mut self, conditions: Conditions) -> Self {
        if self.known.is_empty() && Self::is_infrared(self.band) {
            let mut random = random::stream(0, "design continuum", 0);
            for dyes in &mut self.specimens {
                *dyes = vec![continuum(self.axis.grid, &self.bins, &mut random)];
            }
        } else {
            self.specimens = self.draw_specimens(SELF_CALIBRATING_STREAM);
        }
        self.conditions = Some(conditions);
        self
    }

    /// The best pattern that lights each pixel `frames` times. The seed matters for SI alone.
    pub fn frames(&self, scheme: Scheme, shape: Shape, frames: usize, seed: u64) -> Result<Design> {
        let pattern = self.pattern(scheme, shape, frames, seed)?;
        // Such a pattern takes a while, and does not depend on the seed or on more pixels.
        let predicted_rsnr_db = match &self.conditions {
            Some(conditions) if scheme == Scheme::Ci => {
                self.predict_raw(conditions, &pattern, shape, frames)?
            }
            _ => self.predict(scheme, shape, frames)?,
        };
        Ok(Design {
            pattern,
            frames,
            band: self.band,
            predicted_rsnr_db,
        })
    }

    /// Refuses a number of frames that its conditions do not allow, without the time of a design.
    pub fn check(&self, frames: usize) -> Result<()> {
        let check =
            |conditions: &Conditions| conditions.checked_travel(self.axis.grid, frames).map(drop);
        self.conditions.as_ref().map_or(Ok(()), check)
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
        let ensemble = |snr_db| Ensemble::new(&self.axis, &self.specimens, snr_db, shape);
        let Some(conditions) = &self.conditions else {
            let ensemble = ensemble(self.snr_db);
            return Ok(match scheme {
                Scheme::Ci => Pattern::coded(ensemble.coded(frames)),
                Scheme::Si => structured(&ensemble.density(frames), frames, shape, seed),
            });
        };
        let travel = &conditions.checked_travel(self.axis.grid, frames)?;
        if scheme == Scheme::Ci {
            let brief = Brief {
                grid: self.axis.grid,
                bins: &self.bins,
                specimens: &self.specimens,
                microscope: &conditions.microscope,
                travel,
                pixels: shape.pixels(),
            };
            return Ok(Pattern::coded(brief.play(frames)));
        }
        let mut density = ensemble(conditions.snr_db(&self.specimens[0], frames)).density(frames);
        density.truncate(1 + (-travel.start()).max(*travel.end()) as usize);
        let total: f64 = density.iter().sum();
        (density.iter_mut()).for_each(|exposures| *exposures *= frames as f64 / total);
        let one_sided = structured(&density, frames, shape, seed);
        Ok(two_sided(&one_sided, shape, travel, seed))
    }

    /// The pattern with the fewest frames whose predicted quality is at least `rsnr_db`.
    pub fn fewest(&self, scheme: Scheme, shape: Shape, rsnr_db: f64, seed: u64) -> Result<Design> {
        ensure!(
            rsnr_db.is_finite(),
            "the wanted quality {rsnr_db} dB must be finite"
        );
        let most = self.axis.grid.samples();
        // No self-calibrating pattern has fewer frames than the first guess.
        let too_few = if self.conditions.is_some() {
            FIRST_GUESS - 1
        } else {
            1
        };
        let (mut short, mut enough) = (too_few, most.min(FIRST_GUESS));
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
        while enough - short > 1.max(enough / RESOLUTION) {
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

    /// The quality of the physical fit on raw frames of such cells.
    fn predict_raw(
        &self,
        conditions: &Conditions,
        pattern: &Pattern,
        shape: Shape,
        frames: usize,
    ) -> Result<f64> {
        let (shape, mut error) = (trial_shape(shape), 0.0);
        let schedule = order_of_play(pattern, shape)?;
        for (seed, dyes) in (0..).zip(&self.specimens[..RAW_TRIALS]) {
            let scene = cells_with(self.axis.grid, shape, dyes, seed)?;
            let mut microscope = conditions.microscope.clone();
            microscope.seed = seed;
            error += relative_error(
                &scene,
                &schedule,
                microscope,
                frames,
                (&self.bins, &self.known),
            )?;
        }
        Ok(-10.0 * (error / RAW_TRIALS as f64).log10())
    }

    /// The quality of the method on cells stained with some of the ensemble's dyes.
    fn predict(&self, scheme: Scheme, shape: Shape, frames: usize) -> Result<f64> {
        let grid = self.axis.grid;
        let shape = trial_shape(shape);
        let pattern = self.pattern(scheme, shape, frames, 0)?;
        if let Some(conditions) = &self.conditions {
            return self.predict_raw(conditions, &pattern, shape, frames);
        }
        // Under SI the error that a draw of frames brings averages out within each image.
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
