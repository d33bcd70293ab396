//! Factors of samples whose frames differ by pixel, by alternating least squares. Components are
//! added one at a time while the generalised cross-validation error falls:
//!
//! `GCV = n · Σ r² / (n - d)²`,
//!
//! for `n` readings with the residuals `r`, and `d` degrees of freedom used.

use super::{Factors, MAX_RANK};
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{add_outer, add_scaled, dot, inverse, product};
use crate::methods::adaptive::maps::{Components, Evidence};
use crate::methods::adaptive::samples::Samples;
use crate::{Result, random};
use rand::RngExt;

// The constants of this file are heuristics.

/// A residual below this many times the noise may be all noise once the fit has converged.
const NEAR_NOISE: f64 = 2.0;
/// A new component must pass the Marchenko-Pastur edge by this factor, as the edge is not sharp.
const EDGE_MARGIN: f64 = 1.1;
/// The degrees of freedom a pixel that cross-validation misses, since the spatial prior fits them.
const HIDDEN_FREEDOM: f64 = 0.3;
/// A component that takes the error to this share of what it was is kept in any case.
const CLEAR_GAIN: f64 = 0.9;
/// The share by which a round must lower the error: while a component is on trial, at the end, and
/// near the noise, where what slow convergence has left would pass for another component.
const TRIAL_TOLERANCE: f64 = 0.1;
const FINAL_TOLERANCE: f64 = 0.01;
const NOISE_TOLERANCE: f64 = 0.003;
/// The fewest and the most rounds of alternation.
const MIN_ROUNDS: usize = 3;
const MAX_ROUNDS: usize = 20;
/// The rounds of the power method. Its vector is only a start.
const POWER_ROUNDS: usize = 12;
/// `n - d` counts as at least this share of `n`, which keeps the error finite.
const LEAST_SPARE: f64 = 0.02;
/// A frame's prior reaches one frame further for every so many indices from the origin.
const INDICES_PER_REACH: usize = 5;
/// That prior's covariance, in second moments of the frames nearby and of all frames.
const NEAR_WEIGHT: f64 = 2.0;
const OVERALL_WEIGHT: f64 = 1e-3;
/// The factor on its diagonal, and what is added there.
const RIDGE: (f64, f64) = (1.01, 1e-30);

impl Factors {
    /// Adds components while cross-validation improves.
    pub(super) fn greedy(
        mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
    ) -> Result<(Self, Evidence)> {
        let (frames, lit) = (samples.axis.frames.len() as f64, samples.census.lit);
        let edge = (1.0 + (frames / lit).sqrt()).powi(2);
        let mut score = f64::INFINITY;
        while self.maps.rank < MAX_RANK {
            let (power, column) = self.strongest_residual(tiling, samples)?;
            // Noise alone reaches the edge; the excess may be one rare dye, so it does not count.
            if self.maps.rank > 0 && power * self.excess < EDGE_MARGIN * edge {
                break;
            }
            let mut trial = self.clone();
            trial.append(&column, lit * power.max(edge) * self.excess * self.law.mean);
            let reached = trial.alternate(tiling, samples, stated, TRIAL_TOLERANCE)?;
            let margin = (frames + HIDDEN_FREEDOM * lit) / samples.census.readings;
            if reached > score * (1.0 - margin).max(CLEAR_GAIN) {
                break;
            }
            (self, score) = (trial, reached);
        }
        if self.excess >= NEAR_NOISE {
            self.alternate(tiling, samples, stated, FINAL_TOLERANCE)?;
        }
        let evidence = self.refit(tiling, samples, 1)?;
        Ok((self, evidence))
    }

    fn append(&mut self, column: &[f64], variance: f64) {
        let Components { rank, values } = &self.components;
        let extended = column
            .iter()
            .enumerate()
            .flat_map(|(frame, new)| values[frame * rank..][..*rank].iter().chain([new]));
        self.components = Components {
            rank: rank + 1,
            values: extended.copied().collect(),
        };
        self.maps.grow(&[variance]);
    }

