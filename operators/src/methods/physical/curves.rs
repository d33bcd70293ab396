//! The light of a unit amount of each component in each frame, as a function of a pixel's origin:
//!
//! `c_d(t, δ) = Σ_j ψ_j(δ) · c_d(t, δ_j)`,
//!
//! with Lagrange's polynomials `ψ_j` over Chebyshev's nodes `δ_j`. For `J` nodes within `±h` steps
//! the error is `2(ωh/2)^J / J!` of the fringes.

use super::pixels::lanes::Lanes;
use crate::linalg::dense::dot;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use std::f64::consts::PI;

/// The error of the interpolation that is accepted, -50 dB, and only at the highest frequency.
const TOLERANCE: f64 = 3e-3;
/// So many nodes span about four fringes.
pub(super) const MAX_NODES: usize = 22;

/// Origins in steps from that of the image's middle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Nodes(pub Vec<f64>);

impl Nodes {
    /// As few as follow fringes of up to `frequency` over a range of origins.
    pub(super) fn spanning([low, high]: [f64; 2], frequency: f64) -> Self {
        let half = 0.5 * (high - low);
        let (mut count, mut error) = (1, frequency * half);
        while error > TOLERANCE && count < MAX_NODES {
            count += 1;
            error *= 0.5 * frequency * half / count as f64;
        }
        let node = |j: usize| low + half * (1.0 - (PI * (j as f64 + 0.5) / count as f64).cos());
        Self((0..count).map(node).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn middle(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.len() as f64
    }

    fn others(&self, j: usize) -> impl Iterator<Item = f64> {
        (self.0[..j].iter().chain(&self.0[j + 1..])).copied()
    }

    /// Each `ψ_j` at one origin.
    pub(super) fn shares(&self, origin: f64) -> Vec<f64> {
        let share = |j| {
            self.others(j)
                .map(|other| (origin - other) / (self.0[j] - other))
                .product()
        };
        (0..self.len()).map(share).collect()
    }

    /// A plane for each `ψ_j`, from one of origins.
    pub(super) fn planes(&self, origins: &[Lanes]) -> Vec<Lanes> {
        // The lanes beside the image would otherwise extrapolate.
        let [low, high] = [self.0[0], self.0[self.len() - 1]];
        let [low, high] =
            [1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low].map(|end| Lanes::splat(end as f32));
        let mut planes = vec![Lanes::ONE; self.len() * origins.len()];
        for (j, plane) in planes.chunks_exact_mut(origins.len()).enumerate() {
            for other in self.others(j) {
                let scale = (self.0[j] - other).recip() as f32;
                for (share, &origin) in plane.iter_mut().zip(origins) {
                    *share = *share * (origin.max(low).min(high) - other as f32) * scale;
                }
            }
        }
        planes
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Curves {
    pub nodes: Nodes,
    pub rank: usize,
    /// Indexed `(frame, component, node)`.
    pub values: Vec<f64>,
    /// The rate of bleaching at the mean pixel's dose, indexed `(frame, component)`.
    pub fading: Vec<f64>,
}

impl Curves {
    pub(super) fn frames(&self) -> usize {
        self.fading.len() / self.rank
    }

    /// The values at the nodes.
    #[inline(always)]
    pub(super) fn at(&self, frame: usize, component: usize) -> &[f64] {
        &self.values[(frame * self.rank + component) * self.nodes.len()..][..self.nodes.len()]
    }

    #[inline(always)]
    pub(super) fn fading(&self, frame: usize, component: usize) -> f64 {
        self.fading[frame * self.rank + component]
    }

    fn mapped(&self, nodes: Nodes, rows: &[Vec<f64>]) -> Self {
        let each = self.values.chunks_exact(self.nodes.len());
        Self {
            values: each
                .flat_map(|values| rows.iter().map(|row| dot(row, values)))
                .collect(),
            nodes,
            rank: self.rank,
            fading: self.fading.clone(),
        }
    }

    /// The same curves at other nodes within the range of these.
    pub(super) fn resampled(&self, nodes: Nodes) -> Self {
        let rows: Vec<_> = nodes
            .0
            .iter()
            .map(|&node| self.nodes.shares(node))
            .collect();
        self.mapped(nodes, &rows)
    }

    /// With one more component, which is the same at all nodes, and fades as the first.
    pub(super) fn with(&self, curve: &[f64]) -> Self {
        let (mut values, mut fading) = (Vec::new(), Vec::new());
        for (t, &value) in curve.iter().enumerate() {
            values.extend(
                (0..self.rank)
                    .flat_map(|d| self.at(t, d))
                    .chain(self.nodes.0.iter().map(|_| &value)),
            );
            fading.extend((0..self.rank).chain([0]).map(|d| self.fading(t, d)));
        }
        Self {
            nodes: self.nodes.clone(),
            rank: self.rank + 1,
            values,
            fading,
        }
    }

    /// The curves `mixtures·c`, whose fading is left as it is.
    pub(super) fn mixed(mut self, mixtures: &Array2<f64>) -> Self {
        let nodes = self.nodes.len();
        for values in self.values.chunks_exact_mut(self.rank * nodes) {
            let mixed = mixtures.dot(&Array2::from_shape_fn((self.rank, nodes), |(d, j)| {
                values[d * nodes + j]
            }));
            values
                .iter_mut()
                .zip(&mixed)
                .for_each(|(value, mixed)| *value = *mixed);
        }
        self
    }

    /// The derivatives in the origin, by central differences of the polynomials.
    pub(super) fn slopes(&self) -> Self {
        const STEP: f64 = 1e-4;
        let row = |&node: &f64| {
            let sides = self
                .nodes
                .shares(node + STEP)
                .into_iter()
                .zip(self.nodes.shares(node - STEP));
            sides
                .map(|(above, below)| (above - below) / (2.0 * STEP))
                .collect()
        };
        self.mapped(
            self.nodes.clone(),
            &self.nodes.0.iter().map(row).collect::<Vec<_>>(),
        )
    }

    /// The curves at the middle of the range of origins, indexed `(frame, component)`.
    pub(super) fn central(&self) -> Array2<f64> {
        let shares = self.nodes.shares(self.nodes.middle());
        Array2::from_shape_fn((self.frames(), self.rank), |(t, d)| {
            dot(self.at(t, d), &shares)
        })
    }

    /// The mean over the frames of the products of the central curves.
    pub(super) fn gram(&self) -> Array2<f64> {
        let central = self.central();
        central.t().dot(&central) / self.frames() as f64
    }
}
