//! The `fti` command: one module for each job.
//!
//! This library serves the program and the Python package, and may change. Rust programs use `fti-pipeline`.

mod allocator;
mod batch;
mod calibrate;
mod clean;
mod cluster;
mod common;
mod console;
mod demo;
mod design;
#[doc(hidden)]
pub mod embedded;
mod export;
mod import;
mod inspect;
mod job;
mod k8s;
mod process;
mod process_series;
mod reconstruct;
mod report;
mod series;
mod signals;
mod simulate;

use clap::{CommandFactory, Parser, Subcommand};
use console::Console;
use fti_pipeline::Result;
use std::ffi::OsString;

/// Spectral cubes from compressive Fourier transform interferometry.
///
/// Every location is a local path, or an s3://, gs:// or az:// URL.
#[derive(Parser)]
#[command(name = "fti", version, propagate_version = true, max_term_width = 100)]
#[command(after_help = "\
Example:
  fti demo

Exit codes:
  0  done
  2  bad input or usage; a retry is useless
  3  a peer or the store was lost; a retry resumes
  1  anything else")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    console: console::Flags,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Process(Box<process::Process>),
    Simulate(simulate::Simulate),
    Reconstruct(Box<reconstruct::Reconstruct>),
    Run(job::Run),
    Design(design::Design),
    Import(Box<import::Import>),
    Calibrate(Box<calibrate::Calibrate>),
    Export(export::Export),
    Inspect(inspect::Inspect),
    Report(report::Report),
    Clean(clean::Clean),
    K8s(k8s::K8s),
    /// Print a script that completes fti's commands in a shell
    #[command(
        after_help = "Example:\n  fti completions bash > ~/.local/share/bash-completion/completions/fti"
    )]
    Completions {
        /// The shell to write for
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn run(self, console: &Console) -> Result<()> {
        match self {
            Self::Demo(job) => job.run(console),
            Self::Process(job) => job.run(console),
            Self::Simulate(job) => job.run(console),
            Self::Reconstruct(job) => job.run(console),
            Self::Run(job) => job.run(console),
            Self::Design(job) => job.run(console),
            Self::Import(job) => job.run(console),
            Self::Calibrate(job) => job.run(console),
            Self::Export(job) => job.run(console),
            Self::Report(job) => job.run(console),
            Self::Clean(job) => job.run(console),
            Self::K8s(job) => job.run(console),
            Self::Inspect(job) => job.run(console),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "fti", &mut script);
                console.print(&String::from_utf8_lossy(&script))
            }
        }
    }
}

/// Is the whole program: it takes over the signals and the log, and returns the exit code.
#[doc(hidden)]
pub fn run(arguments: Vec<OsString>) -> u8 {
    allocator::tune();
    let cli = Cli::parse_from(arguments);
    fti_pipeline::output::record_command();
    let console = Console::start(&cli.console);
    signals::watch(&console);
    let result =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cli.command.run(&console)));
    match result.unwrap_or_else(|_| Err(console::last_panic())) {
        Ok(()) => 0,
        Err(error) => {
            console.fail(&error);
            error.exit_code()
        }
    }
}

#[test]
fn every_help_has_an_example() {
    Cli::command().debug_assert();
    for command in Cli::command().get_subcommands_mut() {
        assert!(
            command.render_long_help().to_string().contains("Example"),
            "{command}"
        );
    }
}
