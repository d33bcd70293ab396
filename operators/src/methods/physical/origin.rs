//! Where the fit starts: the origin at which positive spectra best explain the mean curve.
//!
//! At each candidate, bright and dark, it minimises `‖fringes − Σ_b x_b·wave_b‖²/σ² + (Σ_b x_b/τ)²`
//! over `x ≥ 0`. The second term picks the true origin from few frames, since the fringes of all
//! colours add up there, so that it needs the least light.

use super::Knowledge;
use super::band::Search;
use super::modulation::Modulation;
use super::rig::Frame;
use super::statistics::{mean, quantile};
use crate::linalg::nnls::Fit;
use nalgebra::{DMatrix, DVector};
use std::f64::consts::{PI, TAU};

/// `σ` and `τ` over the fringes' peak. The first is what the lamp and the bleaching leave unexplained.
const MISFIT: f64 = 0.04;
const LIGHT: f64 = 0.4;
/// The size of the phase that is fitted at each candidate, and of its dispersion, in radians.
const PHASE_SIGMA: f64 = 0.2;
/// The frames nearest to the burst hold all that tells one candidate from another.
pub(super) const FRAMES_USED: usize = 96;
/// The spectrum is made of about so many bumps.
const BUMPS: usize = 48;
/// The candidates lie within so many fringes of the strongest frame, the middle frame and the
/// expected origin.
const REACH_FRINGES: f64 = 1.5;
/// Candidates a fringe. The fitted phase bridges the rest.
const PER_FRINGE: f64 = 12.0;
/// The cost of the logarithm of a spectrum's relative variance, and the relative width of one dye.
/// It is about the number of bumps that a spectrum gains when that logarithm grows by 1.
const SPREAD_COST: f64 = 8.0;
const NARROW: f64 = 0.05;
/// So many of the best candidates are kept, for the fit to choose among once it knows the dyes.
const RIVALS: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Start {
    pub origin: f64,
    /// Near 0 for a bright burst, and near π for a dark one.
    pub angle: f64,
    /// The mean frequency of the light, and twice its rms width.
    pub carrier: f64,
    pub half_width: f64,
    pub cost: f64,
}

struct Trial {
    positions: Vec<f64>,
    /// Orthonormal columns for what is left of the slow trend.
    trend: DMatrix<f64>,
    /// The curve. The last entry is the 0 that the total light is pulled to.
    target: DVector<f64>,
    /// The bumps' frequencies, and their rms width.
    centres: Vec<f64>,
    width: f64,
}

impl Trial {
    fn new(search: &Search, frames: &[Frame], curve: &Modulation, burst: f64) -> Self {
        let mut used: Vec<usize> = (0..frames.len()).collect();
        used.sort_by(|&a, &b| {
            (frames[a].position - burst)
                .abs()
                .total_cmp(&(frames[b].position - burst).abs())
        });
        used.truncate(FRAMES_USED);
        let power = |row: usize, k: usize| {
            used.get(row)
                .map_or(0.0, |&t| frames[t].dose.powi(k as i32))
        };
        let trend = DMatrix::from_fn(used.len() + 1, 3, power).qr().q();
        let value = |row: usize| used.get(row).map_or(0.0, |&t| curve.values[t]);
        let target = DVector::from_fn(used.len() + 1, |row, _| value(row)) / curve.peak();
        let expected: Vec<f64> = search.expected().collect();
        let stride = expected.len().div_ceil(BUMPS);
        let spacing = (expected[expected.len() - 1] - expected[0]).abs() / expected.len() as f64;
        Self {
            positions: used.iter().map(|&t| frames[t].position).collect(),
            target: &target - &trend * trend.tr_mul(&target),
            trend,
            centres: expected.into_iter().step_by(stride).collect(),
            // Neighbours then overlap into a smooth spectrum.
            width: 0.6 * stride as f64 * spacing,
        }
    }

    /// Each bump's fringes, and their derivatives in the phase.
    fn waves(&self, origin: f64, angle: f64) -> [DMatrix<f64>; 2] {
        let rows = self.positions.len();
        let [mut waves, mut turned] =
            [(); 2].map(|()| DMatrix::zeros(rows + 1, self.centres.len()));
        for (row, distance) in self
            .positions
            .iter()
            .map(|position| position - origin)
            .enumerate()
        {
            // The envelope is cut off where it would be subnormal.
            let envelope = (-0.5 * (self.width * distance).powi(2).min(50.0)).exp();
            for (bump, centre) in self.centres.iter().enumerate() {
                let (sin, cos) = (angle - centre * distance).sin_cos();
                (waves[(row, bump)], turned[(row, bump)]) = (envelope * cos, -envelope * sin);
            }
        }
        waves.row_mut(rows).fill(MISFIT / LIGHT);
        [waves, turned].map(|columns| &columns - &self.trend * self.trend.tr_mul(&columns))
    }

