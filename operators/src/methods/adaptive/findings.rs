//! What the adaptive method has to say about an image.

use super::audit::Audit;
use super::model::Model;
use crate::finding::{Code, Finding, Verdict};
use crate::validation::ErrorEstimate;
use serde::{Deserialize, Serialize};

/// The share of the energy outside the band that is never reported, and that always is. Between
/// them it must exceed the spectra's own error.
const CUT_WORTH_REPORTING: (f64, f64) = (2e-4, 2e-2);
/// The measured noise variance over the stated one, where the difference is not worth a word:
/// about 18 % of σ either way.
const NOISE_AS_STATED: std::ops::Range<f64> = 0.7..1.4;
/// Chance flags one pixel in 30 000. Misfits are reported beyond six times that share, and beyond
/// the count that a small image can reach by chance.
const CHANCE_MISFIT_SHARE: f64 = 2e-4;
const CHANCE_MISFIT_COUNT: f64 = 2.0;

/// What was learned, and where it does not hold.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    /// How many components rise above the noise; 0 if no model was learned.
    pub rank: usize,
    /// The weight of the `l1` solution in every pixel, from 0 to 1.
    pub l1_weight: f64,
    /// The model's residual over the noise, as amplitudes. A model that fits gives 1.
    pub misfit: f64,
    /// The pixels whose residual under the model is beyond the noise.
    pub misfit_pixels: u64,
    /// The noise of a sample: as stated, unless repeated samples show otherwise.
    pub noise_sigma: f64,
    /// The share of the energy that was found outside the band, and removed.
    pub outside_band: f64,
    /// The quality of the result.
    pub error_estimate: Option<ErrorEstimate>,
    /// All that was noticed.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The messages of the findings that need attention.
    pub warnings: Vec<String>,
}

impl Findings {
    /// The findings of a model whose samples were divided by `scale`, and then had the variance
    /// `stated` according to the user.
    pub(super) fn of(model: &Model, audit: &Audit, scale: f64, stated: f64, lit: f64) -> Self {
        let law = model.factors.law;
        let mut found = Self {
            rank: model.factors.maps.rank,
            misfit: audit.misfit,
            misfit_pixels: audit.flagged,
            noise_sigma: law.mean.sqrt() * scale,
            outside_band: audit.cut,
            ..Self::default()
        };
        if law.grows_with_light() {
            found.add(Code::ShotNoise, Verdict::Good, "The noise grows with the light, as shot noise does. Each pixel is weighed and judged by its own noise.");
        }
        if !NOISE_AS_STATED.contains(&(law.mean / stated.max(super::noise::LEAST_VARIANCE))) {
            found.add(Code::NoiseMisstated, Verdict::Good, format!(
                "Repeated samples show a noise sigma of {:.3e}, not the stated {:.3e}. The measured one was used.",
                found.noise_sigma,
                stated.sqrt() * scale
            ));
        }
        let doubt = model.completion.expected_error / audit.error.energy.max(f64::MIN_POSITIVE);
        if audit.cut > doubt.clamp(CUT_WORTH_REPORTING.0, CUT_WORTH_REPORTING.1) {
            found.add(Code::BandCut, Verdict::Doubtful, format!(
                "The band cuts off real signal: about {:.2} % of the energy lies outside it and was removed. Widen --band-nm.",
                100.0 * audit.cut
            ));
        }
        if audit.lone > 0 {
            found.add(Code::LonePixels, Verdict::Doubtful, format!(
                "{} pixels are like no other, so their spectra rest on their own few samples (status `misfit`).",
                audit.lone
            ));
        }
        // Chance flags one pixel in 30 000.
        if audit.gross > 0 || audit.flagged as f64 > CHANCE_MISFIT_COUNT + CHANCE_MISFIT_SHARE * lit
        {
            found.add(Code::ModelMismatch, Verdict::Doubtful, format!(
                "The learned model does not explain {} of {lit} pixels to within the noise (status `misfit`). Where l1 could recover the rest, the status is `fallback`.",
                audit.flagged
            ));
        }
        found
    }

    pub(super) fn add(&mut self, code: Code, verdict: Verdict, message: impl Into<String>) {
        let finding = Finding::new(code, verdict, message);
        if finding.needs_attention() {
            self.warnings.push(finding.message.clone());
        }
        self.findings.push(finding);
    }
}
