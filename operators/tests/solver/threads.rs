//! A joint solve over several members, against the same on one.

use crate::members::{Member, on_each};
use crate::{DOMAINS, measure, solve};
use fti_operators::acquisition::{Interferogram, Scheme, Shape};
use fti_operators::internal::JointSolve;
use fti_operators::solver::{Solver, SpatialBasis};
use std::collections::BTreeMap;

const SHAPE: Shape = Shape { rows: 11, cols: 19 };

/// Sets up the solve on `count` threads, and joins what `work` returns on each.
fn on_members<T: Send>(
    count: usize,
    (solver, basis, pixels): (&Solver, SpatialBasis, &[Interferogram]),
    work: impl Fn(&mut JointSolve, &mut Member) -> Vec<T> + Sync,
) -> Vec<T> {
    let results = on_each(count, |member| {
        let window = SHAPE.window();
        let tiles = JointSolve::tiles_of(&window, member);
        let is_own = |pixel: &&Interferogram| {
            tiles.contains(
                &window
                    .tile_of(JointSolve::TILE_SIDE, pixel.row, pixel.col)
                    .unwrap(),
            )
        };
        let own = pixels.iter().filter(is_own).cloned().collect();
        work(
            &mut JointSolve::new(solver, basis, &window, own, member).unwrap(),
            member,
        )
    });
    results.into_iter().flatten().collect()
}

#[test]
fn a_solve_saved_by_three_members_ends_on_seven_with_the_same_bits() {
    let bases = [SpatialBasis::Isotropic, SpatialBasis::Anisotropic]
        .into_iter()
        .cycle();
    for (domain, basis) in DOMAINS.into_iter().zip(bases) {
        let (mut settings, pixels) = measure(Scheme::Si, 32, SHAPE, 9);
        (settings.domain, settings.tolerance) = (domain, 1e-4);
        let problem = (&Solver::new(settings.clone()).unwrap(), basis, &pixels[..]);
        let saved = on_members(3, problem, |solve, member| {
            (0..3).for_each(|_| assert_eq!(solve.advance(member), Ok(None)));
            solve
                .pieces()
                .into_iter()
                .map(|piece| (piece, solve.save(piece)))
                .collect()
        });
        let saved = BTreeMap::from_iter(saved);
        let mut solutions = on_members(7, problem, |solve, member| {
            solve
                .pieces()
                .into_iter()
                .for_each(|piece| solve.restore(piece, &saved[&piece]).unwrap());
            assert_eq!(solve.progress().0, 30);
            solve.finish(member).unwrap();
            JointSolve::tiles_of(&SHAPE.window(), member)
                .flat_map(|tile| solve.solutions(tile))
                .collect()
        });
        solutions.sort_by_key(|solution| (solution.row, solution.col));
        assert!(
            solutions == solve(&settings, Some(basis), &pixels),
            "{domain}"
        );
    }
}
