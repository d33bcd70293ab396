//! The import of one acquisition: open, survey, then calibrate and store block by block.

use super::frames::Frames;
use super::report::{MAPS, PixelTotals};
use super::{Extent, ImportOptions, Report, Scan, calibration, files};
use crate::dataset::{DatasetWriter, MAPS_FILE, Metadata, PartEncoder, RecordHeader};
use crate::error::ensure;
use crate::storage::frames::{FoundOrigin, FrameSource};
use crate::team::{self, Execution};
use crate::{Error, Location, Result, document, ledger};
use fti_formats::export::{Gatherer, Planes};
use fti_operators::calibration::{Findings, Source};
use fti_operators::finding::{Code, Finding, Verdict};
use std::sync::{Mutex, PoisonError};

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
        let _job = execution.begin()?;
        let (mut options, output) = (self.options.clone(), &self.output);
        ledger::check_apart(&self.input, output)?;
        let (stamp, stored) = (self.stamp()?, self.stored_report());
        let is_own = self.has_made(stored.as_ref())?;
        let is_unfinished = DatasetWriter::is_unfinished(output)?;
        if let Some(report) = stored.filter(|_| is_own && !self.overwrite && !is_unfinished) {
            match crate::inspect::inspect(output, true, execution) {
                Err(Error::Input(damage)) => tracing::warn!("{damage}; importing again"),
                sound => {
                    tracing::info!("{output} is imported already");
                    return sound.map(|_| report);
                }
            }
        }
        // The writer would refuse it too, but only after the survey. A twin may have just finished.
        ensure!(
            self.overwrite
                || !output.join(MAPS_FILE).exists()?
                || DatasetWriter::is_unfinished(output)?
                || self.has_made(self.stored_report().as_ref())?,
            "{output}: holds another import; choose another output, or replace it with --overwrite"
        );

        let scan = Scan::open(&self.input, &mut options)?;
        let (options, opd_step_nm) = (&options, options.validate()?);
        let (frames, reference, blocks) = (&scan.frames, &scan.reference, scan.blocks());
        let surveyed = calibration::survey(frames, reference.as_ref(), &blocks, options, execution);
        let surveyed =
            surveyed.map_err(|error| error.at(format!("{} (axes {})", self.input, frames.axes)))?;

        DatasetWriter::write(output, &stamp, self.overwrite || is_own, |writer| {
            let planes = Planes::Named(MAPS.map(String::from).into());
            let maps = Mutex::new(Gatherer::new(planes, frames.shape.rows, frames.shape.cols)?);
            let done = team::run(execution, "import", |team| {
                team.share_out(
                    "calibrating",
                    blocks.len() as u64,
                    output.depth().min(3),
                    |index, cores| {
                        let (part, totals) = cores.compute(|| {
                            let window = &blocks[index as usize];
                            let mut part = PartEncoder::new(window.shape().pixels());
                            let keep = |pixel, record| part.push(pixel, record);
                            let totals = scan.calibrate(window, &surveyed, Some(&maps), keep)?;
                            Ok((part.finish(index)?, totals))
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
            maps.set_pixel_size(scan.known().pixel_size_um);
            let maps =
                writer.put_maps(|sink| files::store(sink, |file| maps.write_ome_tiff(file)))?;
            self.check_unchanged(&stamp)?;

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
                stamp: stamp.clone(),
                ..self.report(&scan, &surveyed, totals, opd_step_nm)
            };
            writer.describe(Metadata {
                record: Some(record_header(&scan, &report, surveyed.whole_counts)),
                parts,
                files: vec![maps],
                ..metadata(&scan, options, &report)
            })?;
            Ok(report)
        })
    }

    /// A digest of the options, and of the sizes and times of all files that are read.
    pub(crate) fn stamp(&self) -> Result<String> {
        self.stamp_as(true)
    }

    /// The part of a stamp that one stack or file contributes.
    pub(crate) fn stamp_of(file: &Location) -> Result<String> {
        files::stamp(file, true)
    }

    /// Fails if a file has been written since the stamp was taken.
    pub(crate) fn check_unchanged(&self, stamp: &str) -> Result<()> {
        match self.stamp()? == stamp {
            true => Ok(()),
            false => Err(self.input.changed()),
        }
    }

    /// Whether a report is that of this very import, by today's stamp or the first release's.
    pub(crate) fn has_made(&self, report: Option<&Report>) -> Result<bool> {
        let Some(Report { stamp, .. }) = report else {
            return Ok(false);
        };
        Ok(*stamp == self.stamp()? || *stamp == self.stamp_as(false)?)
    }

    fn stamp_as(&self, portable: bool) -> Result<String> {
        let mut options = self.options.with_instrument()?;
        for file in options.files() {
            *file = files::stamp(&Location::parse(file)?, portable)?;
        }
        // JSON has no infinity, which is a level of saturation.
        let (saturation, input) = (
            options.saturation.map(f32::to_bits),
            files::stamp(&self.input, portable)?,
        );
        Ok(document::digest(&(
            input,
            document::set_fields(&options),
            saturation,
        )))
    }

    /// The report of the data set that is at the output, which may be damaged.
    pub(crate) fn stored_report(&self) -> Option<Report> {
        let metadata = Metadata::read(&self.output).ok()??;
        let findings = metadata.findings();
        let mut report: Report = serde_json::from_value(metadata.calibration?).ok()?;
        report.findings.coded = findings;
        Some(report)
    }

    fn findings(
        &self,
        scan: &Scan,
        surveyed: &calibration::Surveyed,
        totals: &PixelTotals,
        step_nm: f64,
    ) -> Findings {
        let mut findings = surveyed.calibrator.findings().clone();
        totals.add_findings(&mut findings);
        let assumed = |message: String| Finding::new(Code::GridAssumed, Verdict::Good, message);
        if self.options.positions.is_some() && scan.known().grid.is_none() {
            let samples = findings.grid.samples();
            findings.note(assumed(format!(
                "N = {samples} is the least that holds the positions; give --opd-samples if a full scan is longer"
            )));
        }
        let Frames { sequence, view, .. } = &scan.frames;
        let off_grid = sequence
            .gridding
            .finding(step_nm, view.regridding.is_some());
        let corrected = view.corrections.findings().iter().cloned();
        let all = scan.findings().into_iter().chain(off_grid).chain(corrected);
        all.chain(surveyed.aligned.clone())
            .for_each(|finding| findings.note(finding));
        findings
    }

    pub(super) fn report(
        &self,
        scan: &Scan,
        surveyed: &calibration::Surveyed,
        totals: PixelTotals,
        opd_step_nm: f64,
    ) -> Report {
        let Scan { frames, dark, .. } = scan;
        let findings = self.findings(scan, surveyed, &totals, opd_step_nm);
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
            opd_step_nm,
            findings,
            origin: origin.times(frames.sequence.unit),
            given_origin: self.options.origin(),
            angle: sine.mean.atan2(cosine.mean),
            dc,
            drift,
            dark: dark.as_ref().and(Some(dark_level)),
            saturation: surveyed.saturation,
            pixel_size_um: scan.known().pixel_size_um,
            samples: totals.samples,
            saturated_samples: totals.saturated_samples,
            saturated_pixels: totals.saturated_pixels,
            dead_pixels: totals.dead_pixels,
            stamp: String::new(),
        }
    }
}

/// The description of the samples, without that of their files.
pub(super) fn metadata(scan: &Scan, options: &ImportOptions, report: &Report) -> Metadata {
    Metadata {
        opd_samples: Some(report.findings.grid),
        opd_step_nm: Some(report.opd_step_nm),
        noise_sigma: report.findings.noise_sigma,
        density: options.density,
        scheme: Some(report.scheme),
        band_nm: options.band_nm,
        free_offset: true,
        pixel_size_um: report.pixel_size_um,
        optics: scan.known().optics.clone(),
        calibration: Some(document::to_value(report)),
        ..Metadata::default()
    }
}

pub(super) fn record_header(scan: &Scan, report: &Report, whole_counts: bool) -> RecordHeader {
    let (known, findings) = (scan.known(), &report.findings);
    let (Extent { min, mean, max }, angle) = (
        report.origin.times(scan.frames.sequence.unit.recip()),
        report.angle,
    );
    let (gain, gain_dark) = scan.frames.view.stored_gains();
    let was_expected = known.is_centred || known.given_origin.is_some();
    let is_found = !was_expected
        || findings.phase_source != Source::Assumed
        || matches!(findings.origin_source, Source::Found | Source::Reference);
    RecordHeader {
        whole_counts,
        gain,
        gain_dark,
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
        bin: known.bin,
        ..RecordHeader::new(scan.schedule().exposures())
    }
}
