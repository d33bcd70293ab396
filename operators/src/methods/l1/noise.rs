//! From the noise of a sample to the residual that a problem allows.

use crate::random;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Binomial, ChiSquared, StandardNormal};
use statrs::distribution::ContinuousCDF;

/// How often the true spectrum should be feasible.
const COVERAGE: f64 = 0.95;
const REPLICATES: usize = 2000;

/// The 95th percentile of `Σ n²` over `draws` standard normal samples.
pub(super) fn uniform_percentile(draws: usize) -> f64 {
    let freedom = draws as f64;
    if draws > 10_000 {
        // Wilson and Hilferty's cube, whose relative error is below 1e-7 here.
        let normal = statrs::distribution::Normal::standard().inverse_cdf(COVERAGE);
        let variance = 2.0 / (9.0 * freedom);
        return freedom * (1.0 - variance + normal * variance.sqrt()).powi(3);
    }
    statrs::distribution::ChiSquared::new(freedom).map_or(0.0, |law| law.inverse_cdf(COVERAGE))
}

/// The 95th percentile of `Σ w[k] n²`, over both the noise and `draws` indices `k` drawn with
/// probability `1/(N·w[k])`. The weights are those of all `N` slots, and the same in every call.
pub(super) fn weighted_percentile(weights: &[f64], draws: usize, walks: &mut Option<Walks>) -> f64 {
    expanded_percentile(weights, draws).unwrap_or_else(|| {
        let walks = walks.get_or_insert_with(|| Walks::new(weights));
        walks.percentile(weights, draws)
    })
}

/// Cornish and Fisher's expansion, if the sum is so near to normal that it beats the simulation.
fn expanded_percentile(weights: &[f64], draws: usize) -> Option<f64> {
    // A term's moments. Those of n² are 1, 3 and 15.
    let mean =
        |power: i32| weights.iter().map(|w| w.powi(power)).sum::<f64>() / weights.len() as f64;
    let (second, third, draws) = (3.0 * mean(1), 15.0 * mean(2), draws as f64);
    let variance = second - 1.0;
    let skewness = (third - 3.0 * second + 2.0) / (variance.powi(3) * draws).sqrt();
    let normal = statrs::distribution::Normal::standard().inverse_cdf(COVERAGE);
    let deviations = normal + skewness * (normal * normal - 1.0) / 6.0;
    (skewness < 0.1).then(|| draws + deviations * (variance * draws).sqrt())
}

/// Simulated sums that grow by one draw at a time, so that one simulation serves all counts.
#[derive(Debug)]
pub(super) struct Walks {
    /// Of `k` and `-k` together, which weigh the same.
    chances: Vec<f64>,
    table: WeightedAliasIndex<f64>,
    random: ChaCha8Rng,
    sums: Vec<f64>,
    /// By number of draws, as far as the sums have come.
    percentiles: Vec<f64>,
}

impl Walks {
    fn new(weights: &[f64]) -> Self {
        let n = weights.len();
        let chances: Vec<f64> = (0..=n / 2)
            .map(|k| if k % (n / 2) == 0 { 1.0 } else { 2.0 } / (n as f64 * weights[k]))
            .collect();
        Self {
            table: WeightedAliasIndex::new(chances.clone()).expect("a density is positive"),
            chances,
            random: random::stream(0, "noise percentile", 0),
            sums: vec![0.0; REPLICATES],
            percentiles: vec![0.0],
        }
    }

    fn percentile(&mut self, weights: &[f64], draws: usize) -> f64 {
        if draws > 4 * weights.len() {
            let mut random = random::stream(0, "noise percentile", 0);
            let replicate = |_| by_class(weights, &self.chances, draws as u64, &mut random);
            return covering(&mut (0..REPLICATES).map(replicate).collect::<Vec<_>>());
        }
        while self.percentiles.len() <= draws {
            for sum in &mut self.sums {
                let noise: f64 = self.random.sample(StandardNormal);
                *sum += weights[self.random.sample(&self.table)] * noise * noise;
            }
            self.percentiles.push(covering(&mut self.sums.clone()));
        }
        self.percentiles[draws]
    }
}

fn covering(sums: &mut [f64]) -> f64 {
    let rank = (COVERAGE * REPLICATES as f64) as usize;
    *sums.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// One replicate in time independent of the draws: a multinomial count and a χ² for each class.
fn by_class(weights: &[f64], chances: &[f64], mut left: u64, random: &mut impl RngExt) -> f64 {
    let (mut sum, mut rest) = (0.0, 1.0f64);
    // From the rarest class, so that the remaining probability never cancels.
    for (&weight, &chance) in weights.iter().zip(chances).rev() {
        let share = Binomial::new(left, (chance / rest).clamp(0.0, 1.0));
        let count = share.map_or(left, |law| random.sample(law));
        sum += ChiSquared::new(count as f64).map_or(0.0, |law| weight * random.sample(law));
        (left, rest) = (left - count, rest - chance);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    fn simulated_percentile(weights: &[f64], draws: usize) -> f64 {
        Walks::new(weights).percentile(weights, draws)
    }

    #[test]
    fn a_count_has_one_percentile_whatever_was_asked_before() {
        let (weights, counts) = ([1.0; 16], [40, 3, 500, 41]);
        let mut walks = Walks::new(&weights);
        assert_eq!(
            counts.map(|draws| walks.percentile(&weights, draws)),
            counts.map(|draws| simulated_percentile(&weights, draws))
        );
    }

    #[test]
    fn the_chi_squared_percentile_matches_its_tables() {
        for (draws, expected) in [(1, 3.841_459), (100, 124.342_113), (20_000, 20_330.104)] {
            assert!(
                (uniform_percentile(draws) / expected - 1.0).abs() < 1e-6,
                "{draws}"
            );
        }
        assert_eq!(uniform_percentile(0), 0.0);
    }

    #[test]
    fn the_expansion_agrees_with_the_simulation_and_knows_its_limits() {
        use crate::acquisition::{Density, OpdGrid};
        let weights = |power| -> Vec<f64> {
            let chances = Density::Power(power).probabilities(OpdGrid::new(64).unwrap());
            chances.iter().map(|p| (64.0 * p).recip()).collect()
        };
        let draws = 100_000;
        let [expanded, simulated] = [
            expanded_percentile(&weights(1.0), draws).unwrap(),
            simulated_percentile(&weights(1.0), draws),
        ]
        .map(|percentile| percentile - draws as f64);
        assert!(
            (expanded / simulated - 1.0).abs() < 0.08,
            "{expanded} {simulated}"
        );
        let exact = uniform_percentile(5000);
        assert!((expanded_percentile(&[1.0; 64], 5000).unwrap() - exact).abs() < 0.1);
        assert_eq!(expanded_percentile(&weights(1.0), 100), None);
        assert_eq!(expanded_percentile(&weights(8.0), draws), None);
    }

    #[test]
    fn both_ways_of_simulating_agree_with_it() {
        for draws in [60, 5000] {
            let ratio = simulated_percentile(&[1.0; 64], draws) / uniform_percentile(draws);
            assert!(
                (ratio - 1.0).abs() < 0.15 / (draws as f64).sqrt(),
                "{draws}: {ratio}"
            );
        }
    }
}
