//! The split into dyes, where bleaching does not settle it, and spectra from several acquisitions.

use super::*;
use fti_operators::internal::cosine;
use fti_operators::internal::physical::{Sampled, learn, pool};

/// Cells whose green dye has its tail under the red one. Nothing bleaches.
fn steady_cells(positions: &[f64], photons: f64, seed: u64) -> Case {
    let (grid, shape) = (OpdGrid::new(512).unwrap(), Shape { rows: 32, cols: 32 });
    let mut microscope = Microscope::ordinary(photons, 0.0);
    microscope.seed = seed;
    let scene = Scene::cells(grid, shape, seed).unwrap();
    let mut case = Case::new(scene, coded(positions.iter().copied()), &microscope);
    (case.known.band, case.known.origin) = (Some(46..=118), Some(0.0));
    case
}

#[test]
fn dyes_that_overlap_and_bleach_alike_are_not_unique_until_they_are_given() {
    let mut case = steady_cells(&positions(), PHOTONS, 1);
    let (model, maps) = case.fit();
    let said = (model.findings().iter()).find(|finding| finding.code == Code::DyesAlike);
    assert!(!model.dyes().is_unique && said.unwrap().message.contains("2 and 3"));

    let (spectra, true_maps) = case.scene.dyes().unwrap();
    let truth = Vec::from_iter(spectra.outer_iter().map(|dye| dye.to_vec()));
    let green = cosine(&model.dyes().spectra[1], &truth[1]);
    let found = model.dye_maps(&maps);
    let red = || (found.amounts[2048..].iter().zip(&found.sigma[2048..])).zip(&true_maps);
    let scale =
        red().map(|((a, _), b)| a * b).sum::<f32>() / red().map(|(_, b)| b * b).sum::<f32>();
    let covered = red().filter(|&((a, sigma), b)| (a - scale * b).abs() <= 1.96 * sigma);
    let covered = covered.count() as f64 / 1024.0;
    assert!(green > 0.99 && covered > 0.9, "{green}, {covered}");

    case.known.dyes = truth;
    assert!(case.fit().0.dyes().is_unique);
}

#[test]
fn short_scans_learn_better_spectra_together_and_leave_out_a_dark_one() {
    let few = [
        -15, 8, 0, 25, -62, -27, 13, -36, 3, -9, 43, -16, 44, -2, -21, 34,
    ]
    .map(f64::from);
    let mut cases = Vec::from_iter((1..=7).map(|seed| steady_cells(&few, 4e4, seed)));
    cases[6].edit(|_, _, _| 100.0);
    let all = Vec::from_iter(cases.iter().map(|case| Sampled {
        known: case.known.clone(),
        schedule: case.schedule.clone(),
        patches: vec![case.recording.clone()],
    }));
    let Sampled {
        known,
        schedule,
        patches,
    } = &all[0];
    let Learning::Model(alone) = learn(known, schedule, patches).unwrap() else {
        panic!("there is no model");
    };
    assert!(alone.wanted_companions() > 6);
    let pooled = pool(&alone, &all[0], &all[1..]).unwrap().unwrap();
    pooled.check().unwrap();
    assert!(pooled.findings().last().unwrap().message.contains("5 more"));
    let [without, with] = [&*alone, &pooled].map(|model| {
        let maps = model.solve(schedule, &patches[0], &known.image);
        cases[0].rsnr_db_on(model, &maps, |_| true)
    });
    assert!(with > without + 1.0, "{with} against {without}");
    assert!(pool(&alone, &all[0], &all[6..]).unwrap().is_none());
}
