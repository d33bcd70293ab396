//! The findings that any method's result can have, and those of runs that stored only warnings.

use super::{Manifest, Method, Problem, Setting, Source};
use crate::dataset::Metadata;
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::solver::Status;
use std::collections::BTreeMap;

/// `ε` is the 95th percentile of the noise, so chance alone widens up to this share of the pixels.
const WIDENED_BY_CHANCE: f64 = 0.05;
/// A cube is bad if more than this share of its pixels have no certified spectrum.
const MOSTLY: f64 = 0.5;
/// Below this RSNR the error is over 3 % of the energy, which shows in a plotted spectrum.
const DOUBTFUL_DB: f64 = 15.0;
/// At this RSNR the error is as large as the spectra.
const USELESS_DB: f64 = 0.0;

/// A scan without gaps that ends within this share of its grid leaves `l1` to guess the rest. One
/// band then comes out at 19 dB from half of the grid, against 36 dB with the plain transform.
const SHORT_REACH: f64 = 0.9;

/// Warns where `l1` is the likely cause of a poor result, ahead of the findings that only follow from
/// that. Those start at `of_result`.
pub(super) fn blame_method(
    all: &mut Vec<Finding>,
    of_result: usize,
    Problem { survey, recipe }: Problem,
    stored: &Metadata,
) {
    let is_symptom = |own: &Finding| {
        own.needs_attention()
            && matches!(
                own.code,
                Code::Widened | Code::Infeasible | Code::LargeError
            )
    };
    let is_poor = all[of_result..].iter().any(is_symptom);
    let reach = (survey.index_range()).map_or(0, |(low, high)| low.abs().max(high.abs()));
    let is_short = f64::from(2 * reach) < SHORT_REACH * recipe.grid().samples() as f64;
    let is_unasked = recipe.choice.method == Method::L1 && !recipe.request.contains_key("method");
    if let Some(advice) = all.iter_mut().find(|own| own.code == Code::PoorMethod) {
        if is_short || is_poor {
            advice.verdict = Verdict::Doubtful;
        }
    } else if is_poor && is_unasked && stored.record.is_some() {
        let message = "The default method, l1, does not explain these frames. It corrects neither drift, nor jitter, \
                       nor dyes that bleach at their own rates. Use --method auto, or method = \"auto\" in a job's [solver].";
        let advice = Finding::new(Code::PoorMethod, Verdict::Doubtful, message);
        all.insert(of_result, advice);
    }
}

/// One for each way in which a solver fell short. A learned model speaks for itself.
pub(super) fn of_statuses(counts: &BTreeMap<Status, u64>) -> Vec<Finding> {
    let pixels: u64 = counts.values().sum();
    let finding = |(status, &count): (&Status, &u64)| {
        let share = count as f64 / pixels as f64;
        let failed = if share > MOSTLY {
            Verdict::Bad
        } else {
            Verdict::Doubtful
        };
        let (code, verdict, advice) = match status {
            Status::Widened => (
                Code::Widened,
                if share > WIDENED_BY_CHANCE {
                    Verdict::Doubtful
                } else {
                    Verdict::Good
                },
                "their repeated or mirrored samples differ by more than the noise allows, so the allowed residual \
                 was widened. If there are many, raise --noise-sigma or --epsilon, or calibrate the origin and the \
                 phase with `fti import`",
            ),
            Status::Unconverged => (
                Code::Unconverged,
                failed,
                "they reached the iteration limit. Raise --max-iterations or --tolerance",
            ),
            Status::Infeasible => (
                Code::Infeasible,
                failed,
                "no spectrum of plausible size in the domain and the band fits their samples within the noise, so \
                 one with a larger residual is stored. A spike does this to single pixels. Widen --band-nm, use \
                 --domain even, or raise --noise-sigma if there are many",
            ),
            _ => return None,
        };
        let message = format!("{count} pixels are {status}: {advice}.");
        Some(Finding::new(code, verdict, message))
    };
    counts.iter().filter_map(finding).collect()
}

