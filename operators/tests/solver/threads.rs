//! A joint solve over several members, against the same on one.

use crate::{DOMAINS, measure, solve};
use fti_operators::acquisition::{Interferogram, Scheme, Shape};
use fti_operators::solver::{JointSolve, Solver, SpatialBasis};
use fti_operators::{Collective, Error, Result};
use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, Sender, channel};

const SHAPE: Shape = Shape { rows: 11, cols: 19 };

struct Member {
    index: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Receiver<Vec<u8>>>,
}

impl Collective for Member {
    fn index(&self) -> usize {
        self.index
    }

    fn peers(&self) -> usize {
        self.to.len()
    }

    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        self.to
            .iter()
            .zip(outgoing)
            .for_each(|(to, message)| drop(to.send(message)));
        self.from
            .iter()
            .map(|from| from.recv().map_err(|_| Error::Interrupted))
            .collect()
    }
}

/// Sets up the solve on `count` threads, and joins what `work` returns on each.
fn on_members<T: Send>(
    count: usize,
    (solver, basis, pixels): (&Solver, SpatialBasis, &[Interferogram]),
    work: impl Fn(&mut JointSolve, &mut Member) -> Vec<T> + Sync,
) -> Vec<T> {
    let mut members: Vec<_> = (0..count)
        .map(|index| Member {
            index,
            to: Vec::new(),
            from: Vec::new(),
        })
        .collect();
    for (sender, receiver) in (0..count * count).map(|pair| (pair / count, pair % count)) {
        let (to, from) = channel();
        members[sender].to.push(to);
        members[receiver].from.push(from);
    }
    let run = |mut member: Member| {
        let (window, tiles) = (
            SHAPE.window(),
            JointSolve::tiles_of(&SHAPE.window(), &member),
        );
        let is_own = |pixel: &&Interferogram| {
            tiles.contains(
                &window
                    .tile_of(JointSolve::TILE_SIDE, pixel.row, pixel.col)
                    .unwrap(),
            )
        };
        let own = pixels.iter().filter(is_own).cloned().collect();
        work(
            &mut solver.joint(basis, &window, own, &mut member).unwrap(),
            &mut member,
        )
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = members
            .into_iter()
            .map(|member| scope.spawn(|| run(member)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    })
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
