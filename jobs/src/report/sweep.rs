//! The page of a sweep.

use super::curves;
use super::metric::Metric;
use super::page::Page;
use super::paper;
use crate::job::label;
use fti_pipeline::sweep::{Row, Summary};
use fti_pipeline::{Error, Location, Result};

/// Of each metric. The table holds all points.
const MAX_CHARTS: usize = 24;
const SOURCE: &str = "Moshtaghpour et al., A Variable Density Sampling Scheme for Compressive Fourier Transform Interferometry";

/// The page of the sweep at a location, finished or not, or `None` if it holds no sweep.
pub(super) fn read(run: &Location) -> Result<Option<Page>> {
    // In this order, so that a sweep that finishes in between is still found.
    if let Some(summary) = Summary::so_far(run)? {
        if summary.rows.is_empty() {
            let text =
                "the sweep has stored no trial yet; try again later, or run it if it has stopped";
            return Err(Error::Input(text.into()).at(run));
        }
        return page(&summary, run, false).map(Some);
    }
    (Summary::read(run)?.map(|summary| page(&summary, run, true))).transpose()
}

fn page(summary: &Summary, run: &Location, is_finished: bool) -> Result<Page> {
    let mut page = Page::new(&format!("Sweep {run}"));
    page.warnings(&summary.warnings);
    let scene = |key: &str| label(summary.scene.get(key));
    let is_shared = |key: &String, value| {
        summary
            .rows
            .iter()
            .all(|row| row.settings.get(key) == Some(value))
    };
    let shared = summary
        .rows
        .iter()
        .take(1)
        .flat_map(|row| &row.settings)
        .filter(|(key, value)| !value.is_null() && *key != "swept_in" && is_shared(key, *value));
    page.facts(&[
        (
            "Scene",
            format!(
                "{}, N = {}, {} × {} pixels",
                scene("kind"),
                scene("opd_samples"),
                scene("rows"),
                scene("cols")
            ),
        ),
        (
            "Trials",
            format!(
                "{}{} at each of {} points, from the seed {}",
                if is_finished { "" } else { "So far up to " },
                summary.trials,
                summary.rows.len(),
                summary.seed
            ),
        ),
        (
            "At all points",
            Vec::from_iter(shared.map(|(key, value)| format!("{key} {}", label(Some(value)))))
                .join(", "),
        ),
        ("Made by", format!("fti {}", summary.fti_version)),
    ]);

    let has_success = summary
        .rows
        .iter()
        .any(|row| row.statistics.successes > 0 || row.is_noiseless() && scene("kind") == "sparse");
    if has_success {
        let caption = "Trials with a squared relative error of at most 1e-10. Bands are Wilson's 95 % intervals.";
        figures(&mut page, summary, Metric::Success, caption)?;
    }
    // A noiseless sparse trial stops as soon as it is decided, so its error says little.
    if !(scene("kind") == "sparse" && summary.rows.iter().all(Row::is_noiseless)) {
        let caption = "The mean relative error over the trials, in decibels. Bands are 95 % confidence intervals.";
        figures(&mut page, summary, Metric::Rsnr, caption)?;
    }
    if (summary.rows.iter()).any(|row| row.statistics.maps_rsnr_db.is_some()) {
        let caption = "The same for each dye's map, unmixed from the cube with the true spectra.";
        figures(&mut page, summary, Metric::Maps, caption)?;
    }
    page.text("h2", "Statistics");
    page.table(&table(summary, has_success));

    let all: Vec<_> = summary.rows.iter().map(Row::columns).collect();
    let header: Vec<&str> = all
        .iter()
        .take(1)
        .flat_map(|row| row.keys().map(String::as_str))
        .collect();
    page.save_table(
        "statistics",
        &header,
        all.iter().map(|row| {
            header
                .iter()
                .map(|key| row.get(*key).cloned().unwrap_or_default())
                .collect()
        }),
    )?;
    Ok(page)
}

fn figures(page: &mut Page, summary: &Summary, metric: Metric, caption: &str) -> Result<()> {
    let (heading, name, caveat) = match metric {
        Metric::Success => ("Exact recovery", "success", ""),
        Metric::Maps => ("Dye maps", "maps", ""),
        Metric::Rsnr => (
            "Quality",
            "rsnr",
            " They are of another specimen, so compare shapes and levels.",
        ),
    };
    page.text("h2", heading);
    let charts = curves::charts(summary, metric);
    for (number, chart) in (1..=MAX_CHARTS).zip(&charts) {
        let credit = if chart.has_reference() {
            format!(" Dashed: the values of the paper ({SOURCE}).{caveat}")
        } else {
            String::new()
        };
        page.figure(
            &format!("{name}-{number}"),
            chart.svg()?,
            &format!("{caption}{credit}"),
        );
    }
    if charts.len() > MAX_CHARTS {
        page.text(
            "p",
            &format!(
                "These are the first {MAX_CHARTS} of {} charts. The table holds all points.",
                charts.len()
            ),
        );
    }
    Ok(())
}

/// The header and a row for each point. A column without values is left out.
fn table(summary: &Summary, has_success: bool) -> Vec<Vec<String>> {
    let fixed = |value: Option<f64>, digits: usize| value.map(|value| format!("{value:.digits$}"));
    let range = |ends: [Option<f64>; 2], digits| {
        Some(format!(
            "{} to {}",
            fixed(ends[0], digits)?,
            fixed(ends[1], digits)?
        ))
    };
    let percent = |share: Option<f64>| share.filter(|_| has_success).map(|share| 100.0 * share);
    let count = |count: u64| (count > 0).then(|| count.to_string());
    let keys = summary.varied_keys();
    let cells = |row: &Row| {
        let found = &row.statistics;
        let mut cells = Vec::from_iter(
            keys.iter()
                .map(|&key| (key, Some(label(row.settings.get(key))))),
        );
        cells.extend([
            ("trials", Some(found.trials.to_string())),
            ("exact (%)", fixed(percent(found.success_rate), 0)),
            (
                "95 % interval",
                range(
                    [found.success_rate_low, found.success_rate_high].map(percent),
                    0,
                ),
            ),
            (
                "paper (%)",
                fixed(paper::value(summary, row, Metric::Success), 0),
            ),
            ("RSNR (dB)", fixed(found.rsnr_db, 2)),
            (
                "95 % interval",
                range([found.rsnr_db_low, found.rsnr_db_high], 2),
            ),
            (
                "paper (dB)",
                fixed(paper::value(summary, row, Metric::Rsnr), 2),
            ),
            ("median (dB)", fixed(found.rsnr_median_db, 2)),
            ("dye maps (dB)", fixed(found.maps_rsnr_db, 2)),
            (
                "plain scan's step",
                (row.settings.get("scan_step"))
                    .and_then(|step| step.as_u64())
                    .filter(|_| !keys.contains(&"scan_step"))
                    .map(|step| step.to_string()),
            ),
            ("effective ratio", fixed(found.effective_ratio, 3)),
            ("undecided", count(found.undecided)),
            ("failed", count(found.failed)),
        ]);
        cells
    };
    let rows: Vec<_> = summary.rows.iter().map(cells).collect();
    let shown = Vec::from_iter(
        (0..rows.first().map_or(0, Vec::len))
            .filter(|&column| rows.iter().any(|row| row[column].1.is_some())),
    );
    let header = shown
        .iter()
        .map(|&column| rows[0][column].0.to_owned())
        .collect();
    let body = rows.iter().map(|row| {
        shown
            .iter()
            .map(|&column| row[column].1.clone().unwrap_or_default())
            .collect()
    });
    std::iter::once(header).chain(body).collect()
}
