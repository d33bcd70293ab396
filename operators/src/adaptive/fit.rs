//! The method as a whole: learn, check, decide how much of `l1` is needed, and give spectra.

use super::audit::Audit;
use super::estimate::ErrorRange;
use super::fallback::{Fallback, rival_error};
use super::findings::Findings;
use super::model::{Knowledge, Model, mix};
use super::probe::Probe;
use super::samples::{Census, Samples, turn_of};
use super::tiling::{SLOTS, Tiling};
use crate::acquisition::{Interferogram, Window};
use crate::error::ensure;
use crate::solver::{Certificate, Domain, Noise, Settings, Solution, Solver, Status};
use crate::{Collective, Result, Solo};
use std::ops::Range;

/// The most distinct OPD indices. Completing the spectra costs their cube.
const MAX_FRAMES: usize = 1100;

/// One member's part of an adaptive reconstruction. It holds a few numbers for each pixel, and
/// multiplies spectra out when they are asked for.
pub struct Fit<'a> {
    samples: Samples<'a>,
    tiles: Range<usize>,
    learned: Option<Learned>,
    fallback: Option<Fallback>,
    findings: Findings,
}

struct Learned {
    model: Model,
    audit: Audit,
    /// Solves for what the model leaves of a pixel.
    residual_solver: Solver,
    is_nonnegative: bool,
}

/// [`reconstruct`] over a team, with the same result for any. Each member gives the pixels of its
/// [share](Collective::share) of the window's tiles of [`TILE_SIDE`](super::tiling::TILE_SIDE).
pub fn fit<'a>(
    team: &mut dyn Collective,
    settings: &Settings,
    window: &Window,
    pixels: &'a [Interferogram],
    dyes: &[Vec<f64>],
) -> Result<Fit<'a>> {
    Solver::new(settings.clone())?;
    let bins = settings.grid.bins();
    ensure!(
        dyes.iter()
            .all(|dye| dye.len() == bins && dye.iter().all(|x| x.is_finite())),
        "a dye needs a finite value for each of {bins} bins"
    );
    let mut tiling = Tiling::new(team, window);
    let mut samples = Samples::new(&mut tiling, settings, pixels)?;
    let is_joint = !samples.census.is_coded;
    let known = Knowledge {
        variance: Probe::new(window, is_joint).variance(settings) / samples.scale.powi(2),
        band: settings.band.as_ref(),
        dyes,
    };
    let (mut findings, mut learned) = (Findings::default(), None);
    match learn(&mut tiling, &mut samples, &known)? {
        Ok((model, audit)) => {
            let Census { lit, readings, .. } = samples.census;
            findings = Findings::of(&model, &audit, samples.scale, known.variance, lit);
            // l1 spends its whole budget, so it errs by the noise wherever a pixel was lit.
            let has_rival = audit.error.most > known.variance * readings / lit;
            let rival = has_rival.then(|| rival_error(&mut tiling, settings, pixels, is_joint));
            weigh_rival(&mut findings, &audit, rival.transpose()?.flatten());
            learned = Some(Learned::new(settings, model, audit, &mut findings)?);
        }
        Err(reason) => {
            findings.l1_weight = 1.0;
            findings.warn(format!(
                "No model was learned, because {reason}. The result is that of l1."
            ));
            findings.error_estimate =
                rival_error(&mut tiling, settings, pixels, is_joint)?.map(ErrorRange::estimate);
        }
    }
    let fallback = (findings.l1_weight > 0.0)
        .then(|| Fallback::new(tiling.team, settings, window, pixels, is_joint));
    Ok(Fit {
        samples,
        tiles: tiling.own,
        learned,
        fallback: fallback.transpose()?,
        findings,
    })
}

/// Reconstructs an image on this thread. The solutions are in the order of the pixels.
///
/// Of the settings, the grid, the noise, the band and the free offset describe the data; the rest
/// applies only where `l1` is called on. `dyes` are one-sided spectra that the specimen is expected
/// to hold, if any are known: a hint, which is followed as far as the samples bear it out.
///
/// A certificate's `residual` is the pixel's misfit, and its `epsilon` the most that noise
/// explains, both in the units of `l1`. Its `objective` and `gap` are zero.
pub fn reconstruct(
    settings: &Settings,
    pixels: &[Interferogram],
    dyes: &[Vec<f64>],
) -> Result<(Vec<Solution>, Findings)> {
    if pixels.is_empty() {
        return Ok(Default::default());
    }
    let mut fit = fit(&mut Solo, settings, &Window::around(pixels), pixels, dyes)?;
    let mut found = std::collections::HashMap::new();
    for tile in fit.tiles() {
        found.extend(
            fit.solutions(tile)?
                .into_iter()
                .map(|(solution, _)| ((solution.row, solution.col), solution)),
        );
    }
    let solutions = pixels
        .iter()
        .filter_map(|pixel| found.remove(&(pixel.row, pixel.col)));
    Ok((solutions.collect(), fit.findings))
}

