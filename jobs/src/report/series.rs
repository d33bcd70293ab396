//! The page of a series: its verdict, and where each acquisition's own page is.

use super::page::{Page, escape};
use fti_pipeline::process::SeriesManifest;
use fti_pipeline::{Location, Result, output::REPORT};

/// Gives each acquisition its page, and the series one that links to them.
pub(crate) fn add_to(output: &Location, series: &SeriesManifest) -> Result<()> {
    for run in series.acquisitions.iter().flat_map(|one| &one.run) {
        super::add_to(&output.join(run))?;
    }
    page(series)
        .alone()
        .save(&output.join(REPORT), false)
        .map(drop)
}

pub(super) fn page(series: &SeriesManifest) -> Page {
    let mut page = Page::new(&format!("The series in {}", series.input));
    page.findings(series.verdict, &series.findings);
    page.facts(&crate::process_series::facts(series));
    page.text("h2", "Acquisitions");
    page.markup("<table>\n<tr><th>Place</th><th>Verdict</th><th>Findings</th></tr>\n");
    for one in &series.acquisitions {
        let codes = Vec::from_iter(one.findings.iter().map(|finding| finding.code.name()));
        let (place, verdict, codes) = (&one.place, one.verdict, codes.join(", "));
        let link = match &one.run {
            Some(run) => format!(r#"<a href="./{}/{REPORT}">{place}</a>"#, escape(run)),
            None => place.to_string(),
        };
        page.escaped(&format!(
            "<tr><td>{link}</td><td>{verdict}</td><td>{codes}</td></tr>\n"
        ));
    }
    page.markup("</table>\n");
    page
}
