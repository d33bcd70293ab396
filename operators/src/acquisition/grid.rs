//! The axis of optical path differences (OPD), and the spectral axis that it implies.

use crate::error::ensure;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// `N` mirror positions, `N` a power of two, with signed indices `-N/2 < k ≤ N/2`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "usize", into = "usize")]
pub struct OpdGrid(usize);

impl OpdGrid {
    /// The smallest `N`.
    pub const MIN_SAMPLES: usize = 8;
    /// The largest `N`.
    pub const MAX_SAMPLES: usize = 1 << 16;

    /// The smallest grid of at least `samples` positions. The rest is simply never observed.
    pub fn new(samples: usize) -> Result<Self> {
        ensure!(
            (1..=Self::MAX_SAMPLES).contains(&samples),
            "{samples} OPD samples are outside the limits of 1 to {}",
            Self::MAX_SAMPLES
        );
        Ok(Self(samples.next_power_of_two().max(Self::MIN_SAMPLES)))
    }

    /// The smallest grid that holds the indices from `lowest` to `highest`.
    pub fn covering(lowest: i32, highest: i32) -> Result<Self> {
        let half = (1 - i64::from(lowest)).max(highest.into()).max(1);
        Self::new(2 * half as usize)
    }

    /// `N`.
    pub fn samples(self) -> usize {
        self.0
    }

    /// The length of a one-sided spectrum, `N/2 + 1`.
    pub fn bins(self) -> usize {
        self.0 / 2 + 1
    }

    /// All signed indices.
    pub fn indices(self) -> RangeInclusive<i32> {
        let half = (self.0 / 2) as i32;
        1 - half..=half
    }

    /// Where index `k` stands in DFT order: `k mod N`.
    pub fn slot(self, k: i32) -> usize {
        k as usize & (self.0 - 1)
    }

    /// The wavelength of a spectral bin. Bin 0 gives infinity.
    pub fn wavelength_nm(self, bin: f64, opd_step_nm: f64) -> f64 {
        self.0 as f64 * opd_step_nm / bin
    }

    /// The fractional spectral bin of a wavelength.
    pub fn bin(self, wavelength_nm: f64, opd_step_nm: f64) -> f64 {
        self.0 as f64 * opd_step_nm / wavelength_nm
    }
}

impl TryFrom<usize> for OpdGrid {
    type Error = Error;

    fn try_from(samples: usize) -> Result<Self> {
        Self::new(samples)
    }
}

impl From<OpdGrid> for usize {
    fn from(grid: OpdGrid) -> usize {
        grid.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_is_open_below_and_closed_above() {
        assert_eq!(OpdGrid::covering(-255, 256).unwrap().samples(), 512);
        assert_eq!(OpdGrid::covering(-256, 0).unwrap().samples(), 1024);
        assert_eq!(OpdGrid::new(311).unwrap().indices(), -255..=256);
        assert!(OpdGrid::covering(i32::MIN, i32::MAX).is_err());
    }
}
