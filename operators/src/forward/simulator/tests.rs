//! The simulator against the equation written out, and each fault against its setting.

use super::*;
use crate::acquisition::{Exposure, OpdGrid, Scheme};
use crate::forward::checks::{assert_near, noise};
use crate::forward::effect::pixels;
use ndarray::{Array2, Array3};
use std::f64::consts::TAU;

const SHAPE: Shape = Shape { rows: 20, cols: 24 };

fn cells() -> Scene {
    Scene::cells(OpdGrid::new(64).unwrap(), SHAPE, 1).unwrap()
}

/// Uneven positions. Under SI a pixel is lit in about a third of the exposures.
fn schedule(scheme: Scheme, count: usize) -> Schedule {
    let exposure = |(t, z): (usize, &f64)| Exposure::new(t as f64, 20.0 * z);
    let exposures = noise(count, 0).iter().enumerate().map(exposure).collect();
    if scheme == Scheme::Ci {
        return Schedule::coded(exposures).unwrap();
    }
    let all = pixels(&SHAPE.window())
        .flat_map(|(row, col)| (0..count).map(move |t| [row as u32, col as u32, t as u32]));
    let lit = all.zip(noise(count * SHAPE.pixels(), 1));
    let lit = lit.filter(|(_, draw)| *draw > 0.33).map(|(at, _)| at);
    Schedule::structured(exposures, lit.collect()).unwrap()
}

fn counts(scene: &Scene, schedule: &Schedule, microscope: &Microscope) -> Vec<f32> {
    let simulator = Simulator::new(scene, schedule, microscope).unwrap();
    simulator.record(&SHAPE.window()).unwrap().counts().to_vec()
}

fn light(simulator: &Simulator) -> Vec<f64> {
    let light = simulator.light(&SHAPE.window()).unwrap();
    light.counts().iter().map(|&x| x.into()).collect()
}

#[test]
fn the_light_follows_the_equation() {
    let scene = cells();
    let (spectra, maps) = scene.dyes().unwrap();
    let mut microscope = Microscope::ordinary(1e5, 1.0);
    microscope.origin.tilt_steps = [-2.0, 1.0];
    microscope.origin.curvature_steps = 0.7;
    microscope.interferometer.dispersion_rad = 0.0;
    microscope.drift.straight_px = 0.0;
    (microscope.blur.width_px, microscope.blur.offset_px) = (0.0, [1.0, 0.0]);
    for scheme in [Scheme::Ci, Scheme::Si] {
        let schedule = schedule(scheme, 12);
        let simulator = Simulator::new(&scene, &schedule, &microscope).unwrap();
        let (found, masks) = (light(&simulator), schedule.masks(&SHAPE.window()));
        for (pixel, (row, col)) in pixels(&SHAPE.window()).enumerate() {
            let mut dose = 0.0;
            for (t, state) in simulator.states().iter().enumerate() {
                let at = t * SHAPE.pixels() + pixel;
                let mask = |masks: &Vec<u8>| if row > 0 { masks[at - SHAPE.cols] } else { 0 };
                let lit = state.lamp * f64::from(masks.as_ref().map_or(1, mask));
                let so_far = (dose + 0.5 * lit) / simulator.mean_exposures;
                let z = state.position - microscope.origin.at(SHAPE, row, col);
                let term = |((dye, bin), x): ((usize, usize), &f64)| {
                    let fringe = 1.0 + 0.9 * (TAU * bin as f64 * z / 64.0).cos();
                    let left = [0.7f64, 0.5, 0.85][dye].powf(so_far);
                    f64::from(maps[[dye, row, col]]) * left * x * fringe
                };
                let sum: f64 = spectra.indexed_iter().map(term).sum();
                assert_near(found[at], lit * sum * simulator.electrons_per_unit(), 1e-5);
                dose += lit;
            }
        }
    }
}

#[test]
fn no_count_depends_on_the_cut() {
    let scene = cells();
    let mut microscope = Microscope::ordinary(1e4, 3.0);
    (microscope.spikes.share, microscope.hot_pixels.share) = (0.02, 0.02);
    (microscope.drift.wander_px, microscope.blur.offset_px) = (1.0, [0.4, -1.2]);
    microscope.origin.curvature_steps = -2.0;
    for scheme in [Scheme::Ci, Scheme::Si] {
        let (schedule, whole) = (schedule(scheme, 9), SHAPE.window());
        let simulator = Simulator::new(&scene, &schedule, &microscope).unwrap();
        let all = simulator.record(&whole).unwrap();
        for tile in (0..whole.tiles(7).pixels()).map(|index| whole.tile(7, index)) {
            assert_eq!(simulator.record(&tile).unwrap(), all.crop(&tile));
        }
    }
}

#[test]
fn the_mean_pixel_gives_the_photons_with_independent_shot_noise() {
    let (scene, mut microscope) = (cells(), Microscope::perfect(2e4));
    microscope.interferometer.contrast = 0.0;
    for scheme in [Scheme::Ci, Scheme::Si] {
        let schedule = schedule(scheme, 60);
        let light = light(&Simulator::new(&scene, &schedule, &microscope).unwrap());
        assert_near(light.iter().sum::<f64>() / SHAPE.pixels() as f64, 2e4, 0.02);
        let camera = &microscope.camera;
        let error = |(&count, &light): (&f32, &f64)| {
            (f64::from(count) - camera.mean(light)) / camera.variance(light).sqrt()
        };
        let counts = counts(&scene, &schedule, &microscope);
        let errors: Vec<f64> = counts.iter().zip(&light).map(error).collect();
        for (lag, expected) in [(0, 1.0), (1, 0.0), (SHAPE.cols, 0.0), (SHAPE.pixels(), 0.0)] {
            let sum: f64 = errors.iter().zip(&errors[lag..]).map(|(a, b)| a * b).sum();
            assert_near(sum / errors.len() as f64, expected, 0.02);
        }
    }
}

