//! A Gaussian prior of spectra:
//!
//! `s = Σ_a w_a · atom_a`, with independent weights `w_a ~ N(0, γ_a)`.
//!
//! The atoms are bumps of several widths at every bin, and any known dyes. A bump at bin `p` gives
//! the interferogram `g(k) cos(2πpk/N - φ[p])`, where the gain `g` depends on its family alone. So the
//! covariance of two frames is a sum over families of `g(k) g(l) (T[k - l] ± H[k + l])`, with tables
//! that are Fourier transforms of the variances `γ`, and nothing costs more than `frames²` or a
//! transform. The families lie side by side in [`Lanes`].

mod fitting;
#[cfg(test)]
mod tests;

use super::axis::Axis;
use crate::linalg::dense::{add_scaled, dot, vectorised};
use crate::transform::lanes::{Complexes, LANES as FAMILIES, Lanes, RealTransform};
use rustfft::num_complex::Complex64;
use std::array::from_fn;
use std::f64::consts::TAU;
use std::ops::RangeInclusive;

/// The variance of a free offset, for components of unit norm: well above any of their samples.
const OFFSET_VARIANCE: f64 = 10.0;
/// The last family is of edges or lines. Those before it are bumps, evenly spaced in log width.
const LAST: usize = FAMILIES - 1;
/// The widest bumps are at least this many times the finest, so that the families differ.
const LEAST_RANGE: f64 = 2.0;
/// The standard deviation of a line, in bins. Its neighbours get `exp(-8)` of its height.
const LINE_WIDTH: f64 = 0.25;
/// How many fading lengths of an edge make up the band. A heuristic.
const EDGES_PER_BAND: f64 = 24.0;
/// The starting variance of what no real spectrum gives. A heuristic: small, but able to grow.
const STRAY_VARIANCE: f64 = 1e-5;
/// The aliases of a Gaussian's transform that are added on each side. For a line, the first that is
/// left out has `exp(-15)` of the peak.
const ALIASES: i32 = 3;
/// `exp(-40)` is below the rounding of 1, so such an alias is left out.
const MAX_EXPONENT: f64 = 40.0;

/// The make-up of a dictionary, and how boldly it is fitted.
#[derive(Debug, Clone, Copy)]
pub(super) struct Recipe {
    /// The standard deviation of the finest of seven families of bumps, in bins.
    pub finest: f64,
    /// That of the widest, as a share of the band.
    pub widest: f64,
    /// The starting variance of the eighth family, edges. Without any, it is lines one bin wide.
    pub edges: Option<f64>,
    /// The power of the width that the starting variances grow with.
    pub tilt: f64,
    /// Over how many of its widths a family pools its evidence.
    pub pooling: f64,
    /// How many of the strongest components may rotate towards single dyes.
    pub rotatable: usize,
    /// The sweeps for which all components share their variances.
    pub shared: usize,
    pub sweeps: usize,
}

/// The variances of all atoms. The same shape holds sums over the atoms.
#[derive(Debug, Clone)]
pub(super) struct Variances {
    bins: Vec<Lanes>,
    /// One for each known dye, and last the part of the samples that no real spectrum gives.
    others: Vec<f64>,
}

impl Variances {
    pub(super) fn add(&mut self, other: &Self) {
        add_scaled(self.bins.as_flattened_mut(), 1.0, other.bins.as_flattened());
        add_scaled(&mut self.others, 1.0, &other.others);
    }
}

/// The covariance of the full scan under some variances.
pub(super) struct Kernel {
    by_difference: Vec<Lanes>,
    by_sum: Vec<Lanes>,
}

pub(super) struct Atoms<'a> {
    pub axis: &'a Axis,
    pub recipe: Recipe,
    transform: RealTransform,
    /// The gains, by slot.
    gains: Vec<Lanes>,
    /// 1 for a symmetric family, and -1 for edges, whose interferogram is a sine.
    parity: Lanes,
    /// The pole of the filter that pools evidence along the spectrum.
    poles: Lanes,
    /// The known dyes' full scans.
    dyes: Vec<Vec<f64>>,
    pub start: Variances,
}

