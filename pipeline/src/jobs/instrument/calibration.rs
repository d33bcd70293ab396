//! The first pass of an import: some pixels from all over the image settle the calibration.

use super::ImportOptions;
use super::census::Census;
use super::frames::Frames;
use crate::error::ensure;
use crate::team::{Execution, Progress};
use crate::{Error, Result};
use fti_operators::acquisition::{OpdGrid, Window};
use fti_operators::calibration::{Calibrator, Request, Trace};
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
    pub(super) traces: Vec<Trace>,
    pub(super) scans: Vec<Trace>,
}

pub(super) fn survey(
    frames: &Frames,
    reference: Option<&Frames>,
    blocks: &[Window],
    options: &ImportOptions,
    execution: &Execution,
) -> Result<Surveyed> {
    let mut request = Request::new(frames.sequence.span());
    request.is_centred = frames.sequence.is_centred;
    request.shift = frames.sequence.gridding.shift;
    request.is_rounded = !frames.sequence.gridding.is_exact();
    request.origin = options.origin().map(|origin| origin - request.shift);
    request.fit_phase = !options.no_phase;
    request.drift_degree = options.drift_degree;
    request.saturation = options.saturation;
    request.noise_sigma = options.noise_sigma;
    request.grid = options.opd_samples.map(OpdGrid::new).transpose()?;
    request.validate()?;

    let longest = reference
        .map_or(0, |other| other.sequence.exposures())
        .max(frames.sequence.exposures());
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
    request.saturation = saturation;
    let mut counts = traces.iter().flat_map(|trace| &trace.values);
    let whole_counts = counts.all(|count| !count.is_finite() || count.fract() == 0.0);
    let surveyed = |calibrator, traces, scans| Surveyed {
        census,
        traces,
        scans,
        calibrator,
        saturation,
        whole_counts,
    };
    let Some(reference) = reference else {
        return Ok(surveyed(
            Calibrator::survey(&traces, &request)?,
            traces,
            Vec::new(),
        ));
    };

    let mut scan_request = Request::new(reference.sequence.span());
    let (scans, scan_saturation, _) = sample(reference)?;
    scan_request.saturation = scan_saturation;
    let source = Calibrator::survey(&scans, &scan_request).map_err(|error| {
        let cause = error.to_string();
        Error::Input(format!(
            "its --reference is of no use: {}",
            cause.split(';').next().unwrap_or_default()
        ))
    })?;
    let zero = match options.reference_zero {
        None if request.is_centred => {
            let origin = source.origin();
            ensure!(
                (origin - origin.round()).abs() <= 0.25 && source.findings().index_zero.is_some(),
                "the reference has its origin near frame {origin:.2}; say with --reference-zero at which of its frames \
                 the mirror stood where the pattern has opd_index 0"
            );
            origin.round() as i32
        }
        given => given.unwrap_or(0),
    };
    let calibrator = Calibrator::survey_with_reference(&traces, &request, &source, &scans, zero)?;
    Ok(surveyed(calibrator, traces, scans))
}
