//! A finished run as arrays.

use crate::cube::Cube;
use crate::error::ensure;
use crate::reconstruct::Manifest;
use crate::{Location, Result};
use fti_operators::acquisition::Window;
use ndarray::{Array2, Array3, ArrayView2, s};
use std::ops::Range;

/// What the files of `fti process` hold. Images are indexed `(plane, row, col)`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Processed {
    /// One plane a bin, by rising wavelength. The values are densities per wavenumber.
    pub cube: Array3<f32>,
    /// The bin of each plane.
    pub bins: Vec<usize>,
    /// The wavelength of each plane. It is empty if the run was not told its OPD step.
    pub wavelengths_nm: Vec<f64>,
    /// The spectra of a learned model, indexed `(component, plane)`.
    pub components: Option<Array2<f32>>,
    /// How much of each component the pixels hold.
    pub maps: Option<Array3<f32>>,
    /// The standard deviations of those amounts.
    pub map_sigma: Option<Array3<f32>>,
    /// How much of each dye that the run was given, in the order of the manifest's `dyes`.
    pub abundances: Option<Array3<f32>>,
    /// `run.json`.
    pub manifest: Manifest,
}

impl Processed {
    /// The most values of a cube that is read whole.
    pub const MAX_VALUES: usize = 1 << 32;

    /// Reads the output of `process`, or of `reconstruct`. A pixel that it lacks is zero.
    pub fn open(run: &Location) -> Result<Self> {
        let cube = Cube::open(run)?;
        Self::part(&cube, 0..usize::MAX, &cube.manifest().input.window)
    }

    /// The same for a window of the image, and with only some planes in `cube`.
    #[doc(hidden)]
    pub fn part(cube: &Cube, planes: Range<usize>, image: &Window) -> Result<Self> {
        let (manifest, run) = (cube.manifest().clone(), cube.location());
        let (axis, shape) = (&manifest.spectral_axis, image.shape());
        let [first, last] = manifest.signal_bins.unwrap_or([1, axis.bins - 1]);
        let bins = Vec::from_iter((first..=last.min(axis.bins - 1)).rev());
        let wanted = &bins[planes.start.min(bins.len())..];
        let wanted = &wanted[..planes.len().min(wanted.len())];
        ensure!(
            shape.pixels().saturating_mul(wanted.len()) <= Self::MAX_VALUES,
            "{run}: {} planes of {} × {} pixels are past the limit of {} values; export a part instead",
            wanted.len(),
            shape.rows,
            shape.cols,
            Self::MAX_VALUES
        );
        let spectra = manifest
            .components
            .as_ref()
            .map_or(&[][..], |own| &own.spectra);
        let counts = [
            wanted.len(),
            spectra.len(),
            spectra.len(),
            manifest.dyes.len(),
        ];
        let mut images = counts.map(|planes| Array3::zeros((planes, shape.rows, shape.cols)));
        cube.for_each_block_in(image, |block| {
            let (own, layers) = (&block.header.window, &block.layers);
            let Some(shared) = own.overlap(image) else {
                return;
            };
            let within = |outer: &Window| {
                let (top, left) = (outer.rows.start, outer.cols.start);
                let Window { rows, cols } = &shared;
                s![
                    rows.start - top..rows.end - top,
                    cols.start - left..cols.end - left
                ]
            };
            let (source, place) = (within(own), within(image));
            let others = [
                &layers.components,
                &layers.component_sigma,
                &layers.abundances,
            ];
            for (kind, image) in images.iter_mut().enumerate() {
                for (plane, mut target) in image.outer_iter_mut().enumerate() {
                    let values = match kind.checked_sub(1) {
                        None => block.plane(wanted[plane]),
                        Some(other) => block.plane_of(others[other], Some(plane)),
                    };
                    if let Ok(values) =
                        ArrayView2::from_shape((own.rows.len(), own.cols.len()), &values)
                    {
                        target.slice_mut(place).assign(&values.slice(source));
                    }
                }
            }
        })?;
        let [cube, maps, map_sigma, abundances] = images;
        let any = |image: Array3<f32>| (image.dim().0 > 0).then_some(image);
        let height = |(component, plane): (usize, usize)| {
            spectra[component]
                .get(bins[plane])
                .map_or(0.0, |&height| height as f32)
        };
        Ok(Self {
            cube,
            wavelengths_nm: bins
                .iter()
                .filter_map(|&bin| axis.wavelength_nm(bin))
                .collect(),
            components: (!spectra.is_empty())
                .then(|| Array2::from_shape_fn((spectra.len(), bins.len()), height)),
            maps: any(maps),
            map_sigma: any(map_sigma),
            abundances: any(abundances),
            bins,
            manifest,
        })
    }
}
