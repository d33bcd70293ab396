//! The pattern and the noise of a point. Points that have the same share their measurements.

use super::design::DesignCache;
use super::plain::{best_step, longest_step, plain_scan};
use super::specimen::{Content, Subject};
use super::{Acquisition, Exposure, PatternKind, Point};
use crate::design::{PatternFile, draw_distinct};
use crate::error::ensure;
use crate::simulate::{MicroscopeOptions, ScanPlan};
use crate::{Error, Result, document};
use fti_operators::acquisition::{Band, Density, Pattern, Schedule, Scheme};
use fti_operators::adaptive::Designer;
use fti_operators::internal::order_of_play;
use fti_operators::theory::{Gain, Sampling};
use serde::Serialize;
use serde_json::{Map, Value};
use std::sync::{Arc, OnceLock};

/// Equal values serialise alike, and give the same measurements.
#[derive(Serialize)]
pub(super) struct Light {
    pub(super) scheme: Scheme,
    /// Exposures over the positions of a full scan.
    pub(super) ratio: f64,
    /// The noise of a sample over the specimen's root mean square, after any gain.
    pub(super) noise: f64,
    layout: Layout,
    #[serde(skip_serializing_if = "Option::is_none")]
    camera: Option<Camera>,
}

#[derive(Serialize)]
pub(super) enum Layout {
    Random(Density),
    ShortScan {
        frames: usize,
    },
    PlainScan {
        frames: usize,
        step: usize,
        /// What the step resolves.
        band: Option<Band>,
    },
    Designed {
        frames: usize,
        band: Band,
        /// A digest of what the designer was told.
        brief: String,
        #[serde(skip)]
        designer: Arc<Designer>,
        #[serde(skip)]
        is_self_calibrating: bool,
        /// A CI design is the same in every trial.
        #[serde(skip)]
        coded: OnceLock<fti_operators::Result<Pattern>>,
    },
}

/// A simulated microscope.
#[derive(Serialize)]
struct Camera {
    /// Those that are set, so that a key that a later version adds changes no digest.
    keys: Map<String, Value>,
    opd_step_nm: f64,
    #[serde(skip)]
    options: MicroscopeOptions,
}

impl Camera {
    fn new(point: &Point, subject: &Subject) -> Result<Self> {
        ensure!(
            !subject.is_sparse(),
            "a sparse scene has negative light, which no camera records; use the scene cells or cube"
        );
        let options = point.microscope.settled();
        let missing = || Error::Input("raw frames need the scene's opd_step_nm".into());
        Ok(Self {
            keys: document::set_fields(&options),
            opd_step_nm: subject.step_for(point).ok_or_else(missing)?,
            options,
        })
    }
}

fn plain_layout(point: &Point, subject: &Subject, frames: usize) -> Result<Layout> {
    let Content::Fixed(scene, _) = &subject.content else {
        return Err(Error::Input(
            "a sparse scene has no best step; use the pattern short-scan".into(),
        ));
    };
    let (grid, step_nm) = (subject.grid, subject.step_for(point));
    let bins = (point.options.band_nm.zip(step_nm)).map(|(band, step)| band.bins(grid, step));
    let bins = bins.transpose()?;
    let step = (point.acquisition.scan_step).unwrap_or_else(|| best_step(scene, frames, bins));
    ensure!(
        step <= longest_step(grid, frames),
        "{frames} frames, {step} steps apart, do not fit the grid of {} positions",
        grid.samples()
    );
    let resolved = |step_nm: f64| {
        Band::new(
            2.0 * step as f64 * step_nm,
            grid.wavelength_nm(0.5, step_nm),
        )
    };
    let band = step_nm.filter(|_| step > 1).map(resolved).transpose()?;
    Ok(Layout::PlainScan { frames, step, band })
}

