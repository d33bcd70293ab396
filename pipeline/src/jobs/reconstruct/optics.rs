//! What a wedge, a coarse scan or a spectral response asks of the methods on the grid.

use super::Options;
use crate::dataset::Metadata;
use crate::error::ensure;
use crate::{Error, Result};
use fti_operators::acquisition::{Band, OpdGrid};
use fti_operators::internal::optics::SpectralMap;
use std::ops::RangeInclusive;

/// The options, less a step and a grid that an import with optics has already used. Undersampling
/// has divided that step by a power of two. Any other would misplace the wavelengths.
pub(super) fn agreed(given: &Options, stored: &Metadata) -> Result<Options> {
    let mut given = given.clone();
    if let Some(own) = stored.opd_step_nm.filter(|_| !stored.optics.is_ideal()) {
        let step = given.opd_step_nm.take().unwrap_or(own);
        let halvings = (step / own).log2();
        ensure!(
            halvings > -0.5 && (halvings - halvings.round()).abs() < 1e-6,
            "--opd-step-nm {step} is not the {own} nm for which the import placed its wavelengths; leave it out, or import again with it"
        );
        given.opd_samples.take_if(|_| halvings > 0.5);
    }
    Ok(given)
}

/// The bins of the samples' own spectrum that may hold light, if not all may.
pub(super) fn solved_bins(
    stored: &Metadata,
    band: Option<Band>,
    grid: OpdGrid,
    opd_step_nm: Option<f64>,
) -> Result<Option<RangeInclusive<usize>>> {
    let optics = &stored.optics;
    if band.is_none() && optics.range_nm.is_none() {
        return Ok(None);
    }
    let step = known(opd_step_nm)?;
    let bins = optics.bins(cube_bins(band, grid, step)?, grid, step);
    Ok(bins.map(|bins| optics.sampled_bins(bins, grid, step)))
}

/// The map from that spectrum to the cube's, if they differ.
pub(super) fn map(
    stored: &Metadata,
    band: Option<Band>,
    grid: OpdGrid,
    opd_step_nm: Option<f64>,
) -> Result<Option<SpectralMap>> {
    if stored.optics.is_ideal() {
        return Ok(None);
    }
    let step = known(opd_step_nm)?;
    Ok(Some(stored.optics.map(
        cube_bins(band, grid, step)?,
        grid,
        step,
    )))
}

fn known(opd_step_nm: Option<f64>) -> Result<f64> {
    let text = "--band-nm needs the OPD step; give it with --opd-step-nm";
    opd_step_nm.ok_or_else(|| Error::Input(text.into()))
}

fn cube_bins(
    band: Option<Band>,
    grid: OpdGrid,
    step: f64,
) -> Result<Option<RangeInclusive<usize>>> {
    let bins = |band: Band| {
        band.bins(grid, step)
            .map_err(|error| match band.high_nm() < 2.0 * step {
                true => Error::Input(format!(
                    "{error}; if it was undersampled on purpose, give --band-nm to `fti import`"
                )),
                false => error.into(),
            })
    };
    band.map(bins).transpose()
}
