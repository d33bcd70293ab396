//! A Gaussian prior of spectra: bumps of several widths at every bin, each with its own variance.
//!
//! A bump at bin `p` gives the interferogram `g(k) cos(2πpk/N - φ[p])`, where the gain `g` depends
//! on its family alone. So the covariance of two frames is a sum over families of
//! `g(k) g(l) (T[k - l] ± H[k + l])`, with tables that are Fourier transforms of the variances, and
//! nothing costs more than `frames²` or a transform. The families lie side by side in [`Lanes`].

mod fitting;

use super::axis::Axis;
use crate::linalg::dense::{add_scaled, dot, vectorised};
use crate::transform::lanes::{Complexes, LANES as FAMILIES, Lanes, RealTransform};
use rustfft::num_complex::Complex64;
use std::array::from_fn;
use std::f64::consts::TAU;
use std::ops::RangeInclusive;

/// The variance of a free offset, for components of unit norm.
const OFFSET_VARIANCE: f64 = 10.0;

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
    /// How many of the strongest components may turn towards single dyes.
    pub turnable: usize,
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
        let range = (recipe.widest * span / recipe.finest).max(2.0);
        let mut widths: Lanes = from_fn(|s| recipe.finest * range.powf(s as f64 / 6.0));
        widths[7] = recipe.edges.map_or(0.25, |_| span / 24.0);
        let parity: Lanes = from_fn(|s| {
            if recipe.edges.is_some() && s == 7 {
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

        let mut level: Lanes = from_fn(|s| (widths[s] / widths[3]).powf(recipe.tilt) / span);
        level[7] = recipe.edges.map_or(level[7], |variance| variance / span);
        let allowed = |bin| band.is_none_or(|band| band.contains(&bin));
        let scan = |dye: &Vec<f64>| {
            let scan = axis.scan(dye, |bin| axis.turn(bin));
            let norm = dot(&scan, &scan).sqrt().max(f64::MIN_POSITIVE);
            scan.iter().map(|y| y / norm).collect()
        };
        let mut others = vec![1.0; dyes.len()];
        others.push(if axis.is_folded() { 0.0 } else { 1e-5 });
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

    /// The real part of the transform of `weights[p] · turn(p, family)`, at every slot.
    fn transform_turned(
        &self,
        weights: &[Lanes],
        turn: impl Fn(usize, usize) -> Complex64,
    ) -> Vec<Lanes> {
        let part = |pick: fn(Complex64) -> f64| {
            let turned = weights.iter().enumerate();
            let turned: Vec<Lanes> = turned
                .map(|(p, weight)| from_fn(|s| weight[s] * pick(turn(p, s))))
                .collect();
            self.transform.forward(&turned)
        };
        let (a, b, n) = (
            part(|turn| turn.re),
            part(|turn| turn.im),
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
    fn turn(&self, bin: usize, family: usize) -> Complex64 {
        let turn = self.axis.turn(bin);
        if self.parity[family] > 0.0 {
            turn
        } else {
            Complex64::new(-turn.im, turn.re)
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
            self.transform_turned(&variances.bins, |p, s| self.turn(p, s).powi(2))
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
        for (value, &turn) in values.iter_mut().zip(&self.axis.turns) {
            *value = value.times(turn);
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
        let parts = self.transform_turned(&weights, |p, s| self.turn(p, s));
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
    let exponents = (-3..=3).map(|alias| 0.5 * (width * (angle + TAU * f64::from(alias))).powi(2));
    exponents
        .filter(|&exponent| exponent < 40.0)
        .map(|exponent| (-exponent).exp())
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::acquisition::OpdGrid;
    use crate::linalg::dense::{add_outer, quadratic};

    #[test]
    fn the_transforms_agree_with_explicit_atoms() {
        let grid = OpdGrid::new(32).unwrap();
        let curved = (0..17).map(|v| Complex64::cis(0.1 * f64::from(v) + 0.002 * f64::from(v * v)));
        for (frames, turns) in [
            (vec![0, 1, 4, 9, 16], vec![]),
            (vec![-7, -1, 0, 1, 12], curved.collect()),
        ] {
            let axis = Axis::new(grid, frames.clone(), turns, false);
            let atoms = Atoms::new(&axis, crate::methods::adaptive::model::DENSE, None, &[]);
            let mut variances = atoms.start.clone();
            for (i, variance) in variances.bins.as_flattened_mut().iter_mut().enumerate() {
                *variance = 1.1 + (i as f64).sin();
            }
            let dual = [0.3, -1.0, 0.5, 2.0, -0.7];
            let mut inverse: Vec<f64> = (0..25).map(|i| f64::from(i % 6 == 0)).collect();
            add_outer(&mut inverse, 1.0, &[1.0, 2.0, -1.0, 0.5, 3.0]);
            let [used, expected] = atoms.demand(&variances, &inverse, &dual);

            let mut covariance = vec![0.0; 25];
            for (p, s) in (0..17).flat_map(|p| (0..FAMILIES).map(move |s| (p, s))) {
                let wave = |k: i32| {
                    atoms.turn(p, s) * Complex64::cis(-TAU * p as f64 * f64::from(k) / 32.0)
                };
                let atom: Vec<f64> = frames
                    .iter()
                    .map(|&k| atoms.gains[grid.slot(k)][s] * wave(k).re)
                    .collect();
                let variance = variances.bins[p][s];
                add_outer(&mut covariance, variance, &atom);
                assert!((used.bins[p][s] - variance * dot(&atom, &dual).powi(2)).abs() < 1e-12);
                assert!(
                    (expected.bins[p][s] - variance * quadratic(&inverse, &atom)).abs() < 1e-12
                );
            }
            let kernel = atoms.kernel(&variances);
            for (i, explicit) in covariance.iter().enumerate() {
                let found = atoms.covariance(&variances, &kernel, frames[i / 5], frames[i % 5]);
                assert!((found - explicit).abs() < 1e-12);
            }
        }
    }
}
