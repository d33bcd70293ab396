//! The import of one acquisition: open, survey, then calibrate and store block by block.

use super::report::{MAPS, PixelTotals};
use super::{Extent, ImportOptions, Report, Scan, calibration, files};
use crate::dataset::{Dataset, DatasetWriter, Metadata, RecordHeader};
use crate::error::ensure;
use crate::storage::frames::{FoundOrigin, FrameSource};
use crate::team::{self, Execution};
use crate::{Location, Result, document};
use fti_formats::export::{Gatherer, Planes};
use fti_operators::calibration::{Calibrator, Findings, Source};
use fti_operators::finding::{Code, Finding, Verdict};
use std::sync::{Mutex, PoisonError};

/// Each pixel's calibration, beside the parts.
const MAPS_FILE: &str = "calibration.ome.tif";

/// Raw frames to turn into a data set.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Import {
    /// A TIFF, npy, MAT, HDF5 or ENVI file, or a folder with a TIFF file a frame.
    pub input: Location,
    /// The folder for the data set.
    pub output: Location,
    /// How to read and calibrate the frames.
    pub options: ImportOptions,
    /// Whether to replace a data set that was made from other frames or with other options.
    pub overwrite: bool,
}

impl Import {
    /// An import with default options. The OPD step must be set, unless the positions give it.
    pub fn new(input: Location, output: Location) -> Self {
        Self {
            input,
            output,
            options: ImportOptions::default(),
            overwrite: false,
        }
    }

    /// Writes the data set, unless this very import has been done. Nothing is written before the
    /// frames have been read once and the calibration is settled.
    pub fn run(&self, execution: &Execution) -> Result<Report> {
        execution.validate()?;
        let (mut options, output) = (self.options.clone(), &self.output);
        let stamp = self.stamp()?;
        if let Some(report) = self
            .stored()
            .filter(|report| report.stamp == stamp && !self.overwrite)
        {
            tracing::info!("{output} is imported already");
            return Ok(report);
        }
        let is_unfinished = DatasetWriter::is_unfinished(output)?;
        let may_replace = self.overwrite || is_unfinished;
        let is_taken = output.join(MAPS_FILE).exists()?;
        ensure!(
            may_replace || !is_taken,
            "{output}: holds another import; choose another output, or replace it with --overwrite"
        );
        let is_inside = self
            .input
            .local_path()
            .is_some_and(|input| Some(input) == output.local_path());
        ensure!(
            !is_inside && self.input.to_string() != output.to_string(),
            "{output}: is the input; choose another output"
        );

        let scan = Scan::open(&self.input, &mut options)?;
        let (options, opd_step_nm) = (&options, options.validate()?);
        let (frames, reference, blocks) = (&scan.frames, &scan.reference, scan.blocks());
        let surveyed = calibration::survey(frames, reference.as_ref(), &blocks, options, execution);
        let surveyed =
            surveyed.map_err(|error| error.at(format!("{} (axes {})", self.input, frames.axes)))?;

        let writer = DatasetWriter::create(output, may_replace)?;
        let planes = Planes::Named(MAPS.map(String::from).into());
        let maps = Mutex::new(Gatherer::new(planes, frames.shape.rows, frames.shape.cols)?);
        let done = team::run(execution, "import", |team| {
            team.share_out(
                "calibrating",
                blocks.len() as u64,
                output.depth().min(3),
                |index, cores| {
                    let (part, totals) = cores.compute(|| {
                        let block = scan.calibrate(&blocks[index as usize], &surveyed, &maps)?;
                        let part =
                            DatasetWriter::encode_with(index, block.pixels, Some(&block.records))?;
                        Ok((part, block.totals))
                    })?;
                    Ok((writer.put(part)?, totals))
                },
            )
        })?;
        let (parts, totals): (_, Vec<PixelTotals>) = done.into_iter().unzip();
        let mut maps = maps
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
            .finish()?;
        files::store(&output.join(MAPS_FILE), |sink| maps.write_ome_tiff(sink))?;

        let totals = totals
            .into_iter()
            .fold(PixelTotals::default(), PixelTotals::with);
        ensure!(
            totals.samples > 0,
            "{}: no sample is left: {} pixels never change, and {} samples are saturated; check --axes and --saturation",
            self.input,
            totals.dead_pixels,
            totals.saturated_samples
        );
        let report = Report {
            opd_step_nm,
            saturation: surveyed.saturation,
            stamp,
            ..self.report(
                &scan,
                self.findings(&scan, &surveyed.calibrator, &totals, opd_step_nm),
                totals,
            )
        };
        writer.finish(Metadata {
            opd_samples: Some(report.findings.grid),
            opd_step_nm: Some(opd_step_nm),
            noise_sigma: report.findings.noise_sigma,
            density: options.density,
            scheme: Some(report.scheme),
            band_nm: options.band_nm,
            free_offset: true,
            calibration: Some(document::to_value(&report)),
            record: Some(record_header(&scan, &report, surveyed.whole_counts)),
            parts,
            ..Metadata::default()
        })?;
        Ok(report)
    }

