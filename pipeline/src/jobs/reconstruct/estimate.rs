//! The held-out error estimate of the methods that bring none of their own.

use super::{Context, Method};
use crate::Result;
use crate::team::Team;
use fti_operators::acquisition::Interferogram;
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::calibration;
use fti_operators::internal::Probe;
use fti_operators::solver::Noise;
use std::sync::{Mutex, PoisonError};

/// Keeps the probe's pixels as a worker reads its input, so that nothing is read twice.
pub(super) struct Witness {
    probe: Option<Probe>,
    seen: Mutex<Vec<Interferogram>>,
}

impl Witness {
    pub(super) fn new(context: Context) -> Self {
        let Context { survey, recipe, .. } = context;
        // Zero fill puts the spectra on another grid than the samples.
        let is_wanted = recipe.estimates_error && recipe.output_grid() == recipe.grid();
        Self {
            probe: is_wanted.then(|| Probe::new(&survey.window, recipe.couples_pixels())),
            seen: Mutex::default(),
        }
    }

    pub(super) fn see(&self, pixels: &[Interferogram]) {
        if let Some(probe) = &self.probe {
            let wanted = pixels
                .iter()
                .filter(|pixel| probe.wants(pixel.row, pixel.col));
            self.seen
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .extend(wanted.cloned());
        }
    }

    /// The estimate. Unless the team `saw_all` of its input, as on resuming, it is read again.
    pub(super) fn estimate(
        self,
        context: Context,
        team: &mut Team,
        saw_all: bool,
    ) -> Result<Option<ErrorEstimate>> {
        let Context {
            dataset,
            survey,
            recipe,
            ..
        } = context;
        let Some(probe) = self.probe else {
            return Ok(None);
        };
        let mut pixels = (self.seen.into_inner()).unwrap_or_else(PoisonError::into_inner);
        if !saw_all {
            let is_wanted = |pixel: &Interferogram| probe.wants(pixel.row, pixel.col);
            pixels = match team.is_leader() {
                true => dataset.read_where(survey, recipe.grid(), &survey.window, is_wanted)?,
                false => Vec::new(),
            };
        }
        let mut settings = recipe.solver.settings().clone();
        if recipe.method == Method::L1 {
            return Ok(probe.estimate_l1(team, &settings, recipe.basis, &pixels)?);
        }
        // These methods need no noise level, but telling their error from the noise does.
        if settings.noise == Noise::Epsilon(0.0) {
            let mut all = probe.gather(team, &pixels)?;
            all.sort_by_key(|pixel| (pixel.row, pixel.col));
            let Some(sigma) = team.lead(|| Ok(calibration::noise_sigma(&all)))? else {
                return Ok(None);
            };
            settings.noise = Noise::Sigma(sigma);
        }
        Ok(probe.estimate(team, &settings, &pixels, |kept| recipe.solve_apart(&kept))?)
    }
}
