//! `--method nyquist`.

use super::{Algorithm, Definition, Method, Options, Recipe, Setup};
use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Interferogram, OpdGrid};
use fti_operators::calibration::{Nyquist, NyquistSettings, PhaseCorrection};
use fti_operators::solver::Solution;

pub(super) const DEFINITION: Definition = Definition {
    needs_noise: false,
    is_certified: false,
    assumes_even: true,
    learns_spectra: false,
    check,
    set_up,
};

impl Options {
    pub(crate) fn has_nyquist_settings(&self) -> bool {
        self.window.is_some()
            || self.phase.is_some()
            || self.phase_samples.or(self.zero_fill).is_some()
    }
}

fn check(given: &Options, is_chosen: bool) -> Result<()> {
    ensure!(
        is_chosen || given.chosen_method() == Method::Auto || !given.has_nyquist_settings(),
        "--window, --phase, --phase-samples and --zero-fill need --method nyquist"
    );
    Ok(())
}

fn set_up(setup: Setup) -> Result<Box<dyn Algorithm>> {
    let (given, record) = (setup.given, setup.record);
    let mut settings = NyquistSettings::default();
    if setup.stored.calibration.is_some() {
        settings.phase = PhaseCorrection::Mertz;
    }
    record.settle("phase", given.phase, &mut settings.phase);
    record.settle("window", given.window, &mut settings.window);
    record.settle(
        "phase_samples",
        given.phase_samples,
        &mut settings.phase_samples,
    );
    record.settle("zero_fill", given.zero_fill, &mut settings.zero_fill);
    Ok(Box::new(Nyquist::new(setup.grid, settings)?))
}

impl Algorithm for Nyquist {
    fn solve(
        &self,
        recipe: &Recipe,
        pixels: &[Interferogram],
    ) -> fti_operators::Result<Vec<Solution>> {
        self.solve_all(pixels, recipe.solver.settings().simd)
    }

    fn as_transform(&self) -> Option<&Nyquist> {
        Some(self)
    }

    fn output_grid(&self) -> Option<OpdGrid> {
        Some(self.grid())
    }
}
