//! `fti process`.

use crate::cluster::Placement;
use crate::console::Console;
use fti_pipeline::process::{self, Flags, Frames, Processed};
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Location, Result};

/// Turn raw camera frames into a cube, component maps and a report, in one step
///
/// It takes the flags of `fti import` and `fti reconstruct`, and writes no data set. The same command
/// again resumes a run that was cut short, and returns at once if it is finished.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  fti process scan.tif out --opd-step-nm 81.21
  fti process coded.tif out --opd-step-nm 81.21 --positions design.csv --band-nm 380:800
  fti process scan.npy look --opd-step-nm 81.21 --method nyquist --region 0:512,0:512 --bin 2
  fti process lapse.ome.tif out --positions design.csv --axes time,opd,row,col"
)]
pub(crate) struct Process {
    /// A TIFF, npy, MAT, HDF5 or ENVI file, an OME-Zarr, or a folder with one TIFF file a frame
    input: String,
    /// The folder for cube.ome.tif, components.csv, components.ome.tif, report.html and run.json
    output: String,
    /// Replace a run with other settings or input
    #[arg(long)]
    overwrite: bool,
    /// Keep every bin of the spectra, and not only the band or those with signal
    #[arg(long)]
    all_bins: bool,
    /// In a series, learn the spectra of each acquisition anew, and do not share the brightest one's
    #[arg(long)]
    separate_models: bool,
    #[command(flatten)]
    flags: Flags,
    #[command(flatten)]
    placement: Placement,
}

impl Process {
    /// The same on frames in memory, which one process does alone.
    pub(crate) fn in_memory(self, mut frames: Frames, console: &Console) -> Result<Processed> {
        Flags(frames.import, frames.options) = self.flags;
        frames.all_bins = self.all_bins;
        frames.process(&self.placement.threads.execution(console))
    }

    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let mut job = process::Process::new(
            Location::parse(&self.input)?,
            Location::parse(&self.output)?,
        );
        Flags(job.import, job.options) = self.flags;
        (job.all_bins, job.overwrite) = (self.all_bins, self.overwrite);
        let execution = &self.placement.execution(console)?;
        // A lone scan is tried first, which spares opening it twice. But a cluster meets only once.
        let alone = (execution.cluster.is_none()).then(|| run(&job, execution, console));
        if let Some(done @ (Ok(()) | Err(Error::Lost(_) | Error::Other(_) | Error::Interrupted))) =
            alone
        {
            return done;
        }
        let Ok(Some(mut series)) = process::Series::of(&job) else {
            return alone.unwrap_or_else(|| run(&job, execution, console));
        };
        series.separate_models = self.separate_models;
        crate::process_series::run(&series, &job.output, execution, console)
    }
}

/// Runs the job, adds its report, and prints its summary.
pub(crate) fn run(job: &process::Process, execution: &Execution, console: &Console) -> Result<()> {
    crate::allocator::tune_for_frames();
    let manifest = job.run(execution)?;
    if manifest.is_complete() {
        crate::report::add_to(&job.output)?;
    }
    console.summary(
        &manifest,
        &crate::reconstruct::describe(&manifest, &job.output),
    )
}