/// The model and its audit, or why there is none.
fn learn(
    tiling: &mut Tiling,
    samples: &mut Samples,
    known: &Knowledge,
) -> Result<Result<(Model, Audit), String>> {
    let frames = samples.axis.frames.len();
    Ok(Err(if samples.census.is_complex {
        "the samples are complex".into()
    } else if frames < 2 || samples.census.is_dark {
        "the samples hold no fringes".into()
    } else if frames > MAX_FRAMES {
        format!("the scan has {frames} distinct OPD indices, past the limit of {MAX_FRAMES}")
    } else {
        let model = Model::learn(tiling, samples, known)?;
        let audit = Audit::new(tiling, samples, &model, known.band)?;
        if audit.is_finite() {
            return Ok(Ok((model, audit)));
        }
        "the samples do not determine one".into()
    }))
}

/// Sets the weight of `l1` and the error estimate. Errors are compared relative to the energy.
fn weigh_rival(findings: &mut Findings, audit: &Audit, rival: Option<ErrorRange>) {
    let mut error = audit.error;
    if let Some(rival) = rival.filter(|rival| rival.held_out > 0 && rival.energy > 0.0) {
        // Both estimates are rough, so the weight moves slowly with their ratio.
        let [likely, most] = [rival.likely, rival.most].map(|e| e * error.energy / rival.energy);
        let ratio =
            (error.likely * error.most).sqrt() / (likely * most).sqrt().max(f64::MIN_POSITIVE);

        let weight = (0.5 + 0.2 * ratio.log2()).clamp(0.0, 1.0);
        if weight > 0.1 {
            findings.l1_weight = weight;
            findings.warn(format!(
                "On held-out samples the learned model is not clearly better than l1, so the result is {:.0} % l1 (status `fallback`).",
                100.0 * weight
            ));
            let blend = |own: f64, other: f64| {
                ((1.0 - weight) * own.sqrt() + weight * other.sqrt()).powi(2)
            };
            (error.least, error.likely, error.most) =
                (0.0, blend(error.likely, likely), blend(error.most, most));
        }
    }
    let cut = error.energy * audit.cut / (1.0 - audit.cut).max(1e-9);
    error.energy += cut;
    error.least += 0.5 * cut;
    error.likely += cut;
    error.most += 3.0 * cut;
    findings.error_estimate = Some(error.estimate());
}

impl Learned {
    fn new(
        settings: &Settings,
        model: Model,
        audit: Audit,
        findings: &mut Findings,
    ) -> Result<Self> {
        // If the truth is not negative, what is negative is error, and cannot exceed the error.
        let is_plausible = audit.negative * audit.error.energy <= audit.error.most;
        if !is_plausible && audit.negative > 1e-3 && settings.domain != Domain::Nonnegative {
            findings.warn(format!(
                "{:.1} % of the spectra's energy is negative, more than their error explains, so they were not clipped at zero. Check the OPD origin and the phase.",
                100.0 * audit.negative
            ));
        }
        let mut residual = Settings::new(settings.grid, Noise::Sigma(1.0));
        (residual.band, residual.free_offset, residual.simd) =
            (settings.band.clone(), settings.free_offset, settings.simd);
        (residual.tolerance, residual.max_iterations) = (1e-2, 1000);
        Ok(Self {
            model,
            audit,
            residual_solver: Solver::new(residual)?,
            is_nonnegative: is_plausible || settings.domain == Domain::Nonnegative,
        })
    }
}

