//! Even spectra under a phase for each pixel, as imported frames have them.

use crate::properties::verify;
use crate::*;
use fti_operators::solver::Status;
use rustfft::num_complex::Complex64;
use std::f32::consts::TAU;

const N: usize = 128;
/// From this pixel on, rounding keeps the twin's plain conjugate gradients from getting as far.
const FIRST_BRIGHT: u32 = 18;

/// Pixels of rising brightness under a tilted origin. Every fourth has lost a sample, as if saturated.
fn camera_pixels(noise: f64) -> (Settings, Vec<Interferogram>) {
    let grid = OpdGrid::new(N).unwrap();
    let pattern = Pattern::draw(Scheme::Ci, grid, Density::Power(1.0), 0.4, 1, 5).unwrap();
    let pixel = |i: usize| {
        let line = |v: usize| (-(v.min(N - v) as f64 - 22.0).powi(2) / 30.0).exp();
        let spectrum: Vec<Complex64> = (0..N)
            .map(|v| (line(v) * (2 + i * i) as f64).into())
            .collect();
        let origin = 0.2 + i as f32 / 40.0;
        let phase: Vec<f32> = (0..=N / 2)
            .map(|v| 0.3 + TAU * origin * v as f32 / N as f32)
            .collect();
        let mut indices = pattern.indices(0).to_vec();
        if i % 4 == 1 {
            indices.remove(i);
        }
        let detector = Detector::new(grid, noise, i as u64);
        let mut pixel = detector
            .measure(0, i as u32, &[0.0; N / 2 + 1], &indices)
            .unwrap();
        for (sample, &k) in pixel.samples.iter_mut().zip(&pixel.opd_index) {
            *sample += naive::sample(&spectrum, &phase, k).re + 500.0;
        }
        pixel.phase = phase;
        pixel
    };
    let mut settings = Settings::new(grid, Noise::Sigma(1.0));
    settings.free_offset = true;
    (settings, (0..37).map(pixel).collect())
}

#[test]
fn no_bit_depends_on_the_neighbours_nor_on_their_lost_samples() {
    for band in [None, Some(6..=40)] {
        let (mut settings, mut pixels) = camera_pixels(0.5);
        settings.band = band;
        let together = solve(&settings, None, &pixels);
        verify(&settings, None, &pixels, &together);
        for (pixel, solution) in pixels.chunks(1).zip(&together) {
            assert_eq!(&solve(&settings, None, pixel)[0], solution);
        }
        pixels.reverse();
        assert!(solve(&settings, None, &pixels).iter().rev().eq(&together));
    }
}

/// The joint prior of a lone pixel is the same problem, which it solves with a third block and
/// whose least squares it does in plain double precision.
#[test]
fn budgets_and_optima_agree_with_the_general_iteration_in_fewer_steps() {
    let (mut widened, mut iterations) = (0, [0, 0]);
    for (noise, band) in [(0.5, None), (0.5, Some(6..=40)), (1.6, None)] {
        let (mut settings, pixels) = camera_pixels(noise);
        settings.band = band;
        for pixel in pixels.chunks(1).step_by(3) {
            let [found, twin] = [None, Some(SpatialBasis::Isotropic)]
                .map(|basis| solve(&settings, basis, pixel)[0].certificate);
            let case = format!("{found:?} {twin:?}");
            let widening = found.epsilon / twin.epsilon;
            assert!(widening < 1.02, "{case}");
            if pixel[0].col < FIRST_BRIGHT {
                assert!(widening > 0.98 && found.status == twin.status, "{case}");
            }
            if twin.status == Status::Solved {
                assert_eq!(found.status, Status::Solved, "{case}");
                let distance = (found.objective - twin.objective).abs();
                assert!(
                    distance <= 1e-3 * found.objective.max(twin.objective),
                    "{case}"
                );
            }
            widened += usize::from(found.status == Status::Widened);
            iterations = [
                iterations[0] + found.iterations,
                iterations[1] + twin.iterations,
            ];
        }
    }
    assert!(widened > 5, "{widened}");
    assert!(2 * iterations[0] < iterations[1], "{iterations:?}");
}
