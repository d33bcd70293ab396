//! `--method min-energy`.

use super::{Algorithm, Definition, Recipe};
use fti_operators::Result;
use fti_operators::acquisition::Interferogram;
use fti_operators::solver::Solution;

pub(super) const DEFINITION: Definition = Definition {
    needs_noise: false,
    is_certified: false,
    assumes_even: false,
    learns_spectra: false,
    check: |_, _| Ok(()),
    set_up: |_| Ok(Box::new(MinEnergy)),
};

struct MinEnergy;

impl Algorithm for MinEnergy {
    fn solve(&self, recipe: &Recipe, pixels: &[Interferogram]) -> Result<Vec<Solution>> {
        recipe.solver.min_energy(pixels)
    }
}
