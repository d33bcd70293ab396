//! The paper's measurement: from a spectrum to noisy samples.

use super::ideal::Ideal;
use crate::acquisition::{Interferogram, OpdGrid};
use crate::error::ensure;
use crate::{Result, random};
use rand::RngExt;
use rand_distr::StandardNormal;
use rustfft::num_complex::Complex64;

/// An ideal interferometer with white Gaussian noise.
///
/// A pixel's noise depends on the seed and its position alone.
#[derive(Clone)]
pub struct Detector {
    grid: OpdGrid,
    noise_sigma: f64,
    seed: u64,
    ideal: Ideal,
}

impl Detector {
    /// A detector whose every sample has noise of standard deviation `noise_sigma`.
    pub fn new(grid: OpdGrid, noise_sigma: f64, seed: u64) -> Self {
        Self {
            grid,
            noise_sigma,
            seed,
            ideal: Ideal::new(grid),
        }
    }

    /// Measures a spectrum at the given indices.
    ///
    /// `N/2 + 1` entries are the one-sided half of an even spectrum. `N` entries are any real
    /// vector in DFT order; its samples are complex, and the noise is added to their real parts.
    pub fn measure(
        &self,
        row: u32,
        col: u32,
        spectrum: &[f64],
        opd_index: &[i32],
    ) -> Result<Interferogram> {
        let n = self.grid.samples();
        let is_even = spectrum.len() == self.grid.bins();
        ensure!(
            is_even || spectrum.len() == n,
            "a spectrum of {} entries does not fit {n} OPD samples",
            spectrum.len()
        );
        let mut scan: Vec<Complex64> = (0..n)
            .map(|v| spectrum[if is_even { v.min(n - v) } else { v }].into())
            .collect();
        let ideal = &self.ideal;
        ideal.scan(&mut scan, &ideal.phasors(&[]), &mut ideal.scratch());

        let mut random = random::stream(self.seed, "noise", u64::from(row) << 32 | u64::from(col));
        let taken = || opd_index.iter().map(|&k| scan[self.grid.slot(k)]);
        let samples = taken()
            .map(|y| y.re + self.noise_sigma * random.sample::<f64, _>(StandardNormal))
            .collect();
        let mut pixel = Interferogram::new(row, col, opd_index.to_vec(), samples);
        if !is_even {
            pixel.imaginary = taken().map(|y| y.im).collect();
        }
        pixel.validate(self.grid)?;
        Ok(pixel)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_a_cosine() {
        let grid = OpdGrid::new(16).unwrap();
        let mut spectrum = [0.0; 9];
        spectrum[3] = 2.0;
        let detector = Detector::new(grid, 0.0, 0);
        let pixel = detector.measure(0, 0, &spectrum, &[-5, 0, 8]).unwrap();
        for (&k, sample) in pixel.opd_index.iter().zip(pixel.samples) {
            let expected = (std::f64::consts::TAU * 3.0 * f64::from(k) / 16.0).cos();
            assert!((sample - expected).abs() < 1e-12);
        }
    }
}
