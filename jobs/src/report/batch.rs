//! The page of a batch: one row an acquisition, the worst first.

use super::page::{Page, escape};
use super::{reconstruction, thumbnail};
use base64::prelude::{BASE64_STANDARD, Engine};
use fti_operators::finding::{Finding, Verdict};
use fti_pipeline::batch::{Outcome, Overview};
use fti_pipeline::cube::Cube;
use fti_pipeline::output::{Draft, REPORT, report_folder};
use fti_pipeline::{Error, Location, Result};

/// The rows after so many get no picture, so that a browser can still open the page.
const MAX_THUMBNAILS: usize = 1000;
const MAX_THUMBNAIL_BYTES: u64 = 1 << 20;
/// The most names of waiting acquisitions that are shown.
const MAX_WAITING: usize = 200;

/// Writes the report of a run, unless it has one, and returns its thumbnail's file.
pub(crate) fn ensure_page(run: &Location) -> Result<Location> {
    let page = run.join(REPORT);
    let picture = report_folder(&page).join(thumbnail::NAME);
    if !page.exists()? || !picture.exists()? || Draft::is_unfinished(&page)? {
        reconstruction::page(&Cube::open(run)?, run, super::preview::QUICK_SIDE)?
            .save(&page, false)?;
    }
    Ok(picture)
}

/// The page to save as `file`, if the output is a batch's.
pub(crate) fn read(output: &Location, file: &Location) -> Result<Option<Page>> {
    let Some(overview) = Overview::read(output)? else {
        return Ok(None);
    };
    let (all, waiting) = (&overview.acquisitions, &overview.waiting);
    let mut page = Page::new(&format!("Batch {output}"));
    page.markup(concat!(
        "<style>\n",
        include_str!("batch.css"),
        "</style>\n"
    ));
    let count = |verdict| {
        all.iter()
            .filter(|one| one.verdict == Some(verdict))
            .count()
    };
    let tally =
        [Verdict::Bad, Verdict::Doubtful, Verdict::Good].map(|verdict| match count(verdict) {
            0 => String::new(),
            count => format!("<span class=\"mark {verdict}\">{count} {verdict}</span> "),
        });
    page.escaped(&format!("<p class=\"tally\">{}</p>\n", tally.concat()));
    page.text("p", &match (overview.finished, all.len()) {
        (true, 0) => "The batch has finished, and found no acquisition.".to_owned(),
        (true, count) => format!("The batch has finished. Acquisitions: {count}, the worst first."),
        (false, count) => format!(
            "The batch has not finished: it is under way, or was cut short. Done so far: {count} of {}, the worst first.",
            count + waiting.len()
        ),
    });
    if !all.is_empty() {
        page.markup("<table class=\"night\">\n<tr><th>Picture</th><th>Acquisition</th><th>Verdict</th><th>Reason</th><th>Estimated RSNR</th></tr>\n");
        for (index, one) in all.iter().enumerate() {
            page.escaped(&row(one, output, file, index < MAX_THUMBNAILS)?);
        }
        page.markup("</table>\n");
        page.text("p", "RSNR is the signal of a cube over its error, estimated from measurements that were held out. At 20 dB the error is a tenth of the signal. Each picture is scaled to its own brightness.");
    }
    if !waiting.is_empty() {
        page.text("h2", "Waiting");
        let more = if waiting.len() > MAX_WAITING {
            ", …"
        } else {
            ""
        };
        page.text(
            "p",
            &(waiting[..waiting.len().min(MAX_WAITING)].join(", ") + more),
        );
    }
    Ok(Some(page))
}

fn row(one: &Outcome, output: &Location, file: &Location, has_picture: bool) -> Result<String> {
    let (mut picture, mut name) = (String::new(), escape(&one.name));
    let mut verdict = one.verdict.unwrap_or(Verdict::Doubtful);
    let line =
        |own: &&Finding| format!("<p><code>{}</code> {}</p>", own.code, escape(&own.message));
    let warnings = one.warnings();
    let mut reason = warnings.first().map(line).unwrap_or_default();
    if let [_, others @ ..] = &warnings[..]
        && !others.is_empty()
    {
        let codes = Vec::from_iter(others.iter().map(|own| own.code.name())).join(", ");
        let lines = String::from_iter(others.iter().map(line));
        reason += &format!("<details><summary>Also: {codes}</summary>{lines}</details>");
    }
    if let Some(run) = one.run.as_ref().map(|run| output.join(run)) {
        match ensure_page(&run).and_then(|picture| picture.read(MAX_THUMBNAIL_BYTES)) {
            Ok(png) => {
                let link = escape(&link(file, &run.join(REPORT)));
                name = format!("<a href=\"{link}\">{name}</a>");
                if has_picture {
                    let data = BASE64_STANDARD.encode(png);
                    picture = format!(
                        "<a href=\"{link}\"><img alt=\"Colour composite\" src=\"data:image/png;base64,{data}\"></a>"
                    );
                }
            }
            Err(error @ (Error::Input(_) | Error::Other(_))) => {
                verdict = verdict.max(Verdict::Doubtful);
                reason += &format!("<p>No report: {}</p>", escape(&error.to_string()));
            }
            Err(error) => return Err(error),
        }
    }
    let news = one.findings.iter().filter(|own| !own.needs_attention());
    let news = std::collections::BTreeSet::from_iter(news.map(|own| own.code.name()));
    if !news.is_empty() {
        reason += &format!(
            "<small>Corrected or harmless: {}</small>",
            Vec::from_iter(news).join(", ")
        );
    }
    let archived = if one.archived { " (archived)" } else { "" };
    let quality = one.error_estimate.map(|estimate| estimate.to_string());
    Ok(format!(
        "<tr><td>{picture}</td><td>{name}<small>{}{archived}</small></td><td><span class=\"mark {verdict}\">{verdict}</span></td><td>{reason}</td><td>{}</td></tr>\n",
        escape(&one.input),
        escape(&quality.unwrap_or_default()),
    ))
}

/// The way from a page to another file, so that the two can be copied or mounted elsewhere.
fn link(page: &Location, target: &Location) -> String {
    let [from, to] = [page, target].map(Location::absolute_name);
    let [from, to] = [&from, &to].map(|name| Vec::from_iter(name.split('/')));
    let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
    let encoded = |part: &&str| {
        String::from_iter(part.bytes().map(|byte| match byte {
            _ if byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) => char::from(byte).into(),
            _ => format!("%{byte:02X}"),
        }))
    };
    // A URL splits into its scheme, nothing, and its bucket.
    if shared < if to[0].is_empty() { 1 } else { 3 } {
        let root = if to[0].is_empty() { "file://" } else { to[0] };
        return format!(
            "{root}/{}",
            Vec::from_iter(to[1..].iter().map(encoded)).join("/")
        );
    }
    let up = "../".repeat(from.len().saturating_sub(shared + 1));
    up + &Vec::from_iter(to[shared..].iter().map(encoded)).join("/")
}
