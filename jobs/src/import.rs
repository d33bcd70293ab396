//! `fti import`.

use crate::common::Threads;
use crate::console::{Console, short, table};
use fti_operators::calibration::Source;
use fti_pipeline::instrument::{self, Extent, ImportOptions, Report};
use fti_pipeline::{Location, Result};

/// Turn raw camera frames into a calibrated data set
///
/// It finds DC, drift, the OPD origin, phase, saturated samples, dead pixels and the noise.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  fti import scan.tif frames --opd-step-nm 81.21
  fti import scan.mat frames --opd-step-nm 40 --variable video --axes row,col,opd
  fti import coded.tif frames --opd-step-nm 81.21 --positions design.csv --reference lamp.tif
  fti import wedge.h5 frames --wavelength-table table.txt --laser-scan laser.txt
  fti import scan.tif frames --instrument microscope.toml"
)]
pub(crate) struct Import {
    /// A TIFF, npy, MAT, HDF5, ENVI or text file, an OME-Zarr, or a folder with one TIFF file a frame
    input: String,
    /// The folder for the Parquet parts, dataset.json and calibration.ome.tif
    output: String,
    /// Replace a data set that is there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    options: ImportOptions,
    #[command(flatten)]
    threads: Threads,
}

impl Import {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        crate::allocator::tune_for_frames();
        let mut job = instrument::Import::new(
            Location::parse(&self.input)?,
            Location::parse(&self.output)?,
        );
        (job.options, job.overwrite) = (self.options, self.overwrite);
        let report = job.run(&self.threads.execution(console))?;
        console.summary(&report, &describe(&report, &job.output))
    }
}

/// The frames and their axes, in one line.
pub(crate) fn describe_frames(report: &Report) -> String {
    let Report {
        frames,
        dtype,
        format,
        axes,
        axes_reason,
        ..
    } = report;
    format!("{frames}, {dtype}, {format}; axes {axes} ({axes_reason})")
}

fn describe(report: &Report, output: &Location) -> String {
    let Report {
        findings,
        shape,
        origin,
        ..
    } = report;
    let source = |source: Source| match source {
        Source::Reference => "from the reference",
        other => other.name(),
    };
    let spread = |extent: &Extent| {
        format!(
            "{} ({} to {})",
            short(extent.mean),
            short(extent.min),
            short(extent.max)
        )
    };
    let reach = match findings.is_per_pixel {
        true => format!(
            "from {:.2} to {:.2} over the pixels",
            origin.min, origin.max
        ),
        false => "the same for all pixels".into(),
    };
    let zero = findings
        .index_zero
        .map_or("each pixel's nearest position".into(), |zero| {
            format!("position {zero}")
        });
    let sign = match findings.index_zero {
        None => "on average",
        Some(_) if report.angle.abs() > std::f64::consts::FRAC_PI_2 => "a negative burst",
        Some(_) => "a positive burst",
    };
    let ceiling = report
        .saturation
        .map_or("no ceiling is known; see --saturation".into(), |level| {
            format!("at {level} or beyond")
        });
    let dark = report
        .dark
        .map(|dark| format!(", above a dark level of {}", short(dark.mean)));

    let origin_source = match report.given_origin {
        Some(given) if findings.phase_source == Source::Found => {
            format!("fitted, starting from the {given} of --opd-origin")
        }
        _ => source(findings.origin_source).into(),
    };

    let mut rows = vec![
        (
            "Frames",
            format!(
                "{} of {} × {} pixels, {}, {}",
                report.frames, shape.rows, shape.cols, report.dtype, report.format
            ),
        ),
        ("Axes", format!("{} ({})", report.axes, report.axes_reason)),
        (
            "Origin",
            format!(
                "{:.2} ({}), {reach}; OPD index 0 is {zero}",
                origin.mean, origin_source
            ),
        ),
        (
            "Phase",
            format!(
                "{:.2} rad ({}), {sign}",
                report.angle,
                source(findings.phase_source)
            ),
        ),
        ("DC", spread(&report.dc) + &dark.unwrap_or_default()),
        (
            "Drift",
            match findings.drift_degree {
                0 => "none taken off".into(),
                degree => format!("{}, of degree {degree}", spread(&report.drift)),
            },
        ),
        (
            "Noise",
            findings
                .noise_sigma
                .map_or("unknown".into(), |sigma| format!("sigma {}", short(sigma))),
        ),
        (
            "Saturated",
            format!(
                "{} samples in {} pixels ({ceiling})",
                report.saturated_samples, report.saturated_pixels
            ),
        ),
        ("Dead", format!("{} pixels", report.dead_pixels)),
        (
            "Data set",
            format!(
                "{output}: {}, {} samples, N = {}, step {} nm",
                report.scheme.name().to_uppercase(),
                report.samples,
                findings.grid.samples(),
                report.opd_step_nm
            ),
        ),
    ];
    rows.extend((report.pixel_size_um).map(|size| ("Pixel", format!("{size} µm"))));
    rows.extend(findings.notes.iter().map(|note| ("Note", note.clone())));
    table(&rows)
}
