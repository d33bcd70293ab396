//! `fti export`.

use crate::console::{Console, table};
use fti_pipeline::choice;
use fti_pipeline::instrument::{self, Format, Selection};
use fti_pipeline::{Location, Result};

/// Write a cube for Fiji, napari, ENVI, NumPy or a spreadsheet
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  fti export run cube.ome.tif --unit nm --band-nm 380:800
  fti export run dyes.ome.zarr --components --format ome-zarr-0.5
  fti export run spectrum.csv --region 10:20,30:45")]
pub(crate) struct Export {
    /// The output of `fti process` or `fti reconstruct`
    run: String,
    /// A name that ends in .ome.tif, .ome.zarr, .hdr (ENVI), .npy, .png or .csv
    file: String,
    /// The format, whatever the name's ending
    #[arg(long, value_parser = choice::<Format>(Format::NAMES))]
    format: Option<Format>,
    /// In a CSV file, add a column for each pixel to the mean and the standard deviation
    #[arg(long)]
    each_pixel: bool,
    /// Replace files that are there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    selection: Selection,
}

impl Export {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let mut job =
            instrument::Export::new(Location::parse(&self.run)?, Location::parse(&self.file)?);
        (job.format, job.selection) = (self.format, self.selection);
        (job.each_pixel, job.overwrite) = (self.each_pixel, self.overwrite);
        let done = job.run()?;
        let (rows, cols) = (&done.window.rows, &done.window.cols);
        console.summary(
            &done,
            &table(&[
                (
                    "Written",
                    format!("{} ({})", done.files.join(" and "), done.format),
                ),
                (
                    "Pixels",
                    format!(
                        "{} × {}, from row {} and column {}",
                        rows.len(),
                        cols.len(),
                        rows.start,
                        cols.start
                    ),
                ),
                (
                    "Planes",
                    format!(
                        "{}, from {} to {}",
                        done.planes, done.first_plane, done.last_plane
                    ),
                ),
            ]),
        )
    }
}
