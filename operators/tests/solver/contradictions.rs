//! Samples that only a huge spectrum could fit.

use crate::*;
use fti_operators::solver::Status;
use std::f32::consts::TAU;

const N: usize = 128;
/// Ten times the norm of the samples. A spike's own spectrum has a norm of 1 in these units, and
/// fitting it through nearly dependent rows gave hundreds.
const BLOWN_UP: f64 = 10.0;

fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// A short scan of one line, with an origin `shift` steps off, and a spike in every third pixel.
fn spiked_scan(shift: f32) -> Vec<Interferogram> {
    let phase = (0..=N / 2).map(|v| TAU * shift * v as f32 / N as f32);
    let phase: Vec<f32> = phase.filter(|_| shift != 0.0).collect();
    let line = |v: usize| 100.0 * (-(v.min(N - v) as f64 - 24.0).powi(2) / 18.0).exp();
    let spectrum: Vec<_> = (0..N).map(|v| line(v).into()).collect();
    let pixel = |i: u32| {
        let indices: Vec<i32> = (-12..=12).collect();
        let samples = indices
            .iter()
            .map(|&k| naive::sample(&spectrum, &phase, k).re);
        let samples = samples.collect();
        let mut pixel = Interferogram::new(i / 3, i % 3, indices, samples);
        pixel.samples[3 * i as usize] += if i.is_multiple_of(3) { 60.0 } else { 0.0 };
        pixel.phase = phase.clone();
        pixel
    };
    (0..9).map(pixel).collect()
}

#[test]
fn a_spike_never_gives_a_huge_spectrum_nor_a_false_certificate() {
    let mut refused = 0;
    for (shift, band) in [(0.3, None), (0.0, Some(12..=40)), (0.02, Some(8..=56))] {
        let pixels = spiked_scan(shift);
        for basis in [None, Some(SpatialBasis::Isotropic)] {
            for max_iterations in [60, 5000] {
                let mut settings = Settings::new(OpdGrid::new(N).unwrap(), Noise::Sigma(0.3));
                (settings.band, settings.max_iterations) = (band.clone(), max_iterations);
                let solutions = solve(&settings, basis, &pixels);
                let size = if basis.is_some() { pixels.len() } else { 1 };
                for (given, found) in pixels.chunks(size).zip(solutions.chunks(size)) {
                    let certificate = found[0].certificate;
                    let case = format!("{shift}, {band:?}, {basis:?}: {certificate:?}");
                    for (pixel, solution) in given.iter().zip(found) {
                        let gain = norm(solution.real.iter().map(|&x| x.into()))
                            / norm(pixel.samples.iter().copied());
                        assert!(gain < BLOWN_UP, "a gain of {gain} at {case}");
                    }
                    let residual = naive::residual(&settings, given, found);
                    let objective = naive::objective(basis, given, found);
                    assert!(
                        (certificate.residual / residual - 1.0).abs() < 1e-2,
                        "{case}"
                    );
                    assert!(
                        (certificate.objective - objective).abs() <= 1e-3 * objective,
                        "{case}"
                    );
                    match certificate.status {
                        Status::Solved | Status::Widened => {
                            assert!(certificate.residual <= certificate.epsilon, "{case}");
                        }
                        Status::Infeasible => {
                            assert!(certificate.residual > certificate.epsilon, "{case}");
                            refused += 1;
                        }
                        _ => {}
                    }
                }
                if basis.is_none() && max_iterations > 60 {
                    assert_eq!(solutions[1].certificate.status, Status::Solved);
                }
            }
        }
    }
    assert!(refused > 0);
}
