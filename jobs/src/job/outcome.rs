//! What `fti run` prints.

use super::Job;
use crate::console::{Console, table};
use fti_pipeline::sweep::{Forecast, Row, Summary};
use fti_pipeline::{Error, Location, Result};
use indicatif::{DecimalBytes, HumanDuration};
use serde_json::{Value, json};
use std::time::Duration;

/// A longer table is left to the files.
const MAX_ROWS: usize = 150;

/// A setting's value for people.
pub(crate) fn label(value: Option<&Value>) -> String {
    match value {
        None | Some(Value::Null) => "none".into(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => match other.as_f64() {
            Some(number) if number.fract() == 0.0 => number.to_string(),
            _ => other.to_string(),
        },
    }
}

pub(super) fn forecast(forecast: &Forecast, workers: usize, console: &Console) -> Result<()> {
    let Forecast {
        points,
        trials,
        missing_trials,
        units,
        core_seconds,
        ..
    } = *forecast;
    let seconds = core_seconds / workers.min(units).max(1) as f64;
    let time = HumanDuration(Duration::from_secs_f64(seconds.min(1e12)));
    let mut json = json!(forecast);
    (json["workers"], json["seconds"]) = (workers.into(), seconds.into());
    console.summary(&json, &table(&[
        ("Grid", format!("{points} points, {trials} trials in all")),
        ("To do", format!("{missing_trials} trials in {units} units")),
        ("Time", format!("about {time} with {workers} workers ({core_seconds:.0} core-seconds of a 2 GHz Xeon)")),
        ("Memory", format!("about {} in each process", DecimalBytes(forecast.memory_bytes))),
    ]))
}

/// The dry run of a reconstruction, which reads its whole input.
pub(super) fn checked(job: &Job, workers: usize, console: &Console) -> Result<()> {
    let (bytes, inputs) = (job.memory_bytes(1, workers)?, &job.locations()[1..]);
    console.summary(
        &json!({"inputs": inputs, "output": job.output, "memory_bytes": bytes}),
        &table(&[
            (
                "Input",
                format!("{}: sound, and the settings fit it", inputs.join(", ")),
            ),
            ("Output", job.output.clone()),
            (
                "Memory",
                format!(
                    "about {} with {workers} workers in one process",
                    DecimalBytes(bytes)
                ),
            ),
        ]),
    )
}

pub(super) fn sweep(summary: &Summary, output: &Location, console: &Console) -> Result<()> {
    let mut json = json!(summary);
    json.as_object_mut()
        .map(|fields| fields.shift_remove("parts"));
    console.summary(&json, &describe(summary, output))?;
    match summary.rows.iter().all(|row| row.statistics.trials == 0) {
        true => Err(Error::Input(format!(
            "{output}: no trial gave a result. {}",
            summary.warnings.join(" ")
        ))),
        false => Ok(()),
    }
}

/// The statistics of a finished sweep, and where they are.
fn describe(summary: &Summary, output: &Location) -> String {
    let (points, computed) = (summary.rows.len(), summary.computed_trials);
    let mut facts = vec![
        (
            "Sweep",
            format!(
                "{points} points of {} trials, in {}",
                summary.trials,
                output.join("statistics.parquet")
            ),
        ),
        (
            "Computed",
            format!(
                "{computed} trials; {} were stored already",
                points as u64 * u64::from(summary.trials) - computed
            ),
        ),
    ];
    facts.extend((computed > 0).then(|| {
        (
            "Time",
            format!("{:.1} s, workers: {}", summary.seconds, summary.workers),
        )
    }));
    facts.extend(
        summary
            .warnings
            .iter()
            .map(|warning| ("Note", warning.clone())),
    );
    facts.push(("Next", format!("fti report {output}")));
    let rows = statistics_table(summary, false).map_or(String::new(), |table| table + "\n");
    rows + &table(&facts)
}

/// A line for each point, unless there are too many. `with_counts` adds how many trials each has.
pub(crate) fn statistics_table(summary: &Summary, with_counts: bool) -> Option<String> {
    if summary.rows.len() > MAX_ROWS {
        return None;
    }
    let keys = summary.varied_keys();
    let is_noiseless = summary.rows.iter().any(Row::is_noiseless);
    let has_maps = (summary.rows.iter()).any(|row| row.statistics.maps_rsnr_db.is_some());
    let cells = |row: &Row| {
        let found = &row.statistics;
        let mut cells: Vec<String> = keys
            .iter()
            .map(|key| label(row.settings.get(*key)))
            .collect();
        cells.extend(with_counts.then(|| found.trials.to_string()));
        let level = |level: Option<f64>, high: Option<f64>| match (level, high) {
            (Some(level), Some(high)) => Some(format!("{level:6.2} ± {:.2}", high - level)),
            (level, _) => level.map(|level| format!("{level:6.2}")),
        };
        cells.push(level(found.rsnr_db, found.rsnr_db_high).unwrap_or("failed".into()));
        cells.extend(
            has_maps
                .then(|| level(found.maps_rsnr_db, found.maps_rsnr_db_high).unwrap_or_default()),
        );
        cells.extend(is_noiseless.then(|| format!("{} of {}", found.successes, found.trials)));
        cells
    };
    let header = keys
        .iter()
        .copied()
        .chain(with_counts.then_some("trials"))
        .chain(["RSNR (dB)"])
        .chain(has_maps.then_some("dye maps (dB)"))
        .chain(is_noiseless.then_some("exact"));
    let lines: Vec<Vec<String>> = std::iter::once(header.map(str::to_owned).collect())
        .chain(summary.rows.iter().map(cells))
        .collect();
    let width = |column: usize| {
        lines
            .iter()
            .map(|line| line[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..lines[0].len()).map(width).collect();
    let line = |cells: &Vec<String>| {
        Vec::from_iter(
            cells
                .iter()
                .zip(&widths)
                .map(|(cell, &width)| format!("{cell:width$}")),
        )
        .join("  ")
        .trim_end()
        .to_owned()
            + "\n"
    };
    Some(lines.iter().map(line).collect())
}
