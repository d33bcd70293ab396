//! A joint solve over several members, against the same on one.

use crate::members::{Member, on_each};
use crate::{DOMAINS, measure, solve};
use fti_operators::acquisition::{Interferogram, Scheme, Shape, Window};
use fti_operators::internal::{Collective, JointSolve};
use fti_operators::solver::{Solution, Solver, SpatialBasis};
use std::collections::BTreeMap;

const BASES: [SpatialBasis; 2] = [SpatialBasis::Isotropic, SpatialBasis::Anisotropic];

/// Sets up the solve on `count` threads, and joins what `work` returns on each.
fn on_members<T: Send>(
    count: usize,
    (solver, basis, pixels): (&Solver, SpatialBasis, &[Interferogram]),
    work: impl Fn(&mut JointSolve, &mut Member) -> Vec<T> + Sync,
) -> Vec<T> {
    let results = on_each(count, |member| {
        let window = Window::around(pixels);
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

fn finish(solve: &mut JointSolve, member: &mut Member, shape: Shape) -> Vec<Solution> {
    solve.finish(member).unwrap();
    JointSolve::tiles_of(&shape.window(), member)
        .flat_map(|tile| solve.solutions(tile))
        .collect()
}

fn sorted(mut solutions: Vec<Solution>) -> Vec<Solution> {
    solutions.sort_by_key(|solution| (solution.row, solution.col));
    solutions
}

#[test]
fn tiles_move_to_the_faster_members_and_change_no_bit() {
    let shape = Shape { rows: 35, cols: 43 };
    for (case, domain) in DOMAINS.into_iter().enumerate() {
        let (mut settings, mut pixels) = measure(Scheme::Si, 32, shape, 9);
        (settings.domain, settings.free_offset) = (domain, case % 2 == 0);
        settings.max_iterations = 100;
        for pixel in pixels.iter_mut().filter(|_| case == 1) {
            pixel.phase = vec![0.002 * pixel.col as f32; 17];
        }
        let basis = BASES[case / 2];
        let problem = (&Solver::new(settings.clone()).unwrap(), basis, &pixels[..]);
        let solutions = on_members(3, problem, |solve, member| {
            let before = solve.pieces().len();
            assert_eq!(solve.advance(member), Ok(None));
            let gained = solve.pieces().len().cmp(&before);
            assert!([gained.is_gt(), true, gained.is_lt()][member.index()]);
            finish(solve, member, shape)
        });
        assert!(
            sorted(solutions) == solve(&settings, Some(basis), &pixels),
            "{domain}"
        );
    }
}

#[test]
fn a_solve_saved_by_three_members_ends_on_others_with_the_same_bits() {
    // Some of seven hold no tile of the small image, and those of the large one have moved.
    let (small, large) = (Shape { rows: 11, cols: 19 }, Shape { rows: 27, cols: 43 });
    let cases = [(small, 7), (small, 7), (large, 2), (small, 7)];
    for (case, (domain, (shape, others))) in DOMAINS.into_iter().zip(cases).enumerate() {
        let basis = BASES[case % 2];
        let (mut settings, pixels) = measure(Scheme::Si, 32, shape, 9);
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
        let solutions = on_members(others, problem, |solve, member| {
            solve
                .pieces()
                .into_iter()
                .for_each(|piece| solve.restore(piece, &saved[&piece]).unwrap());
            assert_eq!(solve.progress().0, 30);
            finish(solve, member, shape)
        });
        assert!(
            sorted(solutions) == solve(&settings, Some(basis), &pixels),
            "{domain}"
        );
    }
}
