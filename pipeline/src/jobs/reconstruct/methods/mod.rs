//! The one place where a method is chosen.
//!
//! A method is a file here with a [`Definition`], and an entry in the list below. Jobs never ask
//! which method they have, only what it needs and does.

mod adaptive;
mod joint;
mod l1;
mod min_energy;
mod nyquist;

use super::estimate::HeldOutSample;
use super::record::Record;
use super::{Options, Outcome, Problem, Recipe};
use crate::Result;
use crate::dataset::{Metadata, Survey};
use crate::ledger::Ledger;
use crate::spectra::Pixel;
use crate::team::Team;
use fti_operators::acquisition::{Interferogram, OpdGrid};
use fti_operators::adaptive::ErrorEstimate;
use fti_operators::calibration::Nyquist;
use fti_operators::named_enum;
use fti_operators::solver::Solution;

macro_rules! methods {
    ($($(#[$meta:meta])* $variant:ident = $name:literal => $definition:path,)+) => {
        named_enum! {
            /// How spectra are recovered.
            pub enum Method { $($(#[$meta])* $variant = $name,)+ }
        }

        impl Method {
            pub(super) const ALL: &[Self] = &[$(Self::$variant),+];

            pub(crate) fn definition(self) -> &'static Definition {
                match self { $(Self::$variant => &$definition,)+ }
            }
        }
    };
}

methods! {
    /// The least l1 norm in the Haar basis that fits the samples, with a certificate.
    L1 = "l1" => l1::DEFINITION,
    /// The pseudo-inverse, as a baseline.
    MinEnergy = "min-energy" => min_energy::DEFINITION,
    /// The classical transform of a full scan.
    Nyquist = "nyquist" => nyquist::DEFINITION,
    /// A model of few dyes with smooth spectra, learned from the specimen and checked against it.
    Adaptive = "adaptive" => adaptive::DEFINITION,
    /// Whichever of these suits the data. The manifest says which, and why.
    Auto = "auto" => AUTO,
}

/// The adaptive method on raw counts, which measures their noise itself.
pub(super) const PHYSICAL: Definition = Definition {
    needs_noise: false,
    ..adaptive::DEFINITION
};

/// What is assumed of `auto` until a [`Choice`](super::Choice) has replaced it.
const AUTO: Definition = Definition {
    check: |_, _| Ok(()),
    ..adaptive::DEFINITION
};

impl Options {
    /// The method that was given, or the default.
    pub(crate) fn chosen_method(&self) -> Method {
        self.method.unwrap_or(Method::L1)
    }
}

/// What is known of a method before any data is read.
pub(crate) struct Definition {
    /// Whether it needs the noise level. If that is not known, it is estimated from the samples.
    pub(crate) needs_noise: bool,
    /// Whether it solves the l1 problem to a duality gap, so that it has an `ε`.
    pub(crate) is_certified: bool,
    /// Whether its spectra are even in every domain.
    pub(crate) assumes_even: bool,
    /// Whether it learns the spectra, and so gains from knowing the dyes and their band.
    pub(crate) learns_spectra: bool,
    /// Refuses options that do not go with it. Every method is asked, and told whether it is chosen.
    pub(super) check: fn(&Options, bool) -> Result<()>,
    /// Settles its own settings, and plans its work.
    pub(super) set_up: fn(Setup) -> Result<Box<dyn Algorithm>>,
}

/// What a method's own settings are settled from.
pub(super) struct Setup<'a> {
    pub(super) given: &'a Options,
    pub(super) stored: &'a Metadata,
    pub(super) grid: OpdGrid,
    pub(super) prior: super::Prior,
    /// A setting that is put here becomes part of the run's identity.
    pub(super) record: &'a mut Record,
}

/// A method that is set up. One that solves each pixel alone needs only [`solve`](Self::solve).
pub(super) trait Algorithm: Send + Sync {
    /// Solves these pixels on this thread, as one image if the method couples them. There is one
    /// solution for each, in the same order.
    fn solve(
        &self,
        recipe: &Recipe,
        pixels: &[Interferogram],
    ) -> fti_operators::Result<Vec<Solution>>;

    /// Present if a pixel's result depends on the other pixels.
    fn coupled(&self) -> Option<&dyn Coupled> {
        None
    }

    /// Present if it is the classical transform, which can also take whole frames.
    fn as_transform(&self) -> Option<&Nyquist> {
        None
    }

    /// The grid of the spectra, if it is not that of the samples.
    fn output_grid(&self) -> Option<OpdGrid> {
        None
    }

    /// Solves the sample again without some of its measurements, and scores the predictions.
    fn estimate_error(
        &self,
        recipe: &Recipe,
        sample: HeldOutSample,
        team: &mut Team,
    ) -> Result<Option<ErrorEstimate>> {
        sample.score(recipe, team, |kept| self.solve(recipe, &kept))
    }
}

/// A method that solves the image as one computation over all workers.
pub(crate) trait Coupled {
    /// The bytes that each of `processes` processes with `workers` threads needs for it.
    fn memory_bytes(&self, problem: Problem, processes: usize, workers: usize) -> f64;

    /// Every worker calls this with the pixels of its tiles. The result must not depend on how
    /// many workers there are.
    fn solve_image(
        &self,
        problem: Problem,
        pixels: Vec<Interferogram>,
        tiles: &mut dyn Tiles,
        team: &mut Team,
    ) -> Result<Outcome>;
}

/// One worker's tiles of the image, in a store or in memory.
pub(crate) trait Tiles {
    /// Their pixels once more, in no promised order.
    fn read(&self) -> Result<Vec<Interferogram>>;

    /// The ledger that takes checkpoints, if the job has one.
    fn ledger(&self) -> Option<&Ledger>;

    /// Whether an earlier try has left the whole cube, so that `write` will ask for nothing.
    fn are_written(&self) -> bool;

    /// Takes the results. All workers call it together, and `tile` yields the pixels of an own tile.
    fn write(
        &mut self,
        team: &mut Team,
        tile: &mut dyn FnMut(usize) -> Result<Vec<Pixel>>,
    ) -> Result<()>;
}

/// The bytes of a mean pixel's samples. Each is held as read and as merged while a solve is set up.
fn sample_bytes(survey: &Survey) -> f64 {
    const BYTES_PER_SAMPLE: f64 = 36.0;
    BYTES_PER_SAMPLE * survey.measured as f64 / survey.pixels as f64
}
