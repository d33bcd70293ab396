//! The solvers through their public interface, against a naive statement of the problem.

mod contradictions;
#[path = "../support/members.rs"]
mod members;
mod naive;
mod phases;
mod properties;
mod threads;

use fti_operators::acquisition::{
    Density, Detector, Interferogram, OpdGrid, Pattern, Scheme, Shape,
};
use fti_operators::scene::Scene;
use fti_operators::solver::{Domain, Noise, Settings, Solution, Solver, SpatialBasis};

const DOMAINS: [Domain; 4] = [
    Domain::Complex,
    Domain::Real,
    Domain::Even,
    Domain::Nonnegative,
];

/// Noisy measurements of a small specimen, and settings that fit them.
fn measure(scheme: Scheme, n: usize, shape: Shape, seed: u64) -> (Settings, Vec<Interferogram>) {
    let grid = OpdGrid::new(n).unwrap();
    let scene = Scene::cells(grid, shape, seed).unwrap();
    let sigma = scene.noise_sigma(20.0);
    let pattern =
        Pattern::draw(scheme, grid, Density::Power(1.0), 0.5, shape.pixels(), seed).unwrap();
    let pixels = scene
        .measure(
            0..shape.pixels(),
            &pattern,
            &Detector::new(grid, sigma, seed),
        )
        .unwrap();
    (Settings::new(grid, Noise::Sigma(sigma)), pixels)
}

/// Solves with the joint prior if a basis is given, else with the spectral.
fn solve(
    settings: &Settings,
    basis: Option<SpatialBasis>,
    pixels: &[Interferogram],
) -> Vec<Solution> {
    let solver = Solver::new(settings.clone()).unwrap();
    match basis {
        Some(basis) => solver.joint(basis, pixels).unwrap(),
        None => solver.spectral(pixels).unwrap(),
    }
}
