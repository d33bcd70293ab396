//! From the spectrum over a scan's own frequencies to the cube's spectrum over wavenumbers.
//!
//! The methods on the grid solve for `s[u]`, where bin `u` makes `u/N` fringes a step. The cube's bin
//! `v` has the wavelength `λ = N · opd_step / v`, which makes `u(v)` fringes in `N` steps. So
//!
//! `x[v] = s(u(v)) · u′(v) / response(λ)`,
//!
//! where `u′` keeps it a density per wavenumber, and `s` is interpolated by Lanczos's kernel.

use super::{Dispersion, interpolate};
use crate::Result;
use crate::acquisition::OpdGrid;
use crate::error::ensure;
use serde::{Deserialize, Serialize};
use std::f64::consts::{PI, TAU};
use std::ops::RangeInclusive;

/// The lobes of Lanczos's kernel on each side. A line three bins wide is then kept within 0.5 %.
const LOBES: i64 = 4;
/// No scan spends a thousand frames on a fringe. Readings in mm that are taken for µm do.
const LEAST_FRINGES_PER_STEP: f64 = 1e-3;
/// Below this share of its peak, a response would only amplify noise, and the cube is 0.
const LEAST_RESPONSE: f64 = 0.02;

/// A birefringent interferometer, and the travel between neighbouring points of the grid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wedge {
    /// `[nm, fringes per mm]`.
    pub table: Dispersion,
    /// The travel of one step.
    pub step_mm: f64,
}

/// How an instrument differs from a Michelson that sees all wavelengths alike.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Optics {
    /// `None` if the fringes are even in the wavenumber.
    pub wedge: Option<Wedge>,
    /// The shortest and the longest wavelength that the scan can tell from all others.
    pub range_nm: Option<[f64; 2]>,
    /// `[nm, relative response]` by rising wavelength. The cube is 0 beyond its ends.
    pub response: Option<Vec<[f64; 2]>>,
}

impl Optics {
    /// Whether it does not differ.
    pub fn is_ideal(&self) -> bool {
        *self == Self::default()
    }

    /// Refuses values that no instrument has.
    pub fn validate(&self) -> Result<()> {
        ensure!(
            (self.wedge.as_ref()).is_none_or(|wedge| (1e-9..=1e3).contains(&wedge.step_mm)),
            "the wedge's step must lie between 1e-9 and 1000 mm"
        );
        ensure!(
            self.range_nm
                .is_none_or(|[low, high]| 0.0 < low && low < high),
            "the positions resolve no wavelength of the band; check their unit, and --band-nm"
        );
        if let Some(Wedge { table, step_mm }) = &self.wedge {
            let [low, high] = table.range_nm();
            let [longest, shortest] = [high, low].map(|nm| table.fringes_per_mm(nm) * step_mm);
            ensure!(
                longest < 0.5 && shortest > LEAST_FRINGES_PER_STEP,
                "steps of {step_mm:e} mm resolve none of the table's wavelengths, {low:.0} to {high:.0} nm; \
                 check the unit of the positions, or give --band-nm if the scan is undersampled"
            );
        }
        if let Some(rows) = &self.response {
            ensure!(
                rows.len() >= 2 && rows[0][0] > 0.0 && rows.is_sorted_by(|a, b| a[0] < b[0]),
                "a response needs two wavelengths or more, each above 0 and standing once"
            );
            ensure!(
                rows.iter().any(|row| row[1] > 0.0),
                "the response is nowhere above 0"
            );
        }
        Ok(())
    }

    /// The fringes that a wavelength makes in one step.
    pub fn fringes_per_step(&self, nm: f64, opd_step_nm: f64) -> f64 {
        (self.wedge.as_ref()).map_or(opd_step_nm / nm, |wedge| {
            wedge.table.fringes_per_mm(nm) * wedge.step_mm
        })
    }

    /// The inverse of that.
    pub fn wavelength_nm(&self, fringes_per_step: f64, opd_step_nm: f64) -> f64 {
        (self.wedge.as_ref()).map_or(opd_step_nm / fringes_per_step, |wedge| {
            wedge.table.wavelength_nm(fringes_per_step / wedge.step_mm)
        })
    }

    /// `u(v)`.
    fn sampled_bin(&self, bin: f64, grid: OpdGrid, opd_step_nm: f64) -> f64 {
        let nm = grid.wavelength_nm(bin, opd_step_nm);
        grid.samples() as f64 * self.fringes_per_step(nm, opd_step_nm)
    }

    /// The radians a step of each of the cube's bins, unless they are `2πv/N`.
    pub fn frequencies(&self, grid: OpdGrid, opd_step_nm: f64) -> Option<Vec<f64>> {
        let each = (0..grid.bins()).map(|bin| self.sampled_bin(bin as f64, grid, opd_step_nm));
        (self.wedge.as_ref()).map(|_| each.map(|u| TAU * u / grid.samples() as f64).collect())
    }

