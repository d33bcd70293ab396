//! A birefringent interferometer's fringes per mm of travel, at each wavelength `λ`:
//!
//! `f(λ) = g(λ) / λ`,
//!
//! where `g`, the OPD per unit of travel, follows the birefringence. By Cauchy's formula it is nearly
//! straight in `1/λ²`, so that is how it is interpolated. Beyond the table it is held.

use super::interpolate;
use crate::Result;
use crate::error::ensure;
use serde::{Deserialize, Serialize};

const NM_PER_MM: f64 = 1e6;
/// Rows within this ratio of wavelengths are averaged. A measured table scatters by 0.05 %, which
/// then moves the density of the bins by under 1 %, while `g` bends by under 0.01 % in between.
const AVERAGED_RATIO: f64 = 1.04;
/// The wavelengths of a table, in nm: from the vacuum ultraviolet to the far infrared.
const WAVELENGTHS_NM: std::ops::RangeInclusive<f64> = 100.0..=1e6;
/// `g` of any interferometer, from a thin quartz wedge to a mirror that is passed many times.
const OPD_PER_TRAVEL: std::ops::RangeInclusive<f64> = 1e-5..=100.0;

/// A wavelength table, smoothed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<[f64; 2]>", into = "Vec<[f64; 2]>")]
pub struct Dispersion {
    /// `[nm, fringes per mm]` by rising wavelength.
    rows: Vec<[f64; 2]>,
    /// `[1/λ², g]` of the same, reversed.
    knots: Vec<[f64; 2]>,
}

impl Dispersion {
    /// From measured `[nm, fringes per mm]` in any order.
    pub fn smoothed(mut rows: Vec<[f64; 2]>) -> Result<Self> {
        check_values(&rows)?;
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (shortest, longest) = (rows[0][0], rows[rows.len() - 1][0]);
        let group = |row: &[f64; 2]| (row[0] / shortest).log(AVERAGED_RATIO) as u32;
        let mean = |rows: &[[f64; 2]]| {
            let sum = |part: usize| rows.iter().map(|row| knot(row)[part]).sum::<f64>();
            [0, 1].map(|part| sum(part) / rows.len() as f64)
        };
        let mut knots: Vec<[f64; 2]> = rows
            .chunk_by(|a, b| group(a) == group(b))
            .map(mean)
            .collect();
        if knots.len() < 2 {
            knots = vec![knot(&rows[0]), knot(&rows[rows.len() - 1])];
        }
        // The outer knots move out along their lines, to the table's own ends.
        let last = knots.len() - 1;
        for (end, inner, nm) in [(0, 1, shortest), (last, last - 1, longest)] {
            let ([x0, g0], [x1, g1], x) = (knots[end], knots[inner], nm.powi(-2));
            knots[end] = [x, g0 + (g1 - g0) * (x - x0) / (x1 - x0)];
        }
        let row = |&[x, g]: &[f64; 2]| [x.sqrt().recip(), NM_PER_MM * g * x.sqrt()];
        ensure!(
            longest > shortest,
            "the table needs two different wavelengths or more"
        );
        Self::try_from(knots.iter().map(row).collect::<Vec<_>>())
    }

    /// The fringes that light of this wavelength makes over a millimetre of travel.
    pub fn fringes_per_mm(&self, nm: f64) -> f64 {
        NM_PER_MM * interpolate(&self.knots, nm.powi(-2)) / nm
    }

    /// The inverse of that.
    pub fn wavelength_nm(&self, fringes_per_mm: f64) -> f64 {
        let each = || (self.knots.iter()).map(|knot| NM_PER_MM * knot[1] / fringes_per_mm);
        let (mut low, mut high) = (each().fold(f64::MAX, f64::min), each().fold(0.0, f64::max));
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = low.midpoint(high);
            match self.fringes_per_mm(middle) > fringes_per_mm {
                true => low = middle,
                false => high = middle,
            }
        }
        low
    }

    /// The shortest and the longest wavelength of the table.
    pub fn range_nm(&self) -> [f64; 2] {
        [self.rows[0][0], self.rows[self.rows.len() - 1][0]]
    }
}

fn knot(&[nm, fringes]: &[f64; 2]) -> [f64; 2] {
    [nm.powi(-2), fringes * nm / NM_PER_MM]
}

fn check_values(rows: &[[f64; 2]]) -> Result<()> {
    ensure!(
        rows.len() >= 2,
        "the table needs two different wavelengths or more"
    );
    for row @ [nm, fringes] in rows {
        ensure!(
            WAVELENGTHS_NM.contains(nm) && OPD_PER_TRAVEL.contains(&knot(row)[1]),
            "no interferometer makes {fringes} fringes per mm at {nm} nm; put the wavelengths first, \
             in nm, and the fringes per mm of travel second"
        );
    }
    Ok(())
}

impl TryFrom<Vec<[f64; 2]>> for Dispersion {
    type Error = crate::Error;

    fn try_from(rows: Vec<[f64; 2]>) -> Result<Self> {
        check_values(&rows)?;
        for pair in rows.windows(2) {
            ensure!(
                pair[0][0] < pair[1][0] && pair[0][1] > pair[1][1],
                "the fringes per mm must fall as the wavelength rises, but do not from {:.0} to {:.0} nm; \
                 mend or remove those rows",
                pair[0][0],
                pair[1][0]
            );
        }
        let knots = rows.iter().rev().map(knot).collect();
        Ok(Self { rows, knots })
    }
}

impl From<Dispersion> for Vec<[f64; 2]> {
    fn from(table: Dispersion) -> Self {
        table.rows
    }
}
