//! `fti inspect`.

use crate::common::Threads;
use crate::console::{Console, table};
use fti_pipeline::inspect::{DatasetState, Inspection, RunState, inspect};
use fti_pipeline::sweep::Summary;
use fti_pipeline::{Error, Location, Result};

/// Show what a data set or a run holds, how far it is, and whether it is intact
///
/// Every file is read and checked. Damage gives exit code 2. A run that is under way is not disturbed.
/// For an unfinished sweep, it prints the statistics of the trials so far.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fti inspect s3://lab/cube --json")]
pub(crate) struct Inspect {
    /// Interferograms, or the output of a job
    location: String,
    /// Only count a run's files, without reading them for checksums or statistics
    #[arg(long)]
    no_verify: bool,
    #[command(flatten)]
    threads: Threads,
}

impl Inspect {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let location = Location::parse(&self.location)?;
        let inspection = inspect(&location, !self.no_verify, &self.threads.execution(console))?;
        let (text, damaged) = match &inspection {
            Inspection::Dataset(dataset) => (describe_dataset(dataset), None),
            Inspection::Run(run) => (
                describe_run(run, &location, !self.no_verify),
                run.damaged.first(),
            ),
            other => (format!("{other:#?}"), None),
        };
        console.summary(&inspection, &text)?;
        damaged.map_or(Ok(()), |name| {
            Err(Error::Input(
                "is missing or damaged, or no part of the result; delete it and run the job again, which redoes only that"
                    .into(),
            )
            .at(location.join(name)))
        })
    }
}

fn describe_dataset(dataset: &DatasetState) -> String {
    let (window, scheme) = (&dataset.window, dataset.scheme.name().to_uppercase());
    let mut rows = vec![
        (
            "Holds",
            format!(
                "{scheme} interferograms, intact; Parquet files: {}",
                dataset.files
            ),
        ),
        (
            "Pixels",
            format!(
                "{} in rows {} to {} and columns {} to {}; {} have no samples",
                dataset.pixels,
                window.rows.start,
                window.rows.end - 1,
                window.cols.start,
                window.cols.end - 1,
                dataset.empty_pixels
            ),
        ),
        (
            "Samples",
            format!(
                "{}, at most {} in a pixel; {} more are NaN or null",
                dataset.samples, dataset.most_samples, dataset.unmeasured_samples
            ),
        ),
    ];
    rows.extend(
        dataset
            .index_range
            .map(|(lowest, highest)| ("OPD indices", format!("{lowest} to {highest}"))),
    );
    let text = |value: &serde_json::Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    rows.extend(
        dataset
            .description
            .iter()
            .map(|(key, value)| (key.as_str(), text(value))),
    );
    table(&rows)
}

fn describe_so_far(run: &RunState) -> String {
    let mut summary = Summary::default();
    summary.rows.clone_from(&run.statistics_so_far);
    match crate::job::statistics_table(&summary, true) {
        _ if summary.rows.is_empty() => String::new(),
        Some(table) => format!("\nStatistics so far:\n{table}"),
        None => format!(
            "\n{} points have trials so far; --json and `fti report` list them.\n",
            summary.rows.len()
        ),
    }
}

fn describe_run(run: &RunState, location: &Location, is_verified: bool) -> String {
    let state = if run.finished {
        "finished"
    } else {
        "not finished"
    };
    let mut rows = vec![("Holds", format!("a {}, {state}", run.kind))];
    // A series has runs in place of units.
    rows.extend(
        (run.kind != "series").then(|| ("Units", format!("{} of {}", run.units_done, run.units))),
    );
    rows.extend(run.checkpoint.map(|(iterations, gap)| {
        (
            "Checkpoint",
            format!("iteration {iterations}, gap {gap:.1e}"),
        )
    }));
    rows.extend(run.damaged.iter().map(|name| ("Damaged", name.clone())));
    if is_verified && run.damaged.is_empty() {
        rows.push(("Checksums", "all files are intact".into()));
    }
    let manifest = run
        .manifest
        .clone()
        .and_then(|manifest| serde_json::from_value(manifest).ok());
    table(&rows)
        + &describe_so_far(run)
        + &manifest
            .map(|manifest| format!("\n{}", crate::reconstruct::describe(&manifest, location)))
            .unwrap_or_default()
}
