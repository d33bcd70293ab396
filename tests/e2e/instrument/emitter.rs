//! One emission band, recorded at any positions by any interferometer, and its exact spectrum.

use super::camera::{save, write};
use crate::support::{Lab, codes};
use ndarray::Array3;
use rand::RngExt;
use std::f64::consts::TAU;

pub(super) const SHAPE: (usize, usize) = (6, 8);

/// A Gaussian over the wavenumber, on a level of 1000 counts, brighter towards the last pixel.
#[derive(Clone, Copy)]
pub(super) struct Emitter {
    pub(super) nm: f64,
    pub(super) width_nm: f64,
    pub(super) phase: f64,
    /// The fringes of a wavelength over one unit of the positions.
    pub(super) fringes: fn(f64) -> f64,
}

/// Seen by a mirror, with positions in steps of 100 nm.
pub(super) const GREEN: Emitter = Emitter {
    nm: 550.0,
    width_nm: 25.0,
    phase: 0.3,
    fringes: |nm| 100.0 / nm,
};

/// `count` steps with the burst between two of them, near the middle.
pub(super) fn centred(count: u32) -> Vec<f64> {
    (0..count)
        .map(|at| f64::from(at) - f64::from(count / 2) + 0.4)
        .collect()
}

fn brightness(row: usize, col: usize) -> f64 {
    0.5 + (row * SHAPE.1 + col) as f64 / 94.0
}

impl Emitter {
    pub(super) fn density(&self, per_nm: f64) -> f64 {
        (-0.5 * ((per_nm - self.nm.recip()) * self.nm.powi(2) / self.width_nm).powi(2)).exp()
    }

    /// The frames at positions that count from the burst. `response` weighs each wavelength.
    pub(super) fn record_through(
        &self,
        positions: &[f64],
        response: fn(f64) -> f64,
    ) -> Array3<f32> {
        let line =
            |at: i32| self.nm.recip() + f64::from(at) * self.width_nm / self.nm.powi(2) / 24.0;
        let lines: Vec<f64> = (-96..=96).map(line).collect();
        let total: f64 = lines.iter().map(|&line| self.density(line)).sum();
        let fringe = |z: &f64| -> f64 {
            let term = |line: &f64| {
                let (nm, share) = (line.recip(), self.density(*line) / total);
                share * response(nm) * (TAU * (self.fringes)(nm) * z + self.phase).cos()
            };
            lines.iter().map(term).sum()
        };
        let fringes: Vec<f64> = positions.iter().map(fringe).collect();
        let mut random = fti_operators::internal::random_stream(self.nm as u64, "emitter", 0);
        Array3::from_shape_fn((positions.len(), SHAPE.0, SHAPE.1), |(frame, row, col)| {
            let light = brightness(row, col) * (1000.0 + 800.0 * fringes[frame]);
            (light + random.random_range(-3.0..3.0)).round() as f32
        })
    }

    pub(super) fn record(&self, positions: &[f64]) -> Array3<f32> {
        self.record_through(positions, |_| 1.0)
    }

    /// Imports `scan.npy` with `flags`, and solves it. Returns the RSNR after one fitted scale, and
    /// the codes of the findings.
    pub(super) fn score(&self, lab: &Lab, flags: &str, method: &str) -> (f64, Vec<String>) {
        lab.ok(&format!(
            "import scan.npy frames --overwrite --axes zyx {flags}"
        ));
        let run = lab.json(&format!(
            "reconstruct frames run --overwrite --no-error-estimate --method {method}"
        ));
        let axis = run["spectral_axis"]["wavenumber_per_cm"]
            .as_array()
            .unwrap();
        let (mut ours, mut cross, mut exact) = (0.0, 0.0, 0.0);
        for pixel in lab.cube("run") {
            for (per_cm, &value) in axis.iter().zip(&pixel.spectrum).skip(1) {
                let (row, col, value) = (pixel.row as usize, pixel.col as usize, f64::from(value));
                let truth = brightness(row, col) * self.density(per_cm.as_f64().unwrap() * 1e-7);
                (ours, cross, exact) = (
                    ours + value * value,
                    cross + value * truth,
                    exact + truth * truth,
                );
            }
        }
        let rsnr_db = -10.0 * (1.0 - cross.max(0.0).powi(2) / ours / exact).log10();
        let codes: Vec<String> = codes(&run).into_iter().map(String::from).collect();
        println!("{method} {flags}: {rsnr_db:.1} dB, {codes:?}");
        (rsnr_db, codes)
    }

    /// Saves the frames, and requires 30 dB and these findings, in any order and among others.
    #[track_caller]
    pub(super) fn check(
        &self,
        lab: &Lab,
        frames: &Array3<f32>,
        flags: &str,
        method: &str,
        expected: &[&str],
    ) {
        save(lab, "scan.npy", frames);
        let (rsnr_db, codes) = self.score(lab, flags, method);
        let has = |code: &&str| codes.iter().any(|own| own == code);
        assert!(
            rsnr_db > 30.0 && expected.iter().all(has),
            "{flags}: {rsnr_db} dB, {codes:?}"
        );
    }
}

/// Writes `positions.csv` with one column.
pub(super) fn list(lab: &Lab, title: &str, values: impl IntoIterator<Item = f64>) {
    let lines: String = values.into_iter().map(|at| format!("{at}\n")).collect();
    write(lab, "positions.csv", format!("{title}\n{lines}"));
}
