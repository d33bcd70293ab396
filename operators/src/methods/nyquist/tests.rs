//! The transform of whole frames against that of each pixel alone.

use super::*;
use crate::calibration::{Calibrator, Request, Trace};
use crate::simd::Simd;
use rand::RngExt;

const PIXELS: usize = 83;
const CEILING: f32 = 4095.0;

/// Fringes about `origin` on a fading level, with a saturated, a missing and a dead pixel.
fn traces(positions: &[i32], origin: f64) -> Vec<Trace> {
    let mut random = crate::random::stream(0, "frames", 0);
    let mut traces = Vec::from_iter((0..PIXELS).map(|pixel| {
        let level = 500.0 + 10.0 * pixel as f64;
        let sample = |(frame, &at): (u32, &i32)| {
            let z = f64::from(at) - origin;
            let fringe = (-(z / 9.0).powi(2)).exp() * (1.1 * z + 0.3).cos();
            let count = level * (1.0 - f64::from(frame) / 900.0 + 0.8 * fringe);
            (frame, at, (count + 9.0 * random.random::<f64>()) as f32)
        };
        Trace::new(0, pixel as u32, (0..).zip(positions).map(sample))
    }));
    traces[5].values[40] = CEILING;
    traces[70].values[11] = f32::NAN;
    traces[PIXELS - 1].values.fill(100.0);
    traces
}

#[test]
fn frames_give_the_spectra_of_their_pixels() {
    let even: Vec<i32> = (0..101).collect();
    let repeated: Vec<i32> = (0..101).chain(30..50).collect();
    let cases = [
        (&even, 50.3, PhaseCorrection::Mertz, Apodization::Boxcar, 1),
        (
            &even,
            21.0,
            PhaseCorrection::Mertz,
            Apodization::HappGenzel,
            2,
        ),
        (
            &even,
            80.6,
            PhaseCorrection::Stored,
            Apodization::Triangle,
            1,
        ),
        (
            &repeated,
            44.0,
            PhaseCorrection::None,
            Apodization::Boxcar,
            1,
        ),
    ];
    for (positions, origin, phase, window, zero_fill) in cases {
        let (traces, mut request) = (traces(positions, origin), Request::new(0..=100));
        (request.saturation, request.drift_degree) = (Some(CEILING), Some(3));
        // Otherwise each pixel weighs its baseline about an origin of its own.
        (request.origin, request.fit_phase) = (Some(origin), false);
        let calibrator = Calibrator::survey(&traces, &request).unwrap();
        let settings = NyquistSettings {
            phase,
            window,
            zero_fill,
            ..NyquistSettings::default()
        };
        let nyquist = Nyquist::new(calibrator.findings().grid, settings).unwrap();
        let pixels = Vec::from_iter(traces.iter().map(|trace| {
            let mut pixel = calibrator.apply(trace, None).interferogram;
            pixel.phase = resample_phase(&pixel.phase, nyquist.input);
            pixel
        }));
        let twins = Vec::from_iter(
            pixels
                .iter()
                .map(|pixel| nyquist.solve(pixel).unwrap().spectrum()),
        );
        let counts = (0..positions.len())
            .flat_map(|frame| traces.iter().map(move |trace| trace.values[frame]));
        let (counts, bins) = (Vec::from_iter(counts), 0..=nyquist.grid().bins() - 1);
        for simd in Simd::available() {
            let shared = calibrator.shared(positions).unwrap();
            let plan = nyquist.for_frames(shared, Some(&pixels[0].phase), bins.clone(), simd);
            let spectra = plan.unwrap().unwrap().solve(&counts);
            for (pixel, twin) in twins.iter().enumerate() {
                let peak = twin.iter().fold(0f32, |peak, x| peak.max(x.abs()));
                for (bin, expected) in twin.iter().enumerate() {
                    let found = spectra[bin * PIXELS + pixel];
                    assert!(
                        (found - expected).abs() <= 1e-4 * peak,
                        "{phase} {simd}: pixel {pixel}, bin {bin}: {found} for {expected}"
                    );
                }
            }
        }
    }
}
