//! Bounds on the weighted noise `‖Dn‖/√M`, which is what `ε` must cover.

use super::Sampling;
use crate::Result;
use crate::acquisition::{Density, OpdGrid};
use crate::solver::{Noise, Settings, Solver, Weights};

/// The least `ρ` of the paper's Theorem 1: `sup over q ≥ 1 of (E p^-q)^(1/q) / (qN)`.
pub fn rho(grid: OpdGrid, density: Density) -> f64 {
    /// The supremum is taken over orders this far apart, relatively.
    const STEP: f64 = 1.002;
    let (chances, ceiling) = (density.probabilities(grid), rho_bound(grid, density));
    let rarest = (ceiling * grid.samples() as f64).recip();
    let (mut best, mut order) = (0.0f64, 1.0);
    // No moment exceeds the largest value, so orders beyond `ceiling / best` cannot win. For steep
    // densities the rarest index dominates long before that, and the moment over q has peaked.
    while order * best < ceiling && order < 4.0 - 2.0 * rarest.ln() {
        let moment: f64 = chances.iter().map(|p| p * (rarest / p).powf(order)).sum();
        best = best.max(ceiling * moment.powf(order.recip()) / order);
        order *= STEP;
    }
    best
}

/// The paper's simple bound on [`rho`]: the largest `1/(N·p)`.
pub fn rho_bound(grid: OpdGrid, density: Density) -> f64 {
    let rarest = density.probabilities(grid).into_iter().fold(1.0, f64::min);
    (grid.samples() as f64 * rarest).recip()
}

impl Sampling {
    /// The paper's Theorem 1: a bound on `‖Dn‖/√M` for a fixed vector of `M` noise values, which
    /// fails for at most a share `exp(-s/2)` of the patterns.
    pub fn fixed_noise_bound(&self, noise: &[f64], s: f64) -> f64 {
        let squares = || noise.iter().map(|value| value * value);
        let mean = squares().sum::<f64>() / self.draws() as f64;
        (self.positions() * (mean + self.weight_spread(s) * squares().fold(0.0, f64::max))).sqrt()
    }

    /// The paper's Corollary 1: a bound on `‖Dn‖/√M` for Gaussian noise. It fails with probability
    /// at most `3 exp(-s/2)`, or `exp(-s/2)` for the uniform density.
    ///
    /// Its χ² term is `√(2s/M)`, as Laurent and Massart prove it. The paper prints `√(s/(2M))`,
    /// which covers about 90 % where it promises 95 %.
    pub fn gaussian_noise_bound(&self, noise_sigma: f64, s: f64) -> f64 {
        let draws = self.draws() as f64;
        let mut variance = 1.0 + (2.0 * s / draws).sqrt() + s / draws;
        if self.density != Density::Power(0.0) {
            variance += (2.0 * draws.ln() + s) * self.weight_spread(s);
        }
        noise_sigma * (self.positions() * variance).sqrt()
    }

    /// The 95th percentile of `‖Dn‖/√M` over noise and draws, which the solver takes for `ε`.
    pub fn noise_percentile(&self, noise_sigma: f64, weights: Weights) -> Result<f64> {
        let mut settings = Settings::new(self.grid, Noise::Sigma(noise_sigma));
        (settings.density, settings.weights) = (self.density, weights);
        Ok(Solver::new(settings)?.epsilon(self.draws(), self.coupled_pixels()))
    }

