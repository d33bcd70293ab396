//! The export of a finished reconstruction.

mod csv;
mod envi;
mod format;
mod gather;
mod npy;
mod ome_tiff;
mod ome_zarr;
mod ome_zarr_v05;
mod png;

use super::{Selection, files};
use crate::cube::Cube;
use crate::error::ensure;
use crate::ledger::Draft;
use crate::process::SeriesManifest;
use crate::{Error, Location, Result};
pub use format::Format;
use format::{EXPORTERS, Exporter, Layout};
use fti_formats::export::Volume;
use fti_operators::acquisition::Window;
pub(crate) use gather::Cubes;
use serde::Serialize;

/// A cube to export.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Export {
    /// The output of a reconstruction, or of a series.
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
    cubes: &'a Cubes,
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
        let cubes = &self.cubes(format)?;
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

        let identity = (cubes.parts(), format, &self.selection, self.each_pixel);
        let write = |draft: &Draft| {
            let job = Job {
                export: self,
                cubes,
                targets: targets.clone(),
                draft,
            };
            (exporter.write)(&job)
        };
        match exporter.layout {
            Layout::Folder(tree) => {
                Draft::tree(&targets[0], tree, &identity, self.overwrite, write)?
            }
            _ => Draft::files(&targets, &identity, self.overwrite, write)?,
        }
        let cut = &cubes.cut;
        let planes = cut.planes.count();
        let (first_plane, last_plane) = (cut.planes.label(0), cut.planes.label(planes - 1));
        Ok(Exported {
            format,
            files: targets.iter().map(Location::to_string).collect(),
            window: cut.window.clone(),
            planes,
            first_plane,
            last_plane,
        })
    }

    fn cubes(&self, format: Format) -> Result<Cubes> {
        let (run, mut selection) = (&self.run, self.selection.clone());
        let check_takes_series = |example: &str| {
            ensure!(
                [Format::OmeTiff, Format::OmeZarr, Format::OmeZarrV05].contains(&format),
                "{run}: holds a series, which only OME-TIFF and OME-Zarr can take whole; export one \
                 acquisition, such as {}",
                run.join(example)
            );
            Ok(())
        };
        if let Some(batch) = crate::batch::Placed::read(run)? {
            check_takes_series("runs/NAME")?;
            let cubes = Cubes::of_places(&batch.places, &batch.cubes, &selection, None);
            return cubes.map_err(|error| error.at(run));
        }
        let Some(series) = SeriesManifest::read(run)? else {
            let cube = Cube::open(run)?;
            if format == Format::Png {
                selection.prefer_maps(cube.manifest());
            }
            return Cubes::lone(cube, &selection).map_err(|error| error.at(run));
        };
        let mut runs = series.acquisitions.iter().flat_map(|one| &one.run);
        check_takes_series(runs.next().map_or("", String::as_str))?;
        let cubes = Cubes::of_series(&series, &Cubes::runs_of(&series, run)?, &selection, None);
        cubes.map_err(|error| error.at(run))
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
            let mut advised: Vec<&str> = EXPORTERS.iter().map(|own| own.1.endings[0]).collect();
            advised.sort_unstable();
            advised.dedup();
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

    /// The run of an export that is of no series.
    fn cube(&self) -> &Cube {
        (self.cubes.runs.iter().flatten().next()).expect("an export has a run")
    }

    /// Its selection, plane by plane.
    fn volume(&self) -> Result<Volume> {
        self.cubes.volume(self.cube())
    }
}