impl Fit<'_> {
    /// What was learned, and where it does not hold. All members have the same.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// The tiles of the window that this member holds.
    pub fn tiles(&self) -> Range<usize> {
        self.tiles.clone()
    }

    /// The spectra of the given pixels of one of this member's tiles, row by row. Each comes with
    /// the root mean square of what the learned model alone leaves of its samples, over that of
    /// the noise. A pixel with no samples or no model has none.
    pub fn solutions(&mut self, tile: usize) -> Result<Vec<(Solution, Option<f32>)>> {
        ensure!(
            self.tiles.contains(&tile),
            "tile {tile} belongs to another worker"
        );
        let first = (tile - self.tiles.start) * SLOTS;
        let given = |slot: usize| Some((slot, self.samples.pixels[slot].source?));
        let (slots, pixels): (Vec<_>, Vec<_>) = (first..first + SLOTS).filter_map(given).unzip();
        let mut rivals = self
            .fallback
            .as_mut()
            .map_or(Ok(Vec::new()), |l1| l1.solutions(tile, &pixels))?;
        let Some(learned) = &self.learned else {
            for solution in &mut rivals {
                let status = &mut solution.certificate.status;
                if matches!(status, Status::Solved | Status::Widened) {
                    *status = Status::Fallback;
                }
            }
            return Ok(rivals
                .into_iter()
                .map(|solution| (solution, None))
                .collect());
        };

        let (scale, weight) = (self.samples.scale, self.findings.l1_weight);
        let needy = if weight < 1.0 { &slots[..] } else { &[] };
        let mut remainders = self.recover(learned, needy)?.into_iter();
        let mut solutions = Vec::with_capacity(slots.len());
        for (i, (&slot, pixel)) in slots.iter().zip(pixels).enumerate() {
            let mut verdict = learned.audit.verdicts[slot];
            let misfit = (verdict.limit > 0.0)
                .then(|| (verdict.residual / learned.model.noise(slot)).sqrt() as f32);
            let mut spectrum = mix(
                &learned.audit.spectra,
                learned.model.factors.maps.amounts(slot),
            );
            let remainder = verdict
                .is_gross
                .then(|| remainders.next())
                .flatten()
                .flatten();
            if let Some(remainder) = &remainder {
                let sigma = learned.model.noise(slot).sqrt();
                spectrum
                    .iter_mut()
                    .zip(remainder.spectrum())
                    .for_each(|(x, more)| *x += sigma * f64::from(more));
            }
            if let Some(rival) = rivals.get(i) {
                let pairs = spectrum.iter_mut().zip(rival.spectrum());
                pairs.for_each(|(x, other)| *x += weight * (f64::from(other) / scale - *x));
            }
            let status = if remainder.is_some() || weight > 0.0 {
                verdict.residual = self.mean_square(slot, &spectrum);
                Status::Fallback
            } else if verdict.residual > verdict.limit || verdict.is_gross || verdict.is_lone {
                Status::Misfit
            } else {
                Status::Estimated
            };
            let amplitude =
                |variance: f64| scale * (self.samples.axis.grid.samples() as f64 * variance).sqrt();
            let mut certificate = Certificate::new(status);
            (certificate.residual, certificate.epsilon) =
                (amplitude(verdict.residual), amplitude(verdict.limit));
            let floor = if learned.is_nonnegative {
                0.0
            } else {
                f64::MIN
            };
            let stored: Vec<f32> = spectrum
                .iter()
                .map(|x| (scale * x.max(floor)) as f32)
                .collect();
            solutions.push((
                Solution::even(pixel.row, pixel.col, &stored, certificate),
                misfit,
            ));
        }
        Ok(solutions)
    }

    /// The `l1` solutions, in units of their noise, of what the model leaves of the gross misfits.
    ///
    /// What no real spectrum gives, such as an error of phase, can be fitted only by a huge one. So
    /// a solution counts only if its scan is on average no stronger than the samples that it is for.
    fn recover(&self, learned: &Learned, slots: &[usize]) -> Result<Vec<Option<Solution>>> {
        let axis = &self.samples.axis;
        let remainder = |&slot: &usize| {
            let mut pixel = self.samples.pixels[slot]
                .source
                .filter(|_| learned.audit.verdicts[slot].is_gross)?
                .clone();
            let scan = axis.scan(&learned.model.spectrum(slot), |bin| turn_of(&pixel, bin));
            let sigma = learned.model.noise(slot).sqrt();
            for (sample, &k) in pixel.samples.iter_mut().zip(&pixel.opd_index) {
                *sample = (*sample / self.samples.scale - scan[axis.grid.slot(k)]) / sigma;
            }
            Some(pixel)
        };
        let remainders: Vec<_> = slots.iter().filter_map(remainder).collect();
        if remainders.is_empty() {
            return Ok(Vec::new());
        }
        let plausible = |(solution, pixel): (Solution, &Interferogram)| {
            let count = pixel.samples.len() as f64;
            let offset = f64::from(axis.free_offset) * pixel.samples.iter().sum::<f64>() / count;
            let seen = pixel
                .samples
                .iter()
                .map(|y| (y - offset).powi(2))
                .sum::<f64>()
                / count;
            let energy: f64 = solution.real.iter().map(|&x| f64::from(x).powi(2)).sum();
            (energy <= 1.5 * seen * axis.grid.samples() as f64).then_some(solution)
        };
        let solutions = learned.residual_solver.spectral(&remainders)?;
        Ok(solutions
            .into_iter()
            .zip(&remainders)
            .map(plausible)
            .collect())
    }

    /// The mean squared residual of any spectrum at a slot, weighted by repeats.
    fn mean_square(&self, slot: usize, spectrum: &[f64]) -> f64 {
        let (axis, readings) = (&self.samples.axis, self.samples.of(slot));
        let scan = axis.scan(spectrum, |bin| axis.turn(bin));
        let mut sums = [0.0; 3];
        for reading in readings {
            let residual = reading.mean - scan[axis.grid.slot(axis.frames[reading.frame as usize])];
            for (sum, term) in sums.iter_mut().zip([1.0, residual, residual * residual]) {
                *sum += f64::from(reading.count) * term;
            }
        }
        let absorbed = f64::from(axis.free_offset) * sums[1] * sums[1] / sums[0].max(1.0);
        (sums[2] - absorbed).max(0.0) / readings.len().max(1) as f64
    }
}
