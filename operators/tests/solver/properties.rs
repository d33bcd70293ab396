//! What a certificate promises, for every kind of problem and on every instruction set.

use crate::{DOMAINS, measure, naive, solve};
use fti_operators::acquisition::{
    Density, Detector, Interferogram, OpdGrid, Pattern, Scheme, Shape,
};
use fti_operators::metrics::Score;
use fti_operators::solver::{
    Domain, Noise, Settings, Simd, Solution, Solver, SpatialBasis, Status, Weights,
};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rustfft::num_complex::Complex64;

const PRIORS: [Option<SpatialBasis>; 3] = [
    None,
    Some(SpatialBasis::Isotropic),
    Some(SpatialBasis::Anisotropic),
];

/// Recomputes every certificate from the stored spectra.
#[track_caller]
pub(crate) fn verify(
    settings: &Settings,
    basis: Option<SpatialBasis>,
    pixels: &[Interferogram],
    solutions: &[Solution],
) {
    assert_eq!(pixels.len(), solutions.len());
    let size = if basis.is_some() { pixels.len() } else { 1 };
    for (pixels, solutions) in pixels.chunks(size).zip(solutions.chunks(size)) {
        let certificate = solutions[0].certificate;
        let (objective, residual) = (
            naive::objective(basis, pixels, solutions),
            naive::residual(settings, pixels, solutions),
        );
        let context = format!("{settings:?} {basis:?} {certificate:?} {objective} {residual}");
        assert!(
            matches!(certificate.status, Status::Solved | Status::Widened),
            "{context}"
        );
        assert!(
            certificate.gap <= settings.tolerance && residual <= certificate.epsilon,
            "{context}"
        );
        assert!(
            (objective - certificate.objective).abs() <= 1e-5 * objective,
            "{context}"
        );
        assert!(
            (residual - certificate.residual).abs() <= 1e-4 * residual,
            "{context}"
        );
        assert!(
            solutions
                .iter()
                .all(|solution| naive::is_admissible(settings, solution)),
            "{context}"
        );
    }
}

/// Gives the pixels a phase and an offset. Their spectra are a peak, so that all cones fit them.
fn distort(settings: &mut Settings, pixels: &mut [Interferogram]) {
    let n = settings.grid.samples();
    for (i, pixel) in pixels.iter_mut().enumerate() {
        let peak = |v: usize| 9.0 * (-(20.0 * v.min(n - v) as f64 / n as f64 - 3.5).powi(2)).exp();
        let x: Vec<Complex64> = (0..n).map(|v| peak(v).into()).collect();
        pixel.phase = (0..=n / 2)
            .map(|v| 0.3 + (3.0 + i as f32 / 50.0) * v as f32 / n as f32)
            .collect();
        pixel.samples = pixel
            .opd_index
            .iter()
            .map(|&k| naive::sample(&x, &pixel.phase, k).re + 70.0 + i as f64)
            .collect();
    }
    (settings.free_offset, settings.noise) = (true, Noise::Sigma(0.2));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(2), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn certificates_hold_on_every_path_and_at_every_scale(
        (scheme, basis, domain) in (select(&[Scheme::Ci, Scheme::Si][..]), select(&PRIORS[..]), select(&DOMAINS[..])),
        (rows, cols, n) in (1..12usize, 1..12usize, select(&[16usize, 32, 64][..])),
        (is_weighted, has_band, is_raw, seed) in any::<(bool, bool, bool, u64)>(),
    ) {
        let (mut settings, mut pixels) = measure(scheme, n, Shape { rows, cols }, seed);
        settings.domain = domain;
        settings.weights = if is_weighted { Weights::Density } else { Weights::Uniform };
        if is_raw {
            distort(&mut settings, &mut pixels);
        }
        settings.band = has_band.then(|| 1..=n * 3 / 8);
        // Twice the noise, so that the true spectrum is feasible in every pixel.
        let Noise::Sigma(sigma) = settings.noise else { unreachable!() };
        let mut reference: Option<Vec<Solution>> = None;
        for (simd, scale) in Simd::available().into_iter().flat_map(|simd| [(simd, 1e-6), (simd, 1e6)]) {
            (settings.simd, settings.noise) = (simd, Noise::Sigma(2.0 * sigma * scale));
            let mut scaled = pixels.clone();
            scaled.iter_mut().flat_map(|pixel| &mut pixel.samples).for_each(|y| *y *= scale);
            let mut solutions = solve(&settings, basis, &scaled);
            verify(&settings, basis, &scaled, &solutions);
            solutions.iter_mut().for_each(|solution| solution.certificate.objective /= scale);
            for (found, other) in solutions.iter().zip(reference.get_or_insert(solutions.clone())) {
                let (found, other) = (found.certificate.objective, other.certificate.objective);
                prop_assert!((found - other).abs() <= 1e-3 * found.max(other), "{found} and {other}");
            }
        }
    }
}

