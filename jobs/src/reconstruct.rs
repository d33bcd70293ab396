//! `fti reconstruct`.

use crate::cluster::Placement;
use crate::console::{Console, short, table};
use fti_pipeline::reconstruct::{Manifest, Options, Reconstruction};
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};

/// Turn interferograms into a spectral cube
///
/// The same command again resumes a run that was cut short, and returns at once if it is finished.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fti reconstruct frames.parquet cube --opd-samples 512 --noise-sigma 1.4
  fti reconstruct frames cube --method adaptive --dyes dyes.csv
  fti reconstruct s3://lab/frames s3://lab/cube --preset paper")]
pub(crate) struct Reconstruct {
    /// A Parquet file with one row per pixel, or a folder of them
    input: String,
    /// The folder for cube/*.parquet and run.json
    output: String,
    /// Replace a run with other settings or input
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    placement: Placement,
}

impl Reconstruct {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let mut job = Reconstruction::new(
            Location::parse(&self.input)?,
            Location::parse(&self.output)?,
        );
        (job.options, job.overwrite) = (self.options, self.overwrite);
        run(&job, &self.placement.execution(console)?, console)
    }
}

/// Runs a reconstruction and prints its summary.
pub(crate) fn run(job: &Reconstruction, execution: &Execution, console: &Console) -> Result<()> {
    let manifest = job.run(execution)?;
    console.summary(&manifest, &describe(&manifest, &job.output))
}

/// The summary of a finished reconstruction.
pub(crate) fn describe(manifest: &Manifest, output: &Location) -> String {
    let Manifest { input, timings, .. } = manifest;
    let setting = |key: &str| {
        manifest
            .settings
            .get(key)
            .and_then(|setting| setting.value.as_str())
            .unwrap_or("none")
    };
    let shape = input.window.shape();
    let mut problem = setting("method").to_owned();
    if manifest.epsilon.is_some() {
        problem += &format!(
            ", {} prior, {} domain, {} weights",
            setting("prior"),
            setting("domain"),
            setting("weights")
        );
    }
    if let Some(found) = manifest.adaptive.as_ref().filter(|found| found.rank > 0) {
        problem += &format!(
            ", {} components, residual {:.2} times the noise",
            found.rank, found.misfit
        );
    }
    let mut status = manifest
        .counts
        .iter()
        .map(|(status, count)| format!("{count} {status}"))
        .collect::<Vec<_>>()
        .join(", ");
    if manifest.mean_iterations > 0.0 {
        status += &format!(
            "; worst gap {:.1e}, {:.0} iterations on average",
            manifest.worst_gap, manifest.mean_iterations
        );
    }
    let levels = [
        ("sigma", manifest.noise_sigma),
        ("epsilon", manifest.epsilon),
    ];
    let levels: Vec<String> = levels
        .iter()
        .filter_map(|(name, value)| Some(format!("{name} {}", short((*value)?))))
        .collect();

    let cube = match (manifest.files.first(), manifest.signal_bins) {
        (Some(file), Some([first, last])) => {
            let nm = |bin| {
                manifest
                    .spectral_axis
                    .wavelength_nm(bin)
                    .unwrap_or_default()
            };
            let planes = format!(
                "{} bins from {:.0} to {:.0} nm",
                last + 1 - first,
                nm(last),
                nm(first)
            );
            (output.join(file), planes)
        }
        _ => (
            output.join("cube"),
            format!("{} bins", manifest.spectral_axis.bins),
        ),
    };
    let mut rows = vec![
        (
            "Cube",
            format!(
                "{}: {} × {} pixels, {}",
                cube.0, shape.rows, shape.cols, cube.1
            ),
        ),
        (
            "Input",
            format!(
                "{}, {} samples in {} pixels ({} with none), N = {}",
                input.scheme.name().to_uppercase(),
                input.samples,
                input.pixels,
                input.empty_pixels,
                manifest.spectral_axis.opd_samples
            ),
        ),
        ("Method", problem),
        (
            "Noise",
            if levels.is_empty() {
                "not used".into()
            } else {
                levels.join(", ")
            },
        ),
        ("Status", status),
        (
            "Time",
            format!(
                "{:.2} s, workers: {} ({})",
                timings.check_seconds + timings.solve_seconds,
                timings.workers,
                timings.simd
            ),
        ),
    ];
    if let Some(reason) = &manifest.method_reason {
        rows.insert(3, ("Because", reason.clone()));
    }
    if let Some(import) = &manifest.import {
        rows.insert(1, ("Frames", crate::import::describe_frames(import)));
        let beside = manifest.files.iter().skip(1).map(String::as_str);
        rows.insert(
            1,
            (
                "With it",
                Vec::from_iter(beside.chain(["report.html", "run.json"])).join(", "),
            ),
        );
    }
    if let Some(estimate) = manifest.error_estimate {
        let basis = match estimate.held_out {
            0 => "",
            _ => ", judged by held-out samples",
        };
        rows.push(("Quality", format!("{estimate}{basis}")));
    }
    let components = crate::report::dyes::Legend::of(manifest).captions;
    if !components.is_empty() {
        rows.push(("Found", components.join(", ")));
    }
    if !manifest.dyes.is_empty() {
        rows.push(("Dyes", manifest.dyes.join(", ")));
    }
    rows.push(("Verdict", manifest.verdict.to_string()));
    rows.extend(manifest.findings.iter().map(|finding| {
        let label = if finding.needs_attention() {
            "Warning"
        } else {
            "Note"
        };
        (label, format!("{} [{}]", finding.message, finding.code))
    }));
    table(&rows)
}
