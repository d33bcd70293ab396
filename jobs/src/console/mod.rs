//! What the user sees: the summary on standard output, and progress and logs on standard error.

mod log;
mod progress;

use crate::embedded::Host;
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Result};
use progress::Meter;
use std::io::{IsTerminal, Write};
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output", about = None, long_about = None)]
pub(crate) struct Flags {
    /// Print the summary as JSON
    #[arg(long, global = true)]
    json: bool,
    /// How log lines are written to standard error
    #[arg(
        long,
        global = true,
        value_name = "FORMAT",
        default_value = "text",
        env = "FTI_LOG_FORMAT"
    )]
    log_format: LogFormat,
    /// Log warnings and errors only
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Log details too
    #[arg(long, short, global = true, conflicts_with = "quiet")]
    verbose: bool,
}

/// The message of the latest panic. Those of Parquet readers on damaged files are caught and
/// reported as bad input, so none is printed when it happens.
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

#[derive(Clone)]
pub(crate) struct Console {
    wants_json: bool,
    meter: Arc<Meter>,
    /// Inside another program: that program, and what would have been printed.
    host: Option<(Host, Arc<Mutex<serde_json::Value>>)>,
}

/// Sets up the log of jobs inside another program, once. `log` is told whether a line is a warning.
pub fn start_embedded(log: fn(bool, String)) {
    log::forward(log);
    keep_panics();
}

fn keep_panics() {
    std::panic::set_hook(Box::new(|panic| {
        tracing::debug!("{panic}");
        *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = panic.to_string();
    }));
}

/// The error that stands for the latest panic.
pub fn last_panic() -> Error {
    Error::internal(LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Console {
    pub(crate) fn start(flags: &Flags) -> Self {
        let has_bar =
            std::io::stderr().is_terminal() && flags.log_format == LogFormat::Text && !flags.quiet;
        let meter = Arc::new(Meter::new(has_bar));
        log::start(flags, Arc::clone(&meter));
        keep_panics();
        Self {
            wants_json: flags.json,
            meter,
            host: None,
        }
    }

    pub(crate) fn embedded(host: Host) -> Self {
        Self {
            wants_json: true,
            meter: Arc::new(Meter::new(false)),
            host: Some((host, Arc::default())),
        }
    }

    /// Inside another program, the last thing that would have been printed.
    pub(crate) fn captured(&self) -> serde_json::Value {
        let output = self.host.as_ref().and_then(|host| host.1.lock().ok());
        output.map(|mut output| output.take()).unwrap_or_default()
    }

    fn capture(&self, value: impl serde::Serialize) -> Option<Result<()>> {
        let mut output = (self.host.as_ref()?.1.lock()).unwrap_or_else(PoisonError::into_inner);
        let value = serde_json::to_value(value).map_err(Error::internal);
        Some(value.map(|value| *output = value))
    }

    /// The default execution, tied to this console.
    pub(crate) fn execution(&self) -> Execution {
        let (mut execution, meter) = (Execution::default(), Arc::clone(&self.meter));
        if let Some((host, _)) = &self.host {
            execution.on_progress = Arc::clone(&host.on_progress);
            execution.cancellation = host.cancellation.clone();
        } else {
            execution.on_progress = Arc::new(move |progress| meter.update(progress));
            execution.on_stuck = Arc::new(|error| crate::signals::exit(error));
        }
        execution
    }

    /// Prints a job's summary, as JSON or as text.
    pub(crate) fn summary(&self, json: &impl serde::Serialize, text: &str) -> Result<()> {
        if let Some(captured) = self.capture(json) {
            return captured;
        }
        if !self.wants_json {
            return self.print(text);
        }
        let text =
            serde_json::to_string_pretty(json).map_err(|error| Error::Other(error.to_string()))?;
        // JSON allows the control characters from DEL on as they are, and printing would replace them.
        let escape = |c: char| match c {
            '\u{7f}'..='\u{9f}' => format!("\\u{:04x}", u32::from(c)),
            _ => c.to_string(),
        };
        self.print(&text.chars().map(escape).collect::<String>())
    }

    /// Prints lines to standard output. A reader that has gone, such as `head`, is no error.
    pub(crate) fn print(&self, text: &str) -> Result<()> {
        if let Some(captured) = self.capture(text) {
            return captured;
        }
        self.meter.clear();
        match writeln!(std::io::stdout(), "{}", printable(text.trim_end())) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Error::Other(format!("standard output: {error}")))
            }
            _ => Ok(()),
        }
    }

    /// Shows the error that ends the process, once, whichever threads report it.
    pub(crate) fn fail(&self, error: &Error) {
        static SHOWN: std::sync::Once = std::sync::Once::new();
        SHOWN.call_once(|| {
            self.meter.clear();
            tracing::error!(exit_code = error.exit_code(), "{error}");
        });
    }
}

/// Names from users' files must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() && c != '\n' && c != '\t',
        "\u{fffd}",
    )
}

/// Lines of a label and a value, with the values aligned.
pub(crate) fn table(rows: &[(&str, String)]) -> String {
    let width = rows
        .iter()
        .map(|(label, _)| label.chars().count())
        .max()
        .unwrap_or(0);
    rows.iter()
        .map(|(label, value)| format!("{label:width$}  {value}\n"))
        .collect()
}

/// A number with four significant digits.
pub(crate) fn short(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-2..1e6).contains(&size) => {
            format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.3e}"),
    }
}
