//! As much of a cube as a page can hold.
//!
//! A large image is cut into square cells. Each shows the spectrum of its first pixel, and the
//! worst status, residual and misfit of all its pixels, so that thinning hides no trouble.

use fti_operators::acquisition::Shape;
use fti_operators::solver::Status;
use fti_pipeline::Result;
use fti_pipeline::cube::{Cube, Pixel, Thinned};

/// The most spectral values, which take 32 MB of the page.
const MAX_VALUES: usize = 12_000_000;
/// The most cells along a side.
pub(super) const MAX_SIDE: usize = 1024;
/// The same for the page that comes with every result, about as many as a map is wide on a screen.
pub(super) const QUICK_SIDE: usize = 256;

pub(super) struct Cell {
    pub(super) pixel: Pixel,
    pub(super) status: Status,
    pub(super) residual: f32,
    pub(super) misfit: Option<f32>,
}

pub(super) struct Preview {
    /// The side of a cell in pixels.
    pub(super) stride: usize,
    pub(super) shape: Shape,
    /// Row by row. `None` where the cube has no pixel.
    pub(super) cells: Vec<Option<Cell>>,
    /// The mean spectrum of all pixels.
    pub(super) mean: Vec<f64>,
    /// The first and the last bin that the page holds for each cell.
    pub(super) held: [usize; 2],
}

/// How much a status should worry the reader.
fn severity(status: Status) -> u8 {
    match status {
        Status::Solved | Status::Estimated => 0,
        Status::Widened => 1,
        Status::Infeasible | Status::Unconverged => 3,
        _ => 2,
    }
}

impl Preview {
    pub(super) fn read(cube: &Cube, most_cells: usize) -> Result<Self> {
        let (input, bins) = (&cube.manifest().input, cube.manifest().spectral_axis.bins);
        let window = &input.window;
        let least = window
            .rows
            .len()
            .max(window.cols.len())
            .div_ceil(most_cells)
            .max(1);
        let stride = (least..)
            .find(|&side| window.tiles(side).pixels().saturating_mul(bins) <= MAX_VALUES.max(bins))
            .unwrap_or(least);
        let shape = window.tiles(stride);
        let mut preview = Self {
            stride,
            shape,
            cells: (0..shape.pixels()).map(|_| None).collect(),
            mean: vec![0.0; bins],
            held: cube
                .manifest()
                .signal_bins
                .unwrap_or([0, bins - 1])
                .map(|bin| bin.min(bins - 1)),
        };
        for part in cube.thinned(stride) {
            let Thinned { pixels, sum } = part?;
            for (mean, sum) in preview.mean.iter_mut().zip(sum) {
                *mean += sum / input.pixels as f64;
            }
            for pixel in pixels {
                if let Some(index) = window.tile_of(stride, pixel.row, pixel.col) {
                    preview.add(index, pixel);
                }
            }
        }
        Ok(preview)
    }

    fn add(&mut self, index: usize, mut pixel: Pixel) {
        (pixel.real, pixel.imag) = Default::default();
        let mut new = Cell {
            status: pixel.certificate.status,
            residual: pixel.certificate.residual as f32,
            misfit: pixel.misfit,
            pixel,
        };
        if let Some(old) = self.cells[index].take() {
            new.status = std::cmp::max_by_key(old.status, new.status, |&status| severity(status));
            new.residual = new.residual.max(old.residual);
            new.misfit = new.misfit.into_iter().chain(old.misfit).reduce(f32::max);
            new.pixel = std::cmp::min_by_key(old.pixel, new.pixel, |pixel| (pixel.row, pixel.col));
        }
        self.cells[index] = Some(new);
    }

    /// One value for each cell that has a pixel.
    pub(super) fn each<T>(&self, value: impl Fn(&Cell) -> T) -> Vec<Option<T>> {
        self.cells
            .iter()
            .map(|cell| cell.as_ref().map(&value))
            .collect()
    }

    /// The first and the last bin that a spectrum is drawn over: the bright part with its tails.
    pub(super) fn shown_bins(&self) -> [usize; 2] {
        let ([first, .., last], [lowest, highest]) = (self.thirds(), self.held);
        let margin = ((last - first) * 2 / 5).max(4);
        // Towards bin 0 the wavelengths grow without end, and would squeeze the rest together.
        let ends = [
            first.saturating_sub(margin).max((2 * first).div_ceil(3)),
            last + margin,
        ];
        ends.map(|bin| bin.min(highest).max(lowest).max(1))
    }

    /// The bins that cut the bright part of the mean spectrum into thirds of equal light.
    pub(super) fn thirds(&self) -> [usize; 4] {
        // Bin 0 holds any offset of the samples, which is no light.
        let peak = self
            .mean
            .iter()
            .skip(1)
            .fold(0.0, |peak: f64, &value| peak.max(value));
        let light = |bin: usize| (self.mean[bin] - 0.1 * peak).max(0.0);
        let total: f64 = (1..self.mean.len()).map(light).sum();
        [1e-3, 1.0 / 3.0, 2.0 / 3.0, 1.0 - 1e-3].map(|share| {
            let mut sum = 0.0;
            let is_reached = |&bin: &usize| {
                sum += light(bin);
                sum >= share * total
            };
            (1..self.mean.len()).find(is_reached).unwrap_or(1)
        })
    }
}
