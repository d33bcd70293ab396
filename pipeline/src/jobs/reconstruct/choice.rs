//! `--method auto`: which method suits the data, and why.

use super::methods::{Definition, PHYSICAL};
use super::{Method, Options};
use fti_operators::acquisition::{Interferogram, Scheme};
use fti_operators::finding::{Code, Finding, Verdict};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// The most pixels for which a method that holds the whole image is chosen unasked. The gridded
/// adaptive method then takes about 2.5 GB. It is no share of the machine's memory, since a result
/// must not depend on the machine.
const HELD_PIXELS: u64 = 1 << 17;
/// Beyond that, structured light is solved in tiles of this side, which take about 0.1 GB each.
const TILE_SIDE: usize = 128;
/// A scan is even if it has this share of the steps between its ends. A few frames may be blank.
const EVEN_SHARE: f64 = 0.97;

/// What the choice depends on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Traits {
    pub(crate) scheme: Scheme,
    pub(crate) pixels: u64,
    /// Whether the scan has no gaps.
    pub(crate) is_even: bool,
}

impl Traits {
    /// Whether most of these pixels were lit at every step between their ends.
    pub(crate) fn are_even(pixels: &[Interferogram]) -> bool {
        let is_even = |pixel: &&Interferogram| {
            let steps: BTreeSet<i32> = pixel.opd_index.iter().copied().collect();
            let span = steps
                .first()
                .zip(steps.last())
                .map(|(low, high)| f64::from(high - low));
            span.is_some_and(|span| span > 0.0 && steps.len() as f64 >= EVEN_SHARE * (span + 1.0))
        };
        let lit = || pixels.iter().filter(|pixel| !pixel.samples.is_empty());
        2 * lit().filter(is_even).count() > lit().count()
    }
}

/// The method that runs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub(crate) method: Method,
    /// Whether the adaptive method fits the raw counts, and not the gridded samples.
    pub(crate) is_physical: bool,
    /// Whether the scan is known to have no gaps.
    pub(crate) is_even: bool,
    pub(crate) independent_tiles: Option<usize>,
    /// Present unless the method is simply the one that was asked for.
    pub(crate) reason: Option<String>,
    pub(crate) findings: Vec<Finding>,
}

impl Choice {
    fn of(method: Method, given: &Options, reason: Option<String>) -> Self {
        Self {
            method,
            is_physical: false,
            is_even: false,
            independent_tiles: given.independent_tiles,
            reason,
            findings: Vec::new(),
        }
    }

    /// The method that other settings ask for, since only it has them.
    fn implied(given: &Options) -> Option<Method> {
        let is_for_l1 = given.preset.is_some()
            || given.prior.is_some()
            || given.spatial_basis.is_some()
            || given.independent_tiles.is_some();
        match given.has_nyquist_settings() {
            true => Some(Method::Nyquist),
            false => is_for_l1.then_some(Method::L1),
        }
    }

    /// Whether raw counts, if there are any, are to be fitted first.
    pub(crate) fn tries_physical(given: &Options) -> bool {
        match given.chosen_method() {
            Method::Auto => Self::implied(given).is_none(),
            method => method == Method::Adaptive,
        }
    }

    pub(crate) fn physical(given: &Options) -> Self {
        let reason =
            "the raw counts fit a model of dyes and instrument, which corrects their faults";
        let reason = (given.chosen_method() == Method::Auto).then(|| reason.into());
        Self {
            is_physical: true,
            ..Self::of(Method::Adaptive, given, reason)
        }
    }

