//! A model is learned from a sample, stored, and used on tiles and on other acquisitions.

use super::*;
use fti_operators::acquisition::Window;
use fti_operators::internal::physical::{adapt, patches};
use fti_operators::solver::Simd;

#[test]
fn a_second_look_finds_a_dye_that_the_sample_missed() {
    let all = scene(224, 3, 1);
    let (spectra, maps) = all.dyes().unwrap();
    let sample = patches(&all.shape().window());
    let is_free = |row: usize, col: usize| {
        (0..16).all(|at| {
            !sample
                .iter()
                .any(|patch| patch.contains((row + at / 4) as u32, (col + at % 4) as u32))
        })
    };
    let (top, left) = (0..200 * 200)
        .map(|at| (10 + at / 200, 10 + at % 200))
        .find(|&(row, col)| is_free(row, col))
        .unwrap();
    let is_rare =
        |row: usize, col: usize| (top..top + 4).contains(&row) && (left..left + 4).contains(&col);
    let maps = ndarray::Array3::from_shape_fn(maps.dim(), |(dye, row, col)| {
        if dye == 1 {
            0.5 * f32::from(is_rare(row, col))
        } else {
            maps[(dye, row, col)] + 0.1
        }
    });
    let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
    microscope.drift.straight_px = 0.0;
    let case = Case::new(
        Scene::from_dyes(spectra.to_owned(), maps).unwrap(),
        coded(positions()),
        &microscope,
    );
    let (model, maps) = case.reaches(28.0);
    assert_eq!(model.dyes().spectra.len(), 3);
    let rsnr_db = case.rsnr_db_on(&model, &maps, |pixel| is_rare(pixel / 224, pixel % 224));
    assert!(rsnr_db > 20.0, "{rsnr_db}");
}

#[test]
fn a_stored_model_gives_a_tile_as_it_gives_the_whole_and_a_missing_sample_costs_one_pixel() {
    let mut case = Case::new(
        scene(48, 2, 2),
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    );
    let (model, whole) = case.fit();
    let stored: Model = serde_json::from_str(&serde_json::to_string(&model).unwrap()).unwrap();
    stored.check().unwrap();
    assert!(
        stored == model
            && stored.suits(&case.schedule, &case.known.image)
            && !stored.suits(&coded([0.0; 57]), &case.known.image)
    );

    case.edit(|frame, pixel, count| {
        if (frame, pixel) == (28, 24 * 48 + 24) {
            f32::NAN
        } else {
            count
        }
    });
    let square = |margin: usize| Window {
        rows: 16 - margin..32 + margin,
        cols: 16 - margin..32 + margin,
    };
    let tile = stored.solve(
        &case.schedule,
        &case.recording.crop(&square(stored.halo())),
        &square(0),
    );
    let (part, all) = (
        model.cube(&tile, model.bins()),
        model.cube(&whole, model.bins()),
    );
    let same = |at: usize| all[at / 256 * 48 * 48 + (16 + at % 256 / 16) * 48 + 16 + at % 16];
    let error: f32 = part
        .iter()
        .enumerate()
        .map(|(at, value)| (value - same(at)).powi(2))
        .sum();
    assert!(
        error < 1e-4 * part.iter().map(|value| value * value).sum::<f32>(),
        "{error}"
    );
}

#[test]
fn the_vector_instructions_change_no_bit() {
    let mut case = Case::new(
        scene(20, 2, 3),
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    );
    let widest = case.fit();
    case.known.simd = Simd::Portable;
    assert!(case.fit() == widest);
}

#[test]
fn a_dim_short_scan_gains_from_the_spectra_of_a_bright_one() {
    let (bright, _) = Case::new(
        scene(32, 3, 4),
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    )
    .fit();
    let few = [0, 21, -3, 9, -14, 2, 33, -7, 5, -26, 1, 14, -2, -10, 7, 3].map(f64::from);
    let mut dim = Case::new(
        scene(32, 3, 4),
        coded(few),
        &Microscope::ordinary(0.1 * PHOTONS, 1.0),
    );
    dim.known.origin = Some(0.0);
    let Learning::Model(shared) = adapt(
        &bright,
        &dim.known,
        &dim.schedule,
        std::slice::from_ref(&dim.recording),
    )
    .unwrap() else {
        panic!("there is no model");
    };
    let with = dim.rsnr_db_on(
        &shared,
        &shared.solve(&dim.schedule, &dim.recording, &dim.known.image),
        |_| true,
    );
    let (own, maps) = dim.fit();
    let without = dim.rsnr_db_on(&own, &maps, |_| true);
    assert!(
        with > 22.0 && with > without + 2.0,
        "{with} against {without}"
    );
    assert_eq!(shared.dyes().spectra, bright.dyes().spectra);
}

#[test]
fn threads_leave_the_model_as_it_is() {
    let mut case = Case::new(
        scene(100, 2, 1),
        coded(positions()),
        &Microscope::ordinary(PHOTONS, 1.0),
    );
    let alone = case.fit().0;
    case.known.threads = 3;
    assert!(case.fit().0 == alone);
}
