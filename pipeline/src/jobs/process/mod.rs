//! From a camera's frames to a cube in one step, with no data set in between.
//!
//! ```no_run
//! use fti_pipeline::process::Process;
//! use fti_pipeline::{Location, team::Execution};
//!
//! let mut job = Process::new(Location::parse("scan.tif")?, Location::parse("out")?);
//! job.import.opd_step_nm = Some(81.21);
//! println!("{}", job.run(&Execution::default())?.verdict);
//! # Ok::<(), fti_pipeline::Error>(())
//! ```
//!
//! The stages are: survey the frames, choose the method, solve the image a window at a time, and
//! paint the windows into the TIFF files. The output is a reconstruction like any other.

mod band;
mod files;
mod flags;
mod gridded;
mod memory;
mod processed;
mod run;
mod series;
mod transform;

use crate::instrument::{Direct, Import, ImportOptions, Place};
use crate::ledger;
use crate::reconstruct::{self, Manifest, Method, Options};
use crate::team::{self, Execution};
use crate::{Location, Result, document};
#[doc(hidden)]
pub use flags::Flags;
pub use memory::{Count, Frames};
pub use processed::Processed;
use serde_json::{Map, Value};
pub use series::{Acquisition, Series, SeriesManifest};
use std::sync::OnceLock;
use std::time::Instant;

/// One acquisition to process.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Process {
    /// A TIFF, npy, MAT, HDF5 or ENVI file, or a folder with a TIFF file a frame.
    pub input: Location,
    /// The folder for the results. A run that was cut short there is resumed.
    pub output: Location,
    /// How to read and calibrate the frames.
    pub import: ImportOptions,
    /// How to recover the spectra. The default method is `auto`. A setting that both kinds of options
    /// have may be given in either.
    pub options: Options,
    /// Whether to keep every bin, and not only the band or those with signal.
    pub all_bins: bool,
    /// Whether to replace a run with other settings or input.
    pub overwrite: bool,
    /// The other acquisitions of its series that its spectra may be learned from, the best first.
    companions: Vec<Place>,
}

impl Process {
    /// A job with default settings. The OPD step must be set, unless the positions give it.
    pub fn new(input: Location, output: Location) -> Self {
        Self {
            input,
            output,
            import: ImportOptions::default(),
            options: Options::default(),
            all_bins: false,
            overwrite: false,
            companions: Vec::new(),
        }
    }

    /// Does what is missing, and returns the manifest once it is stored.
    pub fn run(&self, execution: &Execution) -> Result<Manifest> {
        let start = Instant::now();
        let _job = execution.begin()?;
        let job = &self.settled()?;
        ledger::check_apart(&job.input, &job.output)?;
        let (import, tables) = (job.as_import(), job.options.table_checksums()?);
        let stamp = import.stamp()?;
        let mut plan = job.request();
        plan.extend([
            ("kind".into(), "process".into()),
            ("tables".into(), document::to_value(&tables)),
            ("input".into(), stamp.clone().into()),
            ("overwrite".into(), job.overwrite.into()),
        ]);
        // The workers of a process share the opened files.
        let opened: OnceLock<Result<Direct>> = OnceLock::new();
        team::resume(
            execution,
            &plan.into(),
            || reconstruct::finished(&job.output, job.overwrite, &job.request(), &stamp, &tables),
            |team| {
                let frames = opened.get_or_init(|| import.open(execution));
                run::run(job, frames.as_ref().map_err(Clone::clone)?, team, start)
            },
        )
    }

    /// An estimate of the peak memory of a process with `workers` threads. It opens and surveys the
    /// frames, and so checks them.
    pub fn memory_bytes(&self, processes: usize, workers: usize) -> Result<u64> {
        let job = self.settled()?;
        let frames = job.as_import().open(&Execution::single())?;
        run::memory_bytes(&job, &frames, processes, workers)
    }

    /// The same job with its default method, and with each shared setting on both sides.
    fn settled(&self) -> Result<Self> {
        let mut job = self.clone();
        let (import, options) = (&mut job.import, &mut job.options);
        options.method.get_or_insert(Method::Auto);
        share(
            "opd_step_nm",
            &mut import.opd_step_nm,
            &mut options.opd_step_nm,
        )?;
        share(
            "opd_samples",
            &mut import.opd_samples,
            &mut options.opd_samples,
        )?;
        share("density", &mut import.density, &mut options.density)?;
        share("band_nm", &mut import.band_nm, &mut options.band_nm)?;
        if options.epsilon.is_none() {
            share(
                "noise_sigma",
                &mut import.noise_sigma,
                &mut options.noise_sigma,
            )?;
        }
        options.validate()?;
        Ok(job)
    }

    fn as_import(&self) -> Import {
        let mut import = Import::new(self.input.clone(), self.output.clone());
        import.options = self.import.clone();
        import
    }

    /// The options by which a rerun is recognised. Those of the import are in the input's stamp.
    fn request(&self) -> Map<String, Value> {
        let mut request = self.options.request();
        request.insert("all_bins".into(), self.all_bins.into());
        request.extend(self.companions_entry());
        request
    }

    fn companions_entry(&self) -> Option<(String, Value)> {
        let entry = || ("companions".into(), document::to_value(&self.companions));
        (!self.companions.is_empty()).then(entry)
    }
}

fn share<T: Copy + PartialEq>(
    key: &str,
    first: &mut Option<T>,
    second: &mut Option<T>,
) -> Result<()> {
    crate::error::ensure!(
        first.is_none() || second.is_none() || first == second,
        "{key} has one value for the import and another for the solver; give it once"
    );
    *first = first.or(*second);
    *second = *first;
    Ok(())
}