    /// `4e · max(s/M, √(s/M)) · ρ`.
    fn weight_spread(&self, s: f64) -> f64 {
        let share = s / self.draws() as f64;
        4.0 * std::f64::consts::E * share.max(share.sqrt()) * rho(self.grid, self.density)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::acquisition::Scheme;
    use crate::random;
    use rand::RngExt;
    use rand_distr::StandardNormal;

    const REPLICATES: u64 = 2000;

    fn gaussian(sampling: &Sampling, seed: u64) -> Vec<f64> {
        let mut random = random::stream(seed, "test noise", 0);
        (0..sampling.draws())
            .map(|_| random.sample(StandardNormal))
            .collect()
    }

    /// `‖Dn‖/√M` from its definition, for many patterns.
    fn simulate(sampling: &Sampling, noise: impl Fn(u64) -> Vec<f64>) -> Vec<f64> {
        let (chances, pixels) = (
            sampling.density.probabilities(sampling.grid),
            sampling.coupled_pixels(),
        );
        let weighted = |seed| {
            let pattern = sampling.pattern(seed);
            let indices = (0..pixels).flat_map(|pixel| pattern.indices(pixel).to_vec());
            let terms = indices
                .zip(noise(seed))
                .map(|(k, n)| n * n * pixels as f64 / chances[sampling.grid.slot(k)]);
            (terms.sum::<f64>() / sampling.draws() as f64).sqrt()
        };
        (0..REPLICATES).map(weighted).collect()
    }

    fn coverage(values: &[f64], bound: f64) -> f64 {
        values.iter().filter(|&&value| value <= bound).count() as f64 / values.len() as f64
    }

    #[test]
    fn rho_lies_between_one_and_its_bounds() {
        let grid = OpdGrid::new(512).unwrap();
        assert!((rho(grid, Density::Power(0.0)) - 1.0).abs() < 1e-12);
        assert!((rho_bound(grid, Density::Power(1.0)) - 13.2448 / 2.0).abs() < 1e-4);
        assert!(rho_bound(grid, Density::Power(1.0)) <= 2.0 + 256f64.ln());
        for density in [
            Density::Power(1.0),
            Density::Power(2.0),
            Density::Power(8.0),
            Density::Optimal,
        ] {
            let chances = density.probabilities(grid);
            let at = |q: f64| {
                chances
                    .iter()
                    .map(|p| p * (512.0 * p).powf(-q))
                    .sum::<f64>()
                    .powf(1.0 / q)
                    / q
            };
            let found = rho(grid, density);
            assert!(
                (10..150).all(|tenths| at(f64::from(tenths) / 10.0) <= found * 1.0001),
                "{density}"
            );
            assert!(found <= rho_bound(grid, density), "{density}");
        }
    }

    #[test]
    fn the_bounds_cover_what_they_promise_and_the_percentile_is_tight() {
        for sampling in [
            Sampling::of(Scheme::Ci, 512, 1, 0.2),
            Sampling::of(Scheme::Si, 64, 16, 0.3),
        ] {
            let values = simulate(&sampling, |seed| gaussian(&sampling, seed));
            let percentile = sampling.noise_percentile(1.0, Weights::Density).unwrap();
            assert!((coverage(&values, percentile) - 0.95).abs() < 0.02);
            let bound = sampling.gaussian_noise_bound(1.0, 8.2);
            assert!(coverage(&values, bound) >= 0.95);
            assert!(
                (2.0..10.0).contains(&(bound / percentile)),
                "{bound} and {percentile}"
            );

            let fixed = gaussian(&sampling, 0);
            let values = simulate(&sampling, |_| fixed.clone());
            assert!(coverage(&values, sampling.fixed_noise_bound(&fixed, 6.0)) >= 0.95);
            // With s = 0 only the mean is left, which about half of the patterns exceed.
            assert!(coverage(&values, sampling.fixed_noise_bound(&fixed, 0.0)) < 0.8);
        }
    }

    #[test]
    fn the_printed_chi_squared_term_covers_too_little() {
        let sampling = Sampling::new(
            Scheme::Ci,
            OpdGrid::new(1024).unwrap(),
            Density::Power(0.0),
            1,
            1.0,
        )
        .unwrap();
        let values = simulate(&sampling, |seed| gaussian(&sampling, seed));
        let printed = (1024.0 * (1.0 + (3.0f64 / 1024.0).sqrt() + 6.0 / 1024.0)).sqrt();
        assert!((0.88..0.93).contains(&coverage(&values, printed)));
        assert!((0.95..1.0).contains(&coverage(&values, sampling.gaussian_noise_bound(1.0, 6.0))));
    }
}