impl Light {
    /// Also returns the acquisition's settings as used, with null for those that play no part.
    pub(super) fn new(
        point: &Point,
        subject: &Subject,
        designs: &mut DesignCache,
    ) -> Result<(Self, Map<String, Value>)> {
        let (given, n) = (&point.acquisition, subject.grid.samples());
        let (scheme, kind) = (
            given.scheme.unwrap_or(Scheme::Ci),
            given.pattern.unwrap_or(PatternKind::Random),
        );
        let ratio = given
            .ratio
            .or(given.frames.map(|frames| frames as f64 / n as f64))
            .unwrap_or(0.2);
        // Only a random SI pattern lights its pixels unevenly.
        let is_uneven = scheme == Scheme::Si && kind == PatternKind::Random;
        let is_designed = matches!(kind, PatternKind::Designed | PatternKind::SelfCalibrating);
        let doses = if is_uneven { Scheme::Si } else { Scheme::Ci };
        let sampling = Sampling::new(
            doses,
            subject.grid,
            given.density()?,
            subject.shape.pixels(),
            ratio,
        )?;
        let frames = sampling.draws();
        ensure!(
            kind == PatternKind::Random || frames <= n,
            "a {kind} pattern cannot have {frames} frames, more than the full scan's {n}"
        );
        let layout = match kind {
            PatternKind::Random => Layout::Random(given.density()?),
            PatternKind::Designed | PatternKind::SelfCalibrating => {
                designs.design(point, subject, frames)?
            }
            PatternKind::PlainScan => plain_layout(point, subject, frames)?,
            PatternKind::ShortScan => Layout::ShortScan { frames },
        };

        let exposure = given.exposure.unwrap_or(Exposure::Unconstrained);
        let (rule, zeta) = (given.gain.unwrap_or(Gain::Mean), given.zeta.unwrap_or(0.01));
        let rule = (exposure == Exposure::Constrained).then_some(rule);
        let gain = rule.map_or(1.0, |rule| sampling.gain(rule, zeta));
        let used = Acquisition {
            scheme: Some(scheme),
            pattern: Some(kind),
            ratio: Some(ratio),
            frames: given.frames.or((!is_uneven).then_some(frames)),
            density: (kind == PatternKind::Random)
                .then(|| given.density.clone().unwrap_or_else(|| "power:1".into())),
            snr_db: given.snr_db,
            exposure: (!point.is_raw()).then_some(exposure),
            gain: rule,
            zeta: (rule == Some(Gain::Safe)).then_some(zeta),
            dyes: given
                .dyes
                .clone()
                .filter(|_| is_designed || point.learns_spectra()),
            scan_step: match layout {
                Layout::PlainScan { step, .. } => Some(step),
                _ => None,
            },
        };
        let noise = given
            .snr_db
            .map_or(0.0, |snr_db| 10f64.powf(-snr_db / 20.0) / gain);
        let light = Self {
            scheme,
            ratio: sampling.mean_exposures() / n as f64,
            noise,
            layout,
            camera: point
                .is_raw()
                .then(|| Camera::new(point, subject))
                .transpose()?,
        };
        Ok((light, document::fields(&used)))
    }

    /// The microscope and its OPD step, if raw frames are simulated.
    pub(super) fn camera(&self) -> Option<(&MicroscopeOptions, f64)> {
        (self.camera.as_ref()).map(|camera| (&camera.options, camera.opd_step_nm))
    }

    /// What a random pattern is drawn from, independently.
    pub(super) fn density(&self) -> Option<Density> {
        match self.layout {
            Layout::Random(_) if self.has_masks() => None,
            Layout::Random(density) => Some(density),
            _ => None,
        }
    }

    fn has_masks(&self) -> bool {
        self.camera.is_some() && self.scheme == Scheme::Si
    }

    /// The exposures of raw frames, in the order in which `fti design` would list them.
    pub(super) fn schedule(&self, subject: &Subject, seed: u64) -> Result<Schedule> {
        let pattern = self.pattern(subject, seed)?;
        Ok(match self.layout {
            Layout::Designed {
                is_self_calibrating: true,
                ..
            } => order_of_play(&pattern, subject.shape)?,
            _ => ScanPlan::new(PatternFile::new(&pattern, subject.shape)?)?.schedule,
        })
    }

    /// What the pattern is made for, which its reconstruction must know.
    pub(super) fn band(&self) -> Option<Band> {
        match self.layout {
            Layout::Designed { band, .. } => Some(band),
            Layout::PlainScan { band, .. } => band,
            _ => None,
        }
    }

    pub(super) fn pattern(&self, subject: &Subject, seed: u64) -> Result<Pattern> {
        let Subject { grid, shape, .. } = *subject;
        Ok(match &self.layout {
            // Each repeat at any pixel would take a whole frame more.
            Layout::Random(density) if self.has_masks() => {
                draw_distinct(self.scheme, grid, *density, self.ratio, shape, seed)?
            }
            Layout::PlainScan { frames, step, .. } => Pattern::coded(plain_scan(*frames, *step)),
            Layout::Random(density) => Pattern::draw(
                self.scheme,
                grid,
                *density,
                self.ratio,
                shape.pixels(),
                seed,
            )?,
            Layout::Designed {
                frames,
                designer,
                coded,
                ..
            } => {
                let design = || designer.pattern(self.scheme, shape, *frames, seed);
                match self.scheme {
                    Scheme::Ci => coded.get_or_init(design).clone()?,
                    _ => design()?,
                }
            }
            Layout::ShortScan { frames } => {
                // Past the far end, the scan starts ever earlier before the origin.
                let last = (*frames as i32 - 1).min(*grid.indices().end());
                Pattern::coded((last + 1 - *frames as i32..=last).collect())
            }
        })
    }
}
