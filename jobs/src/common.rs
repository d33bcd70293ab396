//! The flags that say where a job runs, and small things that several commands need.

use crate::console::Console;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Location, Result};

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
        let mut execution = Execution::default();
        execution.workers = self
            .workers
            .unwrap_or(execution.workers.min(Execution::MAX_WORKERS));
        execution.on_progress = console.on_progress();
        execution
    }
}

/// A parser of an enum's names, which `--help` and shell completions then list.
pub(crate) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = fti_operators::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

/// Writes a file. One with other content is refused, unless `overwrite`.
pub(crate) fn write_new(file: &Location, bytes: Vec<u8>, overwrite: bool) -> Result<()> {
    if overwrite {
        return file.put(bytes);
    }
    match file.create(bytes)? {
        true => Ok(()),
        false => Err(Error::Input(format!(
            "{file}: exists; choose another name, or replace it with --overwrite"
        ))),
    }
}
