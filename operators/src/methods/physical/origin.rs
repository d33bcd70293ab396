//! Where the fit starts: the origin at which a positive spectrum best explains the mean fringes.
//!
//! At each candidate, bright and dark, it minimises `‖fringes − Σ_b x_b·wave_b‖²/σ² + 4(Σ_b x_b/peak)²`
//! over `x ≥ 0`. The second term picks the true origin from few frames, since the fringes of all
//! colours add up there, so that it needs the least light.

use super::Knowledge;
use super::band::Search;
use super::rig::Frame;
use super::statistics::{mean, quantile, rms};
use crate::linalg::nnls::Fit;
use nalgebra::{DMatrix, DVector};
use std::f64::consts::{PI, TAU};

/// `σ` over the peak: what dispersion and the lamp leave unexplained.
const MISFIT: f64 = 0.04;
/// The size of that phase and of its dispersion, in radians.
const PHASE_SIGMA: f64 = 0.2;
/// The frames nearest to a candidate hold all that tells it from the others.
const FRAMES_USED: usize = 128;
/// The spectrum is made of about so many bumps.
const BUMPS: usize = 48;
/// The candidates lie within so many fringes of the strongest frames and of the expected origin.
const REACH_FRINGES: f64 = 1.5;
/// Candidates a fringe. The fit then finds the phase from within half a radian.
const PER_FRINGE: f64 = 12.0;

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

/// The mean curve without its slow trend. Where it has a DC level, it is a share of that.
pub(super) struct Modulation {
    pub values: Vec<f64>,
    pub has_level: bool,
}

impl Modulation {
    /// The trend is a parabola in the dose, fitted so that the burst does not pull it.
    pub(super) fn of(curve: &[f64], frames: &[Frame]) -> Self {
        const ROUNDS: usize = 12;
        let basis = DMatrix::from_fn(curve.len(), 3, |t, k| (frames[t].dose - 0.5).powi(k as i32));
        let (curve, mut trend) = (
            DVector::from_column_slice(curve),
            DVector::repeat(curve.len(), quantile(curve.iter().copied(), 0.5)),
        );
        for _ in 0..ROUNDS {
            let residual = &curve - &trend;
            let scale = quantile(residual.iter().map(|miss| miss.abs()), 0.5) + f64::MIN_POSITIVE;
            let weighted = DMatrix::from_fn(curve.len(), 3, |t, k| {
                basis[(t, k)] / residual[t].abs().max(scale)
            });
            if let Some(terms) = weighted.tr_mul(&basis).lu().solve(&weighted.tr_mul(&curve)) {
                trend = &basis * terms;
            }
        }
        let has_level = trend.min() > 0.1 * rms((&curve - &trend).iter().copied());
        let value =
            |(value, trend): (&f64, &f64)| (value - trend) / if has_level { *trend } else { 1.0 };
        Self {
            values: curve.iter().zip(&trend).map(value).collect(),
            has_level,
        }
    }

    pub(super) fn peak(&self) -> f64 {
        self.values
            .iter()
            .fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most))
    }
}

struct Trial<'a> {
    frames: Vec<&'a Frame>,
    /// Its last entry is the 0 that the total light is pulled to.
    target: DVector<f64>,
    /// The bumps' frequencies, and their rms width.
    centres: Vec<f64>,
    width: f64,
}

