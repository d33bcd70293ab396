//! Default `l1`, which stands in for the learned model where that fails.

use crate::acquisition::{Interferogram, Window};
use crate::methods::l1::joint::JointSolve;
use crate::solver::{Settings, Solution, Solver, SpatialBasis};
use crate::{Collective, Result};

/// The `l1` solution of this member's tiles.
pub(super) enum Fallback {
    /// Solved when asked for.
    Spectral(Box<Solver>),
    Joint(Box<JointSolve>),
}

impl Fallback {
    pub(super) fn new(
        team: &mut dyn Collective,
        settings: &Settings,
        window: &Window,
        pixels: &[Interferogram],
        is_joint: bool,
    ) -> Result<Self> {
        let solver = Solver::new(settings.clone())?;
        if !is_joint {
            return Ok(Self::Spectral(Box::new(solver)));
        }
        let mut solve = JointSolve::new(
            &solver,
            SpatialBasis::Isotropic,
            window,
            pixels.iter().collect(),
            team,
        )?;
        solve.finish(team)?;
        Ok(Self::Joint(Box::new(solve)))
    }

    /// The solutions of `pixels`, which are some of one tile's, row by row.
    pub(super) fn solutions(
        &mut self,
        tile: usize,
        pixels: &[&Interferogram],
    ) -> Result<Vec<Solution>> {
        match self {
            Self::Spectral(solver) => solver.spectral(
                &pixels
                    .iter()
                    .map(|&pixel| pixel.clone())
                    .collect::<Vec<_>>(),
            ),
            Self::Joint(solve) => {
                let mut solutions = solve.solutions(tile);
                solutions.retain(|found| {
                    pixels
                        .iter()
                        .any(|pixel| (pixel.row, pixel.col) == (found.row, found.col))
                });
                Ok(solutions)
            }
        }
    }
}
