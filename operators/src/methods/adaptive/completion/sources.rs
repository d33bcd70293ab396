//! The sources during a completion: what each frame says of them, and their rotation.

use super::{Belief, Completion, VAGUE};
use crate::linalg::dense::{
    TINY, add_scaled, dot, eigen, inverse, invert_large, product, quadratic,
};
use crate::methods::adaptive::atoms::{Atoms, Kernel, Variances};
use crate::methods::adaptive::maps::{Components, Evidence};
use nalgebra::{DMatrix, DVector};

/// An eigenvalue below this share of the largest is rounding, at some 50 times the machine's.
const LEAST_POWER: f64 = 1e-14;
/// The least noise of a frame: a share of the largest prior variance, which leaves the inverse six
/// digits, and a floor for a prior of zero.
const LEAST_NOISE: (f64, f64) = (1e-10, 1e-20);
/// The relative and the absolute ridge of a rotation, whose Gram matrix has entries near 1. A
/// heuristic.
const RIDGE: (f64, f64) = (1e-6, 1e-3);
/// A held-out variance is a difference, which rounding may take below this share of the noise.
const LEAST_HELD_OUT: f64 = 1e-9;
/// An unlit index is missed like this many frames on each side of it. A heuristic.
const NEIGHBOURS: usize = 2;

/// The Gaussian process of one source.
pub(super) struct SourceProcess {
    pub variances: Variances,
    /// For each frame, the prediction from all other frames.
    held_out: Vec<Belief>,
    /// The inverse covariance of the data, times the data.
    pub dual: Vec<f64>,
}

pub(super) struct Sources<'a> {
    atoms: &'a Atoms<'a>,
    data: &'a Evidence,
    /// Takes the components' values in a frame to the sources'.
    pub unmixing: DMatrix<f64>,
    /// Each frame's normal equations, for the sources' values.
    equations: Vec<(DVector<f64>, DMatrix<f64>)>,
    pub each: Vec<SourceProcess>,
}

impl<'a> Sources<'a> {
    /// Starts from the principal components, scaled to unit norm.
    pub(super) fn new(atoms: &'a Atoms, data: &'a Evidence, rough: &Components) -> Self {
        let (rank, frames) = (rough.rank, atoms.axis.frames.len());
        let (powers, axes) = eigen(DMatrix::from_row_slice(rank, rank, &data.moment));
        let roots = powers.map(|power| power.max(LEAST_POWER * powers[0]).max(TINY).sqrt());
        let whitening = DMatrix::from_diagonal(&roots) * axes.transpose();
        let values = &whitening * DMatrix::from_column_slice(rank, frames, &rough.values);
        let (powers, axes) = eigen(&values * values.transpose());
        let gains = powers.map(|power| power.max(LEAST_POWER * powers[0]).max(TINY).sqrt().recip());
        let source = |_| SourceProcess {
            variances: atoms.start.clone(),
            held_out: vec![VAGUE; frames],
            dual: Vec::new(),
        };
        let mut sources = Self {
            atoms,
            data,
            unmixing: DMatrix::from_diagonal(&gains) * axes.transpose() * whitening,
            equations: Vec::new(),
            each: (0..rank).map(source).collect(),
        };
        sources.restate();
        sources
    }

    fn mixing(&self) -> DMatrix<f64> {
        let rank = self.each.len();
        self.unmixing
            .clone()
            .try_inverse()
            .unwrap_or_else(|| DMatrix::zeros(rank, rank))
    }

    /// Rewrites the frames' equations for the current sources.
    pub(super) fn restate(&mut self) {
        let (rank, mixing) = (self.each.len(), self.mixing());
        let restated = self
            .data
            .frames
            .chunks_exact(rank + rank * rank)
            .map(|equations| {
                let vector = DVector::from_column_slice(&equations[..rank]);
                let matrix = DMatrix::from_column_slice(rank, rank, &equations[rank..]);
                (mixing.tr_mul(&vector), mixing.tr_mul(&(matrix * &mixing)))
            });
        self.equations = restated.collect();
    }

    /// The mean and covariance of the sources in one frame, under a prior for each.
    fn posterior(&self, frame: usize, prior: impl Fn(usize) -> Belief) -> (Vec<f64>, Vec<f64>) {
        let (vector, matrix) = &self.equations[frame];
        let (mut vector, mut matrix) = (vector.as_slice().to_vec(), matrix.as_slice().to_vec());
        let rank = vector.len();
        for (j, entry) in vector.iter_mut().enumerate() {
            let Belief { mean, variance } = prior(j);
            *entry += mean / variance;
            matrix[j * rank + j] += variance.recip();
        }
        let covariance = inverse(matrix);
        (product(&covariance, &vector).collect(), covariance)
    }

    /// For each source, what each frame says of it when nothing is known of the others.
    pub(super) fn apart(&self) -> Vec<Vec<Belief>> {
        let rank = self.each.len();
        let mut beliefs = vec![Vec::new(); rank];
        for frame in 0..self.equations.len() {
            let (means, covariance) = self.posterior(frame, |_| VAGUE);
            for (j, mean) in means.into_iter().enumerate() {
                beliefs[j].push(Belief {
                    mean,
                    variance: covariance[j * rank + j],
                });
            }
        }
        beliefs
    }

    /// What each frame says of one source, given the predictions for the others.
    pub(super) fn coupled(&self, j: usize) -> Vec<Belief> {
        let belief = |frame: usize| {
            let prior = |i: usize| {
                if i == j {
                    VAGUE
                } else {
                    self.each[i].held_out[frame]
                }
            };
            let (means, covariance) = self.posterior(frame, prior);
            Belief {
                mean: means[j],
                variance: covariance[j * self.each.len() + j],
            }
        };
        (0..self.equations.len()).map(belief).collect()
    }

