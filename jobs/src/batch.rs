//! Job files of the kind `batch`.

use crate::console::{Console, short, table};
use crate::report;
use fti_operators::finding::Verdict;
use fti_pipeline::batch::{Batch, Experiment, Manifest, Reporter};
use fti_pipeline::output::{REPORT, report_files};
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Location, Result};

/// Runs a batch and prints its summary. It fails afterwards if any acquisition did.
pub(crate) fn run(batch: &Batch, execution: &Execution, console: &Console) -> Result<()> {
    let has_pages = batch.wants_reports();
    let manifest = batch.run_reporting(execution, &Pages { has_pages })?;
    console.summary(&manifest, &describe(&manifest, &batch.output, has_pages))?;
    manifest.verdict()
}

struct Pages {
    has_pages: bool,
}

impl Reporter for Pages {
    fn on_run(&self, run: &Location) -> Result<()> {
        match self.has_pages {
            true => unless_lost(report::batch::ensure_page(run).map(drop)),
            false => Ok(()),
        }
    }

    fn on_batch(&self, output: &Location) -> Result<()> {
        let file = output.join(REPORT);
        // A page that was made while the batch ran would go on saying so.
        if !self.has_pages && report_files(&file)?.is_none() {
            return Ok(());
        }
        let save =
            |page: Option<report::Page>| page.map(|page| page.save(&file, false)).transpose();
        unless_lost(report::batch::read(output, &file).and_then(save).map(drop))
    }
}

/// The results are whole without a page, so only what a retry would mend stops the batch.
fn unless_lost(written: Result<()>) -> Result<()> {
    match written {
        Err(error @ (Error::Input(_) | Error::Other(_))) => {
            tracing::warn!("no report was written: {error}");
            Ok(())
        }
        other => other,
    }
}

/// Prints what a batch would work on.
pub(crate) fn dry_run(batch: &Batch, console: &Console) -> Result<()> {
    let list = batch.list()?;
    let entries: Vec<_> = list
        .iter()
        .map(|(name, input)| serde_json::json!({"name": name, "input": input}))
        .collect();
    let rows: Vec<_> = list
        .iter()
        .map(|(name, input)| (name.as_str(), input.clone()))
        .collect();
    let json = serde_json::json!({"kind": "batch", "units": list.len(), "acquisitions": entries});
    console.summary(
        &json,
        &format!(
            "{} acquisitions; nothing was written\n{}",
            list.len(),
            table(&rows)
        ),
    )
}

/// The summary of a batch whose results are at `output`.
fn describe(manifest: &Manifest, output: &str, has_pages: bool) -> String {
    let (all, output) = (&manifest.acquisitions, output.trim_end_matches('/'));
    let failures: Vec<String> = all
        .iter()
        .filter_map(|one| Some(format!("{}: {}", one.name, one.error.as_ref()?)))
        .collect();
    let mut rows = vec![
        (
            "Batch",
            format!(
                "{} of {} acquisitions done, in {:.1} s",
                all.len() - failures.len(),
                all.len(),
                manifest.seconds
            ),
        ),
        ("Summary", format!("{output}/summary.csv")),
    ];
    rows.push(match has_pages {
        true => ("Overview", format!("{output}/{REPORT}")),
        false => ("Overview", format!("`fti report {output}` writes one")),
    });
    match &manifest.experiment {
        Some(experiment) => rows.extend(findings(experiment, output)),
        None => rows.push(("Cubes", format!("{output}/runs/NAME"))),
    }
    let verdicts = [Verdict::Good, Verdict::Doubtful, Verdict::Bad].map(|verdict| {
        let count = all
            .iter()
            .filter(|one| one.verdict == Some(verdict))
            .count();
        format!("{count} {verdict}")
    });
    rows.push(("Verdicts", verdicts.join(", ")));
    let marked = all
        .iter()
        .filter(|one| one.error.is_none() && !one.reason().is_empty());
    rows.extend(marked.map(|one| ("Look at", format!("{}: {}", one.name, one.reason()))));
    rows.extend(failures.into_iter().map(|failure| ("Failed", failure)));
    table(&rows)
}

fn findings(experiment: &Experiment, output: &str) -> Vec<(&'static str, String)> {
    let mut rows = vec![(
        "Trials",
        format!(
            "{output}/trials.csv, scored against {output}/runs/{}",
            experiment.truth
        ),
    )];
    rows.extend(experiment.noise.map(|fit| {
        (
            "Noise",
            format!(
                "sigma = {} + {} for each 100 mA",
                short(fit.intercept),
                short(100.0 * fit.slope_per_ma)
            ),
        )
    }));
    rows.extend(experiment.trades.iter().map(|trade| {
        let text = format!(
            "on the budget of {} mA: {} mA at {:.1} % of the positions gives {:.1} dB, {:.1} dB more than {} mA",
            trade.reference_ma, trade.current_ma, 100.0 * trade.effective_ratio, trade.rsnr_db, trade.gain_db, trade.lowest_ma
        );
        ("Best trade", text)
    }));
    rows
}
