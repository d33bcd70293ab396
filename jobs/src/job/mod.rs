//! Job files, and `fti run`.

mod grid;
mod outcome;
mod scene;
mod section;
mod suggest;

use crate::cluster::Placement;
use crate::console::Console;
use fti_pipeline::batch::Batch;
use fti_pipeline::instrument::ImportOptions;
use fti_pipeline::process::Process;
use fti_pipeline::reconstruct::{Options, Reconstruction};
use fti_pipeline::sweep::{Specimen, Sweep};
use fti_pipeline::{Location, Result};
pub(crate) use outcome::{label, statistics_table};
use section::Section;

const MAX_BYTES: u64 = 1 << 20;
/// A batch's inputs are not measured beforehand. This holds a joint solve of 512 × 256 × 256.
const BATCH_WORKER_BYTES: u64 = 1 << 30;
/// Of job files, which may state it as `format_version`.
const VERSION: u64 = 1;

/// Run a job file: a Monte-Carlo sweep, one acquisition, a reconstruction, or a batch of acquisitions
///
/// The same command again resumes. After raising `trials` or adding grid values, it computes only
/// the new trials. Paths in the file are relative to the working directory, as those of flags are.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fti run jobs/examples/quality.toml --dry-run
  fti run jobs/examples/quality.toml --output s3://lab/quality")]
pub(crate) struct Run {
    /// The job file
    #[arg(value_name = "JOB.toml")]
    job: String,
    /// Write here, in place of the file's `output`
    #[arg(long, value_name = "LOCATION")]
    output: Option<String>,
    /// Check the job, and print its units and estimates of time and memory; write nothing
    #[arg(long)]
    dry_run: bool,
    /// Replace a run with other settings, and drop trials that the job no longer lists
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    placement: Placement,
}

fti_operators::named_enum! {
    enum Kind {
        Sweep = "sweep",
        Reconstruct = "reconstruct",
        Process = "process",
        Batch = "batch",
    }
}

/// A checked job file. No store has been opened for it.
pub(crate) struct Job {
    output: String,
    work: Work,
}

enum Work {
    Sweep(Sweep),
    Batch(Box<Batch>),
    Process {
        input: String,
        settings: Box<ProcessSettings>,
    },
    Reconstruct {
        input: String,
        options: Box<Options>,
    },
}

/// The keys of a job that processes frames, but for its locations.
#[derive(Default, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ProcessSettings {
    all_bins: bool,
    import: ImportOptions,
    solver: Options,
}

/// The text of a job file, however it was encoded.
pub(crate) fn read_text(file: &Location) -> Result<String> {
    Ok(fti_formats::text::decode(&file.read(MAX_BYTES)?))
}

impl Job {
    /// Checks all keys and values. `file` names the text in errors.
    pub(crate) fn parse(text: &str, file: &str) -> Result<Self> {
        let mut top = Section::parse(text, file)?;
        if let Some(version) = top
            .take::<u64>("format_version")?
            .filter(|&version| version > VERSION)
        {
            return Err(top.fault(
                "format_version",
                format!(
                    "format version {version} is newer than this fti reads ({VERSION}); upgrade fti"
                ),
            ));
        }
        let work = match top.require(
            "kind",
            "kind = \"sweep\", \"process\", \"reconstruct\" or \"batch\"",
        )? {
            Kind::Sweep => {
                top.allow(&[
                    "output", "seed", "trials", "cubes", "scene", "grid", "solver",
                ])?;
                Work::Sweep(grid::sweep(&mut top)?)
            }
            Kind::Reconstruct => {
                top.allow(&["input", "output", "solver"])?;
                Work::Reconstruct {
                    options: Box::new(grid::options(top.table("solver")?)?),
                    input: top.location("input")?,
                }
            }
            Kind::Process => {
                let (input, _) = (top.location("input")?, top.entry("output"));
                let mut settings: Box<ProcessSettings> = top.rest(&[])?;
                settings.solver = grid::options(top.table("solver")?)?;
                Work::Process { input, settings }
            }
            Kind::Batch => {
                let mut batch: Box<Batch> = top.rest(&["inputs", "export"])?;
                let exports = fti_pipeline::batch::ExportSettings::validate(&batch.export);
                exports.map_err(|error| top.fault("export", error))?;
                batch.solver = grid::options(top.table("solver")?)?;
                Work::Batch(batch)
            }
        };
        Ok(Self {
            output: top.location("output")?,
            work,
        })
    }

