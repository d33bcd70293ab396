//! Log lines on standard error, as plain text or as JSON.

use super::progress::Meter;
use super::{Flags, LogFormat, printable};
use std::io::Write;
use std::sync::Arc;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, format::Writer};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

pub(super) fn start(flags: &Flags, meter: Arc<Meter>) {
    let level = match (flags.quiet, flags.verbose) {
        (true, _) => Level::WARN,
        (_, true) => Level::DEBUG,
        _ => Level::INFO,
    };
    // Only our own lines: those of the store clients may hold signed URLs.
    let registry = tracing_subscriber::registry().with(Targets::new().with_target("fti", level));
    let lines = tracing_subscriber::fmt::layer().with_writer(move || AboveBar(Arc::clone(&meter)));
    match flags.log_format {
        LogFormat::Text => registry.with(lines.event_format(Plain)).init(),
        LogFormat::Json => registry
            .with(lines.json().flatten_event(true).with_target(false))
            .init(),
    }
}

/// Hands our lines to `log`, with whether each is a warning.
pub(super) fn forward(log: fn(bool, String)) {
    let lines = Forward(log).with_filter(Targets::new().with_target("fti", Level::INFO));
    tracing_subscriber::registry().with(lines).init();
}

struct Forward(fn(bool, String));

impl<S: Subscriber> Layer<S> for Forward {
    fn on_event(&self, event: &Event, _: Context<S>) {
        self.0(*event.metadata().level() <= Level::WARN, message(event));
    }
}

/// An event's message, and for a detail its other fields too.
fn message(event: &Event) -> String {
    let (mut line, is_detail) = (String::new(), *event.metadata().level() == Level::DEBUG);
    event.record(
        &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| match field.name() {
            "message" => line += &format!("{value:?}"),
            name if is_detail => line += &format!(" {name}={value:?}"),
            _ => {}
        },
    );
    printable(&line)
}

/// Standard error, with the progress bar out of the way.
struct AboveBar(Arc<Meter>);

impl Write for AboveBar {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        // A log that cannot be written must not end the job.
        let _ = self.0.suspend(|| std::io::stderr().write_all(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// The message alone, after `error: ` or `warning: `.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        _: &FmtContext<S, N>,
        mut writer: Writer,
        event: &Event,
    ) -> std::fmt::Result {
        let label = match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        writeln!(writer, "{label}{}", message(event))
    }
}