    /// The inverse and the log determinant of the covariance of what a source sees. The noise is
    /// raised to where double precision can resolve it.
    pub(super) fn invert(&self, j: usize, kernel: &Kernel, seen: &mut [Belief]) -> (Vec<f64>, f64) {
        let frames = seen.len();
        let mut matrix = self.atoms.frame_covariance(&self.each[j].variances, kernel);
        let largest = matrix
            .iter()
            .step_by(frames + 1)
            .fold(0.0, |a: f64, &b| a.max(b));
        for (entry, belief) in matrix.iter_mut().step_by(frames + 1).zip(seen) {
            belief.variance = belief.variance.max(LEAST_NOISE.0 * largest + LEAST_NOISE.1);
            *entry += belief.variance;
        }
        let log_determinant = invert_large(&mut matrix, frames);
        (matrix, log_determinant)
    }

    /// Replaces source `j` by the combination that is likeliest under its prior, the volume of the
    /// change counted in (the iterative projection of independent vector analysis).
    pub(super) fn rotate(&mut self, j: usize, precision: &[f64], estimates: &mut [Vec<f64>]) {
        let (count, frames) = (estimates.len(), estimates[0].len());
        let mut gram = Vec::with_capacity(count * count);
        for estimate in estimates.iter() {
            let dual: Vec<f64> = product(precision, estimate).collect();
            gram.extend(
                estimates
                    .iter()
                    .map(|other| dot(other, &dual) / frames as f64),
            );
        }
        gram.iter_mut()
            .step_by(count + 1)
            .for_each(|entry| *entry += RIDGE.0 * *entry + RIDGE.1);
        let weights = &inverse(gram)[j * count..][..count];
        let weights = DVector::from_column_slice(weights) / weights[j].sqrt();
        let mut rotated = vec![0.0; frames];
        for (estimate, &weight) in estimates.iter().zip(&weights) {
            add_scaled(&mut rotated, weight, estimate);
        }
        // A source and its variances may grow together at no cost. Beyond the vague prior its
        // estimate is shrunk, which the next rotation would answer with more growth, without end.
        let excess = (dot(&rotated, &rotated) / VAGUE.variance).max(1.0).sqrt();
        estimates[j] = rotated.into_iter().map(|value| value / excess).collect();
        let row = (weights / excess).tr_mul(&self.unmixing.rows(0, count));
        self.unmixing.set_row(j, &row);
    }

    pub(super) fn adapt(&mut self, demands: Vec<[Variances; 2]>, is_shared: bool) {
        if !is_shared {
            for (source, demand) in self.each.iter_mut().zip(&demands) {
                self.atoms.adapt(&mut source.variances, demand);
            }
        } else if let Some(demand) = demands.into_iter().reduce(|mut total, demand| {
            total
                .iter_mut()
                .zip(&demand)
                .for_each(|(total, part)| total.add(part));
            total
        }) {
            for source in &mut self.each {
                self.atoms.adapt(&mut source.variances, &demand);
            }
        }
    }

    pub(super) fn finish(&self, evidence: f64, gaps: &[f64]) -> Completion {
        let (rank, mixing, axis) = (self.each.len(), self.mixing(), self.atoms.axis);
        let mut spectra = vec![vec![0.0; axis.grid.bins()]; rank];
        for (j, source) in self.each.iter().enumerate() {
            let spectrum = self.atoms.spectrum(&source.variances, &source.dual);
            for (i, component) in spectra.iter_mut().enumerate() {
                add_scaled(component, mixing[(i, j)], &spectrum);
            }
        }

        // An error `e` of the sources at one index has the mean energy `eᵀ · weight · e`.
        let weight =
            mixing.tr_mul(&(DMatrix::from_row_slice(rank, rank, &self.data.moment) * &mixing));
        let (mut at_frames, mut misses, mut freedom) = (0.0, Vec::new(), Vec::new());
        for (frame, &k) in axis.frames.iter().enumerate() {
            let held_out = |j: usize| self.each[j].held_out[frame];
            let (means, covariance) = self.posterior(frame, held_out);
            at_frames += axis.copies(k) * dot(&covariance, weight.as_slice());
            freedom.push(dot(&covariance, self.equations[frame].1.as_slice()));
            let miss: Vec<f64> = (0..rank).map(|j| means[j] - held_out(j).mean).collect();
            misses.push(quadratic(weight.as_slice(), &miss));
        }
        let missed = |k: i32| {
            let next = axis.frames.binary_search(&k).err()?;
            let around =
                &misses[next.saturating_sub(NEIGHBOURS)..misses.len().min(next + NEIGHBOURS)];
            Some(axis.copies(k) * around.iter().sum::<f64>() / around.len() as f64)
        };
        Completion {
            spectra,
            evidence,
            freedom,
            expected_error: at_frames + dot(gaps, weight.diagonal().as_slice()),
            held_out_error: at_frames + axis.indices().filter_map(missed).sum::<f64>(),
        }
    }
}

impl SourceProcess {
    /// Takes in the frames, and returns their squared Mahalanobis length.
    pub(super) fn condition(&mut self, inverse: &[f64], seen: &[Belief]) -> f64 {
        let values: Vec<f64> = seen.iter().map(|belief| belief.mean).collect();
        self.dual = product(inverse, &values).collect();
        for (frame, (held_out, seen)) in self.held_out.iter_mut().zip(seen).enumerate() {
            let spread = inverse[frame * values.len() + frame].recip();
            *held_out = Belief {
                mean: seen.mean - spread * self.dual[frame],
                variance: (spread - seen.variance).max(LEAST_HELD_OUT * seen.variance),
            };
        }
        dot(&values, &self.dual)
    }
}
