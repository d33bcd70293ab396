//! Which part of a cube is exported, and along which axis. The fields are flags of `fti export`.

use crate::cube::Pixel;
use crate::error::ensure;
use crate::reconstruct::Manifest;
use crate::{Error, Result};
use fti_formats::export::Planes;
use fti_operators::acquisition::{Band, OpdGrid, Window};
use fti_operators::named_enum;
use std::ops::RangeInclusive;

named_enum! {
    /// The unit of an exported spectral axis. Planes stand in rising order of it.
    pub enum Unit {
        /// Wavenumbers, evenly spaced. Every bin is there, in the cube's own order.
        PerCentimetre = "cm-1",
        /// Wavelengths. The order is the reverse of the cube's, and bin 0 is left out.
        Nanometre = "nm",
    }
}

/// A rectangle of pixels, written `ROW:ROW,COL:COL` with the ends left out, or `ROW,COL` for one.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Region(Window);

impl Region {
    pub(super) fn window(&self) -> &Window {
        &self.0
    }
}

impl TryFrom<String> for Region {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Region> for String {
    fn from(Region(Window { rows, cols }): Region) -> Self {
        format!("{}:{},{}:{}", rows.start, rows.end, cols.start, cols.end)
    }
}

impl From<Window> for Region {
    fn from(window: Window) -> Self {
        Self(window)
    }
}

impl std::str::FromStr for Region {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |text: &str| {
            text.trim()
                .parse::<u32>()
                .ok()
                .map(|number| number as usize)
        };
        let range = |text: &str| match text.split_once(':') {
            Some((start, end)) => Some(number(start)?..number(end)?),
            None => number(text).map(|at| at..at + 1),
        };
        let window = text.split_once(',').and_then(|(rows, cols)| {
            Some(Window {
                rows: range(rows)?,
                cols: range(cols)?,
            })
        });
        window
            .map(Self)
            .ok_or_else(|| Error::Input(format!("{text:?} is not a region such as 10:20,30:45")))
    }
}

/// What to export. By default, the whole cube.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Selection", about = None, long_about = None)]
#[group(skip)]
#[non_exhaustive]
pub struct Selection {
    /// The unit of the spectral axis; nm reverses the planes and drops bin 0 (default: cm-1)
    #[arg(long, value_name = "cm-1|nm")]
    pub unit: Option<Unit>,
    /// Only these wavelengths
    #[arg(long, value_name = "LOW:HIGH")]
    pub band_nm: Option<Band>,
    /// Only these rows and columns, from 0 and without the ends
    #[arg(long, value_name = "ROW:ROW,COL:COL")]
    pub region: Option<Region>,
    /// The OPD step, for a run that was not told it
    #[arg(long, value_name = "STEP")]
    pub opd_step_nm: Option<f64>,
    /// The size of a pixel at the specimen, or HEIGHT:WIDTH (default: the run's)
    #[arg(long, value_name = "SIZE")]
    pub pixel_size_um: Option<super::PixelSize>,
    /// One plane for each dye of a run with --dyes, in place of the spectra
    #[arg(long, conflicts_with_all = ["unit", "band_nm", "opd_step_nm"])]
    pub abundances: bool,
    /// One plane for each component that was learned, in place of the spectra
    #[arg(long, conflicts_with_all = ["unit", "band_nm", "abundances"])]
    pub components: bool,
    /// With --components: each amount's standard deviation, in place of the amount
    #[arg(long, requires = "components")]
    pub uncertainty: bool,
}

/// A selection applied to one cube.
#[derive(Clone)]
pub(super) struct Cut {
    pub(super) window: Window,
    pub(super) planes: Planes,
    list: fn(&Pixel) -> &[f32],
    /// Where each plane stands in that list of a pixel.
    entries: Vec<usize>,
}

