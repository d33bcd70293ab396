//! What the trials of one point show.
//!
//! Sums are taken over the sorted trials, so no bit depends on the order in which they were made.

use super::record::{Outcome, Record};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

/// The 97.5th percentile of the normal law.
const NORMAL_QUANTILE: f64 = 1.959_963_984_540_054;

/// What the trials of one point show. Intervals have 95 % confidence. Values that need more
/// trials than gave a result are `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The trials that gave a result.
    pub trials: u64,
    /// `-10 log10` of the mean of `‖x - x̂‖²/‖x‖²`.
    pub rsnr_db: Option<f64>,
    /// The lower end of its interval: Student's, carried through the logarithm to first order.
    pub rsnr_db_low: Option<f64>,
    /// The upper end.
    pub rsnr_db_high: Option<f64>,
    /// The share of exact recoveries.
    pub success_rate: Option<f64>,
    /// The lower end of Wilson's interval.
    pub success_rate_low: Option<f64>,
    /// The upper end.
    pub success_rate_high: Option<f64>,
    /// The exact recoveries.
    pub successes: u64,
    /// The trials that reached the iteration limit first. They count as no success.
    pub undecided: u64,
    /// The trials that gave no result. They count nowhere else.
    pub failed: u64,
    /// The 5th percentile of the single trials' ratios.
    pub rsnr_p05_db: Option<f64>,
    /// Their 25th.
    pub rsnr_p25_db: Option<f64>,
    /// Their median.
    pub rsnr_median_db: Option<f64>,
    /// Their 75th percentile.
    pub rsnr_p75_db: Option<f64>,
    /// Their 95th.
    pub rsnr_p95_db: Option<f64>,
    /// The mean share of a full scan's samples that were taken at least once.
    pub effective_ratio: Option<f64>,
    /// The mean measurement-to-noise ratio, if there is noise.
    pub mnr_db: Option<f64>,
    /// The mean over the trials of their slowest problem's iterations.
    pub mean_iterations: Option<f64>,
    /// For raw frames of known dyes: `-10 log10` of the mean relative error of a dye's map.
    pub maps_rsnr_db: Option<f64>,
    /// The lower end of its interval.
    pub maps_rsnr_db_low: Option<f64>,
    /// The upper end.
    pub maps_rsnr_db_high: Option<f64>,
}

/// A trial as differential data, with floats as their bits. The error is positive, so its bits
/// sort as it does.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Sample {
    error: u64,
    outcome: Outcome,
    effective_ratio: u64,
    mnr_db: Option<u64>,
    iterations: u32,
    maps_error: Option<u64>,
}

impl Sample {
    pub(super) fn new(record: &Record) -> Self {
        Self {
            error: record.relative_error.to_bits(),
            outcome: record.outcome,
            effective_ratio: record.effective_ratio.to_bits(),
            mnr_db: record.mnr_db.map(f64::to_bits),
            iterations: record.iterations,
            maps_error: record.maps_error.map(f64::to_bits),
        }
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn decibels(error: f64) -> f64 {
    -10.0 * error.log10()
}

/// Linear between the two nearest of some rising values.
fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let place = share * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    Some(below + (above - below) * place.fract())
}

/// Half the width of the RSNR's interval. Unlike the interval of the mean error, it cannot reach
/// below zero error.
fn rsnr_margin_db(errors: &[f64], mean: f64) -> Option<f64> {
    let count = errors.len() as f64;
    let quantile = StudentsT::new(0.0, 1.0, count - 1.0)
        .ok()?
        .inverse_cdf(0.975);
    let variance = errors
        .iter()
        .map(|error| (error / mean - 1.0).powi(2))
        .sum::<f64>()
        / (count - 1.0);
    Some(10.0 / std::f64::consts::LN_10 * quantile * (variance / count).sqrt())
}

/// The mean error in decibels, and the ends of its interval.
fn level(errors: &[f64]) -> [Option<f64>; 3] {
    let error = mean(errors.iter().copied());
    let level = error.map(decibels);
    let margin = level.zip(error.and_then(|mean| rsnr_margin_db(errors, mean)));
    let end = |sign: f64| margin.map(|(level, margin)| level + sign * margin);
    [level, end(-1.0), end(1.0)]
}

fn wilson(rate: f64, count: f64) -> [f64; 2] {
    let pull = NORMAL_QUANTILE.powi(2) / count;
    let reach = (pull * rate * (1.0 - rate) + pull * pull / 4.0).sqrt();
    let end = |reach: f64| (rate + pull / 2.0 + reach) / (1.0 + pull);
    [end(-reach).clamp(0.0, rate), end(reach).clamp(rate, 1.0)]
}

impl Statistics {
    pub(super) fn of_records<'a>(records: impl Iterator<Item = &'a Record>) -> Self {
        let mut samples: Vec<Sample> = records.map(Sample::new).collect();
        samples.sort();
        Self::of(samples.iter().collect())
    }

