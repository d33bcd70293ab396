//! The page of `fti report`, which must not outlive the result that it shows.

use crate::{Location, Result};

/// The page's usual name in a run's folder.
pub const REPORT: &str = "report.html";
/// How every report begins, by which an earlier one is recognised.
pub const REPORT_START: &str = "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"generator\" content=\"fti report\">\n";
/// Opens the comment that ends a page, and lists the files saved with it, each followed by `/`.
pub const REPORT_FILES: &str = "<!-- saved with this page: ";
/// No page of ours is larger.
const MAX_PAGE_BYTES: u64 = 256 << 20;

/// The folder for the figures and tables of a page.
pub fn report_folder(page: &Location) -> Location {
    let stem = page.file_name().trim_end_matches(".html");
    page.parent().join(&format!("{stem}-files"))
}

/// The names of the files that were saved with a page, or `None` if no report of ours is there.
pub fn report_files(page: &Location) -> Result<Option<Vec<String>>> {
    if page
        .entry()?
        .is_none_or(|entry| entry.size > MAX_PAGE_BYTES)
    {
        return Ok(None);
    }
    let bytes = page.get(MAX_PAGE_BYTES)?.unwrap_or_default();
    if !bytes.starts_with(REPORT_START.as_bytes()) {
        return Ok(None);
    }
    let text = String::from_utf8_lossy(&bytes);
    let listed = text.rsplit_once(REPORT_FILES).map(|(_, list)| list);
    let is_saved = |name: &String| match listed {
        Some(list) => list.split('/').any(|listed| listed == name),
        // The first release kept no list.
        None => !name.contains('/') && (name.ends_with(".svg") || name.ends_with(".csv")),
    };
    let names = report_folder(page).list()?.into_iter();
    Ok(Some(
        names.map(|entry| entry.name).filter(is_saved).collect(),
    ))
}

/// Removes the report in a run's folder, if there is one.
pub(super) fn withdraw(output: &Location) -> Result<()> {
    let page = output.join(REPORT);
    let Some(names) = report_files(&page)? else {
        return Ok(());
    };
    let folder = report_folder(&page);
    folder.delete_all(names.iter().map(String::as_str))?;
    // It fails, as it should, unless the folder is empty.
    let _ = folder.local_path().map(std::fs::remove_dir);
    page.delete()
}