    /// Those of the cube's bins in `band` that the scan can tell apart, and that the wedge's table
    /// covers. `None` stands for all.
    pub fn bins(
        &self,
        band: Option<RangeInclusive<usize>>,
        grid: OpdGrid,
        opd_step_nm: f64,
    ) -> Option<RangeInclusive<usize>> {
        let table = self.wedge.as_ref().map(|wedge| wedge.table.range_nm());
        let overlap = |a: [f64; 2], b: [f64; 2]| [a[0].max(b[0]), a[1].min(b[1])];
        let Some([low, high]) = self.range_nm.into_iter().chain(table).reduce(overlap) else {
            return band;
        };
        let (first, last) = band.unwrap_or(1..=grid.bins() - 1).into_inner();
        let first = (grid.bin(high, opd_step_nm).ceil() as usize).clamp(first, last);
        Some(first..=(grid.bin(low, opd_step_nm) as usize).clamp(first, last))
    }

    /// The scan's own bins that cover these of the cube.
    pub fn sampled_bins(
        &self,
        bins: RangeInclusive<usize>,
        grid: OpdGrid,
        opd_step_nm: f64,
    ) -> RangeInclusive<usize> {
        if self.wedge.is_none() {
            return bins;
        }
        let at = |bin: &usize| self.sampled_bin(*bin as f64, grid, opd_step_nm);
        let within = |u: f64| (u as usize).clamp(1, grid.bins() - 1);
        within(at(bins.start()))..=within(at(bins.end()).ceil())
    }

    /// `1 / response` at each of the cube's bins, and 0 where that is unknown or too low.
    pub fn response_gains(&self, grid: OpdGrid, opd_step_nm: f64) -> Option<Vec<f64>> {
        let rows = self.response.as_ref()?;
        let least = LEAST_RESPONSE * rows.iter().map(|row| row[1]).fold(0.0, f64::max);
        let gain = |bin: usize| {
            let nm = grid.wavelength_nm(bin as f64, opd_step_nm);
            let response = interpolate(rows, nm);
            let is_known = (rows[0][0]..=rows[rows.len() - 1][0]).contains(&nm);
            if is_known && response >= least {
                response.recip()
            } else {
                0.0
            }
        };
        Some((0..grid.bins()).map(gain).collect())
    }

    /// The map to the cube's bins. `band` holds those that may be other than 0.
    pub fn map(
        &self,
        band: Option<RangeInclusive<usize>>,
        grid: OpdGrid,
        opd_step_nm: f64,
    ) -> SpectralMap {
        let gains = self.response_gains(grid, opd_step_nm);
        let (last, at) = (grid.bins() as i64 - 1, |v| {
            self.sampled_bin(v, grid, opd_step_nm)
        });
        let mut terms = Vec::new();
        for bin in (self.bins(band, grid, opd_step_nm)).unwrap_or(1..=grid.bins() - 1) {
            let (v, gain) = (bin as f64, gains.as_ref().map_or(1.0, |gains| gains[bin]));
            if self.wedge.is_none() {
                terms.push((bin, bin, gain as f32));
                continue;
            }
            let (u, density) = (at(v), at(v + 0.5) - at(v - 0.5));
            let taps = u as i64 + 1 - LOBES..=u as i64 + LOBES;
            let total: f64 = taps.clone().map(|tap| lanczos(tap as f64 - u)).sum();
            for tap in taps {
                // A spectrum is even about bin 0 and about the last. Bin 0 itself holds the DC level.
                let source = (last - (last - tap.abs()).abs()).max(1) as usize;
                let weight = gain * density * lanczos(tap as f64 - u) / total;
                terms.push((bin, source, weight as f32));
            }
        }
        SpectralMap { terms }
    }
}

fn lanczos(x: f64) -> f64 {
    let sinc = |x: f64| {
        if x == 0.0 {
            1.0
        } else {
            (PI * x).sin() / (PI * x)
        }
    };
    sinc(x) * sinc(x / LOBES as f64)
}

/// A sparse linear map between one-sided spectra of equal length.
#[derive(Debug, Clone)]
pub struct SpectralMap {
    /// `(the cube's bin, the scan's bin, weight)`, by rising bin of the cube.
    terms: Vec<(usize, usize, f32)>,
}

impl SpectralMap {
    /// The `(cube's bin, scan's bin, weight)` that make up these bins of the cube.
    pub fn terms(
        &self,
        bins: RangeInclusive<usize>,
    ) -> impl Iterator<Item = (usize, usize, f32)> + Clone {
        self.terms
            .iter()
            .copied()
            .filter(move |term| bins.contains(&term.0))
    }

    /// The cube's spectrum.
    pub fn apply(&self, sampled: &[f32]) -> Vec<f32> {
        let mut spectrum = vec![0.0; sampled.len()];
        for &(bin, source, weight) in &self.terms {
            spectrum[bin] += weight * sampled[source];
        }
        spectrum
    }

    /// A smooth spectrum of the cube as the scan sees it: each of the scan's bins takes the mean of
    /// what the cube's bins near it ask for.
    pub fn invert(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut sums = vec![(0.0, f64::MIN_POSITIVE); spectrum.len()];
        for row in self.terms.chunk_by(|a, b| a.0 == b.0) {
            let gain: f64 = row.iter().map(|term| f64::from(term.2)).sum();
            for &(bin, source, weight) in row.iter().filter(|_| gain > 0.0) {
                let share = (f64::from(weight) / gain).powi(2);
                sums[source].0 += share * spectrum[bin] / gain;
                sums[source].1 += share;
            }
        }
        sums.iter().map(|(sum, share)| sum / share).collect()
    }
}
