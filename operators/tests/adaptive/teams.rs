//! The result does not depend on who computes it.

use crate::members::on_each;
use crate::*;
use fti_operators::internal::{Collective, Probe, TILE_SIDE, fit};
use fti_operators::solver::SpatialBasis;

fn run_on(peers: usize, experiment: &Experiment) -> (Vec<Solution>, Findings) {
    let window = &experiment.scene.shape().window();
    let results = on_each(peers, |member| {
        let own = member.share(member.index(), window.tiles(TILE_SIDE).pixels());
        let mut pixels = experiment.pixels.clone();
        pixels.retain(|pixel| {
            own.contains(&window.tile_of(TILE_SIDE, pixel.row, pixel.col).unwrap())
        });
        let mut fit = fit(member, &experiment.settings, window, &pixels, &[]).unwrap();
        let solutions = own.flat_map(|tile| fit.solutions(tile).unwrap());
        let solutions: Vec<_> = solutions.map(|(solution, _)| solution).collect();
        (solutions, fit.findings().clone())
    });
    let (solutions, findings): (Vec<_>, Vec<_>) = results.into_iter().unzip();
    assert!(findings.iter().all(|each| *each == findings[0]));
    (solutions.concat(), findings[0].clone())
}

#[test]
fn any_team_gives_the_same_bits() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(35, 19), scheme, 0.1);
        experiment.settings.band = Some(45..=125);
        let alone = run_on(1, &experiment);
        // The image has 15 tiles, so the largest team has idle members.
        for peers in [2, 7, 17] {
            assert!(run_on(peers, &experiment) == alone, "{scheme} on {peers}");
        }
    }
}

#[test]
fn any_team_finds_the_same_error_of_l1() {
    for scheme in SCHEMES {
        let experiment = Experiment::new(cells(35, 19), scheme, 0.1);
        let probe = Probe::new(&experiment.scene.shape().window(), scheme == Scheme::Si);
        let estimates = |peers: usize| {
            on_each(peers, |member| {
                let own = experiment.pixels.iter().skip(member.index()).step_by(peers);
                let (settings, own) = (&experiment.settings, Vec::from_iter(own.cloned()));
                let estimate = probe.estimate_l1(member, settings, SpatialBasis::Isotropic, &own);
                estimate.unwrap().unwrap()
            })
        };
        let alone = estimates(1)[0];
        for peers in [2, 17] {
            assert_eq!(estimates(peers), vec![alone; peers], "{scheme}");
        }
    }
}
