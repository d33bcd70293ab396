//! From a pixel's raw counts to the trace that is calibrated: corrected, and on the grid.

use super::frames::Frames;
use crate::Result;
use fti_operators::acquisition::Window;
use fti_operators::calibration::Trace;
use fti_operators::internal::preparation::{Corrections, Outliers, Regridding, Sample};
use rand::RngExt;

/// An image with no more counts than this is sampled whole.
const WHOLE_COUNTS: usize = 1 << 19;
/// Of a larger one, squares of this side are read, since any order of the axes serves them alike.
const SIDE: usize = 6;
/// Their number, within these limits, is this over the exposures: some 50 000 short reads.
const SQUARES: (usize, usize) = (4, 32);
const SQUARE_EXPOSURES: usize = 1 << 13;
/// The squares of a very long scan shrink, to hold no more counts than this.
const MOST_COUNTS: usize = 1 << 22;

/// What a sample of the pixels has settled for all.
#[derive(Default)]
pub(super) struct View {
    pub(super) corrections: Corrections,
    pub(super) regridding: Option<Regridding>,
}

impl View {
    /// Whether a sample that is kept has its raw value, and its exposure's grid point.
    pub(super) fn keeps_values(&self) -> bool {
        !self.corrections.is_scaled() && self.regridding.is_none()
    }

    /// The gains and their dark count for the record, if the samples were scaled.
    pub(super) fn stored_gains(&self) -> (Option<Vec<f64>>, Option<f64>) {
        let own = Some(&self.corrections).filter(|own| own.is_scaled());
        let gains = own.map(|own| own.gains().iter().map(|&gain| gain.into()).collect());
        (gains, own.map(|own| own.dark().into()))
    }
}

/// One pixel, ready to be calibrated.
pub(super) struct Prepared {
    pub(super) trace: Trace,
    pub(super) outliers: Outliers,
    /// Its exposures that were saturated or not numbers.
    pub(super) saturated: usize,
}

impl Frames {
    /// The same pixels for the same size of scan, spread over the image.
    pub(super) fn sampled_windows(&self) -> Vec<Window> {
        let (shape, exposures) = (self.shape, self.sequence.exposures());
        if shape.pixels() * exposures <= WHOLE_COUNTS || shape.pixels() <= SQUARES.0 {
            return vec![shape.window()];
        }
        let side = (MOST_COUNTS / SQUARES.0 / exposures).isqrt().clamp(1, SIDE);
        let tiles = shape.window().tiles(side).pixels();
        let count = (SQUARE_EXPOSURES / exposures)
            .clamp(SQUARES.0, SQUARES.1)
            .min(tiles);
        let mut random = fti_operators::internal::random_stream(0, "sampled squares", 0);
        let part = |number: usize| number * tiles / count..(number + 1) * tiles / count;
        let square = |number| shape.window().tile(side, random.random_range(part(number)));
        (0..count).map(square).collect()
    }

    /// Reads those pixels, and settles the view. Returns them as they are after the corrections.
    pub(super) fn settle_view(&mut self, dark_level: Option<f64>) -> Result<Sample> {
        let (sequence, mut pixels) = (&self.sequence, Vec::new());
        for window in self.sampled_windows() {
            let traces = self.raw_traces(&window)?;
            pixels.extend(traces.iter().map(|trace| self.in_every_exposure(trace)));
        }
        let mut sample = Sample::new(sequence.schedule.exposures(), pixels);
        let corrections = Corrections::learn(&mut sample, dark_level);
        let regridding = sequence.needs_regridding().then(|| {
            let (gains, band) = (corrections.gains(), sequence.band.clone().into_inner());
            Regridding::new(
                &sample,
                gains,
                sequence.gridding.shift,
                sequence.spacing,
                band,
            )
        });
        self.view = View {
            corrections,
            regridding,
        };
        Ok(sample)
    }

    /// Each pixel of a window as it was recorded, row by row.
    pub(super) fn raw_traces(&self, window: &Window) -> Result<Vec<Trace>> {
        let (counts, width) = (self.by_pixel(window)?, window.cols.len());
        let trace = |(at, counts): (usize, &[f32])| {
            let (row, col) = (
                window.rows.start + at / width,
                window.cols.start + at % width,
            );
            self.sequence.trace(row as u32, col as u32, counts)
        };
        Ok((counts
            .chunks(self.sequence.exposures())
            .enumerate()
            .map(trace))
        .collect())
    }

    /// With NaN where it was not lit.
    fn in_every_exposure(&self, raw: &Trace) -> Vec<f32> {
        if raw.values.len() == self.sequence.exposures() {
            return raw.values.clone();
        }
        let mut counts = vec![f32::NAN; self.sequence.exposures()];
        for (&exposure, &count) in raw.frames.iter().zip(&raw.values) {
            counts[exposure as usize] = count;
        }
        counts
    }

    /// The most samples that a prepared pixel has.
    pub(super) fn longest_trace(&self) -> usize {
        (self.view.regridding.as_ref()).map_or(self.sequence.exposures(), |map| map.rows().len())
    }

    /// The corrected traces alone.
    pub(super) fn prepare_all(&self, raw: Vec<Trace>, saturation: Option<f32>) -> Vec<Trace> {
        (raw.into_iter()
            .map(|trace| self.prepare(trace, saturation).trace))
        .collect()
    }

    /// Corrects a raw trace. Its saturated values stay, and are listed as clipped.
    pub(super) fn prepare(&self, mut trace: Trace, saturation: Option<f32>) -> Prepared {
        let level = saturation.unwrap_or(f32::INFINITY);
        let is_lost = |count: &&f32| count.is_nan() | (count.abs() >= level);
        let saturated = trace.values.iter().filter(is_lost).count();
        let mut clipped = Vec::new();
        if saturated > 0 {
            let each = trace.frames.iter().zip(&trace.values);
            clipped.extend(
                each.filter(|(_, count)| count.abs() >= level)
                    .map(|(at, _)| *at),
            );
        }
        let mut counts = self.in_every_exposure(&trace);
        let mut outliers = self.view.corrections.apply(&mut counts);
        if let Some(map) = &self.view.regridding {
            trace = Trace::new(trace.row, trace.col, map.apply(&counts));
        } else if trace.values.len() == counts.len() {
            trace.values = counts;
        } else {
            for (value, &exposure) in trace.values.iter_mut().zip(&trace.frames) {
                *value = counts[exposure as usize];
            }
        }
        if saturated + outliers.spikes.len() > 0 {
            for (place, exposure) in trace.frames.iter().enumerate() {
                if outliers.spikes.binary_search(exposure).is_ok() {
                    trace.values[place] = f32::NAN;
                } else if clipped.binary_search(exposure).is_ok() {
                    trace.clipped.push(place);
                }
            }
            outliers
                .spikes
                .retain(|exposure| clipped.binary_search(exposure).is_err());
        }
        Prepared {
            trace,
            outliers,
            saturated,
        }
    }
}
