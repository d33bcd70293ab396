//! Default `l1`, as the rival that the learned model must beat and as what stands in for it.

use super::holdout::{ErrorRange, Probe};
use super::tiling::{TILE_SIDE, Tiling, gather};
use crate::acquisition::{Interferogram, Window};
use crate::solver::{JointSolve, Settings, Solution, Solver, SpatialBasis};
use crate::{Collective, Result, Solo};

/// The `l1` solution of this member's tiles.
pub(super) enum Fallback {
    /// Solved when asked for.
    Spectral(Solver),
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
            return Ok(Self::Spectral(solver));
        }
        let mut solve = solver.joint(SpatialBasis::Isotropic, window, pixels.to_vec(), team)?;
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

impl Probe {
    /// The wanted pixels of all members, each of which gives those that it holds.
    pub fn gather(
        &self,
        team: &mut dyn Collective,
        pixels: &[Interferogram],
    ) -> Result<Vec<Interferogram>> {
        let mut message = Vec::new();
        for pixel in pixels
            .iter()
            .filter(|pixel| self.wants(pixel.row, pixel.col))
        {
            message.extend([pixel.row, pixel.col].map(f64::from));
            message.extend(
                [
                    pixel.samples.len(),
                    pixel.imaginary.len(),
                    pixel.phase.len(),
                ]
                .map(|len| len as f64),
            );
            message.extend(pixel.opd_index.iter().map(|&k| f64::from(k)));
            message.extend(pixel.samples.iter().chain(&pixel.imaginary));
            message.extend(pixel.phase.iter().map(|&angle| f64::from(angle)));
        }
        let mut numbers = gather(team, &message)?.into_iter();
        let mut take = |count: f64| -> Vec<f64> { numbers.by_ref().take(count as usize).collect() };
        let mut probed = Vec::new();
        while let [row, col, samples, imaginary, phase] = take(5.0)[..] {
            probed.push(Interferogram {
                row: row as u32,
                col: col as u32,
                opd_index: take(samples).into_iter().map(|k| k as i32).collect(),
                samples: take(samples),
                imaginary: take(imaginary),
                phase: take(phase).into_iter().map(|angle| angle as f32).collect(),
            });
        }
        Ok(probed)
    }

    /// The error of `l1` with these settings: with the joint prior in `basis`, if the probe is joint.
    pub fn estimate_l1(
        &self,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<super::ErrorEstimate>> {
        Ok(self
            .l1_range(settings, basis, pixels)?
            .map(ErrorRange::estimate))
    }

    fn l1_range(
        &self,
        settings: &Settings,
        basis: SpatialBasis,
        pixels: &[Interferogram],
    ) -> Result<Option<ErrorRange>> {
        // The last digits of the objective cost half of the time and do not move the error.
        let mut rough = self.settings_for(settings);
        if settings.noise != crate::solver::Noise::Sigma(0.0) {
            rough.tolerance = rough.tolerance.max(1e-2);
            rough.max_iterations = rough.max_iterations.min(2000);
        }
        let solver = Solver::new(rough)?;
        self.range(settings, pixels, |window, kept| {
            if !self.is_joint() {
                return solver.spectral(&kept);
            }
            let mut solve = solver.joint(basis, window, kept, &mut Solo)?;
            solve.finish(&mut Solo)?;
            Ok((0..window.tiles(TILE_SIDE).pixels())
                .flat_map(|tile| solve.solutions(tile))
                .collect())
        })
    }
}

/// The held-out error of `l1`. Every member gets the probed pixels, and finds the same.
pub(super) fn rival_error(
    tiling: &mut Tiling,
    settings: &Settings,
    pixels: &[Interferogram],
    is_joint: bool,
) -> Result<Option<ErrorRange>> {
    let probe = Probe::new(&tiling.window, is_joint);
    let probed = probe.gather(tiling.team, pixels)?;
    probe.l1_range(settings, SpatialBasis::Isotropic, &probed)
}
