//! The first pass of an import: some pixels from all over the image settle the calibration.

use super::ImportOptions;
use super::census::Census;
use super::frames::Frames;
use super::view::Prepared;
use crate::error::ensure;
use crate::team::{Execution, Progress};
use crate::{Error, Result};
use fti_operators::acquisition::{OpdGrid, Window};
use fti_operators::calibration::{Alignment, Calibrator, Request, Trace};
use fti_operators::finding::{Code, Finding, Verdict};
use rand::seq::index;
use std::collections::BTreeSet;

/// Enough to give what the pixels share with a 32nd of one pixel's noise.
const SURVEYED_PIXELS: usize = 1024;
/// Fewer pixels are surveyed if they would have more values than this.
const SURVEYED_VALUES: usize = 1 << 20;

/// What the first pass settles.
pub(super) struct Surveyed {
    pub(super) calibrator: Calibrator,
    /// The level that the calibrator was given.
    pub(super) saturation: Option<f32>,
    /// Whether the surveyed counts are whole, whatever their type. An exception only costs room.
    pub(super) whole_counts: bool,
    pub(super) census: Census,
    /// The surveyed pixels, and the same pixels of the reference if there is one.
    pub(super) traces: Vec<Prepared>,
    pub(super) scans: Vec<Trace>,
    /// The level at which the reference is saturated.
    pub(super) reference_saturation: Option<f32>,
    /// Says so if the reference had to be aligned.
    pub(super) aligned: Option<Finding>,
}

pub(super) fn survey(
    frames: &Frames,
    reference: Option<&Frames>,
    blocks: &[Window],
    options: &ImportOptions,
    execution: &Execution,
) -> Result<Surveyed> {
    let mut request = frames.request();
    request.is_centred = frames.sequence.is_centred;
    request.origin = options
        .origin()
        .map(|origin| origin / request.unit - request.shift);
    request.fit_phase = !options.no_phase;
    request.drift_degree = options.drift_degree;
    request.saturation = options.saturation;
    request.noise_sigma = options.noise_sigma;
    request.grid = options.opd_samples.map(OpdGrid::new).transpose()?;
    request.validate()?;

    let longest = reference
        .map_or(0, Frames::longest_trace)
        .max(frames.longest_trace());
    let longest = longest.max(request.span.clone().count());
    let count = (SURVEYED_VALUES / longest)
        .clamp(8, SURVEYED_PIXELS)
        .min(frames.shape.pixels());
    // At random, since a stride could fall in step with the width or the specimen.
    let mut random = fti_operators::internal::random_stream(0, "surveyed pixels", 0);
    let chosen: BTreeSet<usize> = index::sample(&mut random, frames.shape.pixels(), count)
        .into_iter()
        .collect();
    let sample = |frames: &Frames| -> Result<(Vec<Trace>, Option<f32>, Census)> {
        let (mut traces, mut census) = (Vec::new(), Census::default());
        for (done, block) in (0..).zip(blocks) {
            (execution.on_progress)(Progress {
                stage: "surveying",
                done,
                total: blocks.len() as u64,
            });
            let (found, own) = frames.survey(block, &chosen, options.saturation)?;
            traces.extend(found);
            census = census.with(own);
        }
        traces.sort_by_key(|trace| (trace.row, trace.col));
        Ok((
            traces,
            options
                .saturation
                .or(frames.saturation(census))
                .filter(|level| level.is_finite()),
            census,
        ))
    };
    let (traces, saturation, census) = sample(frames)?;
    // Once values have changed, only the traces themselves know which were saturated.
    let level = |frames: &Frames, level| {
        if frames.view.keeps_values() {
            level
        } else {
            Some(f32::INFINITY)
        }
    };
    request.saturation = level(frames, saturation);
    let mut counts = traces.iter().flat_map(|trace| &trace.values);
    let whole_counts = counts.all(|count| !count.is_finite() || count.fract() == 0.0);
    let prepared = Vec::from_iter(
        traces
            .into_iter()
            .map(|raw| frames.prepare(raw, saturation)),
    );
    let traces = Vec::from_iter(prepared.iter().map(|own| own.trace.clone()));
    let surveyed = |calibrator, scans| Surveyed {
        census,
        traces: prepared,
        scans,
        calibrator,
        saturation,
        whole_counts,
        reference_saturation: None,
        aligned: None,
    };
    let Some(reference) = reference else {
        let calibrator = Calibrator::survey(&traces, &request)?;
        // A long burst still reaches index 0 from afar, but a full scan shows its centre beyond doubt.
        if request.is_centred && request.origin.is_none() && frames.sequence.spacing.is_some() {
            super::scan::check_near_design(calibrator.origin() * request.unit)?;
        }
        return Ok(surveyed(calibrator, Vec::new()));
    };

    let mut scan_request = reference.request();
    let (scans, scan_saturation, _) = sample(reference)?;
    scan_request.saturation = level(reference, scan_saturation);
    let scans = reference.prepare_all(scans, scan_saturation);
    let source = Calibrator::survey(&scans, &scan_request).map_err(|error| {
        let cause = error.to_string();
        Error::Input(format!(
            "its --reference is of no use: {}",
            cause.split(';').next().unwrap_or_default()
        ))
    })?;
    let zero = match options.reference_zero {
        None if request.is_centred => {
            let origin = source.origin() * scan_request.unit;
            ensure!(
                (origin - origin.round()).abs() <= 0.25 && source.findings().index_zero.is_some(),
                "the reference has its origin near frame {origin:.2}; say with --reference-zero at which of its frames \
                 the mirror stood where the pattern has opd_index 0"
            );
            (origin.round() / scan_request.unit) as i32
        }
        given => (f64::from(given.unwrap_or(0)) / scan_request.unit).round() as i32,
    };
    let found = Alignment::unless_at(zero, &traces, &scans);
    let aligned = found.map(|found| aligned(found, scan_request.unit, options));
    let alignment = found.unwrap_or(Alignment::at(zero));
    let calibrator = Calibrator::survey_aligned(&traces, &request, &source, &scans, alignment)?;
    Ok(Surveyed {
        reference_saturation: scan_saturation,
        aligned: aligned.transpose()?,
        ..surveyed(calibrator, scans)
    })
}

/// Reports an alignment that the fringes ask for. One that was given is not overruled.
fn aligned(found: Alignment, unit: f64, options: &ImportOptions) -> Result<Finding> {
    let way = match found.is_reversed {
        true => ", and that the two run in opposite directions",
        false => "",
    };
    let seen = format!(
        "the fringes show that position 0 of the scan is {:.2} of the reference{way}",
        found.zero * unit
    );
    ensure!(
        options.reference_zero.is_none(),
        "--reference-zero is {}, but {seen}; correct it, or leave it out",
        options.reference_zero.unwrap_or_default()
    );
    let message = format!("{seen}, so the reference was aligned");
    Ok(Finding::new(Code::ReferenceAligned, Verdict::Good, message))
}

impl Frames {
    /// What the calibration must know of the positions and the corrections.
    fn request(&self) -> Request {
        /// Dyes fade at rates of their own, which leaves each pixel a bent baseline.
        const DEGREE_AFTER_FADING: usize = 2;
        let mut request = Request::new(self.sequence.span());
        (request.shift, request.unit) = (self.sequence.gridding.shift, self.sequence.unit);
        request.band = self.sequence.band.clone();
        if self.view.corrections.has_faded() {
            request.least_drift_degree = DEGREE_AFTER_FADING;
        }
        request
    }
}