impl<'a> Atoms<'a> {
    /// Atoms centred in `band`. Their tails may leave it, which shows whether it cuts off signal.
    pub(super) fn new(
        axis: &'a Axis,
        recipe: Recipe,
        band: Option<&RangeInclusive<usize>>,
        dyes: &[Vec<f64>],
    ) -> Self {
        let (n, bins) = (axis.grid.samples() as f64, axis.grid.bins());
        let span = band.map_or(bins, |band| band.clone().count()) as f64;
        let range = (recipe.widest * span / recipe.finest).max(LEAST_RANGE);
        let mut widths: Lanes =
            from_fn(|s| recipe.finest * range.powf(s as f64 / (LAST - 1) as f64));
        widths[LAST] = recipe.edges.map_or(LINE_WIDTH, |_| span / EDGES_PER_BAND);
        let parity: Lanes = from_fn(|s| {
            if recipe.edges.is_some() && s == LAST {
                -1.0
            } else {
                1.0
            }
        });

        let delay = axis.delay();
        let mut gains = vec![[0.0; FAMILIES]; axis.grid.samples()];
        for k in axis.grid.indices() {
            let angle = TAU * (f64::from(k) - delay) / n;
            gains[axis.grid.slot(k)] = from_fn(|s| gain(widths[s], parity[s], angle));
        }
        let norms: Lanes = from_fn(|s| {
            gains
                .iter()
                .map(|gain| gain[s] * gain[s])
                .sum::<f64>()
                .sqrt()
        });
        gains
            .iter_mut()
            .for_each(|gain| *gain = from_fn(|s| gain[s] / norms[s]));

        let mut level: Lanes = from_fn(|s| (widths[s] / widths[LAST / 2]).powf(recipe.tilt) / span);
        level[LAST] = recipe.edges.map_or(level[LAST], |variance| variance / span);
        let allowed = |bin| band.is_none_or(|band| band.contains(&bin));
        let scan = |dye: &Vec<f64>| {
            let scan = axis.scan(dye, |bin| axis.turn(bin));
            let norm = dot(&scan, &scan).sqrt().max(f64::MIN_POSITIVE);
            scan.iter().map(|y| y / norm).collect()
        };
        let mut others = vec![1.0; dyes.len()];
        others.push(if axis.is_folded() {
            0.0
        } else {
            STRAY_VARIANCE
        });
        Self {
            axis,
            recipe,
            transform: RealTransform::new(axis.grid.samples()),
            gains,
            parity,
            poles: from_fn(|s| {
                // Four passes of a one-pole filter have the variance 4ρ / (1 - ρ)².
                let reach = recipe.pooling * widths[s];
                1.0 - 2.0 * ((1.0 + reach * reach).sqrt() - 1.0) / (reach * reach)
            }),
            dyes: dyes.iter().map(scan).collect(),
            start: Variances {
                bins: (0..bins)
                    .map(|bin| level.map(|x| x * f64::from(allowed(bin))))
                    .collect(),
                others,
            },
        }
    }

    /// The real part of the transform of `weights[p] · phasor(p, family)`, at every slot.
    fn transform_rotated(
        &self,
        weights: &[Lanes],
        phasor: impl Fn(usize, usize) -> Complex64,
    ) -> Vec<Lanes> {
        let part = |pick: fn(Complex64) -> f64| {
            let rotated = weights.iter().enumerate();
            let rotated: Vec<Lanes> = rotated
                .map(|(p, weight)| from_fn(|s| weight[s] * pick(phasor(p, s))))
                .collect();
            self.transform.forward(&rotated)
        };
        let (a, b, n) = (
            part(|phasor| phasor.re),
            part(|phasor| phasor.im),
            self.axis.grid.samples(),
        );
        let at = |slot: usize| {
            let (j, sign) = if 2 * slot <= n {
                (slot, -1.0)
            } else {
                (n - slot, 1.0)
            };
            from_fn(|s| a[j].re[s] + sign * b[j].im[s])
        };
        (0..n).map(at).collect()
    }

    /// The phase of the atom of one family at one bin.
    fn phasor(&self, bin: usize, family: usize) -> Complex64 {
        let phasor = self.axis.turn(bin);
        if self.parity[family] > 0.0 {
            phasor
        } else {
            Complex64::new(-phasor.im, phasor.re)
        }
    }

    pub(super) fn kernel(&self, variances: &Variances) -> Kernel {
        let half = self.transform.forward(&variances.bins);
        let mirrored = half[1..half.len() - 1].iter().rev();
        let by_difference: Vec<Lanes> = half.iter().chain(mirrored).map(|value| value.re).collect();
        let by_sum = if self.axis.is_folded() {
            by_difference
                .iter()
                .map(|t| from_fn(|s| t[s] * self.parity[s]))
                .collect()
        } else {
            self.transform_rotated(&variances.bins, |p, s| self.phasor(p, s).powi(2))
        };
        Kernel {
            by_difference,
            by_sum,
        }
    }

