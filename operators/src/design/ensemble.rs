//! The error of a pattern over an ensemble of specimens, and the patterns that minimise it:
//!
//! `error = tr (K⁻¹ + diag(n) / τ²)⁻¹ + σ² · tr (Uᵀ diag(n) U)⁻¹`,
//!
//! relative to a pixel's energy, where `n` counts the exposures at each index. The first term is the
//! spectra's: `K` is the covariance of the ensemble's interferograms, and `τ²` the noise of one frame
//! of all pixels. The second is the maps': `U` is an orthonormal basis of a specimen's interferograms,
//! and `σ²` the noise of a sample. The constants are heuristics.

use crate::acquisition::{Pattern, Shape};
use crate::linalg::dense::{add_outer, inverse, product};
use crate::methods::adaptive::axis::Axis;
use crate::random;
use nalgebra::DMatrix;
use rand::RngExt;

/// The share of a dye's energy that is in no smooth curve, which keeps a design from trusting the
/// ensemble too far.
const ROUGHNESS: f64 = 3e-4;

/// Dyes lie mostly in the same pixels and differ in strength, so the weakest of their components
/// has only about a hundredth of the energy. This is the factor on an even share of the noise.
const OVERLAP: f64 = 30.0;

/// Up to this many shared frames are chosen anew after the first pass.
const FEW_FRAMES: usize = 40;
/// That happens this often, and among at most the indices of a scan of 1024, as it costs their square.
const EXCHANGE_PASSES: usize = 2;
const FEW_CANDIDATES: usize = 513;

/// The precision of a dye's amount before any sample: neighbours give it to 1 % of the energy.
const NEIGHBOUR_PRECISION: f64 = 100.0;

/// Real dyes have cut tails and sharp tips, so their interferograms fade only as `1/k²`. This is the
/// weight of that tail in [`ROUGHNESS`], and the divisor of its `k²`.
const TAIL: (f64, usize) = (10.0, 16);

/// The rounds of the multiplicative rule.
const DENSITY_ROUNDS: usize = 12;

/// What is left to learn after some shared frames.
struct Posterior {
    covariance: Vec<f64>,
    counts: Vec<f64>,
}

pub(crate) struct Ensemble {
    /// How many samples of the full scan each candidate index stands for.
    copies: Vec<f64>,
    /// The second moment of the dyes' unit interferograms.
    covariance: Vec<f64>,
    /// For each specimen, the rows of `U`.
    bases: Vec<Vec<Vec<f64>>>,
    /// The variance of one sample.
    noise: f64,
    pixels: f64,
}

impl Ensemble {
    pub(crate) fn new(axis: &Axis, specimens: &[Vec<Vec<f64>>], snr_db: f64, shape: Shape) -> Self {
        let count = axis.frames.len();
        let copies: Vec<f64> = axis.frames.iter().map(|&k| axis.copies(k)).collect();
        let mut covariance = vec![0.0; count * count];
        let mut bases = Vec::new();
        for dyes in specimens {
            let mut columns = Vec::new();
            for dye in dyes {
                let scan = axis.response(dye);
                let energy: f64 = scan
                    .iter()
                    .zip(&copies)
                    .map(|(y, copies)| copies * y * y)
                    .sum();
                let share = (energy * (specimens.len() * dyes.len()) as f64).max(f64::MIN_POSITIVE);
                add_outer(&mut covariance, share.recip(), &scan);
                columns.extend(
                    scan.iter()
                        .zip(&copies)
                        .map(|(y, copies)| y * copies.sqrt()),
                );
            }
            let basis = DMatrix::from_vec(count, dyes.len(), columns).qr().q();
            let row = |k: usize| basis.row(k).iter().map(|u| u / copies[k].sqrt()).collect();
            bases.push((0..count).map(row).collect());
        }
        for entry in covariance.iter_mut().step_by(count + 1) {
            *entry *= 1.0 + ROUGHNESS;
        }
        Self {
            copies,
            covariance,
            bases,
            noise: 10f64.powf(-snr_db / 10.0) / axis.grid.samples() as f64,
            pixels: shape.pixels() as f64,
        }
    }

    /// For each index, the mean over specimens of `gain(|C u|², uᵀ C u)`, where `C` is the maps'
    /// covariance at unit noise. The first is the rate at which an exposure lowers its trace.
    fn map_gains(&self, counts: &[f64], gain: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let mut gains = vec![0.0; counts.len()];
        for basis in &self.bases {
            let rank = basis[0].len();
            let mut precision: Vec<f64> = (0..rank * rank)
                .map(|i| f64::from(i % (rank + 1) == 0) * NEIGHBOUR_PRECISION * self.noise)
                .collect();
            for (row, &count) in basis.iter().zip(counts).filter(|(_, count)| **count > 0.0) {
                add_outer(&mut precision, count, row);
            }
            let covariance = inverse(precision);
            for (sum, row) in gains.iter_mut().zip(basis) {
                let (square, leverage) = product(&covariance, row)
                    .zip(row)
                    .fold((0.0, 0.0), |(a, b), (c, u)| (a + c * c, b + c * u));
                *sum += self.noise * gain(square, leverage) / self.bases.len() as f64;
            }
        }
        gains
    }

