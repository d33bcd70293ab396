//! `--method l1`.

use super::joint::JointPrior;
use super::{Algorithm, Coupled, Definition, HeldOutSample, Recipe};
use crate::Result;
use crate::reconstruct::Prior;
use crate::team::Team;
use fti_operators::acquisition::Interferogram;
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::solver::Solution;

pub(super) const DEFINITION: Definition = Definition {
    needs_noise: true,
    is_certified: true,
    assumes_even: false,
    learns_spectra: false,
    check: |_, _| Ok(()),
    set_up: |setup| Ok(Box::new(L1(setup.prior))),
};

struct L1(Prior);

impl Algorithm for L1 {
    fn solve(
        &self,
        recipe: &Recipe,
        pixels: &[Interferogram],
    ) -> fti_operators::Result<Vec<Solution>> {
        match self.0 {
            Prior::Spectral => recipe.solver.spectral(pixels),
            Prior::Joint => recipe.solver.joint(recipe.basis, pixels),
        }
    }

    fn coupled(&self) -> Option<&dyn Coupled> {
        (self.0 == Prior::Joint).then_some(&JointPrior)
    }

    fn estimate_error(
        &self,
        recipe: &Recipe,
        sample: HeldOutSample,
        team: &mut Team,
    ) -> Result<Option<ErrorEstimate>> {
        let Some((probe, pixels)) = sample.into_parts() else {
            return Ok(None);
        };
        Ok(probe.estimate_l1(team, recipe.solver.settings(), recipe.basis, &pixels)?)
    }
}
