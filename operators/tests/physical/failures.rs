//! What cannot be corrected is never called good.

use super::*;

fn verdict(case: &Case) -> (Verdict, Vec<Code>) {
    match case.outcome().0 {
        Learning::Model(model) => (Verdict::of(model.findings()), codes(&model)),
        Learning::Unfit(finding) => (finding.verdict, vec![finding.code]),
    }
}

fn ordinary(seed: u64) -> Case {
    let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
    microscope.seed = seed;
    Case::new(scene(32, 2, seed), coded(positions()), &microscope)
}

#[test]
fn dark_frames_have_no_light() {
    for seed in 0..4 {
        let mut microscope = Microscope::ordinary(0.0, 1.0);
        microscope.seed = seed;
        microscope.hot_pixels.share = 0.002;
        let case = Case::new(scene(32, 2, 1), coded(positions()), &microscope);
        assert_eq!(
            verdict(&case),
            (Verdict::Bad, vec![Code::NoLight]),
            "seed {seed}"
        );
    }
}

#[test]
fn a_stuck_mirror_gives_no_fringes() {
    for (seed, place) in [(1, 0.0), (2, 1.7), (3, 40.0), (4, -90.0)] {
        let mut case = Case::new(
            scene(32, 2, seed),
            coded([place; 57]),
            &Microscope::ordinary(PHOTONS, 1.0),
        );
        case.schedule = coded(positions());
        assert_eq!(
            verdict(&case),
            (Verdict::Bad, vec![Code::NoFringes]),
            "at {place}"
        );
    }
}

#[test]
fn a_dropped_frame_or_a_lamp_that_dies_is_not_good() {
    for seed in 1..3 {
        let (mut dropped, mut dying) = (ordinary(seed), ordinary(seed));
        let counts = dropped.recording.counts().to_vec();
        dropped.edit(|frame, pixel, _| {
            counts[(frame + usize::from((22..56).contains(&frame))) * 1024 + pixel]
        });
        assert_ne!(verdict(&dropped).0, Verdict::Good, "seed {seed}");
        dying.edit(|frame, pixel, count| {
            if frame < 26 {
                count
            } else {
                98.0 + ((frame * 7 + pixel * 3) % 5) as f32
            }
        });
        assert_ne!(verdict(&dying).0, Verdict::Good, "seed {seed}");
    }
}

#[test]
fn a_band_that_cuts_off_a_dye_is_named_and_nothing_else_is() {
    let mut case = ordinary(1);
    case.known.band = Some(22..=37);
    let (verdict, codes) = verdict(&case);
    assert!(
        verdict > Verdict::Good && codes.contains(&Code::BandCut),
        "{codes:?}"
    );
    assert!(!codes.contains(&Code::ModelMismatch), "{codes:?}");
}

#[test]
fn senseless_frames_end_without_a_panic_and_are_not_good() {
    let noise = |frame: usize, pixel: usize| ((frame * 7919 + pixel).pow(2) % 10007) as f32;
    let changes: [&dyn Fn(usize, usize, f32) -> f32; 7] = [
        &|_, _, _| 0.0,
        &|_, _, _| f32::NAN,
        &|_, _, _| 65535.0,
        &|frame, pixel, _| noise(frame, pixel),
        &|frame, _, count| count * noise(frame, 0),
        &|frame, pixel, _| [f32::MAX, f32::NEG_INFINITY, 1e-40][noise(frame, pixel) as usize % 3],
        &|frame, pixel, count| if pixel == frame { count } else { f32::NAN },
    ];
    for (number, change) in changes.into_iter().enumerate() {
        let mut case = Case::new(
            scene(16, 2, 1),
            coded(positions()),
            &Microscope::aligned(PHOTONS),
        );
        case.edit(change);
        let (verdict, codes) = verdict(&case);
        assert!(
            verdict > Verdict::Good || codes == [Code::Fallback],
            "change {number}: {codes:?}"
        );
    }
}

#[test]
fn parts_that_do_not_go_together_are_refused() {
    let mut case = ordinary(1);
    case.schedule = coded([0.0; 56]);
    let error = reconstruct(&case.known, &case.schedule, &case.recording).unwrap_err();
    assert_eq!(error.to_string(), "there are 57 frames, but 56 positions");
}

#[test]
fn a_blend_that_may_have_bleached_apart_is_not_called_good() {
    let drawn = scene(32, 4, 5);
    let (spectra, maps) = drawn.dyes().unwrap();
    let alike = &maps * 0.0 + maps.mean_axis(ndarray::Axis(0)).unwrap();
    let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
    microscope.bleaching.bleached = vec![0.3, 0.9, 0.5, 0.85];
    let blend = Scene::from_dyes(spectra.to_owned(), alike).unwrap();
    let case = Case::new(blend, coded(positions()), &microscope);
    let (model, maps) = case.fit();
    let (truth, estimate) = (
        case.rsnr_db_on(&model, &maps, |_| true),
        model.error_estimate(),
    );
    assert!(
        (estimate.rsnr_db - truth).abs() < 5.0,
        "{estimate}, but {truth}"
    );
    assert_eq!(Verdict::of(model.findings()), Verdict::Doubtful);
}
