//! Designed patterns, and known dyes.

use crate::*;
use fti_operators::acquisition::Band;
use fti_operators::adaptive::{Designer, Dyes, Unmixer};
use fti_operators::internal::random_stream;
use rand::RngExt;

const SHAPE: Shape = Shape { rows: 32, cols: 32 };

fn quality(pattern: &Pattern, band: Band, dyes: &[Vec<f64>]) -> f64 {
    let mut experiment = Experiment::with(cells(SHAPE.rows, SHAPE.cols), pattern);
    experiment.settings.band = Some(band.bins(grid(), STEP_NM).unwrap());
    let (solutions, _) =
        adaptive::reconstruct(&experiment.settings, &experiment.pixels, dyes).unwrap();
    experiment.rsnr_db(&solutions)
}

fn built_in_dyes() -> Dyes {
    let wavelengths = (1..257)
        .map(|bin| grid().wavelength_nm(f64::from(bin), STEP_NM))
        .collect();
    let emission = Scene::dye_spectra(grid())
        .outer_iter()
        .map(|dye| dye.to_vec().split_off(1))
        .collect();
    Dyes::new(
        ["red", "orange", "blue"].map(String::from).into(),
        wavelengths,
        emission,
    )
    .unwrap()
}

/// Frames that were recorded with a design must still fit it when it is made again.
#[test]
fn the_same_request_gives_the_released_frames() {
    let band = Band::new(380.0, 800.0).unwrap();
    let designer = Designer::for_band(grid(), STEP_NM, band, 20.0).unwrap();
    let pattern = designer.pattern(Scheme::Ci, Shape { rows: 64, cols: 64 }, 16, 1);
    let released = [0, 8, 10, 15, 17, 22, 27, 32, 36, 41, 46, 50, 58, 63, 67, 75];
    assert_eq!(*pattern.unwrap().indices(0), released);
}

#[test]
fn a_design_beats_random_frames_and_the_short_scan() {
    let band = Band::new(370.0, 800.0).unwrap();
    let designer = Designer::for_band(grid(), STEP_NM, band, 20.0).unwrap();
    for (scheme, frames, lead) in [(Scheme::Ci, 26, 5.0), (Scheme::Si, 8, 0.5)] {
        let design = designer.frames(scheme, SHAPE, frames, 1).unwrap();
        assert_eq!(design.pattern.exposures(77), frames);
        let designed = quality(&design.pattern, band, &[]);
        let random = Pattern::draw(
            scheme,
            grid(),
            Density::Power(1.0),
            frames as f64 / 512.0,
            SHAPE.pixels(),
            1,
        );
        for rival in [
            random.unwrap(),
            Pattern::coded((0..frames as i32).collect()),
        ] {
            let rival = quality(&rival, band, &[]);
            assert!(
                designed > rival + lead,
                "{scheme}: {designed} against {rival} dB"
            );
        }
        assert!(
            (design.predicted_rsnr_db - designed).abs() < 8.0,
            "{scheme}: {designed} dB, {}",
            design.predicted_rsnr_db
        );
    }
}

#[test]
fn the_fewest_frames_reach_the_wanted_quality() {
    let dyes = built_in_dyes();
    let designer = Designer::for_dyes(grid(), STEP_NM, &dyes, 20.0).unwrap();
    let design = designer.fewest(Scheme::Ci, SHAPE, 28.0, 0).unwrap();
    assert!(
        design.predicted_rsnr_db >= 28.0 && design.frames <= 26,
        "{design:?}"
    );
    assert!(
        designer
            .frames(Scheme::Ci, SHAPE, design.frames - 1, 0)
            .unwrap()
            .predicted_rsnr_db
            < 28.0
    );
    assert!(
        quality(
            &design.pattern,
            design.band,
            &dyes.spectra(grid(), STEP_NM).unwrap()
        ) > 27.0
    );
}

#[test]
fn impossible_designs_are_refused() {
    let small = OpdGrid::new(64).unwrap();
    let designer =
        Designer::for_band(small, STEP_NM, Band::new(380.0, 800.0).unwrap(), 20.0).unwrap();
    let shape = Shape { rows: 8, cols: 8 };
    assert!(
        designer
            .fewest(Scheme::Ci, shape, 90.0, 0)
            .unwrap_err()
            .to_string()
            .contains("out of reach")
    );
    assert!(
        [0, 65]
            .iter()
            .all(|&frames| designer.frames(Scheme::Si, shape, frames, 0).is_err())
    );
    assert!(Designer::for_dyes(small, 1e5, &built_in_dyes(), 20.0).is_err());
}

#[test]
fn the_sources_of_very_few_frames_do_not_run_away() {
    let dyes = built_in_dyes();
    let pattern = Pattern::coded(vec![3, 7, 8, 15, 19, 26, 31, 50, 55]);
    let spectra = dyes.spectra(grid(), STEP_NM).unwrap();
    let rsnr_db = quality(&pattern, dyes.band().unwrap(), &spectra);
    assert!(rsnr_db > 30.0, "{rsnr_db} dB");
}

#[test]
fn wrong_dyes_do_no_harm() {
    let band = Band::new(350.0, 800.0).unwrap();
    let pattern = Pattern::draw(Scheme::Ci, grid(), Density::Power(1.0), 0.2, 1, 2).unwrap();
    let wrong =
        [65.0, 81.0, 99.0].map(|centre| (0..257).map(|bin| bump(bin, centre, 3.0)).collect());
    assert!(quality(&pattern, band, &wrong) > quality(&pattern, band, &[]) - 1.5);
}

#[test]
fn dyes_are_read_off_at_the_bins() {
    let found = built_in_dyes().spectra(grid(), STEP_NM).unwrap();
    for (found, truth) in found.iter().zip(Scene::dye_spectra(grid()).outer_iter()) {
        let peak = truth.iter().copied().fold(0.0, f64::max);
        assert!(
            found
                .iter()
                .zip(truth)
                .all(|(found, truth)| (found - truth / peak).abs() < 1e-9)
        );
    }
}

#[test]
fn unmixing_meets_the_conditions_of_the_optimum() {
    for case in 0..200 {
        let mut random = random_stream(3, "unmixing", case);
        let mut dye = |_| {
            let centre = random.random_range(5.0..25.0);
            (0..30).map(|bin| bump(bin, centre, 3.0)).collect()
        };
        let mut dyes: Vec<Vec<f64>> = (0..=case % 9).map(&mut dye).collect();
        dyes.push(dyes[0].clone());
        let spectrum: Vec<f32> = (0..30).map(|_| random.random_range(-1.0..2.0)).collect();
        let (amounts, left) = Unmixer::new(dyes.clone()).unmix(&spectrum);
        let fitted = |bin: usize| {
            dyes.iter()
                .zip(&amounts)
                .map(|(dye, amount)| dye[bin] * amount)
                .sum::<f64>()
        };
        let residual: Vec<f64> = (0..30)
            .map(|bin| f64::from(spectrum[bin]) - fitted(bin))
            .collect();
        let energy: f64 = spectrum.iter().map(|&x| f64::from(x).powi(2)).sum();
        assert!((residual.iter().map(|r| r * r).sum::<f64>() - left * energy).abs() < 1e-6);
        for (dye, &amount) in dyes.iter().zip(&amounts) {
            let slope: f64 = dye.iter().zip(&residual).map(|(a, b)| a * b).sum();
            assert!(
                amount >= 0.0 && slope < 1e-6 && (amount * slope).abs() < 1e-6,
                "case {case}"
            );
        }
    }
}
