//! The wavelengths in which a specimen emits.

use super::OpdGrid;
use crate::error::ensure;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// A range of wavelengths, written `LOW:HIGH` in nanometres.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Band {
    low_nm: f64,
    high_nm: f64,
}

impl Band {
    /// The band between two positive wavelengths.
    pub fn new(low_nm: f64, high_nm: f64) -> Result<Self> {
        ensure!(
            low_nm > 0.0 && low_nm < high_nm && high_nm.is_finite(),
            "the band {low_nm}:{high_nm} needs 0 < LOW < HIGH, in nanometres"
        );
        Ok(Self { low_nm, high_nm })
    }

    /// The shortest wavelength.
    pub fn low_nm(self) -> f64 {
        self.low_nm
    }

    /// The longest wavelength.
    pub fn high_nm(self) -> f64 {
        self.high_nm
    }

    /// The one-sided bins whose wavelength lies in the band.
    pub fn bins(self, grid: OpdGrid, opd_step_nm: f64) -> Result<RangeInclusive<usize>> {
        // An edge that falls on a bin keeps it, whichever way the division rounds.
        const SLACK: f64 = 1e-9;
        let first = (grid.bin(self.high_nm, opd_step_nm) - SLACK)
            .ceil()
            .max(1.0) as usize;
        let last = (grid.bin(self.low_nm, opd_step_nm) + SLACK) as usize;
        let last = last.min(grid.bins() - 1);
        ensure!(
            first <= last,
            "the band {self} nm holds no spectral bin: {} samples {opd_step_nm} nm apart cover {} to {} nm",
            grid.samples(),
            2.0 * opd_step_nm,
            grid.wavelength_nm(1.0, opd_step_nm)
        );
        Ok(first..=last)
    }
}

impl std::fmt::Display for Band {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.low_nm, self.high_nm)
    }
}

impl std::str::FromStr for Band {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |part: &str| part.trim().parse().ok();
        let (low, high) = text
            .split_once(':')
            .and_then(|(low, high)| number(low).zip(number(high)))
            .ok_or_else(|| Error::Invalid(format!("{text:?} is not a band such as 380:800")))?;
        Self::new(low, high)
    }
}

impl TryFrom<String> for Band {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Band> for String {
    fn from(band: Band) -> String {
        band.to_string()
    }
}
