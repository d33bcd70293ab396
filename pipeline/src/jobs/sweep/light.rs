//! The pattern and the noise of a point. Points that have the same share their measurements.

use super::specimen::Subject;
use super::{Acquisition, Exposure, PatternKind, Point};
use crate::error::ensure;
use crate::reconstruct::read_dyes;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::{Band, Density, Pattern, Scheme};
use fti_operators::adaptive::{Designer, Dyes};
use fti_operators::theory::{Gain, Sampling};
use serde::Serialize;
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// What a noiseless point's pattern is designed for.
const DESIGN_SNR_DB: f64 = 20.0;

/// Equal values serialise alike, and give the same measurements.
#[derive(Serialize)]
pub(super) struct Light {
    pub(super) scheme: Scheme,
    /// Exposures over the positions of a full scan.
    pub(super) ratio: f64,
    /// The noise of a sample over the specimen's root mean square, after any gain.
    pub(super) noise: f64,
    layout: Layout,
}

#[derive(Serialize)]
enum Layout {
    Random(Density),
    ShortScan {
        frames: usize,
    },
    Designed {
        frames: usize,
        band: Band,
        /// A digest of what the designer was told.
        brief: String,
        #[serde(skip)]
        designer: Arc<Designer>,
        /// A CI design is the same in every trial.
        #[serde(skip)]
        coded: OnceLock<fti_operators::Result<Pattern>>,
    },
}

/// Reads each table of dyes and sets each designer up once.
#[derive(Default)]
pub(super) struct DesignCache {
    dyes: BTreeMap<String, Dyes>,
    designers: BTreeMap<String, Arc<Designer>>,
}

impl DesignCache {
    fn design(&mut self, point: &Point, subject: &Subject, frames: usize) -> Result<Layout> {
        let ask = |text: &str| Error::Input(format!("a designed pattern needs {text}"));
        let step = point
            .options
            .opd_step_nm
            .or(subject.opd_step_nm)
            .ok_or_else(|| ask("opd_step_nm"))?;
        let snr_db = point.acquisition.snr_db.unwrap_or(DESIGN_SNR_DB);
        if let Some(path) = point
            .acquisition
            .dyes
            .as_ref()
            .filter(|path| !self.dyes.contains_key(*path))
        {
            self.dyes
                .insert(path.clone(), read_dyes(&Location::parse(path)?)?);
        }
        let dyes = point.acquisition.dyes.as_ref().map(|path| &self.dyes[path]);
        let band = dyes
            .map(Dyes::band)
            .transpose()?
            .or(point.options.band_nm)
            .ok_or_else(|| ask("band_nm or dyes"))?;
        let brief = document::digest(&(step, snr_db, band, dyes));
        if !self.designers.contains_key(&brief) {
            let designer = match dyes {
                Some(dyes) => Designer::for_dyes(subject.grid, step, dyes, snr_db)?,
                None => Designer::for_band(subject.grid, step, band, snr_db)?,
            };
            self.designers.insert(brief.clone(), Arc::new(designer));
        }
        Ok(Layout::Designed {
            frames,
            band,
            designer: Arc::clone(&self.designers[&brief]),
            coded: OnceLock::new(),
            brief,
        })
    }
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
            PatternKind::Designed => designs.design(point, subject, frames)?,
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
            exposure: Some(exposure),
            gain: rule,
            zeta: (rule == Some(Gain::Safe)).then_some(zeta),
            dyes: given
                .dyes
                .clone()
                .filter(|_| kind == PatternKind::Designed || point.learns_spectra()),
        };
        let noise = given
            .snr_db
            .map_or(0.0, |snr_db| 10f64.powf(-snr_db / 20.0) / gain);
        let light = Self {
            scheme,
            ratio: sampling.mean_exposures() / n as f64,
            noise,
            layout,
        };
        Ok((light, document::fields(&used)))
    }

    /// What a random pattern is drawn from.
    pub(super) fn density(&self) -> Option<Density> {
        match self.layout {
            Layout::Random(density) => Some(density),
            _ => None,
        }
    }

    /// What a designed pattern is made for, which its reconstruction must know.
    pub(super) fn band(&self) -> Option<Band> {
        match self.layout {
            Layout::Designed { band, .. } => Some(band),
            _ => None,
        }
    }

    pub(super) fn pattern(&self, subject: &Subject, seed: u64) -> Result<Pattern> {
        let Subject { grid, shape, .. } = *subject;
        Ok(match &self.layout {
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
