//! Splits the samples into a few components: a map and an interferogram for each.

use super::maps::{Components, Evidence, Maps};
use super::noise::NoiseLaw;
use super::samples::Samples;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::{add_outer, add_scaled, dot, eigen, inverse, product};
use crate::{Result, random};
use nalgebra::DMatrix;
use rand::RngExt;

/// The most components. What needs more is left to `l1`.
pub(super) const MAX_RANK: usize = 14;

/// A residual below this many times the noise may be all noise once the fit has converged.
const NEAR_NOISE: f64 = 2.0;

/// A low-rank model of the samples.
#[derive(Clone)]
pub(super) struct Factors {
    pub components: Components,
    pub maps: Maps,
    pub law: NoiseLaw,
    /// The residual's variance over the law's. What the model cannot explain counts as noise.
    pub excess: f64,
}

impl Factors {
    /// Finds the rank and the factors. `stated` is the variance that the user gave.
    pub(super) fn learn(
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
    ) -> Result<(Self, Evidence)> {
        let law = NoiseLaw::measure(tiling, samples, stated, |_| 0.0)?;
        let empty = Self {
            components: Components::default(),
            maps: Maps::new(tiling, samples, law.mean)?,
            law,
            excess: 1.0,
        };
        if samples.census.is_coded {
            empty.principal(tiling, samples, stated)
        } else {
            empty.greedy(tiling, samples, stated)
        }
    }

    /// Fits the maps to the current components in `rounds` of smoothing.
    pub(super) fn refit(
        &mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        rounds: usize,
    ) -> Result<Evidence> {
        self.maps.observe(samples, &self.components);
        for _ in 0..rounds {
            self.maps.smooth(tiling, samples.census.lit)?;
        }
        self.maps.evidence(tiling, samples, &self.components)
    }

    /// Measures the noise law again, for the brightness `|amounts · light|`.
    pub(super) fn weigh(
        &mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
        light: &[f64],
    ) -> Result<()> {
        let variance = self.excess * self.law.mean;
        let brightness = |slot| dot(self.maps.amounts(slot), light).abs();
        self.law = NoiseLaw::measure(tiling, samples, stated, brightness)?;
        self.excess = (variance / self.law.mean).max(1.0);
        self.maps.set_noise(self.law, self.excess, light);
        Ok(())
    }

    /// The strongest frame, which stands in for the total light until the spectra are known.
    fn burst(&self) -> Vec<f64> {
        let strongest = self
            .components
            .frames()
            .max_by(|a, b| a[0].abs().total_cmp(&b[0].abs()));
        strongest.unwrap_or_default().to_vec()
    }

    /// Shared frames: the principal components that rise above the noise.
    fn principal(
        mut self,
        tiling: &mut Tiling,
        samples: &Samples,
        stated: f64,
    ) -> Result<(Self, Evidence)> {
        let (frames, lit) = (samples.axis.frames.len(), samples.census.lit);
        let gram = tiling.sum(frames * frames, |slots, sum| {
            let mut whitened = DMatrix::zeros(frames, slots.len());
            for (column, slot) in slots.enumerate() {
                for reading in samples.of(slot) {
                    let gain = (f64::from(reading.count) / lit).sqrt();
                    whitened[(reading.frame as usize, column)] = gain * reading.mean;
                }
            }
            sum.copy_from_slice((&whitened * whitened.transpose()).as_slice());
        })?;
        let gram = DMatrix::from_vec(frames, frames, gram);

        let mut random = random::stream(0, "adaptive start", 0);
        let width = frames.min(MAX_RANK + 6);
        let mut basis = DMatrix::from_fn(frames, width, |_, _| random.random_range(-1.0..1.0));
        for _ in 0..8 {
            basis = (&gram * basis).qr().q();
        }
        let (powers, turn) = eigen(basis.tr_mul(&(&gram * &basis)));
        let vectors = basis * turn;

        // The Marchenko-Pastur edge, as if a third of the pixels made all the noise.
        let edge = self.law.mean * (1.0 + (3.0 * frames as f64 / lit).sqrt()).powi(2);
        let rank = powers
            .iter()
            .take_while(|&&power| power > edge)
            .count()
            .clamp(1, MAX_RANK);
        let column = |j: usize| -> Vec<f64> {
            let entries = vectors.column(j).into_iter().zip(&samples.exposures);
            entries
                .map(|(v, exposures)| v * (lit / exposures).sqrt())
                .collect()
        };
        self.components = Components::from_columns(&(0..rank).map(column).collect::<Vec<_>>());
        let left = (gram.trace() - powers.rows(0, rank).sum()) / (frames - rank).max(1) as f64;
        self.excess = (left / self.law.mean).max(1.0);
        let loose: Vec<f64> = powers
            .iter()
            .take(rank)
            .map(|power| lit * power.max(edge))
            .collect();
        self.maps.grow(&loose);
        self.maps.observe(samples, &self.components);
        self.maps.smooth(tiling, lit)?;
        self.weigh(tiling, samples, stated, &self.burst())?;
        self.maps.smooth(tiling, lit)?;
        let evidence = self.maps.evidence(tiling, samples, &self.components)?;
        Ok((self, evidence))
    }

    /// Frames that differ by pixel: adds components while cross-validation improves.
    fn greedy(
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
            if self.maps.rank > 0 && power * self.excess < 1.1 * edge {
                break;
            }
            let mut trial = self.clone();
            trial.append(&column, lit * power.max(edge) * self.excess * self.law.mean);
            let reached = trial.alternate(tiling, samples, stated, 0.1)?;
            // Cross-validation misses some of what the spatial prior fits, hence the margin.
            if reached > score * (1.0 - (frames + 0.3 * lit) / samples.census.readings).max(0.9) {
                break;
            }
            (self, score) = (trial, reached);
        }
        if self.excess >= NEAR_NOISE {
            self.alternate(tiling, samples, stated, 0.01)?;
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
        for _ in 0..12 {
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
        for round in 0..20 {
            let evidence = self.refit(tiling, samples, 1)?;
            let used = evidence.freedom + self.update_components(&samples.axis.frames, &evidence);
            let spare = (readings - used).max(0.02 * readings);
            self.excess *= evidence.misfit / spare;
            let last =
                std::mem::replace(&mut score, self.excess * self.law.mean * readings / spare);
            self.weigh(tiling, samples, stated, &self.burst())?;
            // Near the noise, what slow convergence has left would pass for another component.
            let tolerance = if self.excess < NEAR_NOISE {
                0.003
            } else {
                tolerance
            };
            if round >= 2 && score > (1.0 - tolerance) * last {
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
            let reach = 2 * rank + 2 + k.unsigned_abs() as usize / 5;
            let (start, end) = (frame.saturating_sub(reach), count.min(frame + reach + 1));
            let mut moment = vec![0.0; rank * rank];
            add_scaled(&mut moment, 2.0 / (end - start) as f64, &running[end]);
            add_scaled(&mut moment, -2.0 / (end - start) as f64, &running[start]);
            add_scaled(&mut moment, 1e-3 / count as f64, &running[count]);
            for i in 0..rank {
                moment[i * rank + i] = 1.01 * moment[i * rank + i] + 1e-30;
            }
            moment
        };
        indices.iter().enumerate().map(around).collect()
    }
}
