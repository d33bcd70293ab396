//! The samples of one pixel.

use super::OpdGrid;
use crate::error::ensure;
use crate::search::first_rare;
use crate::{Error, Result};

/// What was measured at one pixel. Indices may repeat, be unsorted or be absent.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Interferogram {
    /// The pixel's row, from 0.
    pub row: u32,
    /// The pixel's column, from 0.
    pub col: u32,
    /// Signed steps from the OPD origin.
    pub opd_index: Vec<i32>,
    /// One value per index.
    pub samples: Vec<f64>,
    /// The samples' imaginary parts. Empty, except for synthetic spectra that are not even.
    pub imaginary: Vec<f64>,
    /// The instrument's phase `φ[v]` in radians at the bins `0..=N/2`, or empty for none.
    ///
    /// The model becomes `y[k] = N^(-1/2) Σ_v x[v] exp(iφ[v] - 2πikv/N)` with `φ[-v] = -φ[v]`.
    /// An origin that truly lies at `k = d` is `φ[v] = 2πvd/N`. Bins 0 and `N/2` take no phase.
    pub phase: Vec<f32>,
}

impl Interferogram {
    /// The largest magnitude of a sample: spectra are returned in single precision.
    pub const MAX_MAGNITUDE: f64 = 1e30;

    /// Real samples with no instrument phase.
    pub fn new(row: u32, col: u32, opd_index: Vec<i32>, samples: Vec<f64>) -> Self {
        Self {
            row,
            col,
            opd_index,
            samples,
            ..Self::default()
        }
    }

    /// Checks the lengths, that every index is on the grid, and that every value is finite.
    pub fn validate(&self, grid: OpdGrid) -> Result<()> {
        let Self { row, col, .. } = self;
        let (indices, samples) = (self.opd_index.len(), self.samples.len());
        ensure!(
            indices == samples && [0, samples].contains(&self.imaginary.len()),
            "pixel ({row}, {col}) has {samples} samples but {indices} OPD indices"
        );
        let (low, high) = grid.indices().into_inner();
        if let Some(k) = first_rare(&self.opd_index, |k| (k < low) | (k > high)) {
            return Err(Error::Invalid(format!(
                "pixel ({row}, {col}) has the OPD index {k}, off the grid of {} samples ({low} to {high})",
                grid.samples()
            )));
        }
        let is_wild = |value: f64| value.is_nan() | (value.abs() > Self::MAX_MAGNITUDE);
        let mut parts = [&self.samples, &self.imaginary].into_iter();
        if let Some(value) = parts.find_map(|values| first_rare(values, is_wild)) {
            return Err(Error::Invalid(format!(
                "pixel ({row}, {col}) has the sample {value:e}, past the limit of {:e}",
                Self::MAX_MAGNITUDE
            )));
        }
        ensure!(
            [0, grid.bins()].contains(&self.phase.len())
                && first_rare(&self.phase, |angle| !angle.is_finite()).is_none(),
            "pixel ({row}, {col}) needs a finite phase for each of {} bins",
            grid.bins()
        );
        Ok(())
    }
}