/// A bound may lie far below the truth, so it counts only if it shows nothing at all.
pub(super) fn of_estimate(estimate: ErrorEstimate) -> Option<Finding> {
    let verdict = match (estimate.is_bound, estimate.rsnr_db) {
        _ if estimate.held_out == 0 => return None,
        (false, ..USELESS_DB) => Verdict::Bad,
        (false, ..DOUBTFUL_DB) | (true, ..USELESS_DB) => Verdict::Doubtful,
        _ => return None,
    };
    let message = format!(
        "The spectra predict held-out samples poorly: their quality is {estimate}. More frames, more light or another --method may help."
    );
    Some(Finding::new(Code::LargeError, verdict, message))
}

/// One for each setting that had to be read off the samples.
pub(super) fn of_settings(settings: &BTreeMap<String, Setting>) -> impl Iterator<Item = Finding> {
    ["opd_samples", "noise_sigma"]
        .into_iter()
        .filter_map(|key| {
            let setting = settings
                .get(key)
                .filter(|setting| setting.source == Source::Estimated)?;
            let message = format!(
                "{key} = {} was estimated from the samples; give --{} if you know it.",
                setting.value,
                key.replace('_', "-")
            );
            Some(Finding::new(Code::SettingEstimated, Verdict::Good, message))
        })
}

/// The finding for a sentence that was stored without a code. Those sentences no longer change.
pub(crate) fn of_stored_warning(message: &str) -> Finding {
    use Verdict::{Doubtful, Good};
    const PHRASES: [(&str, Code, Verdict); 17] = [
        ("trials failed", Code::Failed, Doubtful),
        (
            "trials reached the iteration limit",
            Code::Unconverged,
            Doubtful,
        ),
        ("A mix of the other dyes", Code::DyesAlike, Doubtful),
        ("The dyes leave", Code::DyesUnexplained, Doubtful),
        ("pixels are widened", Code::Widened, Doubtful),
        ("pixels are unconverged", Code::Unconverged, Doubtful),
        ("pixels are infeasible", Code::Infeasible, Doubtful),
        ("samples are NaN or null", Code::Unmeasured, Good),
        (
            "was estimated from the samples",
            Code::SettingEstimated,
            Good,
        ),
        ("as shot noise does", Code::ShotNoise, Good),
        ("Repeated samples show", Code::NoiseMisstated, Good),
        ("The band cuts off", Code::BandCut, Doubtful),
        ("pixels are like no other", Code::LonePixels, Doubtful),
        (
            "The learned model does not explain",
            Code::ModelMismatch,
            Doubtful,
        ),
        ("No model was learned", Code::Fallback, Doubtful),
        ("not clearly better than l1", Code::Fallback, Doubtful),
        ("energy is negative", Code::NegativeSpectra, Doubtful),
    ];
    let known = PHRASES.iter().find(|(phrase, ..)| message.contains(phrase));
    let (code, verdict) = known.map_or((Code::Other, Doubtful), |&(_, code, verdict)| {
        (code, verdict)
    });
    Finding::new(code, verdict, message)
}

impl Manifest {
    /// Sets the findings, and the verdict and the warnings that follow from them.
    pub(super) fn with_findings(mut self, findings: Vec<Finding>) -> Self {
        let urgent = findings.iter().filter(|finding| finding.needs_attention());
        self.warnings = urgent.map(|finding| finding.message.clone()).collect();
        self.verdict = Verdict::of(&findings);
        self.findings = findings;
        self
    }

    /// Gives a run that was stored without findings those that its figures and warnings imply.
    pub(crate) fn upgraded(self) -> Self {
        if !self.findings.is_empty() {
            return self;
        }
        let mut findings = of_statuses(&self.counts);
        let stored = self.warnings.iter().map(|text| of_stored_warning(text));
        let others: Vec<_> = stored
            .filter(|other| findings.iter().all(|known| known.code != other.code))
            .collect();
        findings.extend(others);
        findings.extend(self.error_estimate.and_then(of_estimate));
        self.with_findings(findings)
    }
}
