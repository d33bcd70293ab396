//! The spectra of a rectangle of pixels, plane by plane, as the methods that take frames make them.
//!
//! A block holds only a run of bins, and its spectra are zero outside. Under a learned model it
//! holds less still: `spectrum[v] = Σ_d basis[d][v] · amount_d`.

pub(crate) mod file;

use super::Pixel;
use fti_operators::acquisition::Window;
use fti_operators::solver::{Certificate, Status};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// A pixel has the status `misfit` if its residual is this many times the noise. With 16 degrees
/// of freedom, chance gives that to one pixel in ten million.
const GROSS_MISFIT: f32 = 2.0;

/// What a block's planes stand for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) window: Window,
    /// The length of a whole one-sided spectrum.
    pub(crate) bins: usize,
    /// The first bin that is held.
    pub(crate) first_bin: usize,
    /// The spectra that the values are amounts of, from that bin on. Without it they are bins.
    pub(crate) basis: Option<Vec<Vec<f32>>>,
    /// The checksum of the model that gave them.
    pub(crate) model: Option<String>,
    /// Patches that the model misfits, each with how badly.
    pub(crate) strangers: Vec<(f32, Window)>,
}

/// Each list holds planes, indexed `(plane, row, col)`. All but `values` may be empty. They have
/// the meanings of [`Pixel`]'s fields.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Layers {
    pub(crate) values: Vec<f32>,
    pub(crate) misfit: Vec<f32>,
    pub(crate) components: Vec<f32>,
    pub(crate) component_sigma: Vec<f32>,
    pub(crate) abundances: Vec<f32>,
    pub(crate) unexplained: Vec<f32>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Block {
    pub(crate) header: Header,
    pub(crate) layers: Layers,
}

impl Block {
    /// A block of the planes from `first_bin` on.
    pub(crate) fn new(window: Window, bins: usize, first_bin: usize, values: Vec<f32>) -> Self {
        Self {
            header: Header {
                window,
                bins,
                first_bin,
                basis: None,
                model: None,
                strangers: Vec::new(),
            },
            layers: Layers {
                values,
                ..Layers::default()
            },
        }
    }

    /// The spectra and abundances of these pixels, with a block for each run of neighbours in a row.
    pub(crate) fn of_runs(pixels: &[Pixel]) -> Vec<Self> {
        let block = |run: &[Pixel]| {
            let planes = |list: fn(&Pixel) -> &[f32]| {
                let mut planes = vec![0.0; list(&run[0]).len() * run.len()];
                for (at, pixel) in run.iter().enumerate() {
                    let places = planes.iter_mut().skip(at).step_by(run.len());
                    places
                        .zip(list(pixel))
                        .for_each(|(place, &value)| *place = value);
                }
                planes
            };
            let (row, col) = (run[0].row as usize, run[0].col as usize);
            let window = Window {
                rows: row..row + 1,
                cols: col..col + run.len(),
            };
            let mut block = Self::new(
                window,
                run[0].spectrum.len(),
                0,
                planes(|own| &own.spectrum),
            );
            block.layers.abundances = planes(|own| &own.abundances);
            block
        };
        let runs = pixels.chunk_by(|a, b| (a.row, a.col + 1) == (b.row, b.col));
        runs.map(block).collect()
    }

    pub(crate) fn area(&self) -> usize {
        self.header.window.shape().pixels()
    }

    /// One plane of a layer, row by row. It is zero if the layer has no such plane.
    pub(crate) fn plane_of<'a>(&self, layer: &'a [f32], plane: Option<usize>) -> Cow<'a, [f32]> {
        let found = plane.and_then(|plane| layer.chunks_exact(self.area()).nth(plane));
        found.map_or_else(|| vec![0.0; self.area()].into(), Cow::Borrowed)
    }

    /// One bin of the cube, row by row.
    pub(crate) fn plane(&self, bin: usize) -> Cow<'_, [f32]> {
        let at = bin.checked_sub(self.header.first_bin);
        let Some(basis) = &self.header.basis else {
            return self.plane_of(&self.layers.values, at);
        };
        let mut plane = vec![0.0; self.area()];
        for (spectrum, amounts) in basis.iter().zip(self.layers.values.chunks(self.area())) {
            if let Some(&height) = at.and_then(|at| spectrum.get(at)) {
                for (value, amount) in plane.iter_mut().zip(amounts) {
                    *value += height * amount;
                }
            }
        }
        plane.into()
    }

    /// The whole one-sided spectrum of the pixel with this number, row by row.
    pub(crate) fn spectrum(&self, at: usize) -> Vec<f32> {
        self.expand(self.each(&self.layers.values, at))
    }

    /// The sum of all its spectra.
    pub(crate) fn sum(&self) -> Vec<f32> {
        /// Sums that are kept apart, so that they are added as a vector.
        const LANES: usize = 16;
        let total = |plane: &[f32]| {
            let (groups, rest) = plane.as_chunks::<LANES>();
            let add = |sums: [f32; LANES], group: &[f32; LANES]| {
                std::array::from_fn(|lane| sums[lane] + group[lane])
            };
            groups
                .iter()
                .fold([0.0; LANES], add)
                .iter()
                .chain(rest)
                .sum()
        };
        self.expand(self.layers.values.chunks(self.area()).map(total))
    }

    /// From one number for each plane of `values` to a whole spectrum.
    fn expand(&self, values: impl Iterator<Item = f32>) -> Vec<f32> {
        let mut spectrum = vec![0.0; self.header.bins];
        let held = &mut spectrum[self.header.first_bin..];
        match &self.header.basis {
            None => held
                .iter_mut()
                .zip(values)
                .for_each(|(bin, value)| *bin = value),
            Some(basis) => {
                for (heights, amount) in basis.iter().zip(values) {
                    for (bin, height) in held.iter_mut().zip(heights) {
                        *bin += height * amount;
                    }
                }
            }
        }
        spectrum
    }

    fn each<'a>(&self, layer: &'a [f32], at: usize) -> impl Iterator<Item = f32> + use<'a> {
        layer.iter().copied().skip(at).step_by(self.area())
    }

    pub(crate) fn status(&self, at: usize) -> Status {
        match self.layers.misfit.get(at) {
            Some(&misfit) if misfit > GROSS_MISFIT => Status::Misfit,
            _ => Status::Estimated,
        }
    }

    /// The pixel with this number, row by row.
    pub(crate) fn pixel(&self, at: usize) -> Pixel {
        let layers = &self.layers;
        Pixel {
            spectrum: self.spectrum(at),
            abundances: self.each(&layers.abundances, at).collect(),
            components: self.each(&layers.components, at).collect(),
            component_sigma: self.each(&layers.component_sigma, at).collect(),
            ..self.verdict(at)
        }
    }

    /// The same without its lists: only where it is, and how well it fits.
    pub(crate) fn verdict(&self, at: usize) -> Pixel {
        let (Window { rows, cols }, layers) = (&self.header.window, &self.layers);
        Pixel {
            row: (rows.start + at / cols.len()) as u32,
            col: (cols.start + at % cols.len()) as u32,
            spectrum: Vec::new(),
            real: Vec::new(),
            imag: Vec::new(),
            certificate: Certificate::new(self.status(at)),
            misfit: layers.misfit.get(at).copied(),
            abundances: Vec::new(),
            unexplained: layers.unexplained.get(at).copied(),
            components: Vec::new(),
            component_sigma: Vec::new(),
        }
    }
}
