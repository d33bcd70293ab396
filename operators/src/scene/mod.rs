//! Specimens whose true spectra are known.

mod drawn;

use crate::acquisition::{Detector, Interferogram, OpdGrid, Pattern, Shape};
use crate::error::ensure;
use crate::{Result, metrics, random};
use ndarray::{Array2, Array3, ArrayView2, ArrayView3, s};
use rand::RngExt;

/// Emission of the three dyes at the bins 1 to 256 of a 512-point grid, from Moshtaghpour et al.,
/// "A Variable Density Sampling Scheme for Compressive Fourier Transform Interferometry".
const DYES: &str = include_str!("../../data/dyes.csv");

/// An image with a one-sided spectrum at every pixel.
#[derive(Debug, Clone)]
pub struct Scene {
    grid: OpdGrid,
    shape: Shape,
    content: Content,
}

#[derive(Debug, Clone)]
enum Content {
    /// `(bin, row, col)`.
    Cube(Array3<f32>),
    /// Spectra `(dye, bin)`, mixed by abundances `(dye, row, col)`.
    Mixture(Array2<f64>, Array3<f32>),
}

impl Scene {
    /// The OPD step at which the dyes of [`cells`](Self::cells) have their true wavelengths.
    pub const CELLS_OPD_STEP_NM: f64 = 81.21;
    /// The most pixels of a built-in specimen.
    pub const MAX_PIXELS: usize = 1 << 26;

    /// A scene from one-sided spectra, indexed `(bin, row, col)` with `N/2 + 1` bins.
    pub fn from_cube(cube: Array3<f32>) -> Result<Self> {
        let (bins, rows, cols) = cube.dim();
        let grid = OpdGrid::new(2 * bins.max(2) - 2)?;
        ensure!(
            grid.bins() == bins && rows > 0 && cols > 0,
            "a cube of shape ({bins}, {rows}, {cols}) is not (N/2 + 1, rows, cols) with N a power \
             of two; pad the first axis with zeros to {}",
            grid.bins()
        );
        for ((bin, row, col), value) in cube.indexed_iter() {
            ensure!(
                value.is_finite(),
                "pixel ({row}, {col}) holds {value} at bin {bin}"
            );
        }
        Ok(Self {
            grid,
            shape: Shape { rows, cols },
            content: Content::Cube(row_by_row(cube)),
        })
    }

    /// A scene from one-sided spectra `(dye, bin)` with `N/2 + 1` bins, and maps `(dye, row, col)`.
    pub fn from_dyes(spectra: Array2<f64>, maps: Array3<f32>) -> Result<Self> {
        let ((dyes, bins), (layers, rows, cols)) = (spectra.dim(), maps.dim());
        let grid = OpdGrid::new(2 * bins.max(2) - 2)?;
        ensure!(
            grid.bins() == bins,
            "spectra of {bins} bins are not N/2 + 1 long with N a power of two; pad them with \
             zeros to {}",
            grid.bins()
        );
        ensure!(
            dyes == layers && !maps.is_empty(),
            "{dyes} spectra do not fit maps of shape ({layers}, {rows}, {cols})"
        );
        ensure!(
            spectra.iter().all(|x| x.is_finite()) && maps.iter().all(|x| x.is_finite()),
            "the dyes' spectra and maps must be finite"
        );
        Ok(Self {
            grid,
            shape: Shape { rows, cols },
            content: Content::Mixture(spectra, row_by_row(maps)),
        })
    }

    /// One to eight made-up dyes that peak between 440 and 700 nm, each in structures of its own.
    ///
    /// The bands are skewed, and some have a shoulder or a filter's edge.
    pub fn drawn(
        grid: OpdGrid,
        shape: Shape,
        opd_step_nm: f64,
        dyes: usize,
        seed: u64,
    ) -> Result<Self> {
        check_size(shape)?;
        ensure!(
            (1..=8).contains(&dyes),
            "{dyes} dyes are outside the limits of 1 to 8"
        );
        let [bluest, reddest] = drawn::PEAKS_NM;
        ensure!(
            grid.bin(reddest, opd_step_nm) >= 1.0 && 2.0 * opd_step_nm < bluest,
            "{} samples {opd_step_nm} nm apart do not cover dyes from {bluest} to {reddest} nm",
            grid.samples()
        );
        let spectra = drawn::spectra(grid, opd_step_nm, dyes, seed);
        Self::from_dyes(spectra, drawn::maps(shape, dyes, seed))
    }

