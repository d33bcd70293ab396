//! The measurement with no fault, on the whole grid: `y[k] = N^(-1/2) Σ_v x[v] exp(iφ[v] − 2πikv/N)`.
//!
//! `φ[−v] = −φ[v]`, and the bins 0 and `N/2` take no phase. Both `x` and `y` are in DFT order.

use crate::acquisition::OpdGrid;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};
use std::sync::Arc;

/// The operator from `x` to `y`, in double precision.
#[derive(Clone)]
pub(crate) struct Ideal {
    forward: Arc<dyn Fft<f64>>,
    backward: Arc<dyn Fft<f64>>,
}

impl Ideal {
    pub(crate) fn new(grid: OpdGrid) -> Self {
        let mut planner = FftPlanner::new();
        Self {
            forward: planner.plan_fft_forward(grid.samples()),
            backward: planner.plan_fft_inverse(grid.samples()),
        }
    }

    /// The work space of [`scan`](Self::scan) and [`adjoint`](Self::adjoint).
    pub(crate) fn scratch(&self) -> Vec<Complex64> {
        let [forward, backward] =
            [&self.forward, &self.backward].map(|fft| fft.get_inplace_scratch_len());
        vec![Complex64::ZERO; forward.max(backward)]
    }

    /// `exp(iφ[v])/√N` at all `N` bins, from a one-sided `φ` that is empty for none.
    pub(crate) fn phasors(&self, phase: &[f32]) -> Vec<Complex64> {
        let n = self.forward.len();
        let scale = (n as f64).sqrt().recip();
        let mut phasors = vec![Complex64::from(scale); n];
        for (v, &angle) in phase.iter().enumerate().take(n / 2).skip(1) {
            phasors[v] = Complex64::from_polar(scale, angle.into());
            phasors[n - v] = phasors[v].conj();
        }
        phasors
    }

    /// Turns `x` into `y`.
    pub(crate) fn scan(
        &self,
        values: &mut [Complex64],
        phasors: &[Complex64],
        scratch: &mut [Complex64],
    ) {
        values.iter_mut().zip(phasors).for_each(|(x, p)| *x *= p);
        self.forward.process_with_scratch(values, scratch);
    }

    /// The adjoint of [`scan`](Self::scan), which is its inverse too.
    pub(crate) fn adjoint(
        &self,
        values: &mut [Complex64],
        phasors: &[Complex64],
        scratch: &mut [Complex64],
    ) {
        self.backward.process_with_scratch(values, scratch);
        (values.iter_mut().zip(phasors)).for_each(|(x, p)| *x *= p.conj());
    }

    /// The real `y` of an even `x` that is given by one side. `phasor(v)` is `exp(iφ[v])`.
    pub(crate) fn even_scan(
        &self,
        spectrum: &[f64],
        phasor: impl Fn(usize) -> Complex64,
    ) -> Vec<f64> {
        let n = self.forward.len();
        let mut values = vec![Complex64::ZERO; n];
        for (bin, &x) in spectrum.iter().enumerate() {
            values[bin] = if bin == 0 || bin == n / 2 {
                x.into()
            } else {
                2.0 * x * phasor(bin)
            };
        }
        self.forward.process(&mut values);
        let scale = (n as f64).sqrt().recip();
        values.iter().map(|y| y.re * scale).collect()
    }

    /// The one-sided spectrum whose [`even_scan`](Self::even_scan) is nearest to `scan`.
    pub(crate) fn even_spectrum(
        &self,
        scan: &[f64],
        phasor: impl Fn(usize) -> Complex64,
    ) -> Vec<f64> {
        let n = self.forward.len();
        let mut values: Vec<Complex64> = scan.iter().map(|&y| y.into()).collect();
        self.forward.process(&mut values);
        let phasor = |bin| match bin % (n / 2) {
            0 => Complex64::ONE,
            _ => phasor(bin),
        };
        (0..=n / 2)
            .map(|bin| (values[bin] * phasor(bin)).re / (n as f64).sqrt())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, noise};
    use super::super::interferometer::{frequencies, fringe, phasors};
    use super::*;

    const N: usize = 32;

    #[test]
    fn both_forms_are_the_fringes_of_the_full_model() {
        let grid = OpdGrid::new(N).unwrap();
        let ideal = Ideal::new(grid);
        let mut spectrum = noise(grid.bins(), 0);
        (spectrum[0], spectrum[N / 2]) = (0.0, 0.0);
        let stored: Vec<f32> = noise(grid.bins(), 1).iter().map(|&x| x as f32).collect();
        let phase: Vec<f64> = stored.iter().map(|&x| x.into()).collect();
        let mut scan: Vec<Complex64> = (0..N).map(|v| spectrum[v.min(N - v)].into()).collect();
        ideal.scan(&mut scan, &ideal.phasors(&stored), &mut ideal.scratch());
        let even = ideal.even_scan(&spectrum, |bin| Complex64::cis(phase[bin]));
        let omega = frequencies(grid);
        for k in grid.indices() {
            let full = fringe(&spectrum, &omega, &phasors(&phase, &omega, k.into()), 1.0);
            let expected = 2.0 * full.d_contrast / (N as f64).sqrt();
            assert_near(scan[grid.slot(k)].re, expected, 1e-12);
            assert_near(even[grid.slot(k)], expected, 1e-12);
        }
        let back = ideal.even_spectrum(&even, |bin| Complex64::cis(phase[bin]));
        (back.iter().zip(spectrum)).for_each(|(&found, x)| assert_near(found, x, 1e-12));
    }

    #[test]
    fn the_adjoint_is_one() {
        let ideal = Ideal::new(OpdGrid::new(N).unwrap());
        let complex = |unit| -> Vec<Complex64> {
            let parts = noise(2 * N, unit);
            (parts.chunks(2).map(|z| Complex64::new(z[0], z[1]))).collect()
        };
        let inner = |a: &[Complex64], b: &[Complex64]| -> Complex64 {
            a.iter().zip(b).map(|(a, b)| a * b.conj()).sum()
        };
        let phasors = ideal.phasors(&[0.7; N / 2 + 1]);
        let (mut scan, mut back) = (complex(0), complex(1));
        ideal.scan(&mut scan, &phasors, &mut ideal.scratch());
        ideal.adjoint(&mut back, &phasors, &mut ideal.scratch());
        assert!((inner(&scan, &complex(1)) - inner(&complex(0), &back)).norm() < 1e-12);
    }
}
