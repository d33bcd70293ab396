//! The designers of a sweep's optimised patterns.

use super::light::Layout;
use super::specimen::Subject;
use super::{PatternKind, Point};
use crate::reconstruct::read_dyes;
use crate::{Error, Location, Result, document};
use fti_operators::adaptive::{Conditions, Designer, Dyes};
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// What a pattern is designed for at a point with no `snr_db`.
const DESIGN_SNR_DB: f64 = 20.0;

/// Reads each table of dyes and sets each designer up once.
#[derive(Default)]
pub(super) struct DesignCache {
    dyes: BTreeMap<String, Dyes>,
    designers: BTreeMap<String, Arc<Designer>>,
}

impl DesignCache {
    /// The table of dyes that a point names.
    pub(super) fn dyes(&mut self, point: &Point) -> Result<Option<&Dyes>> {
        let Some(path) = &point.acquisition.dyes else {
            return Ok(None);
        };
        if !self.dyes.contains_key(path) {
            self.dyes
                .insert(path.clone(), read_dyes(&Location::parse(path)?)?);
        }
        Ok(self.dyes.get(path))
    }

    pub(super) fn design(
        &mut self,
        point: &Point,
        subject: &Subject,
        frames: usize,
    ) -> Result<Layout> {
        let ask = |text: &str| Error::Input(format!("a designed pattern needs {text}"));
        let step = subject.step_for(point).ok_or_else(|| ask("opd_step_nm"))?;
        let snr_db = point.acquisition.snr_db.unwrap_or(DESIGN_SNR_DB);
        let dyes = self.dyes(point)?.cloned();
        let band = (dyes.as_ref().map(Dyes::band).transpose()?)
            .or(point.options.band_nm)
            .ok_or_else(|| ask("band_nm or dyes"))?;
        let is_self_calibrating = point.acquisition.pattern == Some(PatternKind::SelfCalibrating);
        let mut brief = document::digest(&(step, snr_db, band, &dyes));
        if is_self_calibrating {
            brief = document::digest(&(brief, document::set_fields(&point.microscope.settled())));
        }
        if !self.designers.contains_key(&brief) {
            let mut designer = match &dyes {
                Some(dyes) => Designer::for_dyes(subject.grid, step, dyes, snr_db)?,
                None => Designer::for_band(subject.grid, step, band, snr_db)?,
            };
            if is_self_calibrating {
                designer = designer
                    .self_calibrating(Conditions::new(point.microscope.microscope(step, 0)?));
            }
            self.designers.insert(brief.clone(), Arc::new(designer));
        }
        let designer = Arc::clone(&self.designers[&brief]);
        designer.check(frames)?;
        Ok(Layout::Designed {
            frames,
            band,
            designer,
            is_self_calibrating,
            coded: OnceLock::new(),
            brief,
        })
    }
}
