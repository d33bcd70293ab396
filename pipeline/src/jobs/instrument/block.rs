//! The second pass of an import: a block of raw pixels becomes a part of the data set.

use super::calibration::Surveyed;
use super::frames::finite_mean;
use super::report::{MAPS, PixelTotals};
use super::scan::Scan;
use crate::Result;
use crate::dataset::{PixelRecord, Scaling};
use fti_formats::export::Gatherer;
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::calibration::Calibrated;
use std::sync::{Mutex, PoisonError};

impl Scan {
    /// Calibrates each pixel of a window, row by row, gives it to `keep`, and puts its calibration into
    /// the maps. Without maps nothing is to be stored, so the pixels get no records.
    pub(super) fn calibrate(
        &self,
        window: &Window,
        surveyed: &Surveyed,
        maps: Option<&Mutex<Gatherer>>,
        mut keep: impl FnMut(Interferogram, Option<PixelRecord>),
    ) -> Result<PixelTotals> {
        let scans = self.reference.as_ref().map(|frames| -> Result<_> {
            Ok(frames.prepare_all(frames.raw_traces(window)?, surveyed.reference_saturation))
        });
        let darks = self.dark.as_ref().map(|frames| frames.raw_traces(window));
        let (scans, darks) = (
            scans.transpose()?.unwrap_or_default(),
            darks.transpose()?.unwrap_or_default(),
        );
        let (sequence, counts) = (&self.frames.sequence, self.frames.by_pixel(window)?);
        let (calibrator, view) = (&surveyed.calibrator, &self.frames.view);
        let (gains, dark_count) = view.stored_gains();
        let scaling = Scaling {
            gains: gains.as_deref(),
            dark: dark_count.unwrap_or(0.0),
            is_whole: surveyed.whole_counts,
        };
        let degree = calibrator.findings().drift_degree;
        let mut totals = PixelTotals::default();
        for (at, counts) in counts.chunks(sequence.exposures()).enumerate() {
            let row = window.rows.start + at / window.cols.len();
            let col = window.cols.start + at % window.cols.len();
            let trace = sequence.trace(row as u32, col as u32, counts);
            let prepared = self.frames.prepare(trace, surveyed.saturation);
            let mut pixel = calibrator.apply(&prepared.trace, scans.get(at));
            if view.regridding.is_some() {
                round_off(
                    &mut pixel.interferogram.samples,
                    calibrator.findings().noise_sigma,
                );
            }
            let dark = darks.get(at).map_or(0.0, |dark| finite_mean(&dark.values));
            let own = PixelTotals::of(&pixel, &prepared, dark);
            totals = totals.with(own);
            let mut record = None;
            if let Some(maps) = maps {
                let mut maps = maps.lock().unwrap_or_else(PoisonError::into_inner);
                maps.put(row, col, &map_values(&pixel, dark, sequence.unit))?;
                drop(maps);
                let samples = &pixel.interferogram.samples;
                record = Some(match sequence.schedule.lit() {
                    Some(_) => PixelRecord::plain(counts, Some(prepared.trace.frames)),
                    None if view.regridding.is_some() => PixelRecord::plain(counts, None),
                    None => PixelRecord::packed(counts, &pixel.exposures, samples, degree, scaling),
                });
            }
            keep(pixel.interferogram, record);
        }
        Ok(totals)
    }
}

/// Moved samples cannot give back their counts, so both are stored. Rounded to a power of two of at
/// most an eighth of the noise, which adds 0.1 % to its variance, they pack to under half their size.
fn round_off(samples: &mut [f64], noise_sigma: Option<f64>) {
    const SHARE: f64 = 0.125;
    let unit = noise_sigma.map(|sigma| (SHARE * sigma).log2().floor().exp2());
    if let Some(unit) = unit.filter(|&unit| unit > f32::MIN_POSITIVE.into()) {
        samples
            .iter_mut()
            .for_each(|y| *y = (*y / unit).round() * unit);
    }
}

fn map_values(pixel: &Calibrated, dark: f64, unit: f64) -> [f32; MAPS.len()] {
    [
        pixel.dc - dark,
        pixel.drift,
        pixel.origin * unit,
        pixel.angle,
        pixel.unmeasured as f64,
        f64::from(pixel.is_dead),
    ]
    .map(|value| value as f32)
}
