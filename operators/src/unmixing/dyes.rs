//! Known emission spectra.

use crate::acquisition::{Band, OpdGrid};
use crate::error::ensure;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// A dye emits where it has this share of its peak. A convention, which `Dyes::band` documents.
const LEAST_EMISSION: f64 = 1e-3;
/// The factors by which a band's ends are moved out, since a specimen shifts its dyes a little.
const BAND_MARGINS: (f64, f64) = (0.98, 1.02);
/// A bin may lie this many steps of the table beyond its end, which allows for rounding.
const END_TOLERANCE: f64 = 1e-6;

/// Emission spectra on a common axis of wavelengths.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Table")]
pub struct Dyes {
    names: Vec<String>,
    wavelengths_nm: Vec<f64>,
    emission: Vec<Vec<f64>>,
}

#[derive(Deserialize)]
struct Table {
    names: Vec<String>,
    wavelengths_nm: Vec<f64>,
    emission: Vec<Vec<f64>>,
}

impl TryFrom<Table> for Dyes {
    type Error = Error;

    fn try_from(table: Table) -> Result<Self> {
        Self::new(table.names, table.wavelengths_nm, table.emission)
    }
}

impl Dyes {
    /// The most dyes.
    pub const MAX_DYES: usize = 64;

    /// For each name, one value at each wavelength. The wavelengths may be in any order. Each dye
    /// is scaled to a peak of 1, and negative values, which are baseline noise, become zero.
    pub fn new(
        names: Vec<String>,
        wavelengths_nm: Vec<f64>,
        emission: Vec<Vec<f64>>,
    ) -> Result<Self> {
        ensure!(
            (1..=Self::MAX_DYES).contains(&names.len()) && names.len() == emission.len(),
            "{} dyes with {} spectra are given; give 1 to {}, one column each after the wavelengths",
            names.len(),
            emission.len(),
            Self::MAX_DYES
        );
        ensure!(
            wavelengths_nm.len() >= 2,
            "a dye needs at least two wavelengths"
        );
        for nm in &wavelengths_nm {
            ensure!(
                *nm > 0.0 && nm.is_finite(),
                "{nm} is not a wavelength in nanometres"
            );
        }
        let mut order: Vec<usize> = (0..wavelengths_nm.len()).collect();
        order.sort_by(|&a, &b| wavelengths_nm[a].total_cmp(&wavelengths_nm[b]));
        let sorted: Vec<f64> = order.iter().map(|&i| wavelengths_nm[i]).collect();
        for pair in sorted.windows(2) {
            ensure!(
                pair[0] < pair[1],
                "the wavelength {} nm is given twice",
                pair[0]
            );
        }
        let mut scaled = Vec::new();
        for (i, (name, values)) in names.iter().zip(&emission).enumerate() {
            ensure!(!names[..i].contains(name), "two dyes are named {name:?}");
            ensure!(
                values.len() == order.len() && values.iter().all(|value| value.is_finite()),
                "the dye {name:?} needs a finite value at each of {} wavelengths",
                order.len()
            );
            let peak = values.iter().copied().fold(0.0, f64::max);
            ensure!(
                peak > 0.0,
                "the dye {name:?} emits nothing; remove its column"
            );
            scaled.push(order.iter().map(|&i| values[i].max(0.0) / peak).collect());
        }
        Ok(Self {
            names,
            wavelengths_nm: sorted,
            emission: scaled,
        })
    }

    /// Their names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The wavelengths in which any of them emits a thousandth of its peak, with 2 % to spare.
    pub fn band(&self) -> Result<Band> {
        let emits = |i: &usize| self.emission.iter().any(|dye| dye[*i] >= LEAST_EMISSION);
        let mut lit = (0..self.wavelengths_nm.len())
            .filter(emits)
            .map(|i| self.wavelengths_nm[i]);
        let low = lit.next().unwrap_or(0.0);
        // Rounding down must not take a wavelength near 1 nm to zero.
        Band::new(
            (BAND_MARGINS.0 * low).floor().max(0.5 * low),
            (BAND_MARGINS.1 * lit.next_back().unwrap_or(low)).ceil(),
        )
    }

    /// Their one-sided spectra, as read off at each bin's wavelength, and zero beyond the table.
    pub fn spectra(&self, grid: OpdGrid, opd_step_nm: f64) -> Result<Vec<Vec<f64>>> {
        ensure!(
            opd_step_nm > 0.0 && opd_step_nm.is_finite(),
            "the OPD step {opd_step_nm} nm must be positive"
        );
        let axis = &self.wavelengths_nm;
        let sample = |(name, dye): (&String, &Vec<f64>)| {
            let at = |bin: usize| {
                let nm = grid.wavelength_nm(bin as f64, opd_step_nm);
                let above = axis
                    .partition_point(|&known| known < nm)
                    .clamp(1, axis.len() - 1);
                let past = (nm - axis[above - 1]) / (axis[above] - axis[above - 1]);
                let is_inside = (-END_TOLERANCE..=1.0 + END_TOLERANCE).contains(&past);
                if is_inside {
                    dye[above - 1] * (1.0 - past) + dye[above] * past
                } else {
                    0.0
                }
            };
            let spectrum: Vec<f64> = (0..grid.bins()).map(at).collect();
            ensure!(
                spectrum.iter().any(|&value| value > 0.0),
                "the dye {name:?} emits at no spectral bin: {} samples {opd_step_nm} nm apart cover {} to {} nm; check that the first column is in nanometres",
                grid.samples(),
                2.0 * opd_step_nm,
                grid.wavelength_nm(1.0, opd_step_nm)
            );
            Ok(spectrum)
        };
        self.names.iter().zip(&self.emission).map(sample).collect()
    }
}
