//! An acquisition that is surveyed as for an import, and then worked on where it lies.

use super::calibration::{self, Surveyed};
use super::import::record_header;
use super::report::PixelTotals;
use super::{Import, ImportOptions, Origin, Report, Scan};
use crate::dataset::{Metadata, Survey};
use crate::storage::frames::{FrameSource, Known};
use crate::team::Execution;
use crate::{Error, Result};
use fti_operators::acquisition::{Interferogram, Recording, Schedule, Scheme, Window};
use fti_operators::calibration::{SharedCalibration, resample_phase};
use fti_operators::internal::map_on_threads;
use fti_operators::internal::preparation::LanePreparation;

pub(crate) struct Direct {
    import: Import,
    scan: Scan,
    surveyed: Surveyed,
    known: Known,
    /// What an import would report. Its levels and origins are those of the surveyed pixels.
    pub(crate) report: Report,
    /// What `dataset.json` would say, and what its rows would show.
    pub(crate) metadata: Metadata,
    pub(crate) survey: Survey,
    /// The surveyed pixels that have samples.
    pub(crate) sample: Vec<Interferogram>,
    /// Why an import would refuse the frames. Their origin is then only a stand-in.
    pub(crate) refusal: Option<Error>,
}

impl Import {
    /// Opens and surveys the frames. It writes nothing.
    pub(crate) fn open(&self, execution: &Execution) -> Result<Direct> {
        let mut options = self.options.clone();
        let scan = Scan::open(&self.input, &mut options)?;
        let (frames, blocks) = (&scan.frames, scan.blocks());
        let survey = |options: &ImportOptions| {
            calibration::survey(frames, scan.reference.as_ref(), &blocks, options, execution)
                .map_err(|error| error.at(format!("{} (axes {})", self.input, frames.axes)))
        };
        let (surveyed, refusal) = match survey(&options) {
            Ok(surveyed) => (surveyed, None),
            Err(error @ Error::Input(_))
                if options.origin().is_none() && scan.reference.is_none() =>
            {
                // From an end of the scan, the grid holds all of it wherever the origin truly lies.
                let ends = scan.schedule().exposures().iter();
                let first = ends
                    .map(|exposure| exposure.position)
                    .fold(f64::MAX, f64::min);
                let mut anyhow = options.clone();
                anyhow.opd_origin = Some(Origin::At(first * frames.sequence.unit));
                (survey(&anyhow).map_err(|_| error.clone())?, Some(error))
            }
            Err(error) => return Err(error),
        };

        let (mut sample, mut totals) = (Vec::new(), PixelTotals::default());
        let dark = scan.known().dark_level.unwrap_or(0.0);
        let each = surveyed.traces.iter().enumerate();
        let calibrated = map_on_threads(execution.workers, each, |(at, own)| {
            (
                own,
                surveyed
                    .calibrator
                    .apply(&own.trace, surveyed.scans.get(at)),
            )
        });
        for (own, pixel) in calibrated {
            totals = totals.with(PixelTotals::of(&pixel, own, dark));
            sample.push(as_stored(pixel.interferogram, &surveyed));
        }
        let totals = whole_image(&scan, &surveyed, totals);
        let report = self.report(&scan, &surveyed, totals, options.validate()?);
        let header = record_header(&scan, &report, surveyed.whole_counts);
        let mut survey = Survey::of(&mut sample, true)?;
        survey.window = scan.window();
        survey.pixels = frames.shape.pixels() as u64;
        (survey.scheme, survey.measured) = (report.scheme, report.samples);
        (survey.empty_pixels, survey.identity) = (report.dead_pixels, self.stamp()?);
        sample.retain(|pixel| !pixel.samples.is_empty());
        Ok(Direct {
            known: Known {
                grid: Some(report.findings.grid),
                saturation: report.saturation,
                found_origin: header.found_origin.filter(|_| refusal.is_none()),
                ..scan.known().clone()
            },
            metadata: super::import::metadata(&scan, &options, &report),
            import: self.clone(),
            scan,
            surveyed,
            report,
            survey,
            sample,
            refusal,
        })
    }
}