    /// The prior covariance of the noiseless samples at two indices.
    #[inline(always)]
    pub(super) fn covariance(&self, variances: &Variances, kernel: &Kernel, k: i32, l: i32) -> f64 {
        let slot = |k| self.axis.grid.slot(k);
        let (a, b) = (&self.gains[slot(k)], &self.gains[slot(l)]);
        let (t, h) = (
            &kernel.by_difference[slot(k - l)],
            &kernel.by_sum[slot(k + l)],
        );
        let terms: Lanes = from_fn(|s| a[s] * b[s] * (t[s] + h[s]));
        let halves: [f64; FAMILIES / 2] = from_fn(|s| terms[s] + terms[s + FAMILIES / 2]);
        let dyes = self.dyes.iter().zip(&variances.others);
        0.5 * ((halves[0] + halves[2]) + (halves[1] + halves[3]))
            + dyes
                .map(|(scan, variance)| variance * scan[slot(k)] * scan[slot(l)])
                .sum::<f64>()
    }

    /// The lower triangle of the frames' prior covariance, with what is in no spectrum.
    pub(super) fn frame_covariance(&self, variances: &Variances, kernel: &Kernel) -> Vec<f64> {
        let frames = &self.axis.frames;
        let offset = OFFSET_VARIANCE * f64::from(self.axis.free_offset);
        let mut matrix = vec![0.0; frames.len().pow(2)];
        vectorised(
            #[inline(always)]
            || {
                for (i, row) in matrix.chunks_exact_mut(frames.len()).enumerate() {
                    for (entry, &l) in row[..=i].iter_mut().zip(frames) {
                        *entry = self.covariance(variances, kernel, frames[i], l) + offset;
                    }
                    row[i] += variances.others[self.dyes.len()];
                }
            },
        );
        matrix
    }

    fn at_frames(&self, scan: &[f64]) -> Vec<f64> {
        self.axis
            .frames
            .iter()
            .map(|&k| scan[self.axis.grid.slot(k)])
            .collect()
    }

    /// The inner product of every atom with a scan that already carries the gains.
    fn correlations(&self, weighted: &[Lanes]) -> Vec<Lanes> {
        let mut values = self.transform.forward(weighted);
        for (value, &phasor) in values.iter_mut().zip(&self.axis.turns) {
            *value = value.times(phasor);
        }
        let part = |z: &Complexes| {
            from_fn(|s| {
                if self.parity[s] > 0.0 {
                    z.re[s]
                } else {
                    -z.im[s]
                }
            })
        };
        values.iter().map(part).collect()
    }

    /// The posterior mean of the one-sided spectrum.
    pub(super) fn spectrum(&self, variances: &Variances, dual: &[f64]) -> Vec<f64> {
        let grid = self.axis.grid;
        let mut weighted = vec![[0.0; FAMILIES]; grid.samples()];
        for (&k, dual) in self.axis.frames.iter().zip(dual) {
            weighted[grid.slot(k)] = self.gains[grid.slot(k)].map(|gain| gain * dual);
        }
        let mut weights = self.correlations(&weighted);
        for (weight, variance) in weights.iter_mut().zip(&variances.bins) {
            *weight = from_fn(|s| weight[s] * variance[s]);
        }
        let parts = self.transform_rotated(&weights, |p, s| self.phasor(p, s));
        let mut scan: Vec<f64> = parts
            .iter()
            .zip(&self.gains)
            .map(|(part, gain)| dot(part, gain))
            .collect();
        for (dye, variance) in self.dyes.iter().zip(&variances.others) {
            add_scaled(&mut scan, variance * dot(&self.at_frames(dye), dual), dye);
        }
        self.axis.spectrum(&scan)
    }
}

/// The transform of a sampled Gaussian of standard deviation `width`, or for odd parity of an edge
/// that fades as `sign(u) exp(-|u| / width)`.
fn gain(width: f64, parity: f64, angle: f64) -> f64 {
    if parity < 0.0 {
        let pole = (-width.recip()).exp();
        return angle.sin() / (1.0 - 2.0 * pole * angle.cos() + pole * pole);
    }
    let exponents =
        (-ALIASES..=ALIASES).map(|alias| 0.5 * (width * (angle + TAU * f64::from(alias))).powi(2));
    exponents
        .filter(|&exponent| exponent < MAX_EXPONENT)
        .map(|exponent| (-exponent).exp())
        .sum()
}
