//! The import of one acquisition: open, survey, then calibrate and store block by block.

use super::frames::Frames;
use super::report::{MAPS, Tally};
use super::sequence::Sequence;
use super::{ImportOptions, Report, calibration, files};
use crate::dataset::{Dataset, DatasetWriter, Metadata};
use crate::error::ensure;
use crate::team::{self, Execution};
use crate::{Error, Location, Result, document};
use fti_formats::export::{Gatherer, Planes};
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::calibration::{Calibrator, Trace};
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

/// What calibrating a block needs.
struct Sources {
    frames: Frames,
    reference: Option<Frames>,
    dark: Option<Frames>,
}

impl Import {
    /// An import with default options. The OPD step must be set, unless a design gives it.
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

        let sequence = Sequence::read(&mut options)?;
        let (options, opd_step_nm) = (&options, options.validate()?);
        let sources = self.open(sequence)?;
        let Sources {
            frames,
            reference,
            dark,
        } = &sources;
        let blocks = frames.blocks(reference.iter().chain(dark));
        let surveyed = calibration::survey(frames, reference.as_ref(), &blocks, options, execution);
        let (calibrator, saturation) =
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
                    let (part, tally) = cores.compute(|| {
                        let (pixels, tally) =
                            sources.calibrate(&blocks[index as usize], &calibrator, &maps)?;
                        Ok((DatasetWriter::encode(index, pixels)?, tally))
                    })?;
                    Ok((writer.put(part)?, tally))
                },
            )
        })?;
        let (parts, tallies): (_, Vec<Tally>) = done.into_iter().unzip();
        let mut maps = maps
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
            .finish()?;
        files::store(&output.join(MAPS_FILE), |sink| maps.write_ome_tiff(sink))?;

        let tally = tallies.into_iter().fold(Tally::default(), Tally::with);
        ensure!(
            tally.samples > 0,
            "{}: no sample is left: {} pixels never change, and {} samples are saturated; check --axes and --saturation",
            self.input,
            tally.dead_pixels,
            tally.saturated_samples
        );
        let report = Report {
            opd_step_nm,
            saturation,
            stamp,
            ..self.report(&sources, &calibrator, tally, options)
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
        serde_json::from_value(Dataset::open(&self.output).ok()?.metadata.calibration?).ok()
    }

    fn open(&self, sequence: Option<Sequence>) -> Result<Sources> {
        let options = &self.options;
        let locate = |name: &Option<String>| name.as_deref().map(Location::parse).transpose();

        let frames = Frames::open(&self.input, options, sequence)?;
        let beside = |name| {
            locate(name)?
                .map(|file| frames.open_beside(&file, options))
                .transpose()
        };
        Ok(Sources {
            reference: beside(&options.reference)?,
            dark: beside(&options.dark)?,
            frames,
        })
    }

    fn report(
        &self,
        Sources { frames, dark, .. }: &Sources,
        calibrator: &Calibrator,
        tally: Tally,
        options: &ImportOptions,
    ) -> Report {
        let [origin, dc, drift, dark_level, sine, cosine] = tally.extents;
        let mut findings = calibrator.findings().clone();
        if tally.cropped_samples > 0 {
            findings.notes.push(format!(
                "{} samples lie beyond the grid, and were dropped",
                tally.cropped_samples
            ));
        }
        if options.positions.is_some() && options.opd_samples.is_none() {
            let samples = findings.grid.samples();
            findings.notes.push(format!("N = {samples} is the least that holds the positions; give --opd-samples if a full scan is longer"));
        }
        Report {
            input: self.input.to_string(),
            format: frames.format.into(),
            dtype: frames.stack().dtype(),
            axes: frames.axes.to_string(),
            axes_reason: frames.axes_reason.into(),
            frames: frames.sequence.frames(),
            shape: frames.shape,
            scheme: frames.sequence.scheme(),
            opd_step_nm: 0.0,
            findings,
            origin,
            angle: sine.mean.atan2(cosine.mean),
            dc,
            drift,
            dark: dark.as_ref().and(Some(dark_level)),
            saturation: None,
            samples: tally.samples,
            saturated_samples: tally.saturated_samples,
            saturated_pixels: tally.saturated_pixels,
            dead_pixels: tally.dead_pixels,
            stamp: String::new(),
        }
    }
}

impl Sources {
    fn calibrate(
        &self,
        block: &Window,
        calibrator: &Calibrator,
        maps: &Mutex<Gatherer>,
    ) -> Result<(Vec<Interferogram>, Tally)> {
        let read = |frames: Option<&Frames>| {
            frames.map_or(Ok(Vec::new()), |frames| {
                Ok::<_, Error>(frames.read(block, |_| true)?.0)
            })
        };
        let (scans, darks) = (read(self.reference.as_ref())?, read(self.dark.as_ref())?);
        let (mut pixels, mut tally) = (Vec::new(), Tally::default());
        for (at, trace) in read(Some(&self.frames))?.into_iter().enumerate() {
            let pixel = calibrator.apply(&trace, scans.get(at));
            let dark = darks.get(at).map_or(0.0, mean);
            tally = tally.with(Tally::of(&pixel, trace.values.len(), dark));
            let values = [
                pixel.dc - dark,
                pixel.drift,
                pixel.origin,
                pixel.angle,
                pixel.unmeasured as f64,
                f64::from(pixel.is_dead),
            ];
            let mut maps = maps.lock().unwrap_or_else(PoisonError::into_inner);
            maps.put(
                trace.row as usize,
                trace.col as usize,
                &values.map(|value| value as f32),
            )?;
            pixels.push(pixel.interferogram);
        }
        Ok((pixels, tally))
    }
}

fn mean(trace: &Trace) -> f64 {
    let numbers = || trace.values.iter().filter(|value| value.is_finite());
    numbers().map(|&value| f64::from(value)).sum::<f64>() / numbers().count().max(1) as f64
}
