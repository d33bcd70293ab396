//! Changes of the components' basis. Curves `c = M·c'` and maps `a' = Mᵀa` give the same frames.

use super::{BLEACH_TERMS, Equations, Fringes};
use crate::methods::physical::curves::Curves;
use ndarray::{Array2, s};
use std::ops::Range;

impl Equations {
    /// Equations of about the same weight, whose solution is these curves at a single node.
    pub(crate) fn at_one_node(mut self, curves: &Curves) -> Self {
        let nodes = self.vectors[0].len() / curves.rank;
        let sum = Array2::from_shape_fn((curves.rank, curves.rank * nodes), |(d, column)| {
            f64::from(column / nodes == d)
        });
        let each = self.matrices.iter_mut().zip(&mut self.vectors);
        for ((matrix, vector), values) in each.zip(curves.values.chunks_exact(curves.rank)) {
            *matrix = sum.dot(matrix).dot(&sum.t()) / nodes as f64;
            *vector = matrix.dot(&ndarray::aview1(values));
        }
        self
    }

    /// Follows the maps from `first` on to `Mᵀa`.
    pub(super) fn rebase(&mut self, first: usize, mixing: &Array2<f64>, nodes: usize) {
        let mut wide = Array2::eye(self.vectors[0].len());
        for ((d, e), &share) in mixing.indexed_iter() {
            (0..nodes)
                .for_each(|j| wide[((first + d) * nodes + j, (first + e) * nodes + j)] = share);
        }
        for (matrix, vector) in self.matrices.iter_mut().zip(&mut self.vectors) {
            (*matrix, *vector) = (wide.t().dot(matrix).dot(&wide), wide.t().dot(vector));
        }
    }
}

impl Fringes {
    /// All that a curve is linear in, in a row for each component: the spectrum, the level, its
    /// trend, and the rest.
    pub(super) fn parts(&self, components: Range<usize>) -> Array2<f64> {
        let (bins, components) = (self.frequencies.len(), &self.components[components]);
        Array2::from_shape_fn(
            (
                components.len(),
                bins + 1 + BLEACH_TERMS + self.lamp.values.len(),
            ),
            |(d, at)| match at.checked_sub(bins) {
                None => components[d].spectrum[at],
                Some(0) => components[d].level,
                Some(after @ ..=BLEACH_TERMS) => {
                    components[d].trend.map_or(0.0, |trend| trend[after - 1])
                }
                Some(after) => components[d].rest.values[after - 1 - BLEACH_TERMS],
            },
        )
    }

    pub(super) fn set_parts(&mut self, components: Range<usize>, parts: &Array2<f64>) {
        let bins = self.frequencies.len();
        for (component, parts) in self.components[components]
            .iter_mut()
            .zip(parts.outer_iter())
        {
            component.spectrum.assign(&parts.slice(s![..bins]));
            component.level = parts[bins];
            component.trend = component
                .trend
                .map(|_| std::array::from_fn(|k| parts[bins + 1 + k]));
            component.rest.values = parts.slice(s![bins + 1 + BLEACH_TERMS..]).to_vec();
        }
    }

    /// Multiplies a component's curve, with its priors.
    pub(crate) fn scale(&mut self, component: usize, factor: f64) {
        let component = &mut self.components[component];
        component.spectrum *= factor;
        component.level *= factor;
        component.trend = component.trend.map(|trend| trend.map(|term| term * factor));
        component.rest.scale(factor);
        component.prior.scale(factor);
    }
}