    /// The spectra `(dye, bin)` and maps `(dye, row, col)`, unless the scene was made from a cube.
    pub fn dyes(&self) -> Option<(ArrayView2<'_, f64>, ArrayView3<'_, f32>)> {
        match &self.content {
            Content::Cube(_) => None,
            Content::Mixture(spectra, maps) => Some((spectra.view(), maps.view())),
        }
    }

    /// The dyes' maps or the cube's planes, end to end.
    pub(crate) fn layers(&self) -> &[f32] {
        let (Content::Cube(layers) | Content::Mixture(_, layers)) = &self.content;
        layers.as_slice().expect("they are stored row by row")
    }

    /// Round cells on a dim background, with one dye each in nucleus, cytoplasm and vesicles.
    pub fn cells(grid: OpdGrid, shape: Shape, seed: u64) -> Result<Self> {
        check_size(shape)?;
        let content = Content::Mixture(Self::dye_spectra(grid), cell_abundances(shape, seed));
        Ok(Self {
            grid,
            shape,
            content,
        })
    }

    /// R-phycoerythrin, acridine orange and TetraSpeck blue as `(dye, bin)`, each peaking at 100.
    pub fn dye_spectra(grid: OpdGrid) -> Array2<f64> {
        let mut table = Array2::<f64>::zeros((3, 258));
        for (bin, line) in DYES.lines().enumerate().skip(1) {
            for (dye, field) in line.split(',').skip(1).enumerate() {
                table[[dye, bin]] = field.trim().parse().expect("the table holds numbers");
            }
        }
        Array2::from_shape_fn((3, grid.bins()), |(dye, bin)| {
            let position = bin as f64 * 512.0 / grid.samples() as f64;
            let (below, past) = (position as usize, position.fract());
            table[[dye, below]] * (1.0 - past) + table[[dye, below + 1]] * past
        })
    }

    /// The OPD grid that its spectra belong to.
    pub fn grid(&self) -> OpdGrid {
        self.grid
    }

    /// Its height and width.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The one-sided spectrum of a pixel. Panics outside the image.
    pub fn spectrum(&self, row: u32, col: u32) -> Vec<f64> {
        let at = s![.., row as usize, col as usize];
        match &self.content {
            Content::Cube(cube) => cube.slice(at).iter().map(|&x| x.into()).collect(),
            Content::Mixture(spectra, abundances) => {
                let mut sum = ndarray::Array1::zeros(self.grid.bins());
                for (spectrum, &amount) in spectra.outer_iter().zip(abundances.slice(at)) {
                    sum.scaled_add(amount.into(), &spectrum);
                }
                sum.to_vec()
            }
        }
    }

    /// The image at one bin, row by row. Panics beyond the last bin.
    pub fn plane(&self, bin: usize) -> Vec<f32> {
        match &self.content {
            Content::Cube(cube) => cube.slice(s![bin, .., ..]).iter().copied().collect(),
            Content::Mixture(spectra, abundances) => {
                let mix = |amounts: ndarray::ArrayView1<f32>| -> f64 {
                    spectra
                        .column(bin)
                        .iter()
                        .zip(amounts)
                        .map(|(x, &amount)| x * f64::from(amount))
                        .sum()
                };
                abundances
                    .lanes(ndarray::Axis(0))
                    .into_iter()
                    .map(|amounts| mix(amounts) as f32)
                    .collect()
            }
        }
    }

