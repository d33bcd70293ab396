//! The commands inside another program, such as Python: no printing, no signals, and no exit.

use crate::console::Console;
use crate::job::{self, Job};
use crate::{Cli, Command};
use clap::{CommandFactory, Parser};
use fti_pipeline::process::{Frames, Processed};
use fti_pipeline::team::{Cancellation, Progress};
use fti_pipeline::{Error, Location, Result};
use std::sync::Arc;

pub use crate::console::{last_panic, start_embedded as start};

/// What the other program gives to a job.
#[derive(Clone)]
pub struct Host {
    /// Ends the job early.
    pub cancellation: Cancellation,
    /// Called on the job's threads.
    pub on_progress: Arc<dyn Fn(Progress) + Send + Sync>,
}

fn parse<'a>(arguments: impl Iterator<Item = &'a str>) -> Result<Command> {
    let parsed = Cli::try_parse_from(std::iter::once("fti").chain(arguments));
    parsed.map(|cli| cli.command).map_err(|error| {
        // The paragraphs after the first are about typing the command.
        let text = error.to_string();
        let cause = text.split("\n\n").next().unwrap_or_default();
        Error::Input(cause.trim_start_matches("error: ").into())
    })
}

/// Runs a command, and returns its summary, or the text that it prints if it has none.
pub fn call(arguments: &[String], host: Host) -> Result<serde_json::Value> {
    let console = Console::embedded(host);
    parse(arguments.iter().map(String::as_str))?.run(&console)?;
    Ok(console.captured())
}

/// `fti process` with these flags, from memory to memory.
pub fn process_frames(frames: Frames, flags: &[String], host: Host) -> Result<Processed> {
    let line = ["process", "unused", "unused"].into_iter();
    match parse(line.chain(flags.iter().map(String::as_str)))? {
        Command::Process(job) => job.in_memory(frames, &Console::embedded(host)),
        _ => Err(Error::internal("process was taken for another command")),
    }
}

/// A command's long flags, each with the form of its value, such as `LOW:HIGH`, unless it is a switch.
pub fn flags(command: &str) -> Result<Vec<(String, Option<String>)>> {
    let cli = Cli::command();
    let unknown = || Error::Input(format!("there is no command {command:?}; see `fti --help`"));
    let flag = |flag: &clap::Arg| {
        let names = flag.get_value_names().unwrap_or_default();
        let form = names.first().map(ToString::to_string).unwrap_or_default();
        let takes_value = flag.get_action().takes_values();
        Some((flag.get_long()?.to_owned(), takes_value.then_some(form)))
    };
    let command = cli.find_subcommand(command).ok_or_else(unknown)?;
    Ok(command.get_arguments().filter_map(flag).collect())
}

/// The `output` of a job file.
pub fn job_output(file: &str) -> Result<String> {
    let job = Job::parse(&job::read_text(&Location::parse(file)?)?, file)?;
    Ok(job.locations().swap_remove(0))
}
