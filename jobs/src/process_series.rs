//! `fti process` on a time-lapse, a z-stack or a plate.

use crate::console::{Console, table};
use fti_pipeline::process::{Series, SeriesManifest};
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};
use std::collections::BTreeSet;

/// The summary shows so many findings. The page has them all.
const MAX_SHOWN: usize = 8;

/// Runs the series, adds its reports, and prints its summary.
pub(crate) fn run(
    series: &Series,
    output: &Location,
    execution: &Execution,
    console: &Console,
) -> Result<()> {
    let manifest = series.run(execution)?;
    if manifest.is_complete() {
        crate::report::series::add_to(output, &manifest)?;
    }
    let mut rows = facts(&manifest);
    rows.push(("Output", output.to_string()));
    rows.push(("Verdict", manifest.verdict.to_string()));
    let shown = manifest.findings.iter().take(MAX_SHOWN);
    rows.extend(shown.map(|finding| match finding.needs_attention() {
        true => ("Warning", finding.message.clone()),
        false => ("Note", finding.message.clone()),
    }));
    console.summary(&manifest, &table(&rows))?;
    manifest.check()
}

pub(crate) fn facts(series: &SeriesManifest) -> Vec<(&'static str, String)> {
    let all = &series.acquisitions;
    let span = all.first().zip(all.last());
    let span = span.map(|(first, last)| format!("from {} to {}", first.place, last.place));
    let mut rows = vec![
        (
            "Series",
            format!("{} acquisitions, {}", all.len(), span.unwrap_or_default()),
        ),
        ("Axes", series.axes.clone()),
    ];
    let teachers = BTreeSet::from_iter(all.iter().flat_map(|one| &one.model_from));
    rows.extend(
        (teachers.iter()).map(|place| ("Model", format!("learned at {place}, and shared"))),
    );
    rows.push(("Files", series.files.join(", ")));
    rows
}