#[test]
fn no_joint_solve_stalls_on_its_fitted_threshold() {
    for seed in 0..400 {
        let shape = Shape {
            rows: 1 + seed % 11,
            cols: 1 + seed % 7,
        };
        let (mut settings, pixels) = measure(Scheme::Ci, 16 << (seed % 3), shape, seed as u64);
        let Noise::Sigma(sigma) = settings.noise else {
            unreachable!()
        };
        (settings.noise, settings.weights) = (Noise::Sigma(2.0 * sigma), Weights::Density);
        settings.domain = DOMAINS[seed % 4];
        let certificate = solve(&settings, Some(SpatialBasis::Isotropic), &pixels)[0].certificate;
        assert_eq!(certificate.status, Status::Solved, "{seed}");
    }
}

#[test]
fn the_gap_bounds_the_distance_from_a_much_better_solve() {
    for (basis, domain) in PRIORS
        .into_iter()
        .take(2)
        .flat_map(|basis| DOMAINS.map(|domain| (basis, domain)))
    {
        let (mut settings, pixels) = measure(Scheme::Si, 32, Shape { rows: 3, cols: 3 }, 4);
        (settings.domain, settings.tolerance) = (domain, 0.05);
        let rough = solve(&settings, basis, &pixels);
        settings.tolerance = 1e-6;
        for (rough, fine) in rough.iter().zip(solve(&settings, basis, &pixels)) {
            let (rough, fine) = (rough.certificate, fine.certificate);
            assert!(
                rough.status != Status::Solved || fine.status == Status::Solved,
                "{domain}: {fine:?}"
            );
            assert!(
                rough.objective * (1.0 - rough.gap) <= fine.objective * (1.0 + 1e-6),
                "{rough:?} {fine:?}"
            );
        }
    }
}

#[test]
fn a_pixel_does_not_depend_on_its_neighbours() {
    let (settings, mut pixels) = measure(Scheme::Si, 64, Shape { rows: 7, cols: 7 }, 1);
    let forward = solve(&settings, None, &pixels);
    pixels.reverse();
    assert!(solve(&settings, None, &pixels).iter().rev().eq(&forward));
    assert_eq!(solve(&settings, None, &pixels[..1])[0], forward[48]);
}

#[test]
fn noiseless_sparse_spectra_are_recovered_or_proven_lost() {
    let grid = OpdGrid::new(128).unwrap();
    // Two Haar wavelets, with the coefficients 4·2 and 2·3. It is not even, so its samples are complex.
    let truth: Vec<f64> = (0..128)
        .map(|v| match v {
            16..24 => 2.0,
            24..32 => -2.0,
            68..70 => -3.0,
            70..72 => 3.0,
            _ => 0.0,
        })
        .collect();
    let mut settings = Settings::new(grid, Noise::Sigma(0.0));
    settings.tolerance = 1e-8;
    for domain in [Domain::Complex, Domain::Real] {
        settings.domain = domain;
        let solve = |ratio: f64| {
            let pattern =
                Pattern::draw(Scheme::Ci, grid, Density::Power(1.0), ratio, 1, 3).unwrap();
            let pixel = Detector::new(grid, 0.0, 0)
                .measure(0, 0, &truth, &pattern.indices(0))
                .unwrap();
            Solver::new(settings.clone())
                .unwrap()
                .spectral_with_floors(&[pixel], &[13.999])
                .unwrap()
                .remove(0)
        };
        let (solution, mut score) = (solve(0.8), Score::default());
        score.add(&truth, &solution);
        assert!(
            solution.certificate.status == Status::Solved && score.relative_error() < 1e-10,
            "{score:?}"
        );
        assert_eq!(solve(0.03).certificate.status, Status::BelowFloor);
    }
}

