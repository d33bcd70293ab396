//! `--dye-library`: the dyes from which components get their names.

use super::dyes::{Columns, within};
use crate::error::ensure;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::Dyes;
use std::ops::RangeInclusive;

/// The public collections have about a thousand.
const MAX_DYES: usize = 4096;
/// A dye with less of its energy in the band shows only a tail there, and tails look alike.
const LEAST_SEEN: f64 = 0.1;

/// Each entry is one dye.
pub(super) struct Library(Vec<Dyes>);

impl Library {
    /// The key of its checksum among the settings.
    pub(super) const CHECKSUM: &str = "dye_library_checksum";

    pub(super) fn read(location: &Location) -> Result<Self> {
        let Columns {
            names,
            nm,
            emission,
        } = Columns::read(location)?;
        ensure!(
            (1..=MAX_DYES).contains(&names.len()),
            "{location}: has {} dyes; give 1 to {MAX_DYES}, one column each after the wavelengths",
            names.len()
        );
        let dye = |(at, (name, own)): (usize, (&String, Vec<f64>))| {
            ensure!(!names[..at].contains(name), "two dyes are named {name:?}");
            Ok(Dyes::new(vec![name.clone()], nm.clone(), vec![own])?)
        };
        let dyes: Result<_> = names.iter().zip(emission).enumerate().map(dye).collect();
        dyes.map(Self).map_err(|error: Error| error.at(location))
    }

    pub(super) fn checksum(&self) -> String {
        document::digest(&self.0)
    }

    /// Fails if no dye has light on the grid, as when the first column is not in nanometres.
    pub(super) fn check(&self, grid: OpdGrid, opd_step_nm: f64) -> Result<()> {
        let each = self
            .0
            .iter()
            .map(|dye| dye.spectra(grid, opd_step_nm).map(drop));
        Ok(each.reduce(|a, b| a.or(b)).unwrap_or(Ok(()))?)
    }

    /// The names and the spectra of the dyes that emit in these bins.
    pub(super) fn within(
        &self,
        grid: OpdGrid,
        opd_step_nm: f64,
        bins: &RangeInclusive<usize>,
    ) -> Vec<(String, Vec<f64>)> {
        let energy = |spectrum: &[f64]| spectrum.iter().map(|x| x * x).sum::<f64>();
        let seen = |dye: &Dyes| {
            let whole = dye.spectra(grid, opd_step_nm).ok()?.pop()?;
            let seen = within(&whole, bins);
            (energy(&seen) > LEAST_SEEN * energy(&whole)).then(|| (dye.names()[0].clone(), seen))
        };
        self.0.iter().filter_map(seen).collect()
    }
}
