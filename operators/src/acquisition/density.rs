//! Probability densities over the OPD indices.

use super::OpdGrid;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::f64::consts::PI;

/// How likely each OPD index is to be drawn. Every density is the same at `k` and `-k`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Density {
    /// `power:α`, proportional to `min(1, |k|^-α)`. `uniform` is `α = 0`.
    Power(f64),
    /// `optimal`, proportional to the squared local coherence of the Fourier and Haar bases.
    Optimal,
}

impl Density {
    /// The largest `α`. Beyond it, hardly any draw leaves `|k| ≤ 1`.
    const MAX_EXPONENT: f64 = 16.0;

    /// The density at index `k`, scaled to 1 at the origin.
    pub fn profile(self, grid: OpdGrid, k: i32) -> f64 {
        if k == 0 {
            return 1.0;
        }
        let distance = f64::from(k).abs();
        match self {
            Self::Power(exponent) => distance.powf(-exponent),
            Self::Optimal => {
                // A wavelet of length L has |Fψ|[k] = 2 sin²(θL/2) / (√(NL) sin θ), θ = πk/N.
                let n = grid.samples() as f64;
                let angle = PI * distance / n;
                let squared = |length: f64| {
                    4.0 * (angle * length / 2.0).sin().powi(4) / (n * length * angle.sin().powi(2))
                };
                (1..=grid.samples().ilog2())
                    .map(|level| squared(f64::from(1u32 << level)))
                    .fold(0.0, f64::max)
            }
        }
    }

    /// The probability of every index, in the order of [`OpdGrid::slot`].
    pub fn probabilities(self, grid: OpdGrid) -> Vec<f64> {
        let mut values = vec![0.0; grid.samples()];
        for k in grid.indices() {
            values[grid.slot(k)] = self.profile(grid, k);
        }
        let total: f64 = values.iter().sum();
        values.iter().map(|value| value / total).collect()
    }

    /// Refuses an exponent that is negative, too large or not a number.
    pub(crate) fn checked(self) -> Result<Self> {
        match self {
            Self::Power(exponent) if !(0.0..=Self::MAX_EXPONENT).contains(&exponent) => {
                Err(Error::Invalid(format!(
                    "the exponent of {self} must lie between 0 and {}",
                    Self::MAX_EXPONENT
                )))
            }
            _ => Ok(self),
        }
    }
}

impl std::fmt::Display for Density {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Power(0.0) => f.pad("uniform"),
            Self::Power(exponent) => f.pad(&format!("power:{exponent}")),
            Self::Optimal => f.pad("optimal"),
        }
    }
}

impl std::str::FromStr for Density {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let exponent = text.strip_prefix("power:").map(|rest| rest.trim().parse());
        match (text, exponent) {
            ("uniform", _) => Ok(Self::Power(0.0)),
            ("optimal", _) => Ok(Self::Optimal),
            (_, Some(Ok(exponent))) => Self::Power(exponent).checked(),
            _ => Err(Error::Invalid(format!(
                "{text:?} is not one of power:1 (or another exponent), uniform, optimal"
            ))),
        }
    }
}

impl TryFrom<String> for Density {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Density> for String {
    fn from(density: Density) -> String {
        density.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn profiles_have_their_known_sums() {
        let grid = OpdGrid::new(512).unwrap();
        for (density, sum) in [(Density::Power(1.0), 13.2448), (Density::Optimal, 6.1511)] {
            let found: f64 = grid.indices().map(|k| density.profile(grid, k)).sum();
            assert!((found - sum).abs() < 1e-4, "{density}: {found}");
        }
    }

    #[test]
    fn names_round_trip_and_nonsense_is_refused() {
        for name in ["uniform", "optimal", "power:1.5"] {
            assert_eq!(name.parse::<Density>().unwrap().to_string(), name);
        }
        for name in ["power:-1", "power:nan", "power", "power:1e9"] {
            assert!(name.parse::<Density>().is_err(), "{name}");
        }
    }
}
