//! Each correction on frames whose faults are known, and on frames without them.

use super::*;
use crate::acquisition::Exposure;
use crate::finding::Code;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::f64::consts::PI;

/// Fringes of two bands, mixed differently in each pixel, with `sign` at the burst.
fn fringe(pixel: usize, z: f64, sign: f64) -> f64 {
    let band = |carrier: f64, width: f64| (-0.5 * (z / width).powi(2)).exp() * (carrier * z).cos();
    let share = (pixel % 7) as f64 / 6.0;
    sign * (share * band(1.1, 9.0) + (1.0 - share) * band(0.8, 14.0))
}

/// 256 pixels with shot noise and an offset of 100. `light(exposure, pixel)` is 1 on average.
fn record(positions: &[f64], light: impl Fn(usize, usize) -> f64) -> Sample {
    let mut random = crate::random::stream(1, "preparation", 0);
    let exposure = |(at, &z): (usize, &f64)| Exposure::new(at as f64, z);
    let exposures: Vec<Exposure> = positions.iter().enumerate().map(exposure).collect();
    let pixels = (0..256).map(|pixel| {
        let count = |at| {
            let mean = (1000.0 + 20.0 * pixel as f64) * light(at, pixel);
            let noise: f64 = random.sample(StandardNormal);
            (100.0 + mean + (mean + 9.0).sqrt() * noise) as f32
        };
        (0..positions.len()).map(count).collect()
    });
    Sample::new(&exposures, pixels.collect())
}

fn steps() -> Vec<f64> {
    (-128..128).map(f64::from).collect()
}

fn learn(light: impl Fn(usize, usize) -> f64) -> (Corrections, Vec<Code>) {
    let corrections = Corrections::learn(&mut record(&steps(), light), None);
    let codes = corrections.findings().iter().map(|own| own.code).collect();
    (corrections, codes)
}

fn plain(at: usize, pixel: usize) -> f64 {
    1.0 + fringe(pixel, at as f64 - 128.0, 1.0)
}

#[test]
fn frames_without_faults_are_left_as_they_are() {
    let dark_burst = |at, pixel| 1.0 + fringe(pixel, at as f64 - 128.0, -1.0);
    let laser = |rate: f64| move |at, _| 1.0 + (rate * at as f64).cos();
    let faint_line = |at, pixel| 0.98 * plain(at, pixel) + 0.02 * laser(2.0)(at, pixel);
    let (slow, fast) = (laser(0.1), laser(1.3));
    let lights: [&dyn Fn(usize, usize) -> f64; 5] =
        [&plain, &dark_burst, &slow, &fast, &faint_line];
    for (case, light) in lights.into_iter().enumerate() {
        let (corrections, codes) = learn(light);
        assert!(corrections.is_none(), "case {case}: {codes:?}");
        for raw in record(&steps(), light).pixels {
            let mut counts = raw.clone();
            assert_eq!(corrections.apply(&mut counts), Outliers::default());
            assert_eq!(counts, raw);
        }
    }
}

#[test]
fn a_finely_sampled_laser_fades_only_if_it_does() {
    let exposures = Vec::from_iter((0..4000).map(|at| Exposure::new(at.into(), at.into())));
    for loss in [0.0, 0.2] {
        let count = |own: &Exposure| {
            let (z, time) = (own.position, own.time_s / 4000.0);
            let contrast = 0.93 + 0.02 * (70.0 * time).sin();
            let power = (1.0 - loss * time) * (1.0 + 0.02 * time + 0.01 * (20.0 * time).cos());
            (3.8 * power * (1.0 + contrast * (0.211 * z).cos())) as f32
        };
        let mut sample = Sample::new(&exposures, vec![exposures.iter().map(count).collect()]);
        let corrections = Corrections::learn(&mut sample, None);
        let gain = f64::from(corrections.gains()[3999]);
        assert_eq!(corrections.has_faded(), loss > 0.0);
        assert!((gain * (1.0 - loss) - 1.0).abs() < 0.04, "{gain}");
    }
}

#[test]
fn blank_frames_are_found_anywhere() {
    for blank in [0..1, 255..256, 60..62, 128..129, 134..135, 170..256, 0..40] {
        let light = |at, pixel| plain(at, pixel) * f64::from(!blank.contains(&at));
        let (corrections, codes) = learn(light);
        let found = (0..256).filter(|&at| corrections.gains()[at] == 0.0);
        assert_eq!(Vec::from_iter(found), Vec::from_iter(blank.clone()));
        assert_eq!(codes, [Code::BlankFrame]);
    }
}