    /// The noise at which the full scan has the given signal-to-noise ratio:
    /// `σ² = mean(x²) · 10^(-snr_db/10)` over the two-sided volume.
    pub fn noise_sigma(&self, snr_db: f64) -> f64 {
        let energy: f64 = (0..self.shape.pixels())
            .map(|pixel| self.position(pixel))
            .map(|(row, col)| metrics::even_energy(&self.spectrum(row, col)))
            .sum();
        let voxels = self.shape.pixels() as f64 * self.grid.samples() as f64;
        (energy / voxels).sqrt() * 10f64.powf(-snr_db / 20.0)
    }

    /// Measures a run of pixels, counted row by row. Panics outside the image.
    pub fn measure(
        &self,
        pixels: std::ops::Range<usize>,
        pattern: &Pattern,
        detector: &Detector,
    ) -> Result<Vec<Interferogram>> {
        pixels
            .map(|pixel| {
                let (row, col) = self.position(pixel);
                detector.measure(row, col, &self.spectrum(row, col), &pattern.indices(pixel))
            })
            .collect()
    }

    fn position(&self, pixel: usize) -> (u32, u32) {
        let cols = self.shape.cols;
        ((pixel / cols) as u32, (pixel % cols) as u32)
    }
}

fn check_size(shape: Shape) -> Result<()> {
    ensure!(
        (1..=Scene::MAX_PIXELS).contains(&shape.pixels()),
        "{} × {} pixels are outside the limits of 1 to {}",
        shape.rows,
        shape.cols,
        Scene::MAX_PIXELS
    );
    Ok(())
}

fn row_by_row(layers: Array3<f32>) -> Array3<f32> {
    match layers.is_standard_layout() {
        true => layers,
        false => layers.as_standard_layout().into_owned(),
    }
}

/// One cell in each square of a jittered lattice, so that any size of image looks alike.
fn cell_abundances(shape: Shape, seed: u64) -> Array3<f32> {
    const SPACING: usize = 22;
    const BACKGROUND: f32 = 0.04;
    const VESICLES: usize = 7;
    let mut maps = Array3::from_elem((3, shape.rows, shape.cols), BACKGROUND);
    let sites = shape.window().tiles(SPACING);
    for site in 0..sites.pixels() {
        let corner = [site / sites.cols, site % sites.cols];
        let mut random = random::stream(seed, "cells", (corner[0] << 32 | corner[1]) as u64);
        let mut between = |low: f32, high: f32| random.random_range(low..high);
        let centre = corner.map(|step| (step as f32 + between(0.3, 0.7)) * SPACING as f32);
        let radii = [between(7.0, 11.0), between(7.0, 11.0)];
        let nucleus = radii.map(|radius| radius * between(0.35, 0.5));
        paint(&mut maps, 1, centre, radii, between(0.3, 0.6));
        paint(&mut maps, 2, centre, nucleus, between(0.5, 0.95));
        for _ in 0..VESICLES {
            let (sin, cos) = between(0.0, std::f32::consts::TAU).sin_cos();
            let reach = between(0.55, 0.85);
            let spot = [
                centre[0] + reach * radii[0] * sin,
                centre[1] + reach * radii[1] * cos,
            ];
            paint(
                &mut maps,
                0,
                spot,
                [between(1.0, 2.0); 2],
                between(0.4, 0.9),
            );
        }
    }
    maps
}

/// Adds an ellipse with a soft edge to one dye's map.
fn paint(maps: &mut Array3<f32>, dye: usize, centre: [f32; 2], radii: [f32; 2], amount: f32) {
    let (_, rows, cols) = maps.dim();
    let span = |axis: usize, len: usize| {
        let reach = 2.0 * radii[axis];
        (centre[axis] - reach) as usize..len.min((centre[axis] + reach) as usize + 1)
    };
    for row in span(0, rows) {
        for col in span(1, cols) {
            let squared = ((row as f32 - centre[0]) / radii[0]).powi(2)
                + ((col as f32 - centre[1]) / radii[1]).powi(2);
            maps[[dye, row, col]] += amount / (1.0 + squared.powi(4));
        }
    }
}
