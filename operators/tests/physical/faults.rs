//! Each fault is found, measured and corrected, and one that is absent is not reported.

use super::*;
use fti_operators::internal::random_stream;
use rand::RngExt;

#[test]
fn the_ordinary_faults_are_measured_and_corrected() {
    let case = Case::new(
        scene(48, 3, 1),
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    );
    let (model, maps) = case.reaches(28.0);
    assert_eq!(
        codes(&model),
        [
            Code::Bleaching,
            Code::Flicker,
            Code::Jitter,
            Code::Drift,
            Code::Outliers
        ]
    );
    let found = model.instrument();
    for (&bleached, truth) in found.bleached.iter().zip([0.3, 0.5, 0.15]) {
        assert_near(bleached, truth, 0.03);
    }
    assert_near(found.flicker, 0.01, 0.003);
    assert_near(found.jitter_nm.unwrap(), 5.0, 2.0);
    assert_near(found.drift_px, 1.0, 0.05);
    assert_near(found.tilt[1], 1.0, 0.05);
    assert_near(found.dark_level, 100.0, 5.0);
    assert_near(found.electrons_per_count.unwrap(), 0.46, 0.1);
    assert_near(
        model.error_estimate().rsnr_db,
        case.rsnr_db_on(&model, &maps, |_| true),
        5.0,
    );

    let ((spectra, truth), found) = (case.scene.dyes().unwrap(), model.dye_maps(&maps));
    assert_eq!(model.dyes().spectra.len(), 3);
    for (dye, own) in model.dyes().spectra.iter().enumerate() {
        let (own, spectrum) = (ndarray::aview1(own), spectra.row(dye));
        assert!(own.dot(&spectrum) > 0.995 * (own.dot(&own) * spectrum.dot(&spectrum)).sqrt());
        let [amounts, sigma] = [&found.amounts, &found.sigma]
            .map(|all| ndarray::aview1(&all[dye * 48 * 48..][..48 * 48]));
        let map: ndarray::Array1<f32> = truth
            .index_axis(ndarray::Axis(0), dye)
            .iter()
            .copied()
            .collect();
        let errors = (&amounts - &map * (amounts.dot(&map) / map.dot(&map))) / sigma;
        let covered =
            errors.iter().filter(|error| error.abs() < 1.96).count() as f64 / errors.len() as f64;
        assert!((0.9..0.998).contains(&covered), "dye {dye}: {covered}");
    }
}

#[test]
fn an_aligned_instrument_has_no_finding_and_a_cube_in_the_usual_unit() {
    let case = Case::new(
        scene(32, 2, 2),
        coded(positions()),
        &Microscope::aligned(PHOTONS),
    );
    let (model, maps) = case.reaches(33.0);
    assert_eq!(codes(&model), []);
    assert_eq!(model.instrument().drift_px, 0.0);
    // At the burst the fringes are (2/√N) Σ x, and are 0.9 of the mean pixel's DC level.
    let peak = model.cube(&maps, 0..=128).iter().sum::<f32>() / 1024.0 * 2.0 / 16.0;
    assert_near(f64::from(peak) / (0.9 * PHOTONS / 57.0 / 0.46), 1.0, 0.03);
}

#[test]
fn faults_of_forms_that_it_does_not_assume_are_corrected() {
    let mut microscope = Microscope::ordinary(PHOTONS, 2.0);
    microscope.bleaching.fast_share = 0.3;
    microscope.drift.wander_px = 0.5;
    microscope.flicker.drift = -0.1;
    microscope.origin.curvature_steps = 0.5;
    Case::new(scene(48, 3, 3), coded(positions()), &microscope).reaches(24.0);
}

#[test]
fn an_origin_that_varies_by_two_fringes_is_followed() {
    let mut microscope = Microscope::aligned(PHOTONS);
    microscope.origin.tilt_steps = [-5.0, 8.0];
    let (model, _) = Case::new(scene(48, 2, 4), coded(positions()), &microscope).reaches(28.0);
    assert_near(model.instrument().tilt[1], 8.0, 0.1);
}

#[test]
fn blank_frames_hot_pixels_and_saturation_cost_little() {
    let mut microscope = Microscope::aligned(PHOTONS);
    microscope.blank.frames = 3;
    microscope.hot_pixels.share = 0.005;
    microscope.camera.bits = 14;
    microscope.camera.electrons_per_count = 0.8;
    let (model, _) = Case::new(scene(48, 2, 5), coded(positions()), &microscope).reaches(28.0);
    assert_eq!(
        codes(&model),
        [Code::Outliers, Code::Saturated, Code::BlankFrame]
    );
    assert_eq!(model.instrument().blank_frames.len(), 3);
    assert_near(model.instrument().hot_pixels, 0.005, 0.003);
}

