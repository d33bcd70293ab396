//! Error estimates against the true error.

use crate::*;
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::internal::{Probe, Solo};
use fti_operators::solver::{Solver, SpatialBasis};

fn check(estimate: Option<ErrorEstimate>, truth_db: f64, must_be_sharp: bool) {
    let estimate = estimate.unwrap();
    let allowed = if estimate.is_bound {
        0.0..20.0
    } else {
        -3.0..3.0
    };
    assert!(
        allowed.contains(&(truth_db - estimate.rsnr_db)),
        "{estimate}, but truly {truth_db} dB"
    );
    assert!(!(must_be_sharp && estimate.is_bound), "{estimate}");
}

#[test]
fn the_adaptive_method_knows_its_error() {
    for (scheme, ratio) in [(Scheme::Ci, 0.1), (Scheme::Ci, 0.5), (Scheme::Si, 0.1)] {
        let experiment = Experiment::new(cells(48, 48), scheme, ratio);
        let (solutions, findings) = experiment.run();
        check(
            findings.error_estimate,
            experiment.rsnr_db(&solutions),
            scheme == Scheme::Si,
        );
    }
}

#[test]
fn a_probe_finds_the_error_of_other_methods() {
    for scheme in SCHEMES {
        let experiment = Experiment::new(cells(40, 40), scheme, 0.15);
        let Experiment {
            settings, pixels, ..
        } = &experiment;
        let (solver, window) = (
            Solver::new(settings.clone()).unwrap(),
            experiment.scene.shape().window(),
        );
        let probe = Probe::new(&window, false);
        let estimate = probe
            .estimate(&mut Solo, settings, pixels, |kept| solver.min_energy(&kept))
            .unwrap();
        check(
            estimate,
            experiment.rsnr_db(&solver.min_energy(pixels).unwrap()),
            false,
        );
        let estimate = probe
            .estimate_l1(&mut Solo, settings, SpatialBasis::Isotropic, pixels)
            .unwrap();
        check(
            estimate,
            experiment.rsnr_db(&solver.spectral(pixels).unwrap()),
            false,
        );

        if scheme == Scheme::Ci {
            continue;
        }
        let solutions = solver.joint(SpatialBasis::Isotropic, pixels).unwrap();
        let estimate = Probe::new(&window, true)
            .estimate_l1(&mut Solo, settings, SpatialBasis::Isotropic, pixels)
            .unwrap();
        check(estimate, experiment.rsnr_db(&solutions), false);
    }
}

#[test]
fn a_short_scan_does_not_pass_for_a_good_one() {
    let experiment = Experiment::with(cells(32, 32), &Pattern::coded((0..15).collect()));
    let Experiment {
        settings, pixels, ..
    } = &experiment;
    let (solutions, findings) = experiment.run();
    check(
        findings.error_estimate,
        experiment.rsnr_db(&solutions),
        false,
    );
    let l1 = Solver::new(settings.clone())
        .unwrap()
        .spectral(pixels)
        .unwrap();
    let probe = Probe::new(&experiment.scene.shape().window(), false);
    check(
        probe
            .estimate_l1(&mut Solo, settings, SpatialBasis::Isotropic, pixels)
            .unwrap(),
        experiment.rsnr_db(&l1),
        false,
    );
}
