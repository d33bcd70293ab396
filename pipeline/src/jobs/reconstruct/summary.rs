//! From a solved problem to its manifest.

use super::{
    Input, KIND, Manifest, Outcome, PixelTotals, Problem, Timings, Written, findings, physical,
};
use crate::Result;
use crate::dataset::Metadata;
use crate::ledger::{Done, Ledger, Plan};
use crate::spectra::SpectralAxis;
use crate::team::Team;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::Collective;
use std::time::{Duration, Instant};

/// Where the interferograms came from.
pub(crate) struct Provenance<'a> {
    pub(crate) location: String,
    pub(crate) stamp: String,
    pub(crate) stored: &'a Metadata,
}

impl Written {
    pub(crate) fn new(ledger: Ledger, units: Vec<Done<PixelTotals>>, outcome: Outcome) -> Self {
        Self {
            ledger,
            units,
            further: Vec::new(),
            outcome,
        }
    }

    /// Stores the manifest, once `amend` has added the job's own fields. For the leader alone.
    pub(crate) fn commit(
        self,
        problem: Problem,
        provenance: Provenance,
        mut timings: Timings,
        amend: impl FnOnce(&mut Manifest),
    ) -> Result<Manifest> {
        let units = self.units;
        timings.kept_units = units.iter().filter(|unit| unit.was_kept).count();
        let totals =
            (units.iter()).fold(PixelTotals::default(), |sum, unit| sum.with(&unit.summary));
        let mut manifest = problem.manifest(provenance, totals, self.outcome, timings);
        manifest.parts = units
            .into_iter()
            .map(|unit| unit.part)
            .chain(self.further)
            .collect();
        amend(&mut manifest);
        self.ledger
            .commit(&manifest.parts, &manifest)
            .map(|()| manifest)
    }
}

impl Problem<'_> {
    /// The plan of a run with this many units in `folder`.
    pub(crate) fn plan(self, folder: &str, units: u64) -> Plan {
        let settings = (self.recipe.record.iter())
            .filter(|(key, setting)| *key != "preset" && !setting.value.is_null());
        let mut identity: serde_json::Map<_, _> = settings
            .map(|(key, setting)| (key.clone(), setting.value.clone()))
            .collect();
        identity.insert("input".into(), self.survey.identity.clone().into());
        Plan {
            kind: KIND.into(),
            identity,
            folder: folder.into(),
            units,
        }
    }

    fn epsilon(self) -> Option<f64> {
        let Self { survey, recipe } = self;
        let shape = survey.window.shape();
        let (problems, pixels) = match recipe.independent_tile_side() {
            Some(side) => (
                survey.occupied_tiles(side).len() as u64,
                side.min(shape.rows) * side.min(shape.cols),
            ),
            None if recipe.couples_pixels() => (1, shape.pixels()),
            None => (survey.pixels - survey.empty_pixels, 1),
        };
        let draws = (survey.measured as f64 / problems.max(1) as f64).round() as usize;
        (recipe.method.is_certified).then(|| recipe.solver.epsilon(draws, pixels))
    }

    /// The timings of a try that began at `start`, and had `checked` its input after that long.
    pub(crate) fn timings(
        self,
        team: &Team,
        start: Instant,
        checked: Duration,
        outcome: &Outcome,
    ) -> Result<Timings> {
        Ok(Timings {
            check_seconds: checked.as_secs_f64(),
            solve_seconds: (start.elapsed() - checked).as_secs_f64(),
            workers: team.peers(),
            processes: team.processes(),
            simd: self.recipe.solver.settings().simd.resolve()?.to_string(),
            kept_units: 0,
            resumed_iteration: outcome.resumed_iteration,
        })
    }

    /// The findings of the import, the input, the solver, the method and the result, in that order.
    fn findings(self, stored: &Metadata, totals: &PixelTotals, outcome: &Outcome) -> Vec<Finding> {
        let Self { survey, recipe } = self;
        let mut all = stored.findings();
        all.retain(|own| !recipe.choice.is_physical || physical::upholds(&outcome.findings, own));
        if survey.unmeasured > 0 {
            let message = format!(
                "{} samples are NaN or null, and count as not measured.",
                survey.unmeasured
            );
            all.push(Finding::new(Code::Unmeasured, Verdict::Good, message));
        }
        all.extend(recipe.choice.findings.iter().cloned());
        let of_result = all.len();
        all.extend(findings::of_settings(&recipe.record));
        all.extend(findings::of_statuses(&totals.counts));
        all.extend(outcome.findings.iter().cloned());
        let is_mismatch = |own: &Finding| own.code == Code::ModelMismatch;
        if recipe.earlier_model.is_some() && outcome.findings.iter().any(is_mismatch) {
            let message = "The spectra were kept from another acquisition, which may lack a dye of this one. Leave out --model, or give a series --separate-models.";
            all.push(Finding::new(
                Code::DyesUnexplained,
                Verdict::Doubtful,
                message,
            ));
        }
        if let Some(dyes) = &recipe.dyes {
            let components = (outcome.components.as_ref()).map_or(&[][..], |own| &own.spectra);
            all.extend(dyes.findings(totals.unexplained_share(), components));
        }
        let telling = outcome
            .error_estimate
            .filter(|_| !recipe.is_complete_transform());
        all.extend(telling.and_then(findings::of_estimate));
        findings::blame_method(&mut all, of_result, self, stored);
        all
    }

    /// The manifest, with no parts yet.
    pub(super) fn manifest(
        self,
        provenance: Provenance,
        totals: PixelTotals,
        outcome: Outcome,
        timings: Timings,
    ) -> Manifest {
        let Self { survey, recipe } = self;
        let findings = self.findings(provenance.stored, &totals, &outcome);
        let manifest = Manifest {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            settings: recipe.record.clone(),
            noise_sigma: recipe.noise_sigma,
            epsilon: self.epsilon(),
            spectral_axis: SpectralAxis::new(recipe.output_grid(), recipe.opd_step_nm),
            worst_gap: totals.worst_gap,
            mean_iterations: totals.iterations as f64 / survey.pixels as f64,
            counts: totals.counts,
            error_estimate: outcome.error_estimate,
            adaptive: outcome.adaptive,
            method_reason: recipe.choice.reason.clone(),
            instrument: outcome.instrument,
            curves: outcome.curves,
            components: outcome.components,
            signal_bins: outcome.signal_bins,
            import: None,
            files: Vec::new(),
            dyes: recipe.dye_names().to_vec(),
            dye_peaks_nm: recipe.dye_peaks_nm(),
            verdict: Verdict::Good,
            findings: Vec::new(),
            warnings: Vec::new(),
            input: Input {
                location: provenance.location,
                identity: survey.identity.clone(),
                stamp: provenance.stamp,
                scheme: provenance.stored.scheme.unwrap_or(survey.scheme),
                window: survey.window.clone(),
                pixel_size_um: provenance.stored.pixel_size_um,
                pixels: survey.pixels,
                empty_pixels: survey.empty_pixels,
                samples: survey.measured,
                unmeasured_samples: survey.unmeasured,
            },
            timings,
            request: recipe.request.clone(),
            parts: Vec::new(),
        };
        manifest.with_findings(findings)
    }
}