    /// From samples by rising error.
    pub(super) fn of(mut samples: Vec<&Sample>) -> Self {
        let count = |outcome| {
            samples
                .iter()
                .filter(|sample| sample.outcome == outcome)
                .count() as u64
        };
        let [successes, undecided, failed] =
            [Outcome::Exact, Outcome::Undecided, Outcome::Failed].map(count);
        samples.retain(|sample| sample.outcome != Outcome::Failed);
        let errors: Vec<f64> = samples
            .iter()
            .map(|sample| f64::from_bits(sample.error))
            .collect();
        let levels: Vec<f64> = errors.iter().rev().map(|&error| decibels(error)).collect();
        let ([rsnr_db, rsnr_db_low, rsnr_db_high], trials) = (level(&errors), samples.len() as u64);
        let maps_errors = samples
            .iter()
            .filter_map(|sample| sample.maps_error.map(f64::from_bits));
        let [maps_rsnr_db, maps_rsnr_db_low, maps_rsnr_db_high] =
            level(&Vec::from_iter(maps_errors));
        let success_rate = (trials > 0).then(|| successes as f64 / trials as f64);
        let interval = success_rate.map(|rate| wilson(rate, trials as f64));
        Self {
            trials,
            rsnr_db,
            rsnr_db_low,
            rsnr_db_high,
            maps_rsnr_db,
            maps_rsnr_db_low,
            maps_rsnr_db_high,
            success_rate,
            success_rate_low: interval.map(|[low, _]| low),
            success_rate_high: interval.map(|[_, high]| high),
            successes,
            undecided,
            failed,
            rsnr_p05_db: quantile(&levels, 0.05),
            rsnr_p25_db: quantile(&levels, 0.25),
            rsnr_median_db: quantile(&levels, 0.5),
            rsnr_p75_db: quantile(&levels, 0.75),
            rsnr_p95_db: quantile(&levels, 0.95),
            effective_ratio: mean(
                samples
                    .iter()
                    .map(|sample| f64::from_bits(sample.effective_ratio)),
            ),
            mnr_db: mean(
                samples
                    .iter()
                    .filter_map(|sample| sample.mnr_db.map(f64::from_bits)),
            ),
            mean_iterations: mean(samples.iter().map(|sample| sample.iterations.into())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    fn record(outcome: Outcome, relative_error: f64) -> Record {
        Record {
            outcome,
            relative_error,
            ..Record::default()
        }
    }

    #[test]
    fn the_mean_is_taken_inside_the_logarithm_and_failures_stand_apart() {
        let results = [
            (Outcome::Exact, 1e-12),
            (Outcome::Inexact, 0.1),
            (Outcome::Undecided, 0.01),
            (Outcome::Inexact, 0.01),
            (Outcome::Failed, 0.0),
        ];
        let found = Statistics::of_records(
            results
                .map(|(outcome, error)| record(outcome, error))
                .iter(),
        );
        assert_eq!(
            [found.trials, found.successes, found.undecided, found.failed],
            [4, 1, 1, 1]
        );
        // Student's 97.5th percentile for 3 degrees is 3.18245, and the standard error is 0.78174 of the mean.
        let pairs = [
            (found.rsnr_db, 15.2288),
            (found.rsnr_db_high, 15.2288 + 4.342_945 * 3.18245 * 0.78174),
            (found.rsnr_p25_db, 17.5),
            (found.rsnr_median_db, 20.0),
            (found.success_rate_low, 0.0456),
            (found.success_rate_high, 0.6994),
        ];
        for (value, expected) in pairs {
            assert!(
                (value.unwrap() - expected).abs() < 2e-4,
                "{value:?} is not {expected}"
            );
        }
        assert_eq!(
            Statistics::of_records([record(Outcome::Inexact, 0.1)].iter()).rsnr_db_low,
            None
        );
    }

    #[test]
    fn the_interval_covers_the_true_ratio() {
        let mut random = fti_operators::internal::random_stream(1, "coverage", 0);
        let covers = |_: &u32| {
            let errors: Vec<f64> = (0..10).map(|_| random.random_range(0.005..0.015)).collect();
            let error = mean(errors.iter().copied()).unwrap();
            (decibels(error) - 20.0).abs() <= rsnr_margin_db(&errors, error).unwrap()
        };
        assert!((930..=970).contains(&(0..1000).filter(covers).count()));
    }
}
