//! The export of a finished reconstruction.

mod csv;
mod envi;
mod format;
mod npy;
mod ome_tiff;
mod ome_zarr;
mod png;

use super::selection::Cut;
use super::{Selection, files};
use crate::cube::Cube;
use crate::error::ensure;
use crate::ledger::Draft;
use crate::{Error, Location, Result};
pub use format::Format;
use format::{EXPORTERS, Exporter, Layout};
use fti_formats::export::{Gatherer, Volume};
use fti_operators::acquisition::Window;
use serde::Serialize;

/// A cube to export.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Export {
    /// The output of a reconstruction.
    pub run: Location,
    /// The file to write.
    pub file: Location,
    /// Default: by the file's ending.
    pub format: Option<Format>,
    /// What to write.
    pub selection: Selection,
    /// Whether a CSV file also gets a column for each pixel.
    pub each_pixel: bool,
    /// Whether to replace files that are there.
    pub overwrite: bool,
}

/// What was written.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Exported {
    /// The format.
    pub format: Format,
    /// The files, or the one folder.
    pub files: Vec<String>,
    /// The pixels that they hold.
    pub window: Window,
    /// How many planes they hold.
    pub planes: usize,
    /// The name of the first plane, such as `380.000 nm`.
    pub first_plane: String,
    /// The name of the last.
    pub last_plane: String,
}

/// An export whose files are settled, and free to be written.
struct Job<'a> {
    export: &'a Export,
    cube: Cube,
    cut: Cut,
    /// The file or folder of the values, then any description.
    targets: Vec<Location>,
    draft: &'a Draft,
}

impl Export {
    /// An export of the whole cube.
    pub fn new(run: Location, file: Location) -> Self {
        Self {
            run,
            file,
            format: None,
            selection: Selection::default(),
            each_pixel: false,
            overwrite: false,
        }
    }

    /// Writes the files. An export that was cut short does not open, and the same call finishes it.
    pub fn run(&self) -> Result<Exported> {
        let (format, exporter) = self.exporter()?;
        let targets = self.targets(&exporter.layout);
        ensure!(
            format == Format::Csv || !self.each_pixel,
            "--each-pixel is for CSV files"
        );
        let cube = Cube::open(&self.run)?;
        let cut = self
            .selection
            .cut(cube.manifest())
            .map_err(|error| error.at(&self.run))?;
        for target in &targets {
            let below = target.list()?;
            let is_replaceable = match exporter.layout {
                Layout::Folder(tree) => {
                    let is_own = |name: &str| (tree.is_own)(name) || name == tree.marker;
                    !target.exists()? && below.iter().all(|entry| is_own(&entry.name))
                }
                _ => below.is_empty() && !target.local_path().is_some_and(|path| path.is_dir()),
            };
            ensure!(
                is_replaceable,
                "{target}: is there, and is no earlier export of this kind; choose another name"
            );
        }

        let parts = cube.manifest().parts.clone();
        let identity = (parts, format, &self.selection, self.each_pixel);
        let write = |draft: &Draft| {
            let job = Job {
                export: self,
                cube,
                cut,
                targets: targets.clone(),
                draft,
            };
            (exporter.write)(&job).map(|()| job.cut)
        };
        let cut = match exporter.layout {
            Layout::Folder(tree) => {
                Draft::tree(&targets[0], tree, &identity, self.overwrite, write)?
            }
            _ => Draft::files(&targets, &identity, self.overwrite, write)?,
        };
        let planes = cut.planes.count();
        let (first_plane, last_plane) = (cut.planes.label(0), cut.planes.label(planes - 1));
        Ok(Exported {
            format,
            files: targets.iter().map(Location::to_string).collect(),
            window: cut.window,
            planes,
            first_plane,
            last_plane,
        })
    }

    /// The format that was given, or else the one of the file's ending.
    fn exporter(&self) -> Result<(Format, &'static Exporter)> {
        let name = self.file.file_name().to_lowercase();
        let fits = |(format, exporter): &&(Format, &Exporter)| match self.format {
            Some(given) => given == *format,
            None => {
                let is_named = name.ends_with(&format!(".{format}"));
                is_named || exporter.endings.iter().any(|ending| name.ends_with(ending))
            }
        };
        EXPORTERS.iter().find(fits).copied().ok_or_else(|| {
            let advised: Vec<&str> = EXPORTERS.iter().map(|own| own.1.endings[0]).collect();
            Error::Input(format!(
                "{}: end its name in one of {}, or give --format",
                self.file,
                advised.join(", ")
            ))
        })
    }

    fn targets(&self, layout: &Layout) -> Vec<Location> {
        let name = self.file.file_name();
        let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
        let beside = |ending: &str| self.file.parent().join(&format!("{stem}.{ending}"));
        match *layout {
            Layout::Pair {
                values,
                description,
            } if ending.eq_ignore_ascii_case(description) => {
                vec![beside(values), self.file.clone()]
            }
            Layout::Pair { description, .. } => vec![self.file.clone(), beside(description)],
            Layout::File | Layout::Folder(_) => vec![self.file.clone()],
        }
    }
}

impl Job<'_> {
    /// Writes the target with this index.
    fn put(&self, target: usize, bytes: Vec<u8>) -> Result<()> {
        self.draft.put(&self.targets[target], bytes)
    }

    /// The same for an encoder that seeks.
    fn store(
        &self,
        target: usize,
        write: impl FnOnce(&mut std::io::BufWriter<&std::fs::File>) -> fti_formats::Result<()>,
    ) -> Result<()> {
        (self.draft).stream(&self.targets[target], |sink| files::store(sink, write))
    }

    /// Visits the row, the column and the values of each selected pixel.
    fn for_each_pixel(
        &self,
        mut visit: impl FnMut(usize, usize, Vec<f32>) -> Result<()>,
    ) -> Result<()> {
        let cut = &self.cut;
        for part in self.cube.parts() {
            for pixel in part?
                .iter()
                .filter(|pixel| cut.window.contains(pixel.row, pixel.col))
            {
                visit(pixel.row as usize, pixel.col as usize, cut.values(pixel)?)?;
            }
        }
        Ok(())
    }

    /// The selection, plane by plane.
    fn volume(&self) -> Result<Volume> {
        let Window { rows, cols } = &self.cut.window;
        let mut gatherer = Gatherer::new(self.cut.planes.clone(), rows.len(), cols.len())?;
        self.for_each_pixel(|row, col, values| {
            Ok(gatherer.put(row - rows.start, col - cols.start, &values)?)
        })?;
        let mut volume = gatherer.finish()?;
        let given = self.export.selection.pixel_size_um;
        volume.set_pixel_size(given.or(self.cube.manifest().input.pixel_size_um));
        Ok(volume)
    }
}
