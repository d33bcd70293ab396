//! How close a reconstruction is to the truth.

use crate::solver::Solution;

/// `‖x‖²` of the two-sided even spectrum whose one-sided half is given.
pub fn even_energy(one_sided: &[f64]) -> f64 {
    let last = one_sided.len().saturating_sub(1);
    let copies = |bin: usize| if bin == 0 || bin == last { 1.0 } else { 2.0 };
    (one_sided.iter().enumerate())
        .map(|(bin, x)| copies(bin) * x * x)
        .sum()
}

/// The squared error and the true energy, summed over pixels of the two-sided volume.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Score {
    error: f64,
    energy: f64,
}

impl Score {
    /// Adds one pixel as the solver returned it. The truth is one-sided, or has all `N` entries.
    pub fn add(&mut self, truth: &[f64], solution: &Solution) {
        let n = solution.real.len();
        for (v, &found) in solution.real.iter().enumerate() {
            let x = truth[if truth.len() == n { v } else { v.min(n - v) }];
            self.error += (x - f64::from(found)).powi(2);
            self.energy += x * x;
        }
        self.error += solution
            .imag
            .iter()
            .map(|&x| f64::from(x).powi(2))
            .sum::<f64>();
    }

    /// Adds one pixel of a stored cube: both spectra are one-sided.
    pub fn add_one_sided(&mut self, truth: &[f64], spectrum: &[f32]) {
        let difference: Vec<f64> = (truth.iter().zip(spectrum))
            .map(|(x, &found)| x - f64::from(found))
            .collect();
        self.error += even_energy(&difference);
        self.energy += even_energy(truth);
    }

    /// `‖x - x̂‖² / ‖x‖²`.
    pub fn relative_error(self) -> f64 {
        self.error / self.energy
    }

    /// The reconstruction signal-to-noise ratio, `-10 log10` of the relative error.
    pub fn rsnr_db(self) -> f64 {
        -10.0 * self.relative_error().log10()
    }
}
