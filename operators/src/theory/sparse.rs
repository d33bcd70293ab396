//! Exactly sparse volumes `X = ΨS`, on which recovery either succeeds or fails.

use super::haar;
use crate::acquisition::{Detector, Interferogram, OpdGrid, Pattern, Shape};
use crate::error::ensure;
use crate::solver::SpatialBasis;
use crate::{Result, random};
use ndarray::{Array2, ArrayView1};
use rand::RngExt;
use rand_distr::StandardNormal;
use std::collections::BTreeSet;

/// The size of a volume, and how many rows and columns of its coefficients `S` are not zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sparsity {
    grid: OpdGrid,
    shape: Shape,
    spectral: usize,
    spatial: usize,
}

impl Sparsity {
    /// The most atoms along either axis.
    const MAX_ATOMS: usize = 1024;

    /// `spectral` atoms times `spatial` atoms, in a square image whose side is a power of two.
    pub fn new(grid: OpdGrid, shape: Shape, spectral: usize, spatial: usize) -> Result<Self> {
        let Shape { rows, cols } = shape;
        ensure!(
            rows == cols && rows.is_power_of_two(),
            "a sparse volume must be square, with a power of two as its side, not {rows} × {cols}"
        );
        for (axis, atoms, len) in [
            ("spectral", spectral, grid.samples()),
            ("spatial", spatial, shape.pixels()),
        ] {
            let most = len.min(Self::MAX_ATOMS);
            ensure!(
                (1..=most).contains(&atoms),
                "the {axis} sparsity {atoms} is outside the limits of 1 to {most}"
            );
        }
        Ok(Self {
            grid,
            shape,
            spectral,
            spatial,
        })
    }

    /// The OPD grid.
    pub fn grid(self) -> OpdGrid {
        self.grid
    }

    /// The image's size.
    pub fn shape(self) -> Shape {
        self.shape
    }

    /// The numbers of spectral and of spatial atoms.
    pub fn atoms(self) -> [usize; 2] {
        [self.spectral, self.spatial]
    }
}

/// A real volume that is not even, so that its measurements are complex.
#[derive(Debug, Clone)]
pub struct SparseVolume {
    shape: Shape,
    /// `(spatial atom, spectral atom)`.
    coefficients: Array2<f64>,
    /// The spectrum that goes with each spatial atom.
    spectra: Array2<f64>,
    /// `(spatial atom, pixel)`.
    images: Array2<f64>,
}

/// `count` different numbers below `len`, by Floyd's method.
fn choose(random: &mut impl RngExt, len: usize, count: usize) -> Vec<usize> {
    let mut chosen = BTreeSet::new();
    for last in len - count..len {
        if !chosen.insert(random.random_range(0..=last as u64) as usize) {
            chosen.insert(last);
        }
    }
    Vec::from_iter(chosen)
}

fn stack(len: usize, rows: &[usize], atom: impl Fn(usize) -> Vec<f64>) -> Array2<f64> {
    let mut matrix = Array2::zeros((rows.len(), len));
    for (mut row, &index) in matrix.outer_iter_mut().zip(rows) {
        row.assign(&ArrayView1::from(&atom(index)));
    }
    matrix
}

impl SparseVolume {
    /// Uniformly chosen atoms with standard normal coefficients. The spatial atoms are those of
    /// `basis`, or single pixels if there is none.
    pub fn draw(sparsity: Sparsity, basis: Option<SpatialBasis>, seed: u64) -> Self {
        let Sparsity {
            grid,
            shape,
            spectral,
            spatial,
        } = sparsity;
        let (n, pixels, mut random) = (
            grid.samples(),
            shape.pixels(),
            random::stream(seed, "sparse volume", 0),
        );
        let lines = stack(n, &choose(&mut random, n, spectral), |index| {
            haar::atom(n, index)
        });
        let images = stack(
            pixels,
            &choose(&mut random, pixels, spatial),
            |index| match basis {
                Some(basis) => haar::image_atom(basis, shape, index),
                None => (0..pixels).map(|pixel| f64::from(pixel == index)).collect(),
            },
        );
        let coefficients =
            Array2::from_shape_simple_fn((spatial, spectral), || random.sample(StandardNormal));
        Self {
            shape,
            spectra: coefficients.dot(&lines),
            coefficients,
            images,
        }
    }

    /// All `N` entries of a pixel, in DFT order. Panics outside the image.
    pub fn spectrum(&self, row: u32, col: u32) -> Vec<f64> {
        self.images
            .column(row as usize * self.shape.cols + col as usize)
            .dot(&self.spectra)
            .to_vec()
    }

    /// `‖x‖²`.
    pub fn energy(&self) -> f64 {
        self.coefficients.iter().map(|value| value * value).sum()
    }

    /// The joint prior's objective at this volume, if it was drawn in that prior's basis.
    pub fn l1_norm(&self) -> f64 {
        self.coefficients.iter().map(|value| value.abs()).sum()
    }

    /// The spectral prior's objective at each pixel, row by row.
    pub fn pixel_l1_norms(&self) -> Vec<f64> {
        let norm = |amounts: ArrayView1<f64>| {
            amounts
                .dot(&self.coefficients)
                .iter()
                .map(|value| value.abs())
                .sum()
        };
        self.images.columns().into_iter().map(norm).collect()
    }

    /// Measures all pixels, row by row.
    pub fn measure(&self, pattern: &Pattern, detector: &Detector) -> Result<Vec<Interferogram>> {
        let measure = |pixel: usize| {
            let (row, col) = (
                (pixel / self.shape.cols) as u32,
                (pixel % self.shape.cols) as u32,
            );
            detector.measure(row, col, &self.spectrum(row, col), &pattern.indices(pixel))
        };
        (0..self.shape.pixels()).map(measure).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::{Domain, Noise, Settings, Solver};

    /// A full noiseless scan leaves one feasible point, so the solver's objective is the truth's.
    #[test]
    fn the_solver_sees_the_same_norms() {
        let (grid, shape) = (OpdGrid::new(32).unwrap(), Shape { rows: 16, cols: 16 });
        let (pattern, detector) = (
            Pattern::coded(grid.indices().collect()),
            Detector::new(grid, 0.0, 0),
        );
        let mut settings = Settings::new(grid, Noise::Sigma(0.0));
        settings.domain = Domain::Complex;
        let solver = Solver::new(settings).unwrap();
        for basis in [SpatialBasis::Isotropic, SpatialBasis::Anisotropic] {
            let volume =
                SparseVolume::draw(Sparsity::new(grid, shape, 5, 100).unwrap(), Some(basis), 7);
            let pixels = volume.measure(&pattern, &detector).unwrap();
            for (solution, norm) in solver
                .spectral(&pixels)
                .unwrap()
                .iter()
                .zip(volume.pixel_l1_norms())
            {
                assert!(
                    (solution.certificate.objective - norm).abs() < 1e-8,
                    "{basis}"
                );
            }
            let joint = solver.joint(basis, &pixels).unwrap();
            assert!(
                (joint[0].certificate.objective / volume.l1_norm() - 1.0).abs() < 1e-9,
                "{basis}"
            );
        }
    }
}
