//! `fti report`.

mod chart;
mod curves;
mod images;
mod map;
mod metric;
mod page;
mod paper;
mod preview;
mod reconstruction;
mod sweep;
mod viewer;

use crate::common::write_new;
use crate::console::{Console, table};
use fti_pipeline::cube::Cube;
use fti_pipeline::{Location, Result};

/// No page of ours is larger.
const MAX_PAGE_BYTES: u64 = 256 << 20;

/// Write one HTML page about a sweep, even one under way, or a finished reconstruction; it works offline
///
/// The page's figures are also saved as SVG and its tables as CSV, in a folder beside it.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fti report out/quality
  fti report s3://lab/cube --output cube.html")]
pub(crate) struct Report {
    /// The output of `fti run` or `fti reconstruct`
    run: String,
    /// The page to write (default: RUN/report.html)
    #[arg(long, value_name = "FILE.html")]
    output: Option<String>,
    /// Replace a file that is not an earlier report
    #[arg(long)]
    overwrite: bool,
}

impl Report {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let run = Location::parse(&self.run)?;
        let page = match sweep::read(&run)? {
            Some(page) => page,
            None => reconstruction::page(&Cube::open(&run)?, &run)?,
        };
        let name = self
            .output
            .unwrap_or_else(|| run.join("report.html").to_string());
        let (file, folder) = (
            Location::parse(&name)?,
            Location::parse(&format!("{}-files", name.trim_end_matches(".html")))?,
        );
        let overwrite = self.overwrite
            || file.exists()?
                && file
                    .read(MAX_PAGE_BYTES)?
                    .starts_with(page::START.as_bytes());
        let (html, attachments) = page.finish();
        write_new(&file, html.into_bytes(), overwrite)?;
        let mut saved = Vec::new();
        for (name, bytes) in attachments {
            write_new(&folder.join(&name), bytes, overwrite)?;
            saved.push(folder.join(&name).to_string());
        }
        let rows = [
            ("Report", file.to_string()),
            (
                "Files",
                format!("{} figures and tables in {folder}", saved.len()),
            ),
        ];
        console.summary(
            &serde_json::json!({"report": file.to_string(), "files": saved}),
            &table(&rows),
        )
    }
}