/// The totals of the surveyed pixels, with the counts of all.
fn whole_image(scan: &Scan, surveyed: &Surveyed, sample: PixelTotals) -> PixelTotals {
    let (census, pixels) = (surveyed.census, scan.frames.shape.pixels() as u64);
    let lit = scan.schedule().lit().map(|lit| lit.len() as f64);
    let a_pixel = lit.map_or(scan.frames.sequence.exposures() as f64, |lit| {
        lit / pixels as f64
    });
    let recorded = a_pixel * (pixels - census.dead_pixels) as f64;
    let cropped =
        sample.cropped_samples as f64 / (sample.cropped_samples + sample.samples).max(1) as f64;
    let (cropped_samples, unmeasured) = (
        (cropped * recorded).round() as u64,
        census.unmeasured(surveyed.saturation),
    );
    let in_all = |count: u64| count * pixels / surveyed.traces.len().max(1) as u64;
    PixelTotals {
        samples: (recorded.round() as u64).saturating_sub(cropped_samples + unmeasured.samples),
        saturated_samples: unmeasured.samples,
        saturated_pixels: unmeasured.pixels,
        dead_pixels: census.dead_pixels,
        cropped_samples,
        spikes: in_all(sample.spikes),
        hot_pixels: in_all(sample.hot_pixels),
        ..sample
    }
}

/// A pixel as it comes back from a data set, so that a method gives the same bits with or without one.
fn as_stored(mut pixel: Interferogram, surveyed: &Surveyed) -> Interferogram {
    for sample in &mut pixel.samples {
        *sample = f64::from(*sample as f32);
    }
    pixel.phase = resample_phase(&pixel.phase, surveyed.calibrator.findings().grid);
    pixel
}

impl Direct {
    /// Windows that the files serve quickly, and that fit in memory.
    pub(crate) fn blocks(&self) -> Vec<Window> {
        self.scan.blocks()
    }

    /// The calibrated pixels of a window, row by row.
    pub(crate) fn pixels(&self, window: &Window) -> Result<Vec<Interferogram>> {
        let mut pixels = Vec::with_capacity(window.shape().pixels());
        let keep = |pixel, _| pixels.push(as_stored(pixel, &self.surveyed));
        self.scan.calibrate(window, &self.surveyed, None, keep)?;
        Ok(pixels)
    }

    /// The corrections and the calibration as one map for all pixels, if they are one.
    pub(crate) fn shared(&self) -> Option<(LanePreparation, SharedCalibration)> {
        let (view, surveyed) = (&self.scan.frames.view, &self.surveyed);
        let typical = surveyed
            .traces
            .first()
            .filter(|_| self.report.scheme == Scheme::Ci)?;
        LanePreparation::new(
            &view.corrections,
            view.regridding.as_ref(),
            surveyed.saturation,
        )
        .zip(surveyed.calibrator.shared(&typical.trace))
    }

    /// One calibrated pixel of a recording, by its number there.
    pub(crate) fn pixel(&self, recording: &Recording, at: usize) -> Result<Interferogram> {
        let (Window { rows, cols }, frames) = (recording.window(), &self.scan.frames);
        let (row, col) = (rows.start + at / cols.len(), cols.start + at % cols.len());
        if self.scan.reference.is_some() {
            let (rows, cols) = (row..row + 1, col..col + 1);
            return Ok(self.pixels(&Window { rows, cols })?.remove(0));
        }
        let counts = recording.counts()[at..]
            .iter()
            .step_by(rows.len() * cols.len());
        let trace = frames
            .sequence
            .trace(row as u32, col as u32, &Vec::from_iter(counts.copied()));
        let trace = frames.prepare(trace, self.surveyed.saturation).trace;
        Ok(as_stored(
            self.surveyed.calibrator.apply(&trace, None).interferogram,
            &self.surveyed,
        ))
    }
}

impl FrameSource for Direct {
    fn window(&self) -> Window {
        self.scan.window()
    }

    fn schedule(&self) -> &Schedule {
        self.scan.schedule()
    }

    fn known(&self) -> &Known {
        &self.known
    }

    fn read_each(&self, windows: &[Window]) -> Result<Vec<Recording>> {
        self.scan.read_each(windows)
    }

    fn check_unchanged(&self) -> Result<()> {
        self.import.check_unchanged(&self.survey.identity)
    }
}
