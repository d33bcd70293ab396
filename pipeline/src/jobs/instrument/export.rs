//! The export of a finished reconstruction.

use super::selection::Cut;
use super::{Selection, files};
use crate::cube::Cube;
use crate::error::ensure;
use crate::{Error, Location, Result};
use fti_formats::export::{Gatherer, Planes, Volume};
use fti_formats::table::{Cell, Writer};
use fti_operators::acquisition::Window;
use fti_operators::named_enum;
use serde::Serialize;

/// Spreadsheets end at 16 384 columns.
const MAX_LISTED_PIXELS: usize = 16_000;

named_enum! {
    /// What a cube is exported as.
    pub enum Format {
        /// One channel a plane. For `.tif` and `.tiff`.
        OmeTiff = "ome-tiff",
        /// Version 0.4, a folder. For `.zarr`.
        OmeZarr = "ome-zarr",
        /// BSQ data and a header. For `.hdr`, `.img`, `.dat`, `.bsq` and `.envi`.
        Envi = "envi",
        /// `(plane, row, col)`, with the axis in a CSV file beside it.
        Npy = "npy",
        /// A colour composite.
        Png = "png",
        /// The mean spectrum and its standard deviation, one row a plane.
        Csv = "csv",
    }
}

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

    /// Writes the files. Each appears whole or not at all.
    pub fn run(&self) -> Result<Exported> {
        let (format, targets) = self.targets()?;
        ensure!(
            format == Format::Csv || !self.each_pixel,
            "--each-pixel is for CSV files"
        );
        let cube = Cube::open(&self.run)?;
        let cut = self
            .selection
            .cut(cube.manifest())
            .map_err(|error| error.at(&self.run))?;
        let mut stale = Vec::new();
        for target in &targets {
            let (is_file, below) = (target.exists()?, target.list()?);
            let is_zarr =
                |name: &str| name.starts_with("0/") || [".zattrs", ".zgroup"].contains(&name);
            let is_replaceable = if format == Format::OmeZarr {
                !is_file && below.iter().all(|entry| is_zarr(&entry.name))
            } else {
                below.is_empty()
            };
            ensure!(
                is_replaceable,
                "{target}: is there, and is no earlier export of this kind; choose another name"
            );
            ensure!(
                self.overwrite || !is_file && below.is_empty(),
                "{target}: exists; choose another name, or replace it with --overwrite"
            );
            stale.extend(below);
        }

        let file = &targets[0];
        let volume = || gather(&cube, &cut);
        match format {
            Format::OmeTiff => volume()
                .and_then(|mut volume| files::store(file, |sink| volume.write_ome_tiff(sink)))?,
            Format::Png => {
                volume().and_then(|mut volume| files::store(file, |sink| volume.write_png(sink)))?
            }
            Format::Csv => file.put(self.spectra(&cube, &cut)?)?,
            Format::Npy => {
                volume()
                    .and_then(|mut volume| files::store(file, |sink| volume.write_npy(sink)))?;
                targets[1].put(table(&cut.planes, &[])?)?;
            }
            Format::Envi => {
                let mut volume = volume()?;
                files::store(file, |sink| volume.write_envi(sink))?;
                targets[1].put(volume.envi_header().into_bytes())?;
            }
            Format::OmeZarr => {
                let mut volume = volume()?;
                file.delete_all(stale.iter().map(|entry| entry.name.as_str()))?;
                volume.write_ome_zarr(|name, bytes| file.join(name).put(bytes))?;
            }
        }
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

    /// The format, the file of the values, and any file that goes beside it.
    fn targets(&self) -> Result<(Format, Vec<Location>)> {
        let name = self.file.file_name();
        let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
        let ending = ending.to_lowercase();
        let format = match (self.format, ending.as_str()) {
            (Some(format), _) => format,
            (_, "tif" | "tiff") => Format::OmeTiff,
            (_, "zarr") => Format::OmeZarr,
            (_, "hdr" | "img" | "dat" | "bsq" | "envi") => Format::Envi,
            (_, other) => other.parse().map_err(|_| {
                Error::Input(format!("{}: end its name in .ome.tif, .ome.zarr, .hdr, .npy, .png or .csv, or give --format", self.file))
            })?,
        };
        let beside = |ending: &str| self.file.parent().join(&format!("{stem}.{ending}"));
        let targets = match format {
            Format::Envi if ending == "hdr" => vec![beside("img"), self.file.clone()],
            Format::Envi => vec![self.file.clone(), beside("hdr")],
            Format::Npy => vec![self.file.clone(), beside("axis.csv")],
            _ => vec![self.file.clone()],
        };
        Ok((format, targets))
    }

    fn spectra(&self, cube: &Cube, cut: &Cut) -> Result<Vec<u8>> {
        let pixels = cut.window.shape().pixels();
        ensure!(
            !self.each_pixel || pixels <= MAX_LISTED_PIXELS,
            "{pixels} pixels are past the limit of {MAX_LISTED_PIXELS} columns; choose a --region"
        );
        // Welford's sums, since spectra may differ by far less than their size.
        let (mut means, mut squares) =
            (vec![0.0; cut.planes.count()], vec![0.0; cut.planes.count()]);
        let (mut count, mut listed) = (0.0, Vec::new());
        for_each_pixel(cube, cut, |row, col, values| {
            count += 1.0;
            for ((mean, squares), &value) in means.iter_mut().zip(&mut squares).zip(&values) {
                let change = f64::from(value) - *mean;
                *mean += change / count;
                *squares += change * (f64::from(value) - *mean);
            }
            listed.extend(self.each_pixel.then_some((row, col, values)));
            Ok(())
        })?;
        ensure!(count > 0.0, "{}: the --region holds no pixel", self.run);
        listed.sort_by_key(|&(row, col, _)| (row, col));
        let mut columns = vec![
            (
                "mean".to_owned(),
                means.iter().map(|&mean| mean as f32).collect(),
            ),
            (
                "std".to_owned(),
                squares
                    .iter()
                    .map(|sum: &f64| (sum / count).sqrt() as f32)
                    .collect(),
            ),
        ];
        columns.extend(
            listed
                .into_iter()
                .map(|(row, col, values)| (format!("r{row}_c{col}"), values)),
        );
        table(&cut.planes, &columns)
    }
}

