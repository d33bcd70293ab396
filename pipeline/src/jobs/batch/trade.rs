//! What the trials of the exposure experiment add up to.

use super::Trial;
use serde::{Deserialize, Serialize};

/// The least-squares line `σ = slope_per_ma · current + intercept`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NoiseFit {
    /// The rise of σ with each mA.
    pub slope_per_ma: f64,
    /// σ with the lamp off.
    pub intercept: f64,
}

/// The best use of one budget. Qualities are means over the draws, taken inside the logarithm.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trade {
    /// The budget.
    pub reference_ma: f64,
    /// The current that gave the highest quality.
    pub current_ma: f64,
    /// The share of the positions that it lit.
    pub effective_ratio: f64,
    /// That quality.
    pub rsnr_db: f64,
    /// The lowest current that was tried under this budget.
    pub lowest_ma: f64,
    /// How much better the best is than that.
    pub gain_db: f64,
}

impl NoiseFit {
    /// From pairs of a current and σ.
    pub(super) fn through(points: &[(f64, f64)]) -> Option<Self> {
        let mean = |of: &dyn Fn(&(f64, f64)) -> f64| {
            points.iter().map(of).sum::<f64>() / points.len() as f64
        };
        let (current, sigma) = (mean(&|point| point.0), mean(&|point| point.1));
        let slope_per_ma = mean(&|point| (point.0 - current) * point.1)
            / mean(&|point| (point.0 - current).powi(2));
        let has_two = points.iter().any(|point| point.0 != points[0].0);
        has_two.then_some(Self {
            slope_per_ma,
            intercept: sigma - slope_per_ma * current,
        })
    }
}

impl Trade {
    pub(super) fn best<'a>(
        reference_ma: f64,
        trials: impl Iterator<Item = &'a Trial>,
    ) -> Option<Self> {
        let mut trials: Vec<&Trial> = trials
            .filter(|trial| trial.reference_ma == reference_ma)
            .collect();
        trials.sort_by(|a, b| a.current_ma.total_cmp(&b.current_ma));
        let pool = |draws: &[&Trial]| {
            let mean = |of: fn(&Trial) -> f64| {
                draws.iter().map(|trial| of(trial)).sum::<f64>() / draws.len() as f64
            };
            let rsnr_db = -10.0 * mean(|trial| 10f64.powf(-trial.rsnr_db / 10.0)).log10();
            Trial {
                effective_ratio: mean(|trial| trial.effective_ratio),
                rsnr_db,
                ..*draws[0]
            }
        };
        let points: Vec<Trial> = trials
            .chunk_by(|a, b| a.current_ma == b.current_ma)
            .map(pool)
            .collect();
        let &Trial {
            current_ma,
            effective_ratio,
            rsnr_db,
            ..
        } = points
            .iter()
            .max_by(|a, b| a.rsnr_db.total_cmp(&b.rsnr_db))?;
        let (lowest_ma, gain_db) = (points[0].current_ma, rsnr_db - points[0].rsnr_db);
        Some(Self {
            reference_ma,
            current_ma,
            effective_ratio,
            rsnr_db,
            lowest_ma,
            gain_db,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_poor_draw_outweighs_one_lucky_one() {
        let trial = |(current_ma, rsnr_db)| Trial {
            reference_ma: 1.0,
            draw: 1,
            current_ma,
            effective_ratio: 0.1,
            rsnr_db,
        };
        let trials = [(3.0, 40.0), (3.0, 5.0), (2.0, 12.0), (1.0, 9.0)].map(trial);
        let trade = Trade::best(1.0, trials.iter()).unwrap();
        assert!(trade.current_ma == 2.0 && (trade.gain_db - 3.0).abs() < 1e-9);
        let fit = NoiseFit::through(&[(1.0, 3.0), (3.0, 4.0)]).unwrap();
        assert_eq!((fit.slope_per_ma, fit.intercept), (0.5, 2.5));
    }
}
