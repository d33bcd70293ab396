//! A simulated instrument with known faults, and its files.

use crate::support::Lab;
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::metrics::Score;
use fti_operators::scene::Scene;
use ndarray::Array3;
use rand::RngExt;
use std::f64::consts::TAU;

pub(super) const STEP: &str = "--opd-step-nm 81.21";

/// Looks at the built-in cells, with noise 20 dB below them.
pub(super) struct Camera {
    pub(super) scene: Scene,
    pub(super) sigma: f64,
    pub(super) dc: f64,
    pub(super) origin: f64,
    pub(super) angle: f64,
}

impl Camera {
    /// With DC, an origin off by half a sample, and 0.3 rad of phase.
    pub(super) fn real(opd_samples: usize, rows: usize, cols: usize) -> Self {
        let scene =
            Scene::cells(OpdGrid::new(opd_samples).unwrap(), Shape { rows, cols }, 1).unwrap();
        Self {
            sigma: scene.noise_sigma(20.0),
            scene,
            dc: 800.0,
            origin: 0.5,
            angle: 0.3,
        }
    }

    /// Writes the data set of an instrument with none of those faults, whose noise is known.
    pub(super) fn simulate_ideal(&self, lab: &Lab, name: &str, pattern: &Pattern) {
        let mut job = fti_pipeline::simulate::Simulation::new(self.scene.clone(), pattern.clone());
        job.noise_sigma = self.sigma;
        let output = fti_pipeline::Location::parse(lab.path(name).to_str().unwrap()).unwrap();
        job.run(&output, &Default::default()).unwrap();
    }

    pub(super) fn full_scan(&self) -> Vec<i32> {
        self.scene.grid().indices().collect()
    }

    pub(super) fn draw(&self, scheme: Scheme, ratio: f64, seed: u64) -> Pattern {
        let (grid, pixels) = (self.scene.grid(), self.scene.shape().pixels());
        Pattern::draw(scheme, grid, Density::Power(1.0), ratio, pixels, seed).unwrap()
    }

    /// One frame for each index, by the model's sum written out.
    pub(super) fn record(&self, indices: &[i32]) -> Array3<f32> {
        let (n, Shape { rows, cols }) = (self.scene.grid().samples(), self.scene.shape());
        let fringe = |(frame, bin): (usize, usize)| {
            let turns = bin as f64 * (f64::from(indices[frame]) - self.origin) / n as f64;
            2.0 / (n as f64).sqrt() * (self.angle - TAU * turns).cos()
        };
        let fringes = ndarray::Array2::from_shape_fn((indices.len(), n / 2), fringe);
        let spectra: Vec<f64> = (0..n / 2)
            .flat_map(|bin| self.scene.plane(bin))
            .map(f64::from)
            .collect();
        let clean =
            fringes.dot(&ndarray::Array2::from_shape_vec((n / 2, rows * cols), spectra).unwrap());
        let mut random = fti_operators::internal::random_stream(7, "camera", 0);
        Array3::from_shape_fn((indices.len(), rows, cols), |(frame, row, col)| {
            let (radius, turn): (f64, f64) = (random.random(), random.random());
            let noise = self.sigma * (-2.0 * (1.0 - radius).ln()).sqrt() * (TAU * turn).cos();
            (self.dc * (1.0 + 0.01 * col as f64) + clean[[frame, row * cols + col]] + noise) as f32
        })
    }

    /// The quality of a run's cube.
    pub(super) fn rsnr_db(&self, lab: &Lab, run: &str) -> f64 {
        let mut score = Score::default();
        for pixel in lab.cube(run) {
            score.add_one_sided(&self.scene.spectrum(pixel.row, pixel.col), &pixel.spectrum);
        }
        score.rsnr_db()
    }
}

pub(super) fn save(lab: &Lab, name: &str, stack: &Array3<f32>) {
    let mut writer = fti_formats::npy::Writer::new(Vec::new(), stack.shape()).unwrap();
    writer
        .write(&stack.iter().copied().collect::<Vec<_>>())
        .unwrap();
    write(lab, name, writer.finish().unwrap());
}

pub(super) fn load(path: &std::path::Path) -> Array3<f32> {
    fti_formats::npy::read_cube(&std::fs::read(path).unwrap()).unwrap()
}

pub(super) fn write(lab: &Lab, name: &str, content: impl AsRef<[u8]>) {
    std::fs::create_dir_all(lab.path(name).parent().unwrap()).unwrap();
    std::fs::write(lab.path(name), content).unwrap();
}

/// A CSV file with one column.
pub(super) fn save_column(lab: &Lab, name: &str, title: &str, values: &[i32]) {
    let lines: String = values.iter().map(|value| format!("{value}\n")).collect();
    write(lab, name, format!("{title}\n{lines}"));
}

/// A column of numbers of a CSV file.
pub(super) fn column(path: &std::path::Path, name: &str) -> Vec<f64> {
    let table = fti_formats::table::Table::parse(&std::fs::read(path).unwrap(), &[name]).unwrap();
    table.numbers(table.column(name).unwrap()).unwrap()
}

/// The number at a path such as `/origin/mean`.
#[track_caller]
pub(super) fn number(json: &serde_json::Value, path: &str) -> f64 {
    json.pointer(path)
        .and_then(|value| value.as_f64())
        .unwrap_or_else(|| panic!("no {path} in {json}"))
}
