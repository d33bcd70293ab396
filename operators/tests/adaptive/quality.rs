//! Specimens that meet the method's assumptions.

use crate::*;
use fti_operators::solver::Status;
use std::f64::consts::TAU;

#[test]
fn cells_come_out_clean_with_their_rank_and_no_warning() {
    for (scheme, ratio, floor) in [
        (Scheme::Ci, 0.2, 35.0),
        (Scheme::Si, 0.2, 37.0),
        (Scheme::Si, 0.03, 27.0),
    ] {
        let experiment = Experiment::new(cells(45, 51), scheme, ratio);
        let (solutions, findings) = experiment.run();
        let rsnr_db = experiment.rsnr_db(&solutions);
        assert!(rsnr_db > floor, "{scheme} at {ratio}: {rsnr_db} dB");
        assert_eq!(
            (findings.rank, findings.l1_weight),
            (3, 0.0),
            "{findings:?}"
        );
        assert!(
            findings.warnings.is_empty() && (findings.misfit - 1.0).abs() < 0.05,
            "{findings:?}"
        );
        assert!(
            solutions
                .iter()
                .all(|solution| solution.real.iter().all(|&x| x >= 0.0))
        );
    }
}

#[test]
fn a_dye_in_nine_pixels_is_kept() {
    let is_rare = |row: usize, col: usize| (20..23).contains(&row) && (6..9).contains(&col);
    let scene = plus(&cells(48, 48), |bin, row, col| {
        60.0 * f64::from(is_rare(row, col)) * bump(bin, 61.0, 2.0)
    });
    for scheme in SCHEMES {
        let experiment = Experiment::new(scene.clone(), scheme, 0.2);
        let (solutions, findings) = experiment.run();
        let rsnr_db = experiment.rsnr_db(
            solutions
                .iter()
                .filter(|s| is_rare(s.row as usize, s.col as usize)),
        );
        assert!(
            rsnr_db > 20.0 && findings.rank == 4,
            "{scheme}: {rsnr_db} dB, {findings:?}"
        );
    }
}

#[test]
fn absent_pixels_stay_absent_and_unlit_ones_are_filled_in() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(35, 29), scheme, 0.2);
        experiment
            .pixels
            .retain(|pixel| pixel.row > 2 && !(8..24).contains(&(pixel.row + pixel.col)));
        let is_unlit = |row: u32, col: u32| row % 7 == 5 && col % 5 == 2;
        for pixel in experiment
            .pixels
            .iter_mut()
            .filter(|pixel| is_unlit(pixel.row, pixel.col))
        {
            *pixel = Interferogram::new(pixel.row, pixel.col, Vec::new(), Vec::new());
        }
        experiment.pixels.reverse();
        let (solutions, _) = experiment.run();
        let places = experiment.pixels.iter().map(|pixel| (pixel.row, pixel.col));
        assert!(
            places.eq(solutions
                .iter()
                .map(|solution| (solution.row, solution.col)))
        );
        let (unlit, lit): (Vec<_>, Vec<_>) = solutions.iter().partition(|s| is_unlit(s.row, s.col));
        assert!(
            experiment.rsnr_db(lit) > 32.0 && experiment.rsnr_db(unlit) > 12.0,
            "{scheme}"
        );
    }
}

#[test]
fn each_pixel_may_have_its_own_phase_and_offset() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(24, 24), scheme, 0.25);
        for pixel in &mut experiment.pixels {
            let (spectrum, sway) = (
                experiment.scene.spectrum(pixel.row, pixel.col),
                f64::from(pixel.row * 7 + pixel.col).sin(),
            );
            let phase = |bin: usize| {
                TAU * bin as f64 * (0.4 + 0.15 * sway) / 512.0 + 0.3 * (bin as f64 / 100.0).powi(2)
            };
            pixel.phase = (0..=256).map(|bin| phase(bin) as f32).collect();
            for (sample, &k) in pixel.samples.iter_mut().zip(&pixel.opd_index) {
                let angle = |bin: usize| TAU * bin as f64 * f64::from(k) / 512.0;
                let change =
                    (50..120).map(|v| spectrum[v] * ((phase(v) - angle(v)).cos() - angle(v).cos()));
                *sample += 2.0 * change.sum::<f64>() / 512f64.sqrt() + 3000.0 + 1000.0 * sway;
            }
        }
        experiment.settings.free_offset = true;
        let (solutions, findings) = experiment.run();
        let rsnr_db = experiment.rsnr_db(&solutions);
        assert!(
            rsnr_db > 30.0 && findings.misfit < 1.1,
            "{scheme}: {rsnr_db} dB, {findings:?}"
        );
    }
}

#[test]
fn the_unit_of_the_samples_does_not_matter() {
    let mut experiment = Experiment::new(cells(16, 16), Scheme::Ci, 0.2);
    let (plain, _) = experiment.run();
    let unit = 2f64.powi(-60);
    experiment
        .pixels
        .iter_mut()
        .flat_map(|pixel| &mut pixel.samples)
        .for_each(|sample| *sample *= unit);
    experiment.settings.noise = Noise::Sigma(experiment.sigma * unit);
    for (small, plain) in experiment.run().0.iter().zip(&plain) {
        assert!(
            small
                .real
                .iter()
                .zip(&plain.real)
                .all(|(&a, &b)| (f64::from(a) / unit - f64::from(b)).abs() < 1e-3)
        );
    }
}

#[test]
fn samples_without_noise_are_reproduced() {
    let scene = cells(24, 24);
    let pattern = Pattern::coded((0..=256).collect());
    let mut experiment = Experiment::with(scene.clone(), &pattern);
    experiment.pixels = scene
        .measure(0..576, &pattern, &Detector::new(grid(), 0.0, 0))
        .unwrap();
    experiment.settings.noise = Noise::Sigma(0.0);
    let (solutions, findings) = experiment.run();
    assert!(
        experiment.rsnr_db(&solutions) > 70.0,
        "{} dB, {findings:?}",
        experiment.rsnr_db(&solutions)
    );
    assert!(
        solutions
            .iter()
            .all(|solution| solution.certificate.status == Status::Estimated),
        "{findings:?}"
    );
}
