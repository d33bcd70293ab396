//! What a solve returns.

use crate::named_enum;
use serde::{Deserialize, Serialize};

named_enum! {
    /// How a solve ended.
    pub enum Status {
        /// Feasible, with a duality gap within the tolerance.
        Solved = "solved",
        /// The samples contradict each other by more than the noise allows. Solved to the
        /// tolerance with a budget widened by that contradiction.
        Widened = "widened",
        /// The iteration limit came first. The gap and the residual say how far it got.
        Unconverged = "unconverged",
        /// No spectrum of plausible size in the domain and band fits the samples within the noise.
        /// The residual says how far the stored one is from them.
        Infeasible = "infeasible",
        /// A sweep stopped the solve at a feasible point whose objective rules the truth out.
        BelowFloor = "below-floor",
        /// Computed by a method that has no certificate, and consistent with the samples.
        Estimated = "estimated",
        /// A learned model leaves more of this pixel's samples unexplained than the noise does.
        Misfit = "misfit",
        /// A learned model failed here, so the `l1` solution was used or blended in.
        Fallback = "fallback",
    }
}

/// The evidence for one solve.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Certificate {
    /// How it ended.
    pub status: Status,
    /// The minimised norm at the solution.
    pub objective: f64,
    /// `(objective - bound) / objective`, with `bound` a proven lower bound of the optimum.
    pub gap: f64,
    /// `‖D(y - Au)‖ / √M`, which is at most `epsilon` if the solution is feasible.
    pub residual: f64,
    /// The `ε` of this problem, after any widening.
    pub epsilon: f64,
    /// How many iterations it took.
    pub iterations: u32,
}

impl Certificate {
    /// A certificate with the given status whose numbers are all zero.
    pub fn new(status: Status) -> Self {
        Self {
            status,
            objective: 0.0,
            gap: 0.0,
            residual: 0.0,
            epsilon: 0.0,
            iterations: 0,
        }
    }
}

/// The recovered spectrum of one pixel.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The pixel's row.
    pub row: u32,
    /// The pixel's column.
    pub col: u32,
    /// The real part as solved: `N` entries in DFT order.
    pub real: Vec<f32>,
    /// The imaginary part, or empty in the real domains.
    pub imag: Vec<f32>,
    /// The evidence. The pixels of a joint solve share theirs.
    pub certificate: Certificate,
}

impl Solution {
    /// The even solution whose one-sided half, `N/2 + 1` entries, is given.
    pub fn even(row: u32, col: u32, one_sided: &[f32], certificate: Certificate) -> Self {
        let half = one_sided.len().saturating_sub(1);
        let mirrored = one_sided.iter().skip(1).rev();
        Self {
            row,
            col,
            real: one_sided[..half].iter().chain(mirrored).copied().collect(),
            imag: Vec::new(),
            certificate,
        }
    }

    /// The one-sided half of the real, even part.
    pub fn spectrum(&self) -> Vec<f32> {
        let n = self.real.len();
        let mut spectrum = self.real[..=n / 2].to_vec();
        for (x, mirror) in spectrum[1..].iter_mut().zip(self.real.iter().rev()) {
            *x = 0.5 * *x + 0.5 * mirror;
        }
        spectrum
    }
}