    /// The leading eigenvalue of the whitened residual, and its interferogram.
    fn strongest_residual(
        &self,
        tiling: &mut Tiling,
        samples: &Samples,
    ) -> Result<(f64, Vec<f64>)> {
        let gains: Vec<f64> = samples.exposures.iter().map(|n| n.sqrt().recip()).collect();
        let mut whitened = Vec::with_capacity(samples.readings.len());
        for (slot, variance) in self.maps.variances.iter().enumerate() {
            let residuals = self.maps.residuals(samples, &self.components, slot);
            whitened.extend(
                samples
                    .of(slot)
                    .iter()
                    .zip(residuals)
                    .map(|(reading, residual)| {
                        let gain = gains[reading.frame as usize] / variance.sqrt();
                        (
                            reading.frame as usize,
                            f64::from(reading.count) * gain * residual,
                        )
                    }),
            );
        }
        let mut random = random::stream(0, "adaptive start", self.maps.rank as u64);
        let mut vector: Vec<f64> = gains
            .iter()
            .map(|_| random.random_range(-1.0..1.0))
            .collect();
        let mut power = 0.0;
        for _ in 0..POWER_ROUNDS {
            let image = tiling.sum(gains.len(), |slots, sum| {
                for pixel in &samples.pixels[slots] {
                    let entries = &whitened[pixel.readings.clone()];
                    let amount: f64 = entries.iter().map(|&(frame, z)| z * vector[frame]).sum();
                    entries
                        .iter()
                        .for_each(|&(frame, z)| sum[frame] += amount * z);
                }
            })?;
            power = dot(&image, &image).sqrt();
            if power > 0.0 {
                vector = image.iter().map(|entry| entry / power).collect();
            }
        }
        let root = samples.census.lit.sqrt();
        Ok((
            power,
            vector
                .iter()
                .zip(gains)
                .map(|(v, gain)| v * gain * root)
                .collect(),
        ))
    }

    /// Alternates between maps and components until the generalised cross-validation error, which
    /// it returns, falls by less than `tolerance`.
    fn alternate(
        &mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
        tolerance: f64,
    ) -> Result<f64> {
        let readings = samples.census.readings;
        let mut score = f64::INFINITY;
        for round in 1..=MAX_ROUNDS {
            let evidence = self.refit(tiling, samples, 1)?;
            let used = evidence.freedom + self.update_components(&samples.axis.frames, &evidence);
            let spare = (readings - used).max(LEAST_SPARE * readings);
            self.excess *= evidence.misfit / spare;
            let last =
                std::mem::replace(&mut score, self.excess * self.law.mean * readings / spare);
            self.weigh(tiling, samples, stated, &self.burst())?;
            let tolerance = if self.excess < NEAR_NOISE {
                NOISE_TOLERANCE
            } else {
                tolerance
            };
            if round >= MIN_ROUNDS && score > (1.0 - tolerance) * last {
                break;
            }
        }
        Ok(score)
    }

    /// Solves each frame under a prior as strong as the frames around it, and returns the degrees
    /// of freedom used. Seldom lit frames lie far out, where interferograms have faded.
    fn update_components(&mut self, indices: &[i32], evidence: &Evidence) -> f64 {
        let rank = self.components.rank;
        let mut freedom = 0.0;

        let priors = self.envelope(indices);
        let equations = evidence.frames.chunks_exact(rank + rank * rank);
        for ((values, equations), prior) in self
            .components
            .values
            .chunks_exact_mut(rank)
            .zip(equations)
            .zip(priors)
        {
            let (vector, matrix) = equations.split_at(rank);
            let mut precision = inverse(prior);
            add_scaled(&mut precision, 1.0, matrix);
            let covariance = inverse(precision);
            freedom += dot(&covariance, matrix);
            for (value, solved) in values.iter_mut().zip(product(&covariance, vector)) {
                *value = solved;
            }
        }
        freedom
    }

    /// For each frame, the second moment of the components nearby, kept well away from singular.
    fn envelope(&self, indices: &[i32]) -> Vec<Vec<f64>> {
        let rank = self.components.rank;
        let mut running = vec![vec![0.0; rank * rank]];
        for (frame, values) in self.components.frames().enumerate() {
            let mut sum = running[frame].clone();
            add_outer(&mut sum, 1.0, values);
            running.push(sum);
        }
        let count = indices.len();
        let around = |(frame, k): (usize, &i32)| {
            let reach = 2 * rank + 2 + k.unsigned_abs() as usize / INDICES_PER_REACH;
            let (start, end) = (frame.saturating_sub(reach), count.min(frame + reach + 1));
            let mut moment = vec![0.0; rank * rank];
            add_scaled(
                &mut moment,
                NEAR_WEIGHT / (end - start) as f64,
                &running[end],
            );
            add_scaled(
                &mut moment,
                -NEAR_WEIGHT / (end - start) as f64,
                &running[start],
            );
            add_scaled(&mut moment, OVERALL_WEIGHT / count as f64, &running[count]);
            for i in 0..rank {
                moment[i * rank + i] = RIDGE.0 * moment[i * rank + i] + RIDGE.1;
            }
            moment
        };
        indices.iter().enumerate().map(around).collect()
    }
}
