//! Moves the atoms' variances towards the greatest evidence, by a damped step of MacKay's rule:
//!
//! `γ ← γ · ((aᵀ C⁻¹ y)² / (aᵀ C⁻¹ a))^(3/4)`,
//!
//! for an atom `a` of variance `γ`, and the data `y` of covariance `C`. The power is a heuristic.

use super::{Atoms, Variances};
use crate::linalg::dense::{add_scaled, dot, quadratic, vectorised};
use crate::transform::lanes::{LANES as FAMILIES, Lanes};
use std::array::from_fn;

/// The ratios of demand that one step follows. A heuristic, which keeps a variance from collapsing.
const RATIOS: (f64, f64) = (1e-3, 1e3);
/// Makes the ratio 1 for an atom that the data do not see.
const NO_DEMAND: f64 = 1e-30;
/// Keeps the filter's long tails from becoming subnormal, which is slow.
const TAIL_FLOOR: f64 = 1e-60;
/// Twice each way, which is symmetric and nearly Gaussian. The poles are set for this number.
const FILTER_PASSES: usize = 4;

impl Atoms<'_> {
    /// For each atom `a`: `γ (aᵀ dual)²`, the variance that the data used, and `γ aᵀ inverse a`,
    /// what that would be on average. The evidence is greatest where the two agree.
    pub(in crate::methods::adaptive) fn demand(
        &self,
        variances: &Variances,
        inverse: &[f64],
        dual: &[f64],
    ) -> [Variances; 2] {
        let (frames, grid) = (&self.axis.frames, self.axis.grid);
        let mut weighted = vec![[0.0; FAMILIES]; grid.samples()];
        let (mut by_difference, mut by_sum) = (weighted.clone(), weighted.clone());
        vectorised(
            #[inline(always)]
            || {
                for (i, row) in inverse.chunks_exact(frames.len()).enumerate() {
                    let (k, a) = (frames[i], self.gains[grid.slot(frames[i])]);
                    weighted[grid.slot(k)] = a.map(|gain| gain * dual[i]);
                    for (&entry, &l) in row[..=i].iter().zip(frames) {
                        let entry = if k == l { 0.5 * entry } else { entry };
                        let b = &self.gains[grid.slot(l)];
                        let term: Lanes = from_fn(|s| entry * a[s] * b[s]);
                        add_scaled(&mut by_difference[grid.slot(k - l)], 1.0, &term);
                        add_scaled(&mut by_sum[grid.slot(k + l)], 1.0, &term);
                    }
                }
            },
        );
        if self.axis.is_folded() {
            for (t, h) in by_difference.iter_mut().zip(&by_sum) {
                *t = from_fn(|s| t[s] + self.parity[s] * h[s]);
            }
        }
        let mut expected: Vec<Lanes> = self
            .transform
            .forward(&by_difference)
            .iter()
            .map(|value| value.re)
            .collect();
        if !self.axis.is_folded() {
            for ((total, h), phasor) in expected
                .iter_mut()
                .zip(self.transform.forward(&by_sum))
                .zip(&self.axis.turns)
            {
                let h = h.times(phasor * phasor).re;
                *total = from_fn(|s| total[s] + self.parity[s] * h[s]);
            }
        }
        let mut used = self.correlations(&weighted);
        let pairs = used
            .as_flattened_mut()
            .iter_mut()
            .zip(expected.as_flattened_mut());
        for ((used, expected), variance) in pairs.zip(variances.bins.as_flattened()) {
            (*used, *expected) = (variance * *used * *used, variance * expected.max(0.0));
        }

        let dyes = self.dyes.iter().map(|scan| self.at_frames(scan));
        let diagonal = inverse.iter().step_by(frames.len() + 1).sum();
        let others = dyes.map(|dye| (dot(&dye, dual).powi(2), quadratic(inverse, &dye)));
        let others = others
            .chain([(dot(dual, dual), diagonal)])
            .zip(&variances.others);
        let others: (Vec<_>, Vec<_>) = others
            .map(|((a, b), variance)| (variance * a, variance * b.max(0.0)))
            .unzip();
        [(used, others.0), (expected, others.1)].map(|(bins, others)| Variances { bins, others })
    }

    /// Moves the variances towards the demand, pooled over neighbouring atoms. Unpooled, this is
    /// sparse Bayesian learning, which stakes too much on too few atoms.
    pub(in crate::methods::adaptive) fn adapt(
        &self,
        variances: &mut Variances,
        demand: &[Variances; 2],
    ) {
        #[inline(always)]
        fn scale(variances: &mut [f64], used: &[f64], expected: &[f64]) {
            for ((variance, used), expected) in variances.iter_mut().zip(used).zip(expected) {
                let root = ((used + NO_DEMAND) / (expected + NO_DEMAND))
                    .clamp(RATIOS.0, RATIOS.1)
                    .sqrt();
                *variance *= root * root.sqrt();
            }
        }
        vectorised(
            #[inline(always)]
            || {
                let (used, expected) = (self.pooled(&demand[0].bins), self.pooled(&demand[1].bins));
                scale(
                    variances.bins.as_flattened_mut(),
                    used.as_flattened(),
                    expected.as_flattened(),
                );
                scale(&mut variances.others, &demand[0].others, &demand[1].others);
            },
        );
    }

    #[inline(always)]
    fn pooled(&self, values: &[Lanes]) -> Vec<Lanes> {
        let mut values = values.to_vec();
        for _ in 0..FILTER_PASSES {
            let mut state = [0.0; FAMILIES];
            for value in &mut values {
                state = from_fn(|s| self.poles[s] * state[s] + (value[s] + TAIL_FLOOR));
                *value = state;
            }
            values.reverse();
        }
        values
    }
}
