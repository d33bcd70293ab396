//! From a run's units to its manifest, with the warnings that the user should see.

use super::{Context, Input, KIND, Manifest, Method, Outcome, Source, Tally, Timings};
use crate::spectra::SpectralAxis;

impl Context<'_> {
    fn epsilon(self) -> Option<f64> {
        let Self { survey, recipe, .. } = self;
        let shape = survey.window.shape();
        let (problems, pixels) = match recipe.independent_tiles {
            _ if !recipe.couples_pixels() => (survey.pixels - survey.empty_pixels, 1),
            Some(side) => (
                survey.occupied_tiles(side).len() as u64,
                side.min(shape.rows) * side.min(shape.cols),
            ),
            None => (1, shape.pixels()),
        };
        let draws = (survey.measured as f64 / problems.max(1) as f64).round() as usize;
        (recipe.method == Method::L1).then(|| recipe.solver.epsilon(draws, pixels))
    }

    pub(super) fn manifest(self, outcome: Outcome, timings: Timings) -> Manifest {
        let Self {
            job,
            dataset,
            survey,
            recipe,
        } = self;
        let tally = outcome
            .units
            .iter()
            .fold(Tally::default(), |sum, unit| sum.with(&unit.summary));
        let mut warnings: Vec<String> = tally.advice().collect();
        warnings.extend(
            outcome
                .adaptive
                .iter()
                .flat_map(|found| found.warnings.clone()),
        );
        warnings.extend(
            recipe
                .stain
                .iter()
                .flat_map(|stain| stain.warnings(tally.unexplained_share())),
        );
        if survey.unmeasured > 0 {
            warnings.push(format!(
                "{} samples are NaN or null, and count as not measured.",
                survey.unmeasured
            ));
        }
        for key in ["opd_samples", "noise_sigma"] {
            if let Some(setting) = recipe
                .record
                .get(key)
                .filter(|setting| setting.source == Source::Estimated)
            {
                let flag = key.replace('_', "-");
                warnings.push(format!(
                    "{key} = {} was estimated from the samples; give --{flag} if you know it.",
                    setting.value
                ));
            }
        }
        Manifest {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            settings: recipe.record.clone(),
            noise_sigma: recipe.noise_sigma,
            epsilon: self.epsilon(),
            spectral_axis: SpectralAxis::new(recipe.output_grid(), recipe.opd_step_nm),
            worst_gap: tally.worst_gap,
            mean_iterations: tally.iterations as f64 / survey.pixels as f64,
            counts: tally.counts,
            error_estimate: outcome.error_estimate,
            adaptive: outcome.adaptive,
            dyes: recipe
                .stain
                .as_ref()
                .map_or(Vec::new(), |stain| stain.names.clone()),
            warnings,
            input: Input {
                location: job.input.to_string(),
                identity: survey.identity.clone(),
                stamp: dataset.stamp(),
                scheme: dataset.metadata.scheme.unwrap_or(survey.scheme),
                window: survey.window.clone(),
                pixels: survey.pixels,
                empty_pixels: survey.empty_pixels,
                samples: survey.measured,
                unmeasured_samples: survey.unmeasured,
            },
            timings,
            request: job.options.request(),
            parts: outcome.units.into_iter().map(|unit| unit.part).collect(),
        }
    }
}