fn for_each_pixel(
    cube: &Cube,
    cut: &Cut,
    mut visit: impl FnMut(usize, usize, Vec<f32>) -> Result<()>,
) -> Result<()> {
    for part in cube.parts() {
        for pixel in part?
            .iter()
            .filter(|pixel| cut.window.contains(pixel.row, pixel.col))
        {
            visit(pixel.row as usize, pixel.col as usize, cut.values(pixel)?)?;
        }
    }
    Ok(())
}

fn gather(cube: &Cube, cut: &Cut) -> Result<Volume> {
    let Window { rows, cols } = &cut.window;
    let mut gatherer = Gatherer::new(cut.planes.clone(), rows.len(), cols.len())?;
    for_each_pixel(cube, cut, |row, col, values| {
        Ok(gatherer.put(row - rows.start, col - cols.start, &values)?)
    })?;
    Ok(gatherer.finish()?)
}

/// One row a plane: its place on the axis, and its value in each column.
fn table(planes: &Planes, columns: &[(String, Vec<f32>)]) -> Result<Vec<u8>> {
    let axis = match planes {
        Planes::Nanometres(_) => "wavelength_nm",
        Planes::Wavenumbers(_) => "wavenumber_per_cm",
        Planes::Bins(_) => "bin",
        _ => "name",
    };
    let mut writer = Writer::new(
        Vec::new(),
        std::iter::once(axis).chain(columns.iter().map(|column| column.0.as_str())),
    )?;
    for plane in 0..planes.count() {
        let place = planes.axis().map_or_else(
            || Cell::from(planes.label(plane)),
            |(_, values)| values[plane].into(),
        );
        writer.row(
            std::iter::once(place).chain(columns.iter().map(|column| column.1[plane].into())),
        )?;
    }
    Ok(writer.finish()?)
}
