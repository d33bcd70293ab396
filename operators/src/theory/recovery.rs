//! How far the l1 solution can lie from the truth.

use super::Sampling;
use crate::acquisition::Scheme;

/// `σ_K`: the l1 norm of all but the `sparsity` largest coefficients.
pub fn best_term_error(coefficients: &[f64], sparsity: usize) -> f64 {
    let mut moduli: Vec<f64> = coefficients.iter().map(|value| value.abs()).collect();
    moduli.sort_unstable_by(f64::total_cmp);
    moduli[..moduli.len().saturating_sub(sparsity)].iter().sum()
}

impl Sampling {
    /// The paper's bound on `‖x - x̂‖` over the volume, given enough draws for the sparsity `K`.
    ///
    /// `term_errors` holds the [`best_term_error`] of each problem: one for each pixel for CI, and
    /// one in all for SI. `gain` is 1, or that of [constrained exposure](Self::gain), with
    /// `epsilon` as it is before the gain.
    pub fn error_bound(
        &self,
        term_errors: &[f64],
        sparsity: usize,
        epsilon: f64,
        gain: f64,
    ) -> f64 {
        let model = 2.0
            * (term_errors.iter().map(|error| error * error).sum::<f64>() / sparsity as f64).sqrt();
        match self.scheme {
            Scheme::Ci => 2f64.sqrt() * (model + (self.pixels as f64).sqrt() * epsilon / gain),
            Scheme::Si => model + epsilon / gain,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{SparseVolume, Sparsity};
    use super::*;
    use crate::acquisition::{Detector, Shape};
    use crate::metrics::Score;
    use crate::solver::{Domain, Noise, Settings, Solver, Weights};

    #[test]
    fn the_formulas_give_values_worked_out_apart() {
        assert_eq!(best_term_error(&[0.5, -4.0, -1.0, 2.0], 2), 1.5);
        assert_eq!(best_term_error(&[1.0], 2), 0.0);
        let coded = Sampling::of(Scheme::Ci, 64, 2, 0.5).error_bound(&[3.0, 4.0], 8, 6.0, 2.0);
        assert!((coded - 11.0).abs() < 1e-12);
        assert_eq!(
            Sampling::of(Scheme::Si, 64, 2, 0.5).error_bound(&[3.0], 4, 6.0, 2.0),
            6.0
        );
    }

    #[test]
    fn a_noisy_recovery_stays_within_the_bound() {
        let (sampling, sigma) = (Sampling::of(Scheme::Ci, 256, 4, 1.0), 0.002);
        let sparsity = Sparsity::new(sampling.grid, Shape { rows: 2, cols: 2 }, 4, 4).unwrap();
        let mut settings = Settings::new(sampling.grid, Noise::Sigma(sigma));
        (settings.domain, settings.weights) = (Domain::Complex, Weights::Density);
        let solver = Solver::new(settings).unwrap();
        let bound = sampling.error_bound(&[0.0; 4], 4, solver.epsilon(sampling.draws(), 1), 1.0);
        let within = (0..20).filter(|&seed| {
            let volume = SparseVolume::draw(sparsity, None, seed);
            let pixels = volume.measure(
                &sampling.pattern(seed),
                &Detector::new(sampling.grid, sigma, seed),
            );
            let mut score = Score::default();
            for solution in solver.spectral(&pixels.unwrap()).unwrap() {
                score.add(&volume.spectrum(solution.row, solution.col), &solution);
            }
            (score.relative_error() * volume.energy()).sqrt() <= bound
        });
        assert!(within.count() >= 19);
    }
}