#[test]
fn the_masks_blur_and_misalignment_are_found() {
    let mut random = random_stream(0, "masks", 0);
    let all = (0..32u32).flat_map(|row| {
        (0..32u32).flat_map(move |col| (0..256u32).map(move |frame| [row, col, frame]))
    });
    let lit = all.filter(|[_, _, frame]| {
        random.random_bool((6.0 / f64::from(frame.abs_diff(128) + 1)).min(0.9))
    });
    let schedule =
        Schedule::structured(exposures((-128..128).map(f64::from)), lit.collect()).unwrap();
    let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
    microscope.blur.offset_px = [1.0, -2.0];
    let case = Case::new(scene(32, 2, 1), schedule, &microscope);
    let (model, maps) = case.fit();
    // The first row and the last two columns get no light.
    let rsnr_db = case.rsnr_db_on(&model, &maps, |pixel| pixel >= 32 && pixel % 32 < 30);
    assert!(rsnr_db > 26.0, "{rsnr_db} {:?}", model.instrument());
    let [down, across] = model.instrument().misalignment_px.unwrap();
    assert_near(down, 1.0, 0.05);
    assert_near(across, -2.0, 0.05);
    assert_near(model.instrument().blur_px.unwrap(), 0.6, 0.05);
}

#[test]
fn a_dark_burst_far_from_zero_in_any_unit_gives_the_same_spectra() {
    let mut case = Case::new(
        scene(32, 2, 7),
        coded(positions()),
        &Microscope::aligned(PHOTONS),
    );
    let counts = case.recording.counts().to_vec();
    // The first frame has no fringes, so this mirrors them about the DC level.
    case.edit(|_, pixel, count| 1e-9 * (2.0 * counts[pixel] - count));
    case.schedule = coded(positions().into_iter().map(|position| position + 5000.0));
    case.known.saturation = None;
    let (model, _) = case.reaches(25.0);
    assert_near(model.instrument().origin, 5000.3, 0.7);
}

#[test]
fn frames_without_a_dc_level_are_fitted() {
    let mut case = Case::new(
        scene(32, 2, 8),
        coded(positions()),
        &Microscope::aligned(PHOTONS),
    );
    let counts = case.recording.counts().to_vec();
    let level = |pixel: usize| {
        [0, 1, 2, 54, 55, 56]
            .map(|frame| counts[frame * 1024 + pixel])
            .iter()
            .sum::<f32>()
            / 6.0
    };
    case.edit(|_, pixel, count| count - level(pixel));
    case.reaches(25.0);
}

#[test]
fn a_narrow_band_may_be_sampled_below_the_nyquist_rate() {
    let mut case = Case::new(
        scene(32, 1, 9),
        coded((-24..24).map(|k| f64::from(5 * k))),
        &Microscope::aligned(PHOTONS),
    );
    // Every fifth step folds bins 25.6 to 51.2 onto all others.
    case.known.band = Some(27..=50);
    case.known.origin = Some(0.0);
    case.reaches(25.0);
}

#[test]
fn dyes_in_bodies_of_a_pixel_or_two_are_told_apart() {
    let large = scene(192, 3, 2);
    let (spectra, maps) = large.dyes().unwrap();
    let mean = |(dye, row, col): (usize, usize, usize)| {
        let square = ndarray::s![dye, 4 * row..4 * row + 4, 4 * col..4 * col + 4];
        maps.slice(square).mean().unwrap()
    };
    let fine = ndarray::Array3::from_shape_fn((3, 48, 48), mean);
    let fine = Scene::from_dyes(spectra.to_owned(), fine).unwrap();
    let case = Case::new(
        fine,
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    );
    assert_eq!(case.reaches(24.0).0.dyes().spectra.len(), 3);
}

#[test]
fn a_bead_that_saturates_is_no_hot_pixel() {
    let drawn = scene(48, 2, 3);
    let (spectra, maps) = drawn.dyes().unwrap();
    let (mut maps, usual) = (maps.to_owned(), maps.mean().unwrap());
    for (at, times) in [(9, 30.0), (20, 40.0), (33, 50.0)] {
        maps[[at % 2, at, 47 - at]] = times * usual;
    }
    let beads = Scene::from_dyes(spectra.to_owned(), maps).unwrap();
    let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
    microscope.drift.straight_px = 0.0;
    let found = Case::new(beads, coded(positions()), &microscope)
        .reaches(25.0)
        .0;
    assert!(found.instrument().saturated > 0.0 && found.instrument().hot_pixels == 0.0);
}