#[test]
fn trouble_is_a_status() {
    let grid = OpdGrid::new(8).unwrap();
    let mut settings = Settings::new(grid, Noise::Sigma(0.01));
    let status = |settings: &Settings, indices: &[i32], samples: &[f64]| {
        let pixel = [Interferogram::new(0, 0, indices.into(), samples.into())];
        let statuses = PRIORS.map(|basis| solve(settings, basis, &pixel)[0].certificate.status);
        assert_eq!(statuses, [statuses[0]; 3]);
        statuses[0]
    };
    assert_eq!(status(&settings, &[], &[]), Status::Solved);
    assert_eq!(status(&settings, &[0, 1], &[0.0, 0.0]), Status::Solved);
    assert_eq!(
        status(&settings, &[0, 1, -1], &[5.0, 1.0, 2.0]),
        Status::Widened
    );
    settings.domain = Domain::Nonnegative;
    // The sample at the origin is the spectrum's sum.
    assert_eq!(status(&settings, &[0, 1], &[-5.0, 1.0]), Status::Infeasible);
    (settings.max_iterations, settings.tolerance) = (1, 1e-9);
    assert_eq!(
        status(&settings, &[0, 1, 3], &[5.0, 1.0, -2.0]),
        Status::Unconverged
    );
}

#[test]
fn model_error_under_a_phase_widens_the_budget() {
    let grid = OpdGrid::new(32).unwrap();
    let mut settings = Settings::new(grid, Noise::Sigma(1e-3));
    settings.free_offset = true;
    // With the origin at 0.5, the samples at k and 1 - k must be equal. These are not.
    let sample = |k: i32| (-(f64::from(k) - 0.5).powi(2) / 9.0).exp() + 0.02 * f64::from(k % 3);
    let mut pixel = Interferogram::new(0, 0, (-9..=10).collect(), (-9..=10).map(sample).collect());
    pixel.phase = (0..=16)
        .map(|v| std::f32::consts::PI * v as f32 / 32.0)
        .collect();
    let pixels = [pixel];
    for basis in PRIORS {
        let solutions = solve(&settings, basis, &pixels);
        assert_eq!(solutions[0].certificate.status, Status::Widened);
        verify(&settings, basis, &pixels, &solutions);
    }
}

#[test]
fn minimum_energy_fits_best_with_the_least_norm() {
    for (domain, is_raw) in DOMAINS
        .into_iter()
        .flat_map(|domain| [(domain, false), (domain, true)])
    {
        let (mut settings, mut pixels) = measure(Scheme::Si, 32, Shape { rows: 2, cols: 2 }, 6);
        if is_raw {
            distort(&mut settings, &mut pixels);
        }
        settings.domain = domain;
        let solutions = Solver::new(settings.clone())
            .unwrap()
            .min_energy(&pixels)
            .unwrap();
        settings.noise = Noise::Epsilon(0.0);
        for ((pixel, found), exact) in pixels
            .chunks(1)
            .zip(solutions.chunks(1))
            .zip(solve(&settings, None, &pixels))
        {
            let (certificate, residual) = (
                found[0].certificate,
                naive::residual(&settings, pixel, found),
            );
            assert!(
                certificate.status == Status::Solved && naive::is_admissible(&settings, &found[0])
            );
            assert!((certificate.residual - residual).abs() < 1e-4 * certificate.objective);
            // The l1 solution fits exactly too, so it can have no less energy.
            if exact.certificate.status != Status::Infeasible {
                let norm = exact
                    .real
                    .iter()
                    .chain(&exact.imag)
                    .map(|&x| f64::from(x).powi(2))
                    .sum::<f64>()
                    .sqrt();
                assert!(certificate.objective <= 1.001 * norm, "{domain}");
                assert!(
                    residual <= exact.certificate.residual + 0.05 * norm,
                    "{domain}: {residual} {norm}"
                );
            }
        }
    }
}

#[test]
fn epsilon_covers_nineteen_in_twenty_noise_draws() {
    let grid = OpdGrid::new(64).unwrap();
    for weights in [Weights::Uniform, Weights::Density] {
        let mut settings = Settings::new(grid, Noise::Sigma(3.0));
        settings.weights = weights;
        let epsilon = Solver::new(settings.clone()).unwrap().epsilon(32, 1);
        let zero = [Solution::even(
            0,
            0,
            &[0.0; 33],
            fti_operators::solver::Certificate::new(Status::Solved),
        )];
        let is_covered = |&seed: &u64| {
            let pattern = Pattern::draw(Scheme::Ci, grid, settings.density, 0.5, 1, seed).unwrap();
            let noise = Detector::new(grid, 3.0, seed)
                .measure(0, 0, &[0.0; 33], &pattern.indices(0))
                .unwrap();
            naive::residual(&settings, &[noise], &zero) <= epsilon
        };
        let covered = (0..2000).filter(is_covered).count();
        assert!(
            (1865..1935).contains(&covered),
            "{weights}: {covered} of 2000"
        );
    }
}
