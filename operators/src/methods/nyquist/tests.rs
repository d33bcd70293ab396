//! The transform of whole frames against that of each pixel alone.

use super::*;
use crate::acquisition::Exposure;
use crate::calibration::preparation::{Corrections, LanePreparation, Regridding, Sample};
use crate::calibration::{Calibrator, Request, Trace};
use crate::simd::Simd;
use rand::RngExt;

const PIXELS: usize = 131;
const CEILING: f32 = 4095.0;
/// The pixels with a saturated and with a missing count.
const LACKING: [usize; 2] = [5, 70];

/// Fringes about `origin` on a fading level, with a spike, a hot pixel and a dead one.
fn pixels(positions: &[f64], origin: f64) -> Vec<Vec<f32>> {
    let mut random = crate::random::stream(0, "frames", 0);
    let mut pixels = Vec::from_iter((0..PIXELS).map(|pixel| {
        let level = 50.0 + 10.0 * pixel as f64;
        let count = |(frame, at): (usize, &f64)| {
            let z = at - origin;
            let fringe = (-(z / 9.0).powi(2)).exp() * (1.1 * z + 0.3).cos();
            let light = level * (1.0 - frame as f64 / 400.0) * (1.0 + 0.8 * fringe);
            (light + 9.0 * random.random::<f64>()) as f32
        };
        Vec::from_iter(positions.iter().enumerate().map(count))
    }));
    (pixels[LACKING[0]][40], pixels[LACKING[1]][11]) = (CEILING, f32::NAN);
    pixels[20][3] += 900.0;
    pixels[1].iter_mut().for_each(|count| *count += 3000.0);
    pixels[PIXELS - 1].fill(100.0);
    pixels
}

#[test]
fn frames_give_the_spectra_of_their_pixels() {
    use {Apodization::*, PhaseCorrection::*};
    let even = Vec::from_iter((0..101).map(f64::from));
    let repeated = Vec::from_iter((0..101).chain(30..50).map(f64::from));
    let uneven = Vec::from_iter(even.iter().map(|at| at + 0.3 * (at * at).sin()));
    let cases = [
        (&even, 50.3, Mertz, Boxcar, 1),
        (&even, 31.0, Mertz, HappGenzel, 2),
        (&even, 70.6, Stored, Triangle, 1),
        (&repeated, 44.0, None, Boxcar, 1),
        (&uneven, 50.0, Mertz, Boxcar, 1),
    ];
    for (positions, origin, phase, window, zero_fill) in cases {
        let raw = pixels(positions, origin);
        let exposures = Vec::from_iter(
            (0..)
                .zip(positions)
                .map(|(time, &at)| Exposure::new(time.into(), at)),
        );
        let mut sample = Sample::new(&exposures, raw.clone());
        let corrections = Corrections::learn(&mut sample, Some(0.0));
        let map = (*positions == uneven)
            .then(|| Regridding::new(&sample, corrections.gains(), 0.0, Some(1.0), (0.0, 3.1)));
        let traces = Vec::from_iter(raw.iter().cloned().map(|mut counts| {
            corrections.apply(&mut counts);
            let on_grid = (0..)
                .zip(positions)
                .zip(&counts)
                .map(|((frame, &at), &count)| (frame, at as i32, count));
            Trace::new(
                0,
                0,
                map.as_ref()
                    .map_or(on_grid.collect(), |map| map.apply(&counts)),
            )
        }));
        let mut request = Request::new(-1..=101);
        // Otherwise each pixel weighs its baseline about an origin of its own.
        (request.origin, request.fit_phase, request.drift_degree) = (Some(origin), false, Some(3));
        let calibrator = Calibrator::survey(&traces, &request).unwrap();
        let settings = NyquistSettings {
            phase,
            window,
            zero_fill,
            ..NyquistSettings::default()
        };
        let nyquist = Nyquist::new(calibrator.findings().grid, settings).unwrap();
        let pixels = Vec::from_iter(traces.iter().map(|trace| {
            let mut pixel = calibrator.apply(trace, Option::None).interferogram;
            pixel.phase = resample_phase(&pixel.phase, nyquist.input);
            pixel
        }));
        let counts =
            (0..positions.len()).flat_map(|frame| raw.iter().map(move |counts| counts[frame]));
        let (counts, bins) = (Vec::from_iter(counts), 0..=nyquist.grid().bins() - 1);
        for simd in Simd::available() {
            let preparation = LanePreparation::new(&corrections, map.as_ref(), Some(CEILING));
            let shared = preparation.zip(calibrator.shared(&traces[0])).unwrap();
            let plan = nyquist.for_frames(shared, Some(&pixels[0].phase), bins.clone(), simd);
            let (spectra, lacking) = plan.unwrap().unwrap().solve(&counts);
            assert_eq!(lacking, LACKING);
            for pixel in (0..PIXELS).filter(|pixel| !LACKING.contains(pixel)) {
                let twin = nyquist.solve(&pixels[pixel]).unwrap().spectrum();
                let peak = twin.iter().fold(0f32, |peak, x| peak.max(x.abs()));
                for (bin, expected) in twin.iter().enumerate() {
                    let found = spectra[bin * PIXELS + pixel];
                    assert!(
                        (found - expected).abs() <= 1e-3 * peak,
                        "{phase} {simd}: pixel {pixel}, bin {bin}: {found} for {expected}"
                    );
                }
            }
        }
    }
}

#[test]
fn many_pixels_at_once_equal_each_alone() {
    use crate::simd::Simd;
    use rand::RngExt;
    let (grid, mut random) = (
        OpdGrid::new(64).unwrap(),
        crate::random::stream(1, "scans", 0),
    );
    let pixel = |col: u32| {
        let mut indices = Vec::from_iter([-31..33, -6..30, 0..20][col as usize / 7 % 3].clone());
        match col % 11 {
            3 => drop(indices.remove(9)),
            5 => indices.extend([4, 4, 2]),
            _ => (),
        }
        let samples = indices
            .iter()
            .map(|_| random.random_range(-1.0..1.0))
            .collect();
        let mut pixel = Interferogram::new(0, col, indices, samples);
        pixel.phase = vec![0.3; grid.bins() * (col as usize % 2)];
        pixel
    };
    let pixels = Vec::from_iter((0..90).map(pixel));
    for phase in [
        PhaseCorrection::Mertz,
        PhaseCorrection::Stored,
        PhaseCorrection::None,
    ] {
        let settings = NyquistSettings {
            window: Apodization::Triangle,
            phase,
            zero_fill: 2,
            ..Default::default()
        };
        let nyquist = Nyquist::new(grid, settings).unwrap();
        for simd in Simd::available() {
            let all = nyquist.solve_all(&pixels, simd).unwrap();
            for (pixel, found) in pixels.iter().zip(&all) {
                let (alone, col) = (nyquist.solve(pixel).unwrap(), pixel.col);
                let mut pairs = alone.real.iter().zip(&found.real);
                assert!(
                    pairs.all(|(a, b)| (a - b).abs() < 1e-6),
                    "{phase} {simd} {col}"
                );
                let lone = nyquist.solve_all(std::slice::from_ref(pixel), simd);
                assert_eq!(lone.unwrap()[0], *found);
            }
        }
    }
}
