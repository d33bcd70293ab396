//! One point of a grid, as a user states it.

use crate::error::ensure;
use crate::reconstruct::Options;
use crate::simulate::MicroscopeOptions;
use crate::{Result, check_limits, document};
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme};
use fti_operators::named_enum;
use fti_operators::scene::Scene;
use fti_operators::theory::Gain;
use serde::{Deserialize, Serialize};

named_enum! {
    /// How the positions to light are chosen.
    pub enum PatternKind {
        /// Independent draws from a density, with repeats.
        Random = "random",
        /// Optimised for a band or for known dyes.
        Designed = "designed",
        /// The first positions from the origin, as a plain spectrometer takes them.
        ShortScan = "short-scan",
        /// Optimised, with its order of play, so that raw frames need no reference scan.
        SelfCalibrating = "self-calibrating",
        /// Evenly spaced about the origin, at the step that suits the specimen best.
        PlainScan = "plain-scan",
    }
}

named_enum! {
    /// What happens to the light that a pattern saves.
    pub enum Exposure {
        /// The lamp stays as it is, and the specimen gets less light.
        Unconstrained = "unconstrained",
        /// The lamp is turned up until the specimen gets the dose of a full scan.
        Constrained = "constrained",
    }
}

/// How a specimen is measured. The fields are keys of a job file's grid.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Acquisition {
    /// Default: CI.
    pub scheme: Option<Scheme>,
    /// Default: random.
    pub pattern: Option<PatternKind>,
    /// Exposures over the positions of a full scan. Default: 0.2.
    pub ratio: Option<f64>,
    /// How often a pixel is lit on average, in place of `ratio`.
    pub frames: Option<usize>,
    /// The name of a random pattern's [`Density`], which results repeat as it is spelt. Default:
    /// `power:1`.
    pub density: Option<String>,
    /// The signal-to-noise ratio of a full scan. Default: no noise.
    pub snr_db: Option<f64>,
    /// Default: unconstrained.
    pub exposure: Option<Exposure>,
    /// What limits the lamp under constrained exposure. Default: the mean dose.
    pub gain: Option<Gain>,
    /// The chance that the safe gain overexposes a pixel. Default: 0.01.
    pub zeta: Option<f64>,
    /// The location of emission spectra, which a designed pattern and the adaptive method are told.
    pub dyes: Option<String>,
    /// The steps between the frames of a plain scan. Default: the best.
    pub scan_step: Option<usize>,
}

/// An acquisition and a way to reconstruct it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// How the specimen is measured.
    pub acquisition: Acquisition,
    /// How it is reconstructed. The solver is told the true noise, unless these name one.
    pub options: Options,
    /// If any of these is set, trials simulate a camera's raw frames, and process them as a user would.
    pub microscope: MicroscopeOptions,
}

/// The keys of [`Options`] that the acquisition settles.
const FOREIGN_KEYS: [&str; 2] = ["density", "dyes"];
/// Those that change no score. The scene settles the first, and the others shape only a
/// reconstruction's files. A finer axis has the same heights at the truth's bins.
pub(super) const IDLE_KEYS: [&str; 6] = [
    "opd_samples",
    "simd",
    "two_sided",
    "zero_fill",
    "checkpoint_seconds",
    "no_error_estimate",
];

fn keys(value: &impl Serialize) -> Vec<String> {
    document::fields(value).keys().cloned().collect()
}

impl Acquisition {
    pub(super) fn density(&self) -> Result<Density> {
        Ok(self
            .density
            .as_deref()
            .map_or(Ok(Density::Power(1.0)), str::parse)?)
    }
}

impl Point {
    pub(super) fn learns_spectra(&self) -> bool {
        self.options.chosen_method().definition().learns_spectra
    }

    /// The keys of [`Acquisition`].
    pub fn acquisition_keys() -> Vec<String> {
        keys(&Acquisition::default())
    }

    /// The keys of [`MicroscopeOptions`].
    pub fn microscope_keys() -> Vec<String> {
        keys(&MicroscopeOptions::default())
    }

    pub(super) fn is_raw(&self) -> bool {
        self.microscope != MicroscopeOptions::default()
    }

    /// The keys of [`Options`] that a sweep reads.
    pub fn solver_keys() -> Vec<String> {
        // The camera's keys say what is simulated, and the fit has to find them out.
        let simulated = Self::microscope_keys();
        keys(&Options::default())
            .into_iter()
            .filter(|key| !FOREIGN_KEYS.contains(&key.as_str()) && !simulated.contains(key))
            .collect()
    }

    /// Checks what can be checked without the specimen.
    pub fn check(&self) -> Result<()> {
        let Acquisition {
            ratio,
            frames,
            snr_db,
            zeta,
            ..
        } = self.acquisition;
        ensure!(
            ratio.is_none() || frames.is_none(),
            "give ratio or frames, not both"
        );
        let most_frames = Pattern::MAX_RATIO * OpdGrid::MAX_SAMPLES as f64;
        check_limits([
            ("ratio", ratio, 1e-9..=Pattern::MAX_RATIO),
            (
                "frames",
                frames.map(|frames| frames as f64),
                1.0..=most_frames,
            ),
            ("snr_db", snr_db, -200.0..=200.0),
            ("zeta", zeta, 1e-12..=0.5),
            (
                "scan_step",
                self.acquisition.scan_step.map(|step| step as f64),
                1.0..=OpdGrid::MAX_SAMPLES as f64,
            ),
        ])?;
        if self.is_raw() {
            let Acquisition { exposure, gain, .. } = self.acquisition;
            ensure!(
                snr_db.is_none() && exposure.is_none() && gain.is_none(),
                "with a camera's keys, photons sets the noise and the dose; leave out snr_db, exposure and gain"
            );
            self.microscope.microscope(Scene::CELLS_OPD_STEP_NM, 0)?;
        }
        self.acquisition.density()?;
        self.options.validate()
    }
}