    fn at(&self, origin: f64, angle: f64) -> Start {
        let [waves, turned] = self.waves(origin, angle);
        let fit = Fit::solve(&waves, &self.target, (0.1 * MISFIT).powi(2));
        let moment = |power| {
            let each = fit.active.iter();
            each.map(|&(bump, amount)| amount * self.centres[bump].powi(power))
                .sum::<f64>()
        };
        let carrier = if moment(0) > 0.0 {
            moment(1) / moment(0)
        } else {
            mean(self.centres.iter().copied())
        };
        // A single narrow dye says nothing of the dispersion that others will show.
        let half_width =
            (2.0 * (moment(2) / moment(0) - carrier * carrier).sqrt()).max(0.2 * carrier);

        // The candidates are coarse, and a real phase is not flat, so a small phase is fitted too.
        let derivative = |power: i32| {
            let mut sum = DVector::zeros(turned.nrows());
            for &(bump, amount) in &fit.active {
                let offset = (self.centres[bump] - carrier) / half_width;
                sum.axpy(amount * offset.powi(power), &turned.column(bump), 1.0);
            }
            fit.outside(sum * (PHASE_SIGMA / MISFIT))
        };
        let derivatives = DMatrix::from_columns(&[derivative(0), derivative(2)]);
        let matrix = DMatrix::identity(2, 2) + derivatives.tr_mul(&derivatives);
        let pull = derivatives.tr_mul(&fit.residual) / MISFIT;
        let phase = matrix.lu().solve(&pull).unwrap_or(DVector::zeros(2));
        // The misfit's size is not known, so a large one counts less than in proportion. A dye
        // is one band, so light that is spread widely counts against a candidate.
        let (cost, samples) = (
            fit.residual.norm_squared() / MISFIT.powi(2),
            self.positions.len() as f64,
        );
        let spread =
            ((moment(2) * moment(0) / moment(1).powi(2) - 1.0).max(0.0) + NARROW.powi(2)).ln();
        Start {
            origin,
            angle: angle + PHASE_SIGMA * phase[0],
            carrier,
            half_width,
            cost: samples * ((cost - phase.dot(&pull)) / samples).ln_1p() + SPREAD_COST * spread,
        }
    }
}

/// Twice the logarithm of the odds against a start, from where the origin was expected.
pub(super) fn surprise(known: &Knowledge, start: &Start) -> f64 {
    // A design's zero is met to about a fringe, and one that the user gives to a tenth. The odds are
    // those of Student's t with three degrees of freedom, so that clear fringes overrule either.
    let width = TAU / start.carrier * if known.is_origin_given { 0.1 } else { 1.0 };
    known.origin.map_or(0.0, |origin| {
        4.0 * (((start.origin - origin) / width).powi(2) / 3.0).ln_1p()
    })
}

/// The best of some starts, the best first. No two are within a quarter of a fringe.
fn ranked(known: &Knowledge, mut all: Vec<Start>, period: f64) -> Vec<Start> {
    for start in &mut all {
        start.cost += surprise(known, start);
    }
    all.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut best: Vec<Start> = Vec::new();
    for start in all {
        if best.len() < RIVALS
            && best
                .iter()
                .all(|other| (other.origin - start.origin).abs() > 0.25 * period)
        {
            best.push(start);
        }
    }
    best
}

/// The best starts for the mean curve, the best first.
pub(super) fn starts(
    known: &Knowledge,
    search: &Search,
    frames: &[Frame],
    curve: &Modulation,
) -> Vec<Start> {
    let strongest = (0..frames.len())
        .max_by(|&a, &b| curve.values[a].abs().total_cmp(&curve.values[b].abs()))
        .unwrap_or(0);
    let burst = frames[strongest].position;
    let trial = Trial::new(search, frames, curve, burst);
    let period = TAU
        / trial
            .at(
                burst,
                if curve.values[strongest] > 0.0 {
                    0.0
                } else {
                    PI
                },
            )
            .carrier;
    let (spacing, reach) = (period / PER_FRINGE, (REACH_FRINGES * PER_FRINGE) as i64);
    let places = [burst, quantile(trial.positions.iter().copied(), 0.5)]
        .into_iter()
        .chain(known.origin);
    let middles = places.map(|place| (place / spacing).round() as i64);
    let mut lattice: Vec<i64> = middles
        .flat_map(|middle| middle.saturating_sub(reach)..=middle.saturating_add(reach))
        .collect();
    lattice.sort_unstable();
    lattice.dedup();
    let all = lattice
        .iter()
        .flat_map(|&at| [0.0, PI].map(|angle| trial.at(at as f64 * spacing, angle)));
    ranked(known, all.collect(), period)
}