impl Trial<'_> {
    /// A bump's fringes. Their envelope is cut off where it would be subnormal.
    fn wave(&self, bump: usize, distance: f64, angle: f64) -> f64 {
        (angle - self.centres[bump] * distance).cos()
            * (-0.5 * (self.width * distance).powi(2).min(50.0)).exp()
    }

    fn at(&self, origin: f64, angle: f64) -> Start {
        let count = self.frames.len();
        let mut columns = DMatrix::from_fn(count + 1, self.centres.len(), |t, bump| {
            self.frames.get(t).map_or(2.0 * MISFIT, |frame| {
                self.wave(bump, frame.position - origin, angle)
            })
        });
        for mut column in columns.column_iter_mut() {
            let level = column.rows(0, count).mean();
            column.rows_mut(0, count).add_scalar_mut(-level);
        }
        let fit = Fit::solve(&columns, &self.target, (0.1 * MISFIT).powi(2));
        let light: f64 = fit.active.iter().map(|(_, amount)| amount).sum();
        let moment = |power| {
            fit.active
                .iter()
                .map(|&(bump, amount)| amount * self.centres[bump].powi(power))
                .sum::<f64>()
                / light
        };
        let carrier = if light > 0.0 {
            moment(1)
        } else {
            mean(self.centres.iter().copied())
        };
        // A single narrow dye says nothing of the dispersion that others will show.
        let half_width = (2.0 * (moment(2) - carrier * carrier).sqrt()).max(0.25 * carrier);
        // The candidates are coarse, and a real phase is not flat, so a small phase is fitted too.
        let quadrature = |power: i32, sigma: f64| {
            let of_frame = |frame: &&Frame| {
                let term = |&(bump, amount): &(usize, f64)| {
                    let u = (self.centres[bump] - carrier) / half_width;
                    -amount
                        * u.powi(power)
                        * self.wave(bump, frame.position - origin, angle - 0.5 * PI)
                };
                sigma / MISFIT * fit.active.iter().map(term).sum::<f64>()
            };
            fit.outside(DVector::from_iterator(
                count + 1,
                self.frames.iter().map(of_frame).chain([0.0]),
            ))
        };
        let turns =
            DMatrix::from_columns(&[quadrature(0, PHASE_SIGMA), quadrature(2, PHASE_SIGMA)]);
        let pull = turns.tr_mul(&fit.residual) / MISFIT;
        let phase = (turns.tr_mul(&turns) + DMatrix::identity(2, 2))
            .lu()
            .solve(&pull)
            .unwrap_or(DVector::zeros(2));
        Start {
            origin,
            angle: angle + PHASE_SIGMA * phase[0],
            carrier,
            half_width,
            cost: fit.residual.norm_squared() / MISFIT.powi(2) - phase.dot(&pull),
        }
    }
}

/// The best starts, the best first. No two are within a quarter of a fringe.
pub(super) fn starts(
    known: &Knowledge,
    search: &Search,
    frames: &[Frame],
    modulation: &Modulation,
) -> Vec<Start> {
    let (values, peak) = (&modulation.values, modulation.peak());
    let mut order: Vec<usize> = (0..frames.len()).collect();
    order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    let strongest = frames[order[0]].position;
    let mut places = vec![strongest, frames[order[1]].position];
    places.extend(known.origin);
    order.sort_by(|&a, &b| {
        (frames[a].position - strongest)
            .abs()
            .total_cmp(&(frames[b].position - strongest).abs())
    });
    order.truncate(FRAMES_USED);
    let level = mean(order.iter().map(|&t| values[t]));
    let expected: Vec<f64> = search
        .frequencies
        .iter()
        .zip(search.expected())
        .filter_map(|(&omega, is)| is.then_some(omega))
        .collect();
    let stride = expected.len().div_ceil(BUMPS);
    let spacing = (expected[expected.len() - 1] - expected[0]).abs() / expected.len() as f64;
    let trial = Trial {
        frames: order.iter().map(|&t| &frames[t]).collect(),
        target: DVector::from_iterator(
            order.len() + 1,
            order
                .iter()
                .map(|&t| (values[t] - level) / peak)
                .chain([0.0]),
        ),
        centres: expected.into_iter().step_by(stride).collect(),
        width: 0.6 * stride as f64 * spacing,
    };

    let first = trial.at(strongest, if values[order[0]] > 0.0 { 0.0 } else { PI });
    let period = TAU / first.carrier;
    let spacing = period / PER_FRINGE;
    let reach = (REACH_FRINGES * PER_FRINGE) as i64;
    let near = |place: &f64| {
        (-reach..=reach).map({
            let middle = (place / spacing).round() as i64;
            move |step| middle + step
        })
    };
    let mut lattice: Vec<i64> = places.iter().flat_map(near).collect();
    lattice.sort_unstable();
    lattice.dedup();
    let mut all: Vec<Start> = lattice
        .iter()
        .flat_map(|&at| [0.0, PI].map(|angle| trial.at(at as f64 * spacing, angle)))
        .collect();
    for start in &mut all {
        // A design's zero is met to about a fringe, and one that the user gives to a tenth. The
        // cost levels off, so that clear fringes overrule either.
        let width = period * if known.is_origin_given { 0.1 } else { 1.0 };
        start.cost += known.origin.map_or(0.0, |origin| {
            4.0 * (0.25 * ((start.origin - origin) / width).powi(2)).ln_1p()
        });
    }
    all.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut best: Vec<Start> = Vec::new();
    for start in all {
        if best
            .iter()
            .all(|other| (other.origin - start.origin).abs() > 0.25 * period)
        {
            best.push(start);
        }
    }
    best
}
