//! Job files of the kind `batch`.

use crate::console::{Console, short, table};
use fti_operators::finding::Verdict;
use fti_pipeline::Result;
use fti_pipeline::batch::{Batch, Experiment, Manifest};
use fti_pipeline::team::Execution;

/// Runs a batch and prints its summary. It fails afterwards if any acquisition did.
pub(crate) fn run(batch: &Batch, execution: &Execution, console: &Console) -> Result<()> {
    let manifest = batch.run(execution)?;
    console.summary(&manifest, &describe(&manifest, &batch.output))?;
    manifest.verdict()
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
pub(crate) fn describe(manifest: &Manifest, output: &str) -> String {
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
    let noted = all.iter().filter(|one| !one.notes.is_empty()).count();
    rows.extend((noted > 0).then(|| {
        (
            "Note",
            format!("the summary has a message for {noted} of them"),
        )
    }));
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
