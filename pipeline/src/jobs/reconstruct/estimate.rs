//! The held-out error estimate of the methods that bring none of their own.

use super::{Problem, Recipe};
use crate::Result;
use crate::team::Team;
use fti_operators::acquisition::{Interferogram, Shape, Window};
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::calibration;
use fti_operators::internal::Probe;
use fti_operators::solver::{Noise, Solution};
use std::sync::{Mutex, PoisonError};

/// The pixels that are solved a second time. They are kept as a worker reads its input, so that
/// nothing is read twice.
pub(crate) struct HeldOutSample {
    /// Absent if no estimate is wanted.
    probe: Option<Probe>,
    seen: Mutex<Vec<Interferogram>>,
}

impl HeldOutSample {
    pub(crate) fn new(Problem { survey, recipe }: Problem) -> Self {
        Self::over(&survey.window, recipe)
    }

    /// For a method that takes each pixel alone: a part of `count` pixels that were drawn already,
    /// all of which one worker holds.
    pub(crate) fn among(recipe: &Recipe, own: &[Interferogram], count: usize) -> Self {
        let sample = Self::over(
            &Shape {
                rows: 1,
                cols: count,
            }
            .window(),
            recipe,
        );
        let mut in_line = own.to_vec();
        for (col, pixel) in (0..).zip(&mut in_line) {
            (pixel.row, pixel.col) = (0, col);
        }
        sample.see(&in_line);
        sample
    }

    fn over(window: &Window, recipe: &Recipe) -> Self {
        // Zero fill puts the spectra on another grid than the samples.
        let is_wanted = !recipe.given.no_error_estimate && recipe.output_grid() == recipe.grid();
        Self {
            probe: is_wanted.then(|| Probe::new(window, recipe.couples_pixels())),
            seen: Mutex::default(),
        }
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.probe.is_some()
    }

    pub(crate) fn wants(&self, pixel: &Interferogram) -> bool {
        (self.probe.as_ref()).is_some_and(|probe| probe.wants(pixel.row, pixel.col))
    }

    /// Keeps those that belong to the sample. Each pixel must be seen once, by any worker.
    pub(crate) fn see(&self, pixels: &[Interferogram]) {
        let wanted = pixels.iter().filter(|pixel| self.wants(pixel));
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        seen.extend(wanted.cloned());
    }

    pub(super) fn into_parts(self) -> Option<(Probe, Vec<Interferogram>)> {
        let pixels = self.seen.into_inner();
        Some((self.probe?, pixels.unwrap_or_else(PoisonError::into_inner)))
    }

    /// The error of the recipe's method. All workers call it together.
    pub(crate) fn estimate(
        self,
        recipe: &Recipe,
        team: &mut Team,
    ) -> Result<Option<ErrorEstimate>> {
        recipe.algorithm.estimate_error(recipe, self, team)
    }

    /// The error of `solve`, which takes each pixel alone.
    pub(super) fn score(
        self,
        recipe: &Recipe,
        team: &mut Team,
        solve: impl FnOnce(Vec<Interferogram>) -> fti_operators::Result<Vec<Solution>>,
    ) -> Result<Option<ErrorEstimate>> {
        let Some((probe, pixels)) = self.into_parts() else {
            return Ok(None);
        };
        let mut settings = recipe.solver.settings().clone();
        // A method may need no noise level, but telling its error from the noise does.
        if settings.noise == Noise::Epsilon(0.0) {
            let mut all = probe.gather(team, &pixels)?;
            all.sort_by_key(|pixel| (pixel.row, pixel.col));
            let Some(sigma) = team.lead(|| Ok(calibration::noise_sigma(&all)))? else {
                return Ok(None);
            };
            settings.noise = Noise::Sigma(sigma);
        }
        Ok(probe.estimate(team, &settings, &pixels, solve)?)
    }
}
