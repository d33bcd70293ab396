//! The error of a reconstruction, as estimated without ground truth:
//!
//! `RSNR = 10 log₁₀(‖x‖² / ‖x - x̂‖²)`,
//!
//! for the true spectra `x` and their estimate `x̂`. The likely value takes `‖x‖²` as `‖x̂‖²` plus
//! the error, and the bound takes it as `‖x̂‖²` alone.

use serde::{Deserialize, Serialize};

/// The ratios of energy to error that are reported, -30 to 130 dB. JSON has no infinity, and single
/// precision ends near the upper one.
const RATIOS: (f64, f64) = (1e-3, 1e13);
/// Keeps an error of zero from being divided by.
const LEAST_ERROR: f64 = 1e-300;
/// An error is known if its range is within this factor of it: 2.6 dB, inside the promised 3.
const KNOWN_WITHIN: f64 = 1.8;

/// How good a reconstruction is, as far as its own measurements can tell.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ErrorEstimate {
    /// The estimated reconstruction signal-to-noise ratio, or `at_least_db` if `is_bound`.
    pub rsnr_db: f64,
    /// What the ratio is unlikely to fall short of.
    pub at_least_db: f64,
    /// Whether the samples cannot fix the ratio to 3 dB, so that it may be much higher.
    pub is_bound: bool,
    /// How many measurements were predicted without being used.
    pub held_out: u64,
}

/// Mean squared errors and energies of a pixel, in any one unit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ErrorRange {
    pub energy: f64,
    pub least: f64,
    pub likely: f64,
    pub most: f64,
    pub held_out: u64,
}

impl ErrorRange {
    /// For a message.
    pub(crate) fn numbers(self) -> [f64; 5] {
        [
            self.energy,
            self.least,
            self.likely,
            self.most,
            self.held_out as f64,
        ]
    }

    pub(crate) fn from_numbers(&[energy, least, likely, most, held_out]: &[f64; 5]) -> Self {
        Self {
            energy,
            least,
            likely,
            most,
            held_out: held_out as u64,
        }
    }

    pub(crate) fn estimate(self) -> ErrorEstimate {
        let db = |energy: f64, error: f64| {
            10.0 * (energy / error.max(LEAST_ERROR))
                .clamp(RATIOS.0, RATIOS.1)
                .log10()
        };
        let is_bound = self.most > KNOWN_WITHIN * self.likely
            || self.least < self.likely / KNOWN_WITHIN
            || self.held_out == 0;
        let at_least_db = db(self.energy, self.most);
        ErrorEstimate {
            rsnr_db: if is_bound {
                at_least_db
            } else {
                db(self.energy + self.likely, self.likely)
            },
            at_least_db,
            is_bound,
            held_out: self.held_out,
        }
    }
}

impl std::fmt::Display for ErrorEstimate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.is_bound {
            write!(f, "at least {:.1} dB (only a bound)", self.at_least_db)
        } else {
            write!(f, "about {:.1} dB", self.rsnr_db)
        }
    }
}