#[test]
fn a_spot_moves_by_the_shift_and_stands_still_at_mid_scan() {
    let spot = |row: f64, col: f64| (-((row - 10.0).powi(2) + (col - 12.0).powi(2)) / 6.0).exp();
    let maps = Array3::from_shape_fn((1, 20, 24), |(_, r, c)| spot(r as f64, c as f64) as f32);
    let scene = Scene::from_dyes(Array2::ones((1, 5)), maps).unwrap();
    let (schedule, mut microscope) = (schedule(Scheme::Ci, 11), Microscope::perfect(1e4));
    microscope.interferometer.contrast = 0.0;
    (microscope.drift.straight_px, microscope.drift.wander_px) = (2.0, 0.7);
    let simulator = Simulator::new(&scene, &schedule, &microscope).unwrap();
    assert_eq!(simulator.states()[5].shift_px, [0.0; 2]);
    let (light, peak) = (light(&simulator), 5.0 * simulator.electrons_per_unit());
    for (state, frame) in simulator.states().iter().zip(light.chunks(SHAPE.pixels())) {
        let [down, right] = state.shift_px;
        for ((row, col), found) in pixels(&SHAPE.window()).zip(frame) {
            let expected = spot(row as f64 - down, col as f64 - right);
            assert_near(found / peak, expected, 3e-3);
        }
    }
}

#[test]
fn the_exposures_have_the_faults_that_were_set() {
    let (scene, schedule) = (cells(), schedule(Scheme::Ci, 4000));
    let mut microscope = Microscope::ordinary(1e4, 2.0);
    (microscope.flicker.drift, microscope.blank.frames) = (-0.2, 3);
    let simulator = Simulator::new(&scene, &schedule, &microscope).unwrap();
    let states = simulator.states();
    let rms = |all: Vec<f64>| (all.iter().map(|x| x * x).sum::<f64>() / all.len() as f64).sqrt();
    let lit = states.iter().filter(|state| state.lamp > 0.0);
    let flicker: Vec<_> = lit.map(|s| s.lamp / (1.0 - 0.2 * s.time) - 1.0).collect();
    assert_eq!(flicker.len(), 3997);
    assert_near(rms(flicker) / 0.02, 1.0, 0.02);
    let pairs = states.iter().zip(schedule.exposures());
    let jitter = pairs.map(|(state, meant)| (state.position - meant.position) * 81.21);
    assert_near(rms(jitter.collect()), 10.0, 0.04);
    let way = [0, 1].map(|axis| states[3999].shift_px[axis] - states[0].shift_px[axis]);
    assert_near(way[0].hypot(way[1]), 2.0, 1e-12);
}

#[test]
fn spikes_hit_samples_and_hot_pixels_stay_until_the_converter_clips() {
    let (scene, schedule) = (cells(), schedule(Scheme::Ci, 50));
    let high = |set: fn(&mut Microscope)| -> Vec<bool> {
        let mut dark = Microscope::perfect(0.0);
        dark.camera.bits = 9;
        set(&mut dark);
        let counts = counts(&scene, &schedule, &dark);
        counts.iter().map(|&count| count == 511.0).collect()
    };
    let share = |high: &[bool]| high.iter().filter(|&&is| is).count() as f64 / high.len() as f64;
    let spikes = high(|dark| dark.spikes.share = 0.1);
    let hot = high(|dark| dark.hot_pixels.share = 0.1);
    assert_near(share(&spikes), 0.1, 0.01);
    assert_near(share(&hot), 0.1, 0.04);
    let is_fixed = |high: &[bool]| {
        high.iter()
            .zip(&high[SHAPE.pixels()..])
            .all(|(a, b)| a == b)
    };
    assert!(is_fixed(&hot) && !is_fixed(&spikes));
}

#[test]
fn a_cube_is_its_dyes_bleaching_as_one() {
    let (dyes, schedule) = (cells(), schedule(Scheme::Ci, 6));
    let planes = (0..33).flat_map(|bin| dyes.plane(bin)).collect();
    let cube = Scene::from_cube(Array3::from_shape_vec((33, 20, 24), planes).unwrap()).unwrap();
    let (each, mut alike) = (
        Microscope::ordinary(1e4, 1.0),
        Microscope::ordinary(1e4, 1.0),
    );
    alike.bleaching.bleached.truncate(1);
    let expected = light(&Simulator::new(&dyes, &schedule, &alike).unwrap());
    let found = light(&Simulator::new(&cube, &schedule, &each).unwrap());
    (found.iter().zip(expected)).for_each(|(&found, x)| assert_near(found, x, 1e-4));
}

#[test]
fn dispersion_makes_the_burst_lopsided() {
    let scene = cells();
    let exposures = [-3.0, 3.0].map(|z| Exposure::new(z, z));
    let schedule = Schedule::coded(exposures.to_vec()).unwrap();
    let [even, bent] = [0.0, 1.0].map(|dispersion_rad| {
        let mut microscope = Microscope::perfect(1e4);
        microscope.interferometer.dispersion_rad = dispersion_rad;
        let light = light(&Simulator::new(&scene, &schedule, &microscope).unwrap());
        (light[0] / light[SHAPE.pixels()] - 1.0).abs()
    });
    assert!(even < 1e-6 && bent > 0.01, "{even} {bent}");
}
