//! The cubes of an export: a lone run's, or those of a series, read one at a time.

use crate::cube::Cube;
use crate::error::ensure;
use crate::instrument::selection::Cut;
use crate::instrument::{Place, Selection};
use crate::ledger::Part;
use crate::process::SeriesManifest;
use crate::store::concurrently;
use crate::{Error, Location, Result};
use fti_formats::export::{Album, Gatherer, Volume, ZarrVersion};
use std::ops::RangeInclusive;

/// One selection of each of some runs.
pub(crate) struct Cubes {
    pub(crate) album: Album,
    pub(super) cut: Cut,
    /// One for each place of the album, unless its run failed or has nothing that is selected.
    pub(super) runs: Vec<Option<Cube>>,
}

impl Cubes {
    pub(super) fn lone(cube: Cube, selection: &Selection) -> Result<Self> {
        let cut = selection.cut(cube.manifest(), None)?;
        Ok(Self::new(cut, vec![Some(cube)], selection))
    }

    /// The runs of a series, if they have one set of planes. Without a band, `bins` limits those.
    pub(crate) fn of_series(
        series: &SeriesManifest,
        runs: &[Option<Cube>],
        selection: &Selection,
        bins: Option<RangeInclusive<usize>>,
    ) -> Result<Self> {
        let places = Vec::from_iter(series.acquisitions.iter().map(|one| one.place.clone()));
        let mut cubes = Self::of_places(&places, runs, selection, bins)?;
        (cubes.album.z_step_um, cubes.album.time_step_s) = (series.z_step_um, series.time_step_s);
        Ok(cubes)
    }

    /// The same for any runs, one a place.
    pub(crate) fn of_places(
        places: &[Place],
        runs: &[Option<Cube>],
        selection: &Selection,
        bins: Option<RangeInclusive<usize>>,
    ) -> Result<Self> {
        let (mut first, mut failure, mut kept) = (None, None, Vec::new());
        for (run, other) in runs.iter().zip(places) {
            let cut = (run.as_ref()).map(|run| selection.cut(run.manifest(), bins.clone()));
            let cut = cut.and_then(|cut| cut.map_err(|error| failure = Some(error)).ok());
            kept.push(run.clone().filter(|_| cut.is_some()));
            let Some(cut) = cut else { continue };
            let (place, own): &(_, Cut) = first.get_or_insert_with(|| (other, cut.clone()));
            ensure!(
                (&own.window, &own.planes) == (&cut.window, &cut.planes),
                "the acquisitions at {place} and at {other} differ in their size, their bins or their \
                 components, so they make no one file; export each from its folder in runs/"
            );
        }
        let nothing = || Error::Input("none of its acquisitions has a result".into());
        let (_, cut) = first.ok_or_else(|| failure.unwrap_or_else(nothing))?;
        let mut cubes = Self::new(cut, kept, selection);
        cubes.album.places = places.into();
        Ok(cubes)
    }

    /// The finished run of each acquisition of a series, if it has one.
    pub(crate) fn runs_of(series: &SeriesManifest, output: &Location) -> Result<Vec<Option<Cube>>> {
        concurrently(&series.acquisitions, |one| {
            let run = one.run.as_ref().map(|name| Cube::open(&output.join(name)));
            run.transpose()
        })
    }

    fn new(cut: Cut, runs: Vec<Option<Cube>>, selection: &Selection) -> Self {
        let stored = || runs.iter().flatten().next()?.manifest().input.pixel_size_um;
        let (shape, pixel_size) = (cut.window.shape(), selection.pixel_size_um.or_else(stored));
        Self {
            album: Album::new(cut.planes.clone(), [shape.rows, shape.cols], pixel_size),
            cut,
            runs,
        }
    }

    /// The files that the values come from.
    pub(super) fn parts(&self) -> Vec<Part> {
        let runs = self.runs.iter().flatten();
        runs.flat_map(|run| run.manifest().parts.clone()).collect()
    }

    /// Visits the row, the column and the values of each selected pixel of a run.
    pub(super) fn for_each_pixel(
        &self,
        cube: &Cube,
        mut visit: impl FnMut(usize, usize, Vec<f32>) -> Result<()>,
    ) -> Result<()> {
        let cut = &self.cut;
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

    /// The selection of a run, plane by plane.
    pub(super) fn volume(&self, cube: &Cube) -> Result<Volume> {
        let (rows, cols) = (&self.cut.window.rows, &self.cut.window.cols);
        let mut gatherer = Gatherer::new(self.cut.planes.clone(), rows.len(), cols.len())?;
        self.for_each_pixel(cube, |row, col, values| {
            Ok(gatherer.put(row - rows.start, col - cols.start, &values)?)
        })?;
        let mut volume = gatherer.finish()?;
        volume.set_pixel_size(self.album.pixel_size);
        Ok(volume)
    }

    fn load(&self, place: usize) -> Result<Option<Volume>> {
        (self.runs[place].as_ref().map(|cube| self.volume(cube))).transpose()
    }

    pub(crate) fn write_ome_zarr(
        &self,
        version: ZarrVersion,
        put: impl FnMut(&str, Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        (self.album).write_ome_zarr(version, &mut |place| self.load(place), put)
    }

    pub(crate) fn write_ome_tiff(&self, sink: impl std::io::Write) -> Result<()> {
        self.album
            .write_ome_tiff(sink, &mut |place| self.load(place))
    }
}
