//! `fti report`.

pub(crate) mod batch;
mod chart;
mod curves;
pub(crate) mod dyes;
mod images;
mod instrument;
mod map;
mod metric;
mod page;
mod paper;
mod preview;
mod reconstruction;
pub(crate) mod series;
mod spectra;
mod sweep;
mod thumbnail;
mod viewer;

use crate::console::{Console, table};
use fti_pipeline::cube::Cube;
use fti_pipeline::process::SeriesManifest;
use fti_pipeline::{Location, Result, output};
pub(crate) use page::Page;

/// Write one HTML page about a reconstruction, or about a sweep or a batch, even one under way
///
/// The page works offline. That of a batch links to a report of each acquisition, which is written too.
///
/// The page's figures are also saved as SVG and its tables as CSV, in a folder beside it.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fti report out/quality
  fti report s3://lab/cube --output cube.html")]
pub(crate) struct Report {
    /// The output of `fti process`, `fti run` or `fti reconstruct`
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
        let file = match &self.output {
            Some(name) => Location::parse(name)?,
            None => run.join(output::REPORT),
        };
        let page = match batch::read(&run, &file)? {
            Some(page) => page,
            None => match (sweep::read(&run)?, SeriesManifest::read(&run)?) {
                (Some(page), _) => page,
                (_, Some(series)) => series::page(&series),
                _ => reconstruction::page(&Cube::open(&run)?, &run, preview::MAX_SIDE)?,
            },
        };
        let saved = page.save(&file, self.overwrite)?;
        let saved = Vec::from_iter(saved.iter().map(Location::to_string));
        let folder = output::report_folder(&file);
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

/// Gives a finished reconstruction its page, without the folder of figures, unless a page is there.
pub(crate) fn add_to(run: &Location) -> Result<()> {
    let file = run.join(output::REPORT);
    if !file.exists()? || output::Draft::is_unfinished(&file)? {
        let page = reconstruction::page(&Cube::open(run)?, run, preview::QUICK_SIDE)?;
        page.alone().save(&file, false)?;
    }
    Ok(())
}