impl Selection {
    /// Takes the maps of a run that has some, unless something else is asked for.
    pub(super) fn prefer_maps(&mut self, manifest: &Manifest) {
        if self.unit.is_none() && self.band_nm.is_none() && !self.abundances && !self.components {
            self.abundances = !manifest.dyes.is_empty();
            self.components = !self.abundances && manifest.components.is_some();
        }
    }

    /// `bins` stand in for a band that is not given.
    pub(super) fn cut(
        &self,
        manifest: &Manifest,
        bins: Option<RangeInclusive<usize>>,
    ) -> Result<Cut> {
        let whole = &manifest.input.window;
        let window = self
            .region
            .as_ref()
            .map_or(whole, |region| &region.0)
            .clone();
        let is_within = |part: &std::ops::Range<usize>, all: &std::ops::Range<usize>| {
            !part.is_empty() && all.start <= part.start && part.end <= all.end
        };
        ensure!(
            is_within(&window.rows, &whole.rows) && is_within(&window.cols, &whole.cols),
            "the --region is empty or leaves the image, which is {}:{},{}:{}",
            whole.rows.start,
            whole.rows.end,
            whole.cols.start,
            whole.cols.end
        );
        if self.abundances {
            let names = manifest.dyes.clone();
            ensure!(
                !names.is_empty(),
                "it has no abundances; reconstruct with --dyes FILE.csv, or export its --components"
            );
            return Ok(Cut {
                window,
                list: |pixel| &pixel.abundances,
                entries: (0..names.len()).collect(),
                planes: Planes::of_maps(names, &manifest.dye_peaks_nm),
            });
        }

        let grid = OpdGrid::new(manifest.spectral_axis.opd_samples)?;
        let step = self.opd_step_nm.or(manifest.spectral_axis.opd_step_nm);
        if self.components {
            let missing = "it has no components; `fti process` learns them from a coded scan";
            let components = (manifest.components.as_ref()).ok_or(Error::Input(missing.into()))?;
            return Ok(Cut {
                window,
                planes: components.planes(grid, step),
                list: match self.uncertainty {
                    true => |pixel| &pixel.component_sigma,
                    false => |pixel| &pixel.components,
                },
                entries: (0..components.spectra.len()).collect(),
            });
        }
        let list: fn(&Pixel) -> &[f32] = |pixel| &pixel.spectrum;
        let Some(step) = step else {
            ensure!(
                self.unit.is_none() && self.band_nm.is_none(),
                "its OPD step is unknown; give it with --opd-step-nm"
            );
            let planes = Planes::Bins((0..grid.bins()).map(|bin| bin as f64).collect());
            return Ok(Cut {
                window,
                planes,
                list,
                entries: (0..grid.bins()).collect(),
            });
        };
        crate::check_opd_step(Some(step))?;
        let bins = self
            .band_nm
            .map_or(Ok(bins.unwrap_or(0..=grid.bins() - 1)), |band| {
                band.bins(grid, step)
            })?;
        let wavelength = |&bin: &usize| grid.wavelength_nm(bin as f64, step);
        if self.unit == Some(Unit::Nanometre) {
            let entries: Vec<usize> = bins.rev().filter(|&bin| bin > 0).collect();
            return Ok(Cut {
                window,
                planes: Planes::Nanometres(entries.iter().map(wavelength).collect()),
                list,
                entries,
            });
        }
        let entries: Vec<usize> = bins.collect();
        Ok(Cut {
            window,
            planes: Planes::Wavenumbers(entries.iter().map(|bin| 1e7 / wavelength(bin)).collect()),
            list,
            entries,
        })
    }
}

impl Cut {
    /// A pixel's value in each plane.
    pub(super) fn values(&self, pixel: &Pixel) -> Result<Vec<f32>> {
        let list = (self.list)(pixel);
        let values: Option<_> = self
            .entries
            .iter()
            .map(|&entry| list.get(entry).copied())
            .collect();
        values.ok_or_else(|| {
            Error::Input(format!(
                "pixel ({}, {}) has fewer values than run.json says",
                pixel.row, pixel.col
            ))
        })
    }
}
