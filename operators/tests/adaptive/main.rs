//! The adaptive method, its error estimates and its designs, on simulated specimens.

mod design;
mod estimates;
mod failures;
#[path = "../support/members.rs"]
mod members;
mod quality;
mod teams;

use fti_operators::acquisition::{
    Density, Detector, Interferogram, OpdGrid, Pattern, Scheme, Shape,
};
use fti_operators::adaptive::{self, Findings};
use fti_operators::finding::Code;
use fti_operators::metrics::Score;
use fti_operators::scene::Scene;
use fti_operators::solver::{Noise, Settings, Solution};
use ndarray::Array3;

const SCHEMES: [Scheme; 2] = [Scheme::Ci, Scheme::Si];
const STEP_NM: f64 = Scene::CELLS_OPD_STEP_NM;

fn grid() -> OpdGrid {
    OpdGrid::new(512).unwrap()
}

fn cells(rows: usize, cols: usize) -> Scene {
    Scene::cells(grid(), Shape { rows, cols }, 3).unwrap()
}

/// The scene with `more(bin, row, col)` added.
fn plus(scene: &Scene, more: impl Fn(usize, usize, usize) -> f64) -> Scene {
    let Shape { rows, cols } = scene.shape();
    let mut cube = Array3::zeros((grid().bins(), rows, cols));
    for (row, col) in ndarray::indices((rows, cols)) {
        for (bin, x) in scene
            .spectrum(row as u32, col as u32)
            .into_iter()
            .enumerate()
        {
            cube[[bin, row, col]] = (x + more(bin, row, col)) as f32;
        }
    }
    Scene::from_cube(cube).unwrap()
}

fn bump(bin: usize, centre: f64, width: f64) -> f64 {
    (-0.5 * ((bin as f64 - centre) / width).powi(2)).exp()
}

/// A scene, and its measurements at 20 dB.
struct Experiment {
    scene: Scene,
    sigma: f64,
    settings: Settings,
    pixels: Vec<Interferogram>,
}

impl Experiment {
    fn with(scene: Scene, pattern: &Pattern) -> Self {
        let sigma = scene.noise_sigma(20.0);
        let detector = Detector::new(grid(), sigma, 5);
        Self {
            pixels: scene
                .measure(0..scene.shape().pixels(), pattern, &detector)
                .unwrap(),
            settings: Settings::new(grid(), Noise::Sigma(sigma)),
            scene,
            sigma,
        }
    }

    fn new(scene: Scene, scheme: Scheme, ratio: f64) -> Self {
        let pattern = Pattern::draw(
            scheme,
            grid(),
            Density::Power(1.0),
            ratio,
            scene.shape().pixels(),
            5,
        );
        Self::with(scene, &pattern.unwrap())
    }

    fn run(&self) -> (Vec<Solution>, Findings) {
        adaptive::reconstruct(&self.settings, &self.pixels, &[]).unwrap()
    }

    fn rsnr_db<'a>(&self, solutions: impl IntoIterator<Item = &'a Solution>) -> f64 {
        let mut score = Score::default();
        for solution in solutions {
            score.add(&self.scene.spectrum(solution.row, solution.col), solution);
        }
        score.rsnr_db()
    }
}

fn has(findings: &Findings, code: Code) -> bool {
    findings.findings.iter().any(|finding| finding.code == code)
}