    /// A digest of the options, and of the sizes and times of all files that are read.
    pub(crate) fn stamp(&self) -> Result<String> {
        let mut options = self.options.clone();
        for file in options.files() {
            *file = files::stamp(&Location::parse(file)?)?;
        }
        // JSON has no infinity, which is a level of saturation.
        let (saturation, input) = (
            options.saturation.map(f32::to_bits),
            files::stamp(&self.input)?,
        );
        Ok(document::digest(&(
            input,
            document::set_fields(&options),
            saturation,
        )))
    }

    /// The report of a whole data set that is at the output.
    pub(crate) fn stored(&self) -> Option<Report> {
        let metadata = Dataset::open(&self.output).ok()?.metadata;
        let findings = metadata.findings();
        let mut report: Report = serde_json::from_value(metadata.calibration?).ok()?;
        report.findings.coded = findings;
        Some(report)
    }

    fn findings(
        &self,
        scan: &Scan,
        calibrator: &Calibrator,
        totals: &PixelTotals,
        step_nm: f64,
    ) -> Findings {
        let mut findings = calibrator.findings().clone();
        totals.add_findings(&mut findings);
        let assumed = |message: String| Finding::new(Code::GridAssumed, Verdict::Good, message);
        if self.options.positions.is_some() && scan.known().grid.is_none() {
            let samples = findings.grid.samples();
            findings.note(assumed(format!(
                "N = {samples} is the least that holds the positions; give --opd-samples if a full scan is longer"
            )));
        }
        // Only a design brings its own step.
        if self.options.opd_step_nm.is_none() && !scan.known().is_centred {
            findings.note(assumed(format!(
                "the step of {step_nm:.2} nm comes from the gaps between the positions; give a smaller \
                 --opd-step-nm if there is light below {:.0} nm",
                2.0 * step_nm
            )));
        }
        if let Some(finding) = scan.frames.sequence.gridding.finding(step_nm) {
            findings.note(finding);
        }
        findings
    }

    fn report(
        &self,
        Scan { frames, dark, .. }: &Scan,
        findings: Findings,
        totals: PixelTotals,
    ) -> Report {
        let [origin, dc, drift, dark_level, sine, cosine] = totals.extents;
        Report {
            input: self.input.to_string(),
            format: frames.format.into(),
            dtype: frames.stack().dtype(),
            axes: frames.axes.to_string(),
            axes_reason: frames.axes_reason.into(),
            frames: frames.sequence.exposures(),
            shape: frames.shape,
            scheme: frames.sequence.schedule.scheme(),
            opd_step_nm: 0.0,
            findings,
            origin,
            angle: sine.mean.atan2(cosine.mean),
            dc,
            drift,
            dark: dark.as_ref().and(Some(dark_level)),
            saturation: None,
            samples: totals.samples,
            saturated_samples: totals.saturated_samples,
            saturated_pixels: totals.saturated_pixels,
            dead_pixels: totals.dead_pixels,
            stamp: String::new(),
        }
    }
}

fn record_header(scan: &Scan, report: &Report, whole_counts: bool) -> RecordHeader {
    let (known, findings) = (scan.known(), &report.findings);
    let (Extent { min, mean, max }, angle) = (report.origin, report.angle);
    let was_expected = known.is_centred || known.given_origin.is_some();
    let is_found = !was_expected
        || findings.phase_source != Source::Assumed
        || matches!(findings.origin_source, Source::Found | Source::Reference);
    RecordHeader {
        whole_counts,
        is_centred: known.is_centred,
        given_origin: known.given_origin,
        found_origin: is_found.then_some(FoundOrigin {
            min,
            mean,
            max,
            angle,
        }),
        saturation: report.saturation,
        dark_level: known.dark_level,
        ..RecordHeader::new(scan.schedule().exposures())
    }
}
