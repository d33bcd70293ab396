//! Default `l1`, as the rival that the learned model must beat and as what stands in for it.

use super::estimate::ErrorRange;
use super::probe::Probe;
use super::tiling::{Tiling, gather};
use crate::acquisition::{Interferogram, Window};
use crate::solver::joint::JointSolve;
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

/// The held-out error of `l1`. Every member gets it.
pub(super) fn rival_error(
    tiling: &mut Tiling,
    settings: &Settings,
    pixels: &[Interferogram],
    is_joint: bool,
) -> Result<Option<ErrorRange>> {
    let probe = Probe::new(&tiling.window, is_joint);
    let probed = probe.gather(tiling.team, pixels)?;
    let range = probe.l1_range(tiling.team, settings, SpatialBasis::Isotropic, &probed)?;
    let numbers = range.map(|range| {
        [
            range.energy,
            range.least,
            range.likely,
            range.most,
            range.held_out as f64,
        ]
    });
    let numbers = gather(tiling.team, numbers.as_slice().as_flattened())?;
    Ok(
        (numbers.first_chunk()).map(|&[energy, least, likely, most, held_out]| ErrorRange {
            energy,
            least,
            likely,
            most,
            held_out: held_out as u64,
        }),
    )
}