    /// Among the methods for gridded samples. `unfit` says why the raw counts gave no model, if they
    /// were tried. Without `traits`, the data are a small coded scan.
    pub(crate) fn gridded(given: &Options, traits: Option<Traits>, unfit: Option<Finding>) -> Self {
        let asked = given.chosen_method();
        let is_even = traits.is_some_and(|own| own.is_even);
        let is_large = traits.is_some_and(|own| own.pixels > HELD_PIXELS);
        let is_void = unfit
            .as_ref()
            .is_some_and(|why| why.verdict == Verdict::Bad);
        let is_free = asked == Method::Auto || unfit.is_some() && (is_large || is_void);
        let mut choice = match Self::implied(given) {
            _ if !is_free => Self::of(asked, given, None),
            Some(method) if asked == Method::Auto => Self::of(
                method,
                given,
                Some(format!("settings were given that only {method} has")),
            ),
            _ => {
                let (method, reason) = match (is_even, is_void, is_large) {
                    (true, ..) => (
                        Method::Nyquist,
                        "the scan has no gaps, so the plain transform suits it",
                    ),
                    (_, true, _) => (
                        Method::MinEnergy,
                        "there is no signal that a better method could use",
                    ),
                    (.., false) => (
                        Method::Adaptive,
                        "the scan has gaps, which a learned model fills best",
                    ),
                    (.., true) => (
                        Method::L1,
                        "the scan has gaps, and the image is too large to learn from gridded samples",
                    ),
                };
                let cause = unfit
                    .as_ref()
                    .filter(|_| !is_void)
                    .map_or(String::new(), |why| {
                        format!(
                            ". The raw counts gave no model: {}",
                            why.message.trim_end_matches('.')
                        )
                    });
                let mut choice = Self::of(method, given, Some(format!("{reason}{cause}")));
                if method == Method::L1 && traits.is_some_and(|own| own.scheme == Scheme::Si) {
                    choice.independent_tiles = Some(TILE_SIDE);
                }
                choice
            }
        };
        choice.is_even = is_even;
        // To `auto`, a model that does not suit is only a reason.
        choice
            .findings
            .extend(unfit.filter(|_| is_void || asked != Method::Auto));
        if choice.method == Method::L1 && is_even {
            let message = "The scan has no gaps, so l1 is a poor choice: it flattens weak lines, and takes the \
                           unmeasured side of an off-centre burst for unknown. Use --method auto or --method nyquist.";
            choice
                .findings
                .push(Finding::new(Code::PoorMethod, Verdict::Good, message));
        }
        choice
    }

    pub(crate) fn definition(&self) -> &'static Definition {
        match self.is_physical {
            true => &PHYSICAL,
            false => self.method.definition(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_model_the_scan_and_its_size_decide() {
        let choose = |method, scheme, pixels, is_even, unfit: Option<Verdict>| {
            let given = Options {
                method: Some(method),
                ..Options::default()
            };
            let traits = Traits {
                scheme,
                pixels,
                is_even,
            };
            let unfit = unfit.map(|verdict| Finding::new(Code::Fallback, verdict, "why"));
            let choice = Choice::gridded(&given, Some(traits), unfit);
            (
                choice.method,
                choice.independent_tiles,
                choice.findings.len(),
            )
        };
        let (large, doubt) = (HELD_PIXELS + 1, Some(Verdict::Doubtful));
        use {Method::*, Scheme::*};
        assert_eq!(choose(Auto, Ci, large, true, doubt), (Nyquist, None, 0));
        assert_eq!(choose(Auto, Si, 64, false, None), (Adaptive, None, 0));
        assert_eq!(
            choose(Auto, Si, large, false, None),
            (L1, Some(TILE_SIDE), 0)
        );
        assert_eq!(
            choose(Auto, Ci, 64, false, Some(Verdict::Bad)),
            (MinEnergy, None, 1)
        );
        assert_eq!(
            choose(Adaptive, Ci, large, false, None),
            (Adaptive, None, 0)
        );
        assert_eq!(choose(Adaptive, Ci, 64, true, doubt), (Adaptive, None, 1));
        assert_eq!(choose(Adaptive, Ci, large, false, doubt), (L1, None, 1));
        assert_eq!(choose(L1, Ci, 64, true, None), (L1, None, 1));
    }
}
