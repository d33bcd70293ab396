//! Data that break the method's assumptions, which it must survive and own up to.

use crate::*;
use fti_operators::acquisition::Band;
use fti_operators::internal::random_stream;
use fti_operators::solver::{Solver, Status};
use rand::RngExt;

#[test]
fn a_band_that_cuts_off_signal_is_reported() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(32, 32), scheme, 0.2);
        for (low, high, cuts) in [
            (350.0, 800.0, false),
            (420.0, 750.0, true),
            (350.0, 560.0, true),
        ] {
            let bins = Band::new(low, high).unwrap().bins(grid(), STEP_NM).unwrap();
            experiment.settings.band = Some(bins.clone());
            let (solutions, findings) = experiment.run();
            assert_eq!(
                has(&findings, Code::BandCut),
                cuts,
                "{scheme}, {low}:{high}: {findings:?}"
            );
            let spectrum = solutions[100].spectrum();
            assert!(
                spectrum
                    .iter()
                    .enumerate()
                    .all(|(bin, &x)| x == 0.0 || bins.contains(&bin))
            );
            assert!(
                findings.error_estimate.unwrap().at_least_db < experiment.rsnr_db(&solutions) + 0.5
            );
        }
    }
}

#[test]
fn a_pixel_like_no_other_is_recovered_or_flagged() {
    let is_odd = |row: usize, col: usize| (row, col) == (9, 20);
    let scene = plus(&cells(32, 32), |bin, row, col| {
        80.0 * f64::from(is_odd(row, col)) * bump(bin, 170.0, 9.0)
    });
    for scheme in SCHEMES {
        let experiment = Experiment::new(scene.clone(), scheme, 0.2);
        let (solutions, findings) = experiment.run();
        let (odd, rest): (Vec<_>, Vec<_>) = solutions
            .iter()
            .partition(|s| is_odd(s.row as usize, s.col as usize));
        let is_flagged =
            odd[0].certificate.status != Status::Estimated && !findings.warnings.is_empty();
        assert!(
            is_flagged || experiment.rsnr_db([odd[0]]) > 15.0,
            "{scheme}: {findings:?}"
        );
        assert!(experiment.rsnr_db(rest) > 33.0, "{scheme}");
    }
}

#[test]
fn spectra_with_nothing_in_common_go_to_l1() {
    let mut cube = Array3::zeros((257, 16, 16));
    let mut random = random_stream(1, "boxes", 0);
    for (row, col, _) in ndarray::indices((16, 16, 2)) {
        let start = 8 * random.random_range(1..31u32) as usize;
        cube.slice_mut(ndarray::s![start..start + 8, row, col])
            .fill(random.random_range(50.0..100.0));
    }
    let experiment = Experiment::new(Scene::from_cube(cube).unwrap(), Scheme::Ci, 0.4);
    let (solutions, findings) = experiment.run();
    let l1 = Solver::new(experiment.settings.clone())
        .unwrap()
        .spectral(&experiment.pixels)
        .unwrap();
    let (ours, theirs) = (experiment.rsnr_db(&solutions), experiment.rsnr_db(&l1));
    assert!(
        ours > theirs - 0.5,
        "{ours} against {theirs} dB, {findings:?}"
    );
    assert!(
        findings.misfit > 1.5 && has(&findings, Code::ModelMismatch),
        "{findings:?}"
    );
    assert!(
        solutions
            .iter()
            .filter(|s| s.certificate.status == Status::Fallback)
            .count()
            > 200
    );
}

#[test]
fn shot_noise_is_not_taken_for_misfit() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(40, 40), scheme, 0.2);
        let light = |pixel: &Interferogram| {
            experiment
                .scene
                .spectrum(pixel.row, pixel.col)
                .iter()
                .sum::<f64>()
        };
        let mean = experiment.pixels.iter().map(light).sum::<f64>() / 1600.0;
        let remeasure = |pixel: &Interferogram| {
            let detector =
                Detector::new(grid(), experiment.sigma * (light(pixel) / mean).sqrt(), 1);
            let spectrum = experiment.scene.spectrum(pixel.row, pixel.col);
            detector
                .measure(pixel.row, pixel.col, &spectrum, &pixel.opd_index)
                .unwrap()
        };
        experiment.pixels = experiment.pixels.iter().map(remeasure).collect();
        let (solutions, findings) = experiment.run();
        assert!(
            has(&findings, Code::ShotNoise)
                && findings
                    .warnings
                    .iter()
                    .all(|text| !text.contains("shot noise"))
                && findings.misfit_pixels < 5,
            "{findings:?}"
        );
        assert!(experiment.rsnr_db(&solutions) > 33.0, "{scheme}");
    }
}

