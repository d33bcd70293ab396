//! A curve without its slow trend.

use super::rig::Frame;
use super::statistics::{quantile, rms};
use nalgebra::{DMatrix, DVector};

/// Reweighted least squares comes near the least absolute deviations in so many rounds.
const ROUNDS: usize = 12;

/// Where the curve has a DC level, its values are shares of that.
pub(super) struct Modulation {
    pub values: Vec<f64>,
    pub has_level: bool,
}

impl Modulation {
    /// The trend is a parabola in the dose, fitted so that the burst does not pull it.
    pub(super) fn of(curve: &[f64], frames: &[Frame]) -> Self {
        let basis = DMatrix::from_fn(curve.len(), 3, |t, k| (frames[t].dose - 0.5).powi(k as i32));
        let mut trend = DVector::repeat(curve.len(), quantile(curve.iter().copied(), 0.5));
        let curve = DVector::from_column_slice(curve);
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
        // Fringes are no deeper than their level, so one below half their rms is none.
        let swing = rms((&curve - &trend).iter().copied());
        let has_level = trend.mean() > 0.5 * swing;
        // A parabola can dip to nothing at the end of a strong bleaching.
        let least = 0.2 * trend.mean();
        let value = |(value, trend): (&f64, &f64)| {
            (value - trend) / if has_level { trend.max(least) } else { 1.0 }
        };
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