    /// Shared frames: each in turn the one that lowers the error most, and then, if they are few
    /// enough for each to matter, each again given all the others.
    pub(crate) fn coded(&self, frames: usize) -> Vec<i32> {
        let mut state = self.after(&[]);
        let mut indices = Vec::new();
        for _ in 0..frames {
            let best = self.best(&state);
            self.expose(&mut state, best);
            indices.push(best);
        }
        if frames <= FEW_FRAMES && self.copies.len() <= FEW_CANDIDATES {
            for _ in 0..EXCHANGE_PASSES * frames {
                indices.remove(0);
                indices.push(self.best(&self.after(&indices)));
            }
        }
        indices.sort_unstable();
        indices.into_iter().map(|k| k as i32).collect()
    }

    fn after(&self, indices: &[usize]) -> Posterior {
        let mut state = Posterior {
            covariance: self.covariance.clone(),
            counts: vec![0.0; self.copies.len()],
        };
        indices.iter().for_each(|&k| self.expose(&mut state, k));
        state
    }

    /// The variance of what one frame of all pixels says of a dye.
    fn frame_noise(&self) -> f64 {
        OVERLAP * self.noise * self.bases[0][0].len() as f64 / self.pixels
    }

    fn expose(&self, state: &mut Posterior, k: usize) {
        let count = self.copies.len();
        let row = state.covariance[k * count..][..count].to_vec();
        add_outer(
            &mut state.covariance,
            -(row[k].max(0.0) + self.frame_noise()).recip(),
            &row,
        );
        state.counts[k] += 1.0;
    }

    fn best(&self, state: &Posterior) -> usize {
        let mut gains = self.map_gains(&state.counts, |square, leverage| square / (1.0 + leverage));
        let rows = state.covariance.chunks_exact(gains.len());
        let noise = self.frame_noise();
        for (k, (gain, row)) in gains.iter_mut().zip(rows).enumerate() {
            let explained: f64 = row
                .iter()
                .zip(&self.copies)
                .map(|(c, copies)| copies * c * c)
                .sum();
            *gain += explained / (row[k].max(0.0) + noise);
        }
        (0..gains.len())
            .max_by(|&a, &b| gains[a].total_cmp(&gains[b]))
            .unwrap_or(0)
    }

    /// The mean exposures of a pixel at each index, by the multiplicative rule for A-optimality.
    pub(crate) fn density(&self, frames: usize) -> Vec<f64> {
        let count = self.copies.len();
        let rank = self.bases[0][0].len() as f64;
        let power = |k: usize| {
            self.covariance[k * count + k] + TAIL.0 * ROUGHNESS / (count + k * k / TAIL.1) as f64
        };
        let mut counts = vec![frames as f64 / count as f64; count];
        for _ in 0..DENSITY_ROUNDS {
            let gains = self.map_gains(&counts, |square, _| square);
            for (k, (exposures, gain)) in counts.iter_mut().zip(gains).enumerate() {
                let rate = self.pixels / (rank * self.noise);
                let spectral =
                    self.copies[k] * rate / (power(k).recip() + rate * *exposures).powi(2);
                *exposures *= (gain + spectral).sqrt();
            }
            let total: f64 = counts.iter().sum();
            counts
                .iter_mut()
                .for_each(|exposures| *exposures *= frames as f64 / total);
        }
        counts
    }
}

/// Gives each pixel one index from each of `frames` equal parts of the density, so that none is
/// left with few samples or with only faint ones.
pub(crate) fn structured(density: &[f64], frames: usize, shape: Shape, seed: u64) -> Pattern {
    let running = density.iter().scan(0.0, |sum, exposures| {
        *sum += exposures;
        Some(*sum)
    });
    let edges: Vec<f64> = running.collect();
    let indices = |pixel: usize| {
        let mut random = random::stream(seed, "designed indices", pixel as u64);
        let draw = |part: usize| {
            let position = part as f64 + random.random::<f64>();
            edges
                .partition_point(|&edge| edge <= position)
                .min(edges.len() - 1) as i32
        };
        (0..frames).map(draw).collect()
    };
    Pattern::structured((0..shape.pixels()).map(indices).collect())
}