    /// Every location as written: the output, and then all that are read.
    pub(crate) fn locations(&self) -> Vec<String> {
        let mut locations = vec![self.output.clone()];
        match &self.work {
            Work::Sweep(sweep) => {
                if let Specimen::Cube(path) | Specimen::Stained { dyes: path, .. } = &sweep.specimen
                {
                    locations.push(path.clone());
                }
                let files = (sweep.points.iter())
                    .flat_map(|point| point.acquisition.dyes.iter().chain(&point.options.model));
                locations.extend(std::collections::BTreeSet::from_iter(files.cloned()));
            }
            Work::Batch(batch) => {
                locations.extend(batch.reads().into_iter().chain(batch.solver.files()))
            }
            Work::Process { input, settings } => {
                locations.push(input.clone());
                locations.extend(settings.import.clone().files().map(|file| file.clone()));
                locations.extend(settings.solver.files());
            }
            Work::Reconstruct { input, options } => {
                locations.extend(std::iter::once(input.clone()).chain(options.files()))
            }
        }
        locations
    }

    /// An estimate of the peak memory of one process. It reads the input.
    pub(crate) fn memory_bytes(&self, processes: usize, workers: usize) -> Result<u64> {
        match &self.work {
            Work::Sweep(sweep) => sweep.memory_bytes(workers),
            Work::Batch(_) => Ok(workers as u64 * BATCH_WORKER_BYTES),
            Work::Process { input, settings } => self
                .process(input, settings)?
                .memory_bytes(processes, workers),
            Work::Reconstruct { input, options } => self
                .reconstruction(input, options)?
                .memory_bytes(processes, workers),
        }
    }

    fn process(&self, input: &str, settings: &ProcessSettings) -> Result<Process> {
        let mut job = Process::new(Location::parse(input)?, Location::parse(&self.output)?);
        (job.import, job.options) = (settings.import.clone(), settings.solver.clone());
        job.all_bins = settings.all_bins;
        Ok(job)
    }

    fn reconstruction(&self, input: &str, options: &Options) -> Result<Reconstruction> {
        let mut job = Reconstruction::new(Location::parse(input)?, Location::parse(&self.output)?);
        job.options = options.clone();
        Ok(job)
    }
}

impl Run {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let mut job = Job::parse(&read_text(&Location::parse(&self.job)?)?, &self.job)?;
        job.output = self.output.unwrap_or(job.output);
        let execution = self.placement.execution(console)?;
        match &job.work {
            Work::Sweep(sweep) => {
                let (mut sweep, output) = (sweep.clone(), Location::parse(&job.output)?);
                sweep.overwrite = self.overwrite;
                match self.dry_run {
                    true => outcome::forecast(
                        &sweep.forecast(&output, execution.workers)?,
                        execution.workers,
                        console,
                    ),
                    false => outcome::sweep(&sweep.run(&output, &execution)?, &output, console),
                }
            }
            Work::Batch(batch) => {
                let mut batch = batch.clone();
                (batch.output, batch.overwrite) = (job.output.clone(), self.overwrite);
                match self.dry_run {
                    true => crate::batch::dry_run(&batch, console),
                    false => crate::batch::run(&batch, &execution, console),
                }
            }
            Work::Process { .. } | Work::Reconstruct { .. } if self.dry_run => {
                outcome::checked(&job, execution.workers, console)
            }
            Work::Process { input, settings } => {
                let mut process = job.process(input, settings)?;
                process.overwrite = self.overwrite;
                crate::process::run(&process, &execution, console)
            }
            Work::Reconstruct { input, options } => {
                let mut reconstruction = job.reconstruction(input, options)?;
                reconstruction.overwrite = self.overwrite;
                crate::reconstruct::run(&reconstruction, &execution, console)
            }
        }
    }
}