#[test]
fn a_wrong_noise_level_is_corrected_and_reported() {
    for factor in [0.2, 5.0] {
        let mut experiment = Experiment::new(cells(32, 32), Scheme::Ci, 0.2);
        experiment.settings.noise = Noise::Sigma(factor * experiment.sigma);
        let (solutions, findings) = experiment.run();
        assert!(
            has(&findings, Code::NoiseMisstated)
                && (findings.noise_sigma / experiment.sigma - 1.0).abs() < 0.03
        );
        assert!(experiment.rsnr_db(&solutions) > 33.0);
    }
}

#[test]
fn truly_negative_spectra_are_not_clipped() {
    let scene = plus(&cells(24, 24), |bin, _, _| -20.0 * bump(bin, 140.0, 5.0));
    let experiment = Experiment::new(scene, Scheme::Si, 0.2);
    let (solutions, findings) = experiment.run();
    assert!(
        has(&findings, Code::NegativeSpectra) && experiment.rsnr_db(&solutions) > 30.0,
        "{findings:?}"
    );
}

#[test]
fn complex_samples_go_to_l1() {
    let spectrum: Vec<f64> = (0..512).map(|v| f64::from((64..96).contains(&v))).collect();
    let pixel = Detector::new(grid(), 0.0, 0)
        .measure(0, 0, &spectrum, &[0, 1, -2, 3, 5, 9])
        .unwrap();
    let (solutions, findings) =
        adaptive::reconstruct(&Settings::new(grid(), Noise::Sigma(0.1)), &[pixel], &[]).unwrap();
    assert!(findings.l1_weight == 1.0 && has(&findings, Code::Fallback));
    assert_eq!(solutions[0].certificate.status, Status::Fallback);
}

#[test]
fn any_small_input_gives_finite_spectra() {
    for case in 0..300 {
        let mut random = random_stream(2, "small inputs", case);
        let mut below = |limit: u32| random.random_range(0..limit);
        let grid = OpdGrid::new(8 << below(3)).unwrap();
        let mut settings =
            Settings::new(grid, Noise::Sigma([0.0, 1e-3, 1.0, 1e9][below(4) as usize]));
        (settings.free_offset, settings.max_iterations) = (below(3) == 0, 200);
        settings.band = (below(3) == 0).then(|| 2..=2 + below(3) as usize);
        let (size, is_coded, has_phase) = (
            [0.0, 1e-12, 1.0, 1e20][below(4) as usize],
            below(2) == 0,
            below(4) == 0,
        );
        let (mut indices, mut pixels) = (Vec::new(), Vec::new());
        for pixel in 0..below(12) {
            if pixel == 0 || !is_coded {
                indices = (0..below(9))
                    .map(|_| grid.indices().start() + below(grid.samples() as u32) as i32)
                    .collect();
            }
            let samples = indices
                .iter()
                .map(|_| size * (f64::from(below(4)) - 1.0))
                .collect();
            let mut pixel = Interferogram::new(pixel / 3, pixel % 3 * 5, indices.clone(), samples);
            pixel.phase = (0..grid.bins() * usize::from(has_phase))
                .map(|_| below(7) as f32)
                .collect();
            pixels.push(pixel);
        }
        let (solutions, findings) = adaptive::reconstruct(&settings, &pixels, &[]).unwrap();
        assert_eq!(solutions.len(), pixels.len());
        for solution in &solutions {
            let numbers = solution
                .real
                .iter()
                .map(|&x| f64::from(x))
                .chain([solution.certificate.residual]);
            assert!(
                numbers.into_iter().all(|x| x.abs() <= 1e4 * size),
                "case {case}: {solution:?} {findings:?}"
            );
        }
        let stored = serde_json::to_string(&findings).unwrap();
        assert_eq!(
            serde_json::from_str::<Findings>(&stored).unwrap(),
            findings,
            "case {case}"
        );
    }
}

#[test]
fn a_pixel_given_twice_is_refused() {
    let mut experiment = Experiment::new(cells(2, 2), Scheme::Ci, 0.1);
    experiment.pixels.push(experiment.pixels[1].clone());
    let error = adaptive::reconstruct(&experiment.settings, &experiment.pixels, &[]).unwrap_err();
    assert_eq!(error.to_string(), "pixel (0, 1) is given twice");
}
