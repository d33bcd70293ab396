//! Completes the components' interferograms, known at the frames, to whole spectra.
//!
//! The components are first turned into *sources*, the combinations whose spectra are most compact
//! and so nearest to single dyes. Each source is a Gaussian process over [`Atoms`] whose variances
//! follow the evidence. The noise of a frame couples the sources; each sees it with the others
//! integrated out under their prediction from the remaining frames (expectation propagation).

use super::atoms::{Atoms, Kernel, Recipe, Variances};
use super::maps::{Components, Evidence};
use crate::linalg::dense::{add_scaled, dot, eigen, inverse, invert_large, product, quadratic};
use nalgebra::{DMatrix, DVector};

/// A precision that any source of unit norm satisfies.
const VAGUE: Belief = Belief {
    mean: 0.0,
    variance: 100.0,
};

/// The sweeps at which each stage ends.
struct Schedule {
    /// All sources share their variances, which is safe while little is known.
    shared: usize,
    /// The sources turn, and see the frames independently of each other.
    turning: usize,
    adapting: usize,
    settling: usize,
}

impl Schedule {
    /// Frames that differ by pixel leave no gaps, and the sources need not turn to bridge them.
    fn new(recipe: Recipe, is_coded: bool) -> Self {
        let Recipe { shared, sweeps, .. } = recipe;
        let (shared, turning, adapting) = if is_coded {
            (shared, sweeps - 4, sweeps)
        } else {
            (3, 0, 10)
        };
        Self {
            shared,
            turning,
            adapting,
            settling: adapting + 1 + usize::from(is_coded),
        }
    }
}

/// Whole spectra, and what is known of their error. Energies are two-sided means over pixels.
#[derive(Debug, Clone)]
pub(super) struct Completion {
    /// One-sided, for each component.
    pub spectra: Vec<Vec<f64>>,
    /// The logarithm of the evidence. It compares only completions of the same coded data.
    pub evidence: f64,
    /// The error that the posterior expects.
    pub expected_error: f64,
    /// The error if every unlit index is missed by as much as its neighbours, when held out, are.
    pub held_out_error: f64,
    /// For each frame, the degrees of freedom that its samples spent on the spectra.
    pub freedom: Vec<f64>,
}

#[derive(Debug, Clone, Copy)]
struct Belief {
    mean: f64,
    variance: f64,
}

/// The Gaussian process of one source.
struct Source {
    variances: Variances,
    /// For each frame, the prediction from all other frames.
    held_out: Vec<Belief>,
    /// The inverse covariance of the data, times the data.
    dual: Vec<f64>,
}

struct Sources<'a> {
    atoms: &'a Atoms<'a>,
    data: &'a Evidence,
    /// Takes the components' values in a frame to the sources'.
    unmixing: DMatrix<f64>,
    /// Each frame's normal equations, for the sources' values.
    equations: Vec<(DVector<f64>, DMatrix<f64>)>,
    each: Vec<Source>,
}

/// Completes the components that `data` describes. `rough` need only have their sizes right.
pub(super) fn complete(
    atoms: &Atoms,
    data: &Evidence,
    rough: &Components,
    is_coded: bool,
) -> Completion {
    let schedule = Schedule::new(atoms.recipe, is_coded);
    let (rank, frames) = (rough.rank, atoms.axis.frames.len());
    let mut sources = Sources::new(atoms, data, rough);
    // With few frames for each source, some combination would vanish anywhere by chance.
    let turnable = rank.min(frames / 3).min(atoms.recipe.turnable);
    let mut estimates: Vec<Vec<f64>> = Vec::new();
    let mut apart = sources.apart();
    let (mut evidence, mut gaps) = (0.0, Vec::new());
    for sweep in 0..schedule.settling {
        let is_coupled = !is_coded || sweep > schedule.turning;
        let mut demands = Vec::new();
        if !is_coupled {
            estimates = apart
                .iter()
                .map(|row| row.iter().map(|b| b.mean).collect())
                .collect();
        }
        for j in 0..rank {
            let mut seen = if is_coupled {
                sources.coupled(j)
            } else {
                apart[j].clone()
            };
            let kernel = atoms.kernel(&sources.each[j].variances);
            let (inverse, log_determinant) = sources.invert(j, &kernel, &mut seen);
            if (schedule.shared..schedule.turning).contains(&sweep) && j < turnable {
                sources.turn(j, &inverse, &mut estimates[..turnable]);
                seen.iter_mut()
                    .zip(&estimates[j])
                    .for_each(|(belief, &z)| belief.mean = z);
            }
            let source = &mut sources.each[j];
            let surprise = source.condition(&inverse, &seen);
            if sweep == schedule.turning {
                evidence -= 0.5 * (surprise + log_determinant);
            }
            if sweep < schedule.adapting {
                demands.push(atoms.demand(&source.variances, &inverse, &source.dual));
            } else if sweep + 1 == schedule.settling {
                gaps.push(gap_variance(atoms, &source.variances, &kernel, &inverse));
            }
        }
        sources.adapt(demands, sweep < schedule.shared);
        if (schedule.shared..schedule.turning).contains(&sweep) && turnable > 0 {
            sources.restate();
            apart = sources.apart();
        }
    }
    evidence += frames as f64 * sources.unmixing.determinant().abs().ln();
    sources.finish(evidence, &gaps)
}

