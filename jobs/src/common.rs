//! The flags that say where a job runs, and small things that several commands need.

use crate::console::Console;
use fti_pipeline::output::Draft;
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};

/// For jobs that run in one process.
#[derive(clap::Args)]
#[command(next_help_heading = "Execution", about = None, long_about = None)]
pub(crate) struct Threads {
    /// The threads that compute in this process (default: one for each core)
    #[arg(long, value_name = "THREADS")]
    workers: Option<usize>,
}

impl Threads {
    pub(crate) fn execution(&self, console: &Console) -> Execution {
        let mut execution = console.execution();
        execution.workers = self
            .workers
            .unwrap_or(execution.workers.min(Execution::MAX_WORKERS));
        execution
    }
}

/// Writes a file. One with other content is refused, unless `overwrite`.
pub(crate) fn write_new(file: &Location, bytes: Vec<u8>, overwrite: bool) -> Result<()> {
    let identity = bytes.clone();
    Draft::files(std::slice::from_ref(file), &identity, overwrite, |draft| {
        draft.put(file, bytes)
    })
}
