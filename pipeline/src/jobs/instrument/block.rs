//! The second pass of an import: a block of raw pixels becomes a part of the data set.

use super::calibration::Surveyed;
use super::frames::finite_mean;
use super::report::{MAPS, PixelTotals};
use super::scan::Scan;
use crate::Result;
use crate::dataset::PixelRecord;
use fti_formats::export::Gatherer;
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::calibration::Calibrated;
use std::sync::{Mutex, PoisonError};

/// The calibrated pixels of a block, row by row.
#[derive(Default)]
pub(super) struct Block {
    pub(super) pixels: Vec<Interferogram>,
    pub(super) records: Vec<PixelRecord>,
    pub(super) totals: PixelTotals,
}

impl Scan {
    /// Calibrates each pixel of a window, and puts its calibration into the maps. Without maps
    /// nothing is to be stored, so the pixels get no records.
    pub(super) fn calibrate(
        &self,
        window: &Window,
        surveyed: &Surveyed,
        maps: Option<&Mutex<Gatherer>>,
    ) -> Result<Block> {
        let [scans, darks] = [&self.reference, &self.dark].map(|frames| match frames {
            Some(frames) => frames.traces(window, |_| true),
            None => Ok(Vec::new()),
        });
        let (scans, darks) = (scans?, darks?);
        let (sequence, counts) = (&self.frames.sequence, self.frames.by_pixel(window)?);
        let (calibrator, is_whole) = (&surveyed.calibrator, surveyed.whole_counts);
        let degree = calibrator.findings().drift_degree;
        let mut block = Block::default();
        for (at, counts) in counts.chunks(sequence.exposures()).enumerate() {
            let row = window.rows.start + at / window.cols.len();
            let col = window.cols.start + at % window.cols.len();
            let trace = sequence.trace(row as u32, col as u32, counts);
            let pixel = calibrator.apply(&trace, scans.get(at));
            let dark = darks.get(at).map_or(0.0, |dark| finite_mean(&dark.values));
            let own = PixelTotals::of(&pixel, trace.values.len(), dark);
            block.totals = block.totals.with(own);
            if let Some(maps) = maps {
                let mut maps = maps.lock().unwrap_or_else(PoisonError::into_inner);
                maps.put(row, col, &map_values(&pixel, dark))?;
                drop(maps);
                let samples = &pixel.interferogram.samples;
                block.records.push(match sequence.schedule.lit() {
                    Some(_) => PixelRecord::plain(counts, Some(trace.frames)),
                    None => {
                        PixelRecord::packed(counts, &pixel.exposures, samples, degree, is_whole)
                    }
                });
            }
            block.pixels.push(pixel.interferogram);
        }
        Ok(block)
    }
}

fn map_values(pixel: &Calibrated, dark: f64) -> [f32; MAPS.len()] {
    [
        pixel.dc - dark,
        pixel.drift,
        pixel.origin,
        pixel.angle,
        pixel.unmeasured as f64,
        f64::from(pixel.is_dead),
    ]
    .map(|value| value as f32)
}