impl<'a> Sources<'a> {
    /// Starts from the principal components, scaled to unit norm.
    fn new(atoms: &'a Atoms, data: &'a Evidence, rough: &Components) -> Self {
        let (rank, frames) = (rough.rank, atoms.axis.frames.len());
        let (powers, axes) = eigen(DMatrix::from_row_slice(rank, rank, &data.moment));
        let roots = powers.map(|power| power.max(1e-14 * powers[0]).max(1e-100).sqrt());
        let whitening = DMatrix::from_diagonal(&roots) * axes.transpose();
        let values = &whitening * DMatrix::from_column_slice(rank, frames, &rough.values);
        let (powers, axes) = eigen(&values * values.transpose());
        let gains = powers.map(|power| power.max(1e-14 * powers[0]).max(1e-100).sqrt().recip());
        let source = |_| Source {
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
    fn restate(&mut self) {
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
    fn apart(&self) -> Vec<Vec<Belief>> {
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
    fn coupled(&self, j: usize) -> Vec<Belief> {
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
    fn invert(&self, j: usize, kernel: &Kernel, seen: &mut [Belief]) -> (Vec<f64>, f64) {
        let frames = seen.len();
        let mut matrix = self.atoms.frame_covariance(&self.each[j].variances, kernel);
        let largest = matrix
            .iter()
            .step_by(frames + 1)
            .fold(0.0, |a: f64, &b| a.max(b));
        for (entry, belief) in matrix.iter_mut().step_by(frames + 1).zip(seen) {
            belief.variance = belief.variance.max(1e-10 * largest + 1e-20);
            *entry += belief.variance;
        }
        let log_determinant = invert_large(&mut matrix, frames);
        (matrix, log_determinant)
    }

    /// Replaces source `j` by the combination that is likeliest under its prior, the volume of the
    /// change counted in (the iterative projection of independent vector analysis).
    fn turn(&mut self, j: usize, precision: &[f64], estimates: &mut [Vec<f64>]) {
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
            .for_each(|entry| *entry += 1e-6 * *entry + 1e-3);
        let weights = &inverse(gram)[j * count..][..count];
        let weights = DVector::from_column_slice(weights) / weights[j].sqrt();
        let mut turned = vec![0.0; frames];
        for (estimate, &weight) in estimates.iter().zip(&weights) {
            add_scaled(&mut turned, weight, estimate);
        }
        // A source and its variances may grow together at no cost. Beyond the vague prior its
        // estimate is shrunk, which the next turn would answer with more growth, without end.
        let excess = (dot(&turned, &turned) / VAGUE.variance).max(1.0).sqrt();
        estimates[j] = turned.into_iter().map(|value| value / excess).collect();
        let row = (weights / excess).tr_mul(&self.unmixing.rows(0, count));
        self.unmixing.set_row(j, &row);
    }

    fn adapt(&mut self, demands: Vec<[Variances; 2]>, is_shared: bool) {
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

    fn finish(&self, evidence: f64, gaps: &[f64]) -> Completion {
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
            let around = &misses[next.saturating_sub(2)..misses.len().min(next + 2)];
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

impl Source {
    /// Takes in the frames, and returns their squared Mahalanobis length.
    fn condition(&mut self, inverse: &[f64], seen: &[Belief]) -> f64 {
        let values: Vec<f64> = seen.iter().map(|belief| belief.mean).collect();
        self.dual = product(inverse, &values).collect();
        for (frame, (held_out, seen)) in self.held_out.iter_mut().zip(seen).enumerate() {
            let spread = inverse[frame * values.len() + frame].recip();
            *held_out = Belief {
                mean: seen.mean - spread * self.dual[frame],
                variance: (spread - seen.variance).max(1e-9 * seen.variance),
            };
        }
        dot(&values, &self.dual)
    }
}

/// The posterior variance of a source, summed over the indices that no pixel has seen.
fn gap_variance(atoms: &Atoms, variances: &Variances, kernel: &Kernel, inverse: &[f64]) -> f64 {
    let axis = atoms.axis;
    let unlit: Vec<i32> = axis
        .indices()
        .filter(|k| axis.frames.binary_search(k).is_err())
        .collect();
    let step = unlit.len().div_ceil(300).max(1);
    let variance = |&k: &i32| {
        let links: Vec<f64> = axis
            .frames
            .iter()
            .map(|&l| atoms.covariance(variances, kernel, k, l))
            .collect();
        axis.copies(k)
            * (atoms.covariance(variances, kernel, k, k) - quadratic(inverse, &links)).max(0.0)
    };
    step as f64 * unlit.iter().step_by(step).map(variance).sum::<f64>()
}
