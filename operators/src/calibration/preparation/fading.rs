//! The slow change of the light that the whole image shares:
//!
//! `minimise Σ_t (level[t] / g(t) − 1)² / s²[t]`, with `ln g` a line or a parabola in time.
//!
//! `s²` is the variance that is left at the positions around `t`, so the burst counts for little.

use super::levels::Levels;
use super::sample::Sample;
use nalgebra::{Matrix3, Vector3};

/// The rounds of Gauss-Newton, with new weights in each. A loss of 95 % settles in five.
const ROUNDS: usize = 8;
/// The least `s²`, so that a noiseless frame does not take all the weight.
const LEAST_VARIANCE: f64 = 1e-8;
/// The fewest places from which a trend is fitted.
const LEAST_PLACES: usize = 10;
/// The standard errors that a change must reach, and a bend.
const SIGMAS: (f64, f64) = (4.0, 3.0);
/// A change of under 2 % tilts the fringes by under 1 % on each side of the burst.
const LEAST_CHANGE: f64 = 0.02;
/// An image without structure cannot tell fading from an offset that drifts. Offsets drift by less.
const LEAST_UNCONFIRMED_LOSS: f64 = 0.05;
/// The slope must change by this share of the mean's change. Bright pixels may hold a stabler dye.
const CONFIRMING_SHARE: f64 = 0.25;

/// `ln g = c₀ + c₁ u + c₂ u²`, with `u = 2t − 1`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Trend {
    terms: Vector3<f64>,
    errors: Vector3<f64>,
}

impl Trend {
    pub(super) fn fit(sample: &Sample, level: &[f64]) -> Option<Self> {
        let bent = Self::fit_terms(sample, level, true)?;
        match bent.terms.z.abs() > SIGMAS.1 * bent.errors.z {
            true => Some(bent),
            false => Self::fit_terms(sample, level, false),
        }
    }

    fn fit_terms(sample: &Sample, level: &[f64], may_bend: bool) -> Option<Self> {
        let places = sample.places(level);
        (places.len() >= LEAST_PLACES).then_some(())?;
        let visits =
            || (places.iter()).flat_map(|own| own.iter().map(|&at| (at, own.len() as f64)));
        let mut this = Self {
            terms: Vector3::zeros(),
            errors: Vector3::zeros(),
        };
        // Over less than a fringe, the weights would favour wherever the fringes cross the trend.
        let side = sample.fringe_side(level);
        for _ in 0..ROUNDS {
            let residual = this.residual(sample, level);
            let variance =
                sample.mean_within(side, &Vec::from_iter(residual.iter().map(|r| r * r)));
            let (mut normal, mut pull) = (Matrix3::zeros(), Vector3::zeros());
            normal[(2, 2)] = f64::from(!may_bend);
            for (at, repeats) in visits() {
                let mut row = powers(sample.times[at]);
                row.z *= f64::from(may_bend);
                let weight = (variance[at] + LEAST_VARIANCE).recip() / repeats;
                normal += row * row.transpose() * weight;
                pull += row * residual[at] * weight;
            }
            let covariance = normal.cholesky()?.inverse();
            let step: Vector3<f64> = covariance * pull;
            this.terms += step / step.amax().max(1.0);
            this.errors = covariance.diagonal().map(f64::sqrt);
        }
        this.terms.sum().is_finite().then_some(this)
    }

    /// `g` at a time from 0 to 1.
    pub(super) fn at(&self, time: f64) -> f64 {
        self.terms.dot(&powers(time)).exp()
    }

    /// `level / g − 1` of each exposure.
    pub(super) fn residual(&self, sample: &Sample, level: &[f64]) -> Vec<f64> {
        let each = level.iter().zip(&sample.times);
        (each.map(|(level, &time)| level / self.at(time) - 1.0)).collect()
    }

    /// `ln g(1)/g(0)`.
    pub(super) fn change(&self) -> f64 {
        2.0 * self.terms.y
    }

    fn is_clear(&self) -> bool {
        self.terms.y.abs() > SIGMAS.0 * self.errors.y && self.change().abs() > LEAST_CHANGE
    }
}

fn powers(time: f64) -> Vector3<f64> {
    let u = 2.0 * time - 1.0;
    Vector3::new(1.0, u, u * u)
}

/// `Some` if the light itself changes. It then holds the counts that do not follow, as far as the
/// image's structure fades faster than its mean.
pub(super) fn steady_counts(sample: &Sample, levels: &Levels) -> Option<f64> {
    let mean = Trend::fit(sample, &levels.mean).filter(Trend::is_clear)?;
    let Some(slope) = &levels.slope else {
        return (mean.change() < -LEAST_UNCONFIRMED_LOSS).then_some(0.0);
    };
    let change = Trend::fit(sample, slope)?.change();
    (change / mean.change() > CONFIRMING_SHARE).then_some(())?;
    // (last − steady) / (first − steady) = left
    let (left, [first, last]) = (change.exp(), [0.0, 1.0].map(|time| mean.at(time)));
    let steady = levels.typical * (last - left * first) / (1.0 - left);
    // It must leave light in the dimmest pixel, and in the dimmest frame.
    let most = (levels.dimmest).min(levels.typical * first.min(last) / 2.0);
    Some(steady.min(most).max(0.0))
}
