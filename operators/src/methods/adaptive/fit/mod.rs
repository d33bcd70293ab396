//! The method as a whole: learn, check, and decide how much of `l1` is needed.

mod spectra;

use super::audit::Audit;
use super::fallback::Fallback;
use super::findings::Findings;
use super::model::{Knowledge, Model};
use super::samples::{Census, Samples};
use crate::acquisition::{Interferogram, Window};
use crate::collective::tiling::Tiling;
use crate::error::ensure;
use crate::finding::{Code, Verdict};
use crate::solver::{Domain, Noise, Settings, Solution, Solver, SpatialBasis};
use crate::validation::estimate::ErrorRange;
use crate::validation::probe::Probe;
use crate::{Collective, Result, Solo};
use std::ops::Range;

/// The most distinct OPD indices. Completing the spectra costs their cube.
const MAX_FRAMES: usize = 1100;
/// The weight that `l1` gains when the model's estimated error doubles against its own. Both
/// estimates are rough, so the weight goes from 0 to 1 over a factor of 32.
const WEIGHT_PER_DOUBLING: f64 = 0.2;
/// A smaller weight changes the result too little to pay for solving `l1`.
const LEAST_L1_WEIGHT: f64 = 0.1;
/// The least and the most error that a cut band causes, in units of the energy found outside it.
const CUT_ERROR_RANGE: (f64, f64) = (0.5, 3.0);
/// A smaller negative share of the energy costs under -30 dB, and is not reported.
const NEGATIVE_WORTH_REPORTING: f64 = 1e-3;
/// A remainder is a correction to one pixel, so it is solved roughly: to this gap, or for so long.
const REMAINDER_TOLERANCE: f64 = 1e-2;
const REMAINDER_ITERATIONS: u32 = 1000;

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
/// [share](Collective::share) of the window's tiles of [`TILE_SIDE`](crate::collective::tiling::TILE_SIDE).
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
    let probe = Probe::new(window, is_joint);
    let rival_error =
        |team: &mut dyn Collective| probe.l1_range(team, settings, SpatialBasis::Isotropic, pixels);
    let known = Knowledge {
        variance: probe.variance(settings) / samples.scale.powi(2),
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
            let rival = has_rival.then(|| rival_error(tiling.team));
            weigh_rival(&mut findings, &audit, rival.transpose()?.flatten());
            learned = Some(Learned::new(settings, model, audit, &mut findings)?);
        }
        Err(reason) => {
            findings.l1_weight = 1.0;
            findings.add(
                Code::Fallback,
                Verdict::Doubtful,
                format!("No model was learned, because {reason}. The result is that of l1."),
            );
            findings.error_estimate = rival_error(tiling.team)?.map(ErrorRange::estimate);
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
        let [likely, most] = [rival.likely, rival.most].map(|e| e * error.energy / rival.energy);
        let ratio =
            (error.likely * error.most).sqrt() / (likely * most).sqrt().max(f64::MIN_POSITIVE);

        let weight = (0.5 + WEIGHT_PER_DOUBLING * ratio.log2()).clamp(0.0, 1.0);
        if weight > LEAST_L1_WEIGHT {
            findings.l1_weight = weight;
            findings.add(Code::Fallback, Verdict::Doubtful, format!(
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
    error.least += CUT_ERROR_RANGE.0 * cut;
    error.likely += cut;
    error.most += CUT_ERROR_RANGE.1 * cut;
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
        if !is_plausible
            && audit.negative > NEGATIVE_WORTH_REPORTING
            && settings.domain != Domain::Nonnegative
        {
            findings.add(Code::NegativeSpectra, Verdict::Doubtful, format!(
                "{:.1} % of the spectra's energy is negative, more than their error explains, so they were not clipped at zero. Check the OPD origin and the phase.",
                100.0 * audit.negative
            ));
        }
        let mut residual = Settings::new(settings.grid, Noise::Sigma(1.0));
        (residual.band, residual.free_offset, residual.simd) =
            (settings.band.clone(), settings.free_offset, settings.simd);
        (residual.tolerance, residual.max_iterations) = (REMAINDER_TOLERANCE, REMAINDER_ITERATIONS);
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
}