#[test]
fn fading_and_flicker_are_divided_out() {
    let mut random = crate::random::stream(2, "lamp", 0);
    let lamp = |at: usize| {
        let fading =
            0.6 * (-2.0 * at as f64 / 255.0).exp() + 0.4 * (-0.2 * at as f64 / 255.0).exp();
        fading * (1.0 + 0.02 * random.sample::<f64, _>(StandardNormal))
    };
    let lamp: Vec<f64> = (0..256).map(lamp).collect();
    let (corrections, codes) = learn(|at, pixel| lamp[at] * plain(at, pixel));
    assert_eq!(codes, [Code::Bleaching, Code::Flicker]);
    let left = |at: usize| (lamp[at] * f64::from(corrections.gains()[at]) - 1.0).powi(2);
    let far = ((0..70).chain(186..256).map(left).sum::<f64>() / 140.0).sqrt();
    assert!(far < 0.012, "{far}");
}

#[test]
fn spikes_and_hot_pixels_are_found_but_bright_rare_pixels_are_spared() {
    let (corrections, _) = learn(plain);
    let clean = record(&steps(), plain).pixels.swap_remove(100);
    let mut hit = clean.clone();
    (hit[20], hit[131]) = (hit[20] + 1500.0, hit[131] + 20_000.0);
    let frames: Vec<f32> = (0..256).flat_map(|at| [clean[at], hit[at]]).collect();
    assert_eq!(corrections.suspects(&frames, 2), [1]);
    assert_eq!(corrections.apply(&mut hit).spikes, [20, 131]);
    let mut hot: Vec<f32> = clean.iter().map(|count| count + 20_000.0).collect();
    assert!(corrections.apply(&mut hot).is_hot);
    let bead = |at: usize| {
        5e4 * (1.0 + (2.3 * at as f32).cos() * (-(at as f32 / 60.0 - 2.1).powi(2)).exp())
    };
    let mut bead: Vec<f32> = (0..256).map(bead).collect();
    assert_eq!(corrections.apply(&mut bead), Outliers::default());
}

#[test]
fn samples_move_to_the_grid_from_any_even_scan() {
    let mut random = crate::random::stream(3, "stage", 0);
    let mut shaky = |reach: f64, places: Vec<f64>| -> Vec<f64> {
        let each = places.into_iter();
        each.map(|z| z + random.random_range(-reach..reach))
            .collect()
    };
    let there_and_back = steps().into_iter().chain(steps().into_iter().rev());
    let every_fifth = steps().into_iter().step_by(5).collect();
    for (positions, gap, band) in [
        (shaky(0.45, steps()), 1.0, (0.0, PI)),
        (shaky(0.2, there_and_back.collect()), 1.0, (0.0, PI)),
        (shaky(0.01, every_fifth), 5.0, (0.2 * PI, 0.4 * PI)),
    ] {
        let spacing = even_spacing(&positions).unwrap();
        assert!((spacing / gap - 1.0).abs() < 2e-3, "{spacing}");
        let truth = |z: f64| 1.0 + (-0.5 * (z / 20.0).powi(2)).exp() * (0.95 * z + 0.4).cos();
        let mut sample = record(&positions, |at, _| truth(positions[at]));
        let corrections = Corrections::learn(&mut sample, Some(100.0));
        let map = Regridding::new(&sample, corrections.gains(), 0.0, Some(spacing), band);
        let counts: Vec<f32> = positions.iter().map(|&z| truth(z) as f32).collect();
        let samples = map.apply(&counts);
        assert!((-128..128).all(|k| samples.iter().any(|sample| sample.1 == k)));
        let miss = |&(_, k, y): &(u32, i32, f32)| (f64::from(y) - truth(k.into())).abs();
        let worst = samples.iter().map(miss).fold(0.0, f64::max);
        // Rounding the positions of the first scan would miss by 0.4.
        assert!(worst < 0.02, "{worst} at a gap of {gap}");
    }
    assert_eq!(
        even_spacing(&[-40.0, -9.0, -2.0, -1.0, 0.0, 1.0, 3.0, 25.0]),
        None
    );
}
