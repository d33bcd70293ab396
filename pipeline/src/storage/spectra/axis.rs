//! What the entries of a stored spectrum stand for.

use fti_operators::acquisition::OpdGrid;
use serde::{Deserialize, Serialize};

/// Entry `v` of a spectrum is the wavenumber `v / (N · opd_step)`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpectralAxis {
    /// `N`.
    pub opd_samples: usize,
    /// The length of a spectrum, `N/2 + 1`.
    pub bins: usize,
    /// The OPD step, if it is known.
    pub opd_step_nm: Option<f64>,
    /// The wavenumber of each entry in cm⁻¹, if the step is known.
    pub wavenumber_per_cm: Option<Vec<f64>>,
}

impl SpectralAxis {
    pub(crate) fn new(grid: OpdGrid, opd_step_nm: Option<f64>) -> Self {
        let wavenumbers = |step| {
            (0..grid.bins())
                .map(|bin| 1e7 / grid.wavelength_nm(bin as f64, step))
                .collect()
        };
        Self {
            opd_samples: grid.samples(),
            bins: grid.bins(),
            opd_step_nm,
            wavenumber_per_cm: opd_step_nm.map(wavenumbers),
        }
    }

    /// The wavelength of an entry, if the step is known. Entry 0 gives infinity.
    pub fn wavelength_nm(&self, bin: usize) -> Option<f64> {
        self.opd_step_nm
            .map(|step| self.opd_samples as f64 * step / bin as f64)
    }
}
