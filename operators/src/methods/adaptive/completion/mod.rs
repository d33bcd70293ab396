//! Completes the components' interferograms, known at the frames, to whole spectra:
//!
//! `z = W u`, and `ŝ_j = K_j (K_j + Σ_j)⁻¹ z_j`.
//!
//! The matrix `W` rotates the components `u` into *sources* `z`, the combinations whose spectra are
//! most compact and so nearest to single dyes. Each source is a Gaussian process over [`Atoms`], with
//! a covariance `K_j` that follows the evidence. The noise of a frame couples the sources; each sees
//! it as `Σ_j`, with the others integrated out under their prediction from the remaining frames
//! (expectation propagation).

mod sources;

use super::atoms::{Atoms, Kernel, Recipe, Variances};
use super::maps::{Components, Evidence};
use crate::linalg::dense::quadratic;
use sources::Sources;

/// A prior that any source of unit norm satisfies: ten times as wide as its largest sample.
const VAGUE: Belief = Belief {
    mean: 0.0,
    variance: 100.0,
};
/// The last sweeps of adapting, in which the sources of shared frames no longer rotate. A heuristic.
const COUPLED_SWEEPS: usize = 4;
/// The sweeps at which sharing and adapting end if the frames differ by pixel. A heuristic.
const UNCODED_SWEEPS: (usize, usize) = (3, 10);
/// With fewer frames for each source, some combination would vanish anywhere by chance. A heuristic.
const FRAMES_PER_SOURCE: usize = 3;
/// The most unlit indices at which the posterior is evaluated. Each costs `frames²`.
const GAP_SAMPLES: usize = 300;

/// The sweeps at which each stage ends.
struct Schedule {
    /// All sources share their variances, which is safe while little is known.
    shared: usize,
    /// The sources rotate, and see the frames independently of each other.
    rotating: usize,
    adapting: usize,
    settling: usize,
}

impl Schedule {
    /// Frames that differ by pixel leave no gaps, and the sources need not rotate to bridge them.
    fn new(recipe: Recipe, is_coded: bool) -> Self {
        let Recipe { shared, sweeps, .. } = recipe;
        let (shared, rotating, adapting) = if is_coded {
            (shared, sweeps - COUPLED_SWEEPS, sweeps)
        } else {
            (UNCODED_SWEEPS.0, 0, UNCODED_SWEEPS.1)
        };
        Self {
            shared,
            rotating,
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
    let rotatable = rank
        .min(frames / FRAMES_PER_SOURCE)
        .min(atoms.recipe.rotatable);
    let mut estimates: Vec<Vec<f64>> = Vec::new();
    let mut apart = sources.apart();
    let (mut evidence, mut gaps) = (0.0, Vec::new());
    for sweep in 0..schedule.settling {
        let is_coupled = !is_coded || sweep > schedule.rotating;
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
            if (schedule.shared..schedule.rotating).contains(&sweep) && j < rotatable {
                sources.rotate(j, &inverse, &mut estimates[..rotatable]);
                seen.iter_mut()
                    .zip(&estimates[j])
                    .for_each(|(belief, &z)| belief.mean = z);
            }
            let source = &mut sources.each[j];
            let surprise = source.condition(&inverse, &seen);
            if sweep == schedule.rotating {
                evidence -= 0.5 * (surprise + log_determinant);
            }
            if sweep < schedule.adapting {
                demands.push(atoms.demand(&source.variances, &inverse, &source.dual));
            } else if sweep + 1 == schedule.settling {
                gaps.push(gap_variance(atoms, &source.variances, &kernel, &inverse));
            }
        }
        sources.adapt(demands, sweep < schedule.shared);
        if (schedule.shared..schedule.rotating).contains(&sweep) && rotatable > 0 {
            sources.restate();
            apart = sources.apart();
        }
    }
    evidence += frames as f64 * sources.unmixing.determinant().abs().ln();
    sources.finish(evidence, &gaps)
}

/// The posterior variance of a source, summed over the indices that no pixel has seen.
fn gap_variance(atoms: &Atoms, variances: &Variances, kernel: &Kernel, inverse: &[f64]) -> f64 {
    let axis = atoms.axis;
    let unlit: Vec<i32> = axis
        .indices()
        .filter(|k| axis.frames.binary_search(k).is_err())
        .collect();
    let step = unlit.len().div_ceil(GAP_SAMPLES).max(1);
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
