//! Filters that act on rows and columns in turn, as drift and blur do.

use crate::acquisition::Window;

/// A filter along one axis: `out[p] = Σ_i weights[i] · in[p + first + i]`.
#[derive(Debug, Clone, PartialEq)]
pub struct Taps {
    /// Where the first weight reads, from the pixel that is written.
    pub first: isize,
    /// One weight for each pixel from there on.
    pub weights: Vec<f64>,
}

impl Taps {
    /// The filter that changes nothing.
    pub fn identity() -> Self {
        Self {
            first: 0,
            weights: vec![1.0],
        }
    }

    /// The farthest that it reads, to either side.
    pub fn reach(&self) -> usize {
        let last = self.first + self.weights.len() as isize - 1;
        self.first.unsigned_abs().max(last.unsigned_abs())
    }

    /// Each weight, with the index that it reads for the pixel `at`.
    fn reads(&self, at: usize) -> impl Iterator<Item = (isize, f64)> {
        (at as isize + self.first..).zip(self.weights.iter().copied())
    }
}

/// What lies beyond the pixels that are held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    /// Nothing, as for a mask.
    Dark,
    /// More of the nearest pixel, as for a specimen.
    Nearest,
}

impl Edge {
    /// The place within `held` that stands for an index.
    fn place(self, index: isize, held: &std::ops::Range<usize>) -> Option<usize> {
        let nearest = index.clamp(held.start as isize, held.end as isize - 1);
        (self == Self::Nearest || nearest == index).then(|| nearest as usize - held.start)
    }
}

/// Filters an image that covers `held`, down and across, and returns the pixels of `wanted`.
pub fn apply<T: Copy + Into<f64>>(
    image: &[T],
    held: &Window,
    [down, across]: [&Taps; 2],
    edge: Edge,
    wanted: &Window,
) -> Vec<f64> {
    let (stride, width) = (held.cols.len(), wanted.cols.len());
    let start = wanted.cols.start as isize + across.first;
    let places: Vec<_> = (start..start + (width + across.weights.len() - 1) as isize)
        .map(|col| edge.place(col, &held.cols))
        .collect();
    let mut filtered = vec![0.0; wanted.shape().pixels()];
    let used = || places.iter().flatten();
    let (Some(&low), Some(&high)) = (used().next(), used().next_back()) else {
        return filtered;
    };
    let (mut line, mut padded) = (vec![0.0; high + 1 - low], vec![0.0; places.len()]);
    for (row, out) in wanted.rows.clone().zip(filtered.chunks_mut(width.max(1))) {
        line.fill(0.0);
        for (index, weight) in down.reads(row) {
            if let Some(place) = edge.place(index, &held.rows) {
                add_scaled(&mut line, weight, &image[place * stride + low..]);
            }
        }
        for (value, place) in padded.iter_mut().zip(&places) {
            *value = place.map_or(0.0, |place| line[place - low]);
        }
        for (tap, &weight) in across.weights.iter().enumerate() {
            add_scaled(out, weight, &padded[tap..]);
        }
    }
    filtered
}

fn add_scaled<T: Copy + Into<f64>>(sum: &mut [f64], weight: f64, values: &[T]) {
    (sum.iter_mut().zip(values)).for_each(|(sum, &value)| *sum += weight * value.into());
}

/// The adjoint of [`apply`]: from values over `wanted` to an image over `held`.
pub fn adjoint(
    values: &[f64],
    held: &Window,
    [down, across]: [&Taps; 2],
    edge: Edge,
    wanted: &Window,
) -> Vec<f64> {
    let stride = held.cols.len();
    let (mut image, mut line) = (vec![0.0; held.shape().pixels()], vec![0.0; stride]);
    for (row, values) in (wanted.rows.clone()).zip(values.chunks(wanted.cols.len().max(1))) {
        line.fill(0.0);
        for (col, value) in wanted.cols.clone().zip(values) {
            for (index, weight) in across.reads(col) {
                if let Some(place) = edge.place(index, &held.cols) {
                    line[place] += weight * value;
                }
            }
        }
        for (index, weight) in down.reads(row) {
            if let Some(place) = edge.place(index, &held.rows) {
                add_scaled(&mut image[place * stride..], weight, &line);
            }
        }
    }
    image
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, dot, noise};
    use super::super::effect::pixels;
    use super::*;

    #[test]
    fn the_filter_follows_its_definition_and_has_its_adjoint() {
        let window = |rows, cols| Window { rows, cols };
        let (held, wanted) = (window(2..9, 3..8), window(1..6, 4..9));
        let (image, values) = (noise(35, 0), noise(25, 1));
        for (edge, first) in [Edge::Dark, Edge::Nearest]
            .into_iter()
            .flat_map(|edge| [-20, -2, 1].map(|first| (edge, first)))
        {
            let taps = |first, weights| Taps { first, weights };
            let (down, across) = (taps(-1, noise(3, 2)), taps(first, noise(4, 3)));
            let filtered = apply(&image, &held, [&down, &across], edge, &wanted);
            for ((row, col), &found) in pixels(&wanted).zip(&filtered) {
                let mut sum = 0.0;
                for (r, a) in down.reads(row) {
                    for (c, b) in across.reads(col) {
                        let (near_r, near_c) = (r.clamp(2, 8), c.clamp(3, 7));
                        if edge == Edge::Nearest || (near_r, near_c) == (r, c) {
                            sum += a * b * image[((near_r - 2) * 5 + near_c - 3) as usize];
                        }
                    }
                }
                assert_near(found, sum, 1e-12);
            }
            let back = adjoint(&values, &held, [&down, &across], edge, &wanted);
            assert_near(dot(&back, &image), dot(&filtered, &values), 1e-12);
        }
    }
}
