//! Takes noise out of the maps, and keeps their edges:
//!
//! `a_p = m_p + (V_p⁻¹ + H_p)⁻¹ H_p (â_p − m_p)`.
//!
//! `â_p` is a pixel's own least squares, `H_p` its information, and `m_p` its neighbours' mean. `V_p`
//! is the local mean of how far amounts have been found to stray from that. It is tight in flat
//! regions, and opens at an edge or a lone spot in just the direction of the dye that changes.

use super::Amounts;
use super::lanes::{self, Lanes, packed, zeros};
use super::plane::{Filter, Layout};
use crate::forward::separable::{Edge, Taps};
use crate::linalg::factor::{cholesky, invert_lower};
use crate::simd::loops::vectorised;
use ndarray::Array2;

/// The prior has mostly settled after so many rounds, and a tile's halo hides what they carry.
const ROUNDS: usize = 6;
/// Chance keeps the reduced chi-square of ten samples or more below this.
const PLAIN_MISFIT: f32 = 3.0;

/// The weight of a corner against a side in the neighbours' mean, and of a side against the middle
/// in their spread. They are those of the gridded method, which has the same prior.
const CORNER_IN_MEAN: f64 = 0.3;
const SIDE_IN_SPREAD: f64 = 0.85;

fn symmetric(side: f64) -> Taps {
    Taps {
        first: -1,
        weights: vec![side, 1.0, side],
    }
}

/// The mean of each pixel's eight neighbours, for planes of `len` blocks.
pub(super) fn neighbour_means(filter: &mut Filter, planes: &[Lanes], len: usize) -> Vec<Lanes> {
    let taps = symmetric(CORNER_IN_MEAN);
    let share = ((1.0 + 2.0 * CORNER_IN_MEAN).powi(2) - 1.0).recip() as f32;
    let mut means = zeros(planes.len());
    for (plane, means) in planes.chunks_exact(len).zip(means.chunks_exact_mut(len)) {
        filter.apply(plane, [&taps, &taps], Edge::Nearest, means);
        for (mean, &own) in means.iter_mut().zip(plane) {
            *mean = (*mean - own) * share;
        }
    }
    means
}

/// The mean over 5 × 5 pixels of an image's squared difference from its neighbours' mean.
pub(super) fn detail(filter: &mut Filter, image: &[Lanes]) -> Vec<Lanes> {
    let means = neighbour_means(filter, image, image.len());
    let squares: Vec<Lanes> = image
        .iter()
        .zip(means)
        .map(|(&own, mean)| (own - mean) * (own - mean))
        .collect();
    let taps = Taps {
        first: -2,
        weights: vec![0.1, 0.25, 0.3, 0.25, 0.1],
    };
    let mut detail = zeros(image.len());
    filter.apply(&squares, [&taps, &taps], Edge::Nearest, &mut detail);
    detail
}

/// The posterior of the amounts.
pub(crate) struct Smoothed {
    /// A plane for each component.
    pub values: Vec<Lanes>,
    /// Packed planes.
    pub covariance: Vec<Lanes>,
}

/// `matrix · S · matrixᵀ` for packed planes `S`.
pub(crate) fn congruence(matrix: &Array2<f64>, planes: &[Lanes], len: usize) -> Vec<Lanes> {
    let (rows, cols) = matrix.dim();
    let mut out = zeros(packed(rows, 0) * len);
    let mut half = zeros(cols * len);
    vectorised(
        #[inline(always)]
        || {
            for i in 0..rows {
                half.fill(Lanes::ZERO);
                for (e, half) in half.chunks_exact_mut(len).enumerate() {
                    for d in (0..cols).filter(|&d| matrix[(i, d)] != 0.0) {
                        lanes::add_scaled(
                            half,
                            matrix[(i, d)] as f32,
                            &planes[packed(d, e) * len..],
                        );
                    }
                }
                for j in 0..=i {
                    let out = &mut out[packed(i, j) * len..][..len];
                    for e in (0..cols).filter(|&e| matrix[(j, e)] != 0.0) {
                        lanes::add_scaled(out, matrix[(j, e)] as f32, &half[e * len..]);
                    }
                }
            }
        },
    );
    out
}

/// `gram` holds the products of the curves. The work is done in a basis in which they are
/// orthonormal, since single precision could not hold the differences of dyes that are alike.
pub(crate) fn smooth(layout: Layout, amounts: &Amounts, gram: &Array2<f64>) -> Smoothed {
    let (len, rank) = (layout.len(), gram.nrows());
    let root = cholesky(gram);
    let back = invert_lower(&root).reversed_axes();
    let own = lanes::mix(&root.t().to_owned(), &amounts.values, len);
    let mut information = congruence(&back.t().to_owned(), &amounts.information, len);
    // Samples that misfit are noisier than their weights say, and their amounts can be wild.
    for plane in information.chunks_exact_mut(len) {
        for (entry, &misfit) in plane.iter_mut().zip(&amounts.misfit) {
            *entry = *entry / (misfit / PLAIN_MISFIT).max(Lanes::ONE);
        }
    }
    let mut filter = Filter::new(layout);
    let taps = symmetric(SIDE_IN_SPREAD);
    let share = (1.0 + 2.0 * SIDE_IN_SPREAD).powi(2) as f32;

    let mut values = own.clone();
    let [mut straying, mut spread, mut covariance] = [(); 3].map(|()| zeros(information.len()));
    let (mut matrix, mut data) = (zeros(packed(rank, 0)), zeros(packed(rank, 0)));
    let [mut column, mut pull] = [(); 2].map(|()| zeros(rank));
    for round in 0..=ROUNDS {
        let means = neighbour_means(&mut filter, &values, len);
        for (plane, out) in straying.chunks_exact(len).zip(spread.chunks_exact_mut(len)) {
            filter.apply(plane, [&taps, &taps], Edge::Nearest, out);
        }
        vectorised(
            #[inline(always)]
            || {
                for at in 0..len {
                    for (entry, (matrix, data)) in matrix.iter_mut().zip(&mut data).enumerate() {
                        (*matrix, *data) = (
                            spread[entry * len + at] / share,
                            information[entry * len + at],
                        );
                    }
                    if round == 0 {
                        matrix.copy_from_slice(&data);
                    } else {
                        lanes::invert(&mut matrix, &mut column);
                        lanes::add_scaled(&mut matrix, 1.0, &data);
                    }
                    if round == 0 {
                        // A pixel without samples is as uncertain as its neighbours are large.
                        for d in 0..rank {
                            matrix[packed(d, d)] += Lanes::ONE / (means[at] * means[at] + 1e-6);
                        }
                    }
                    lanes::invert(&mut matrix, &mut column);
                    for d in 0..rank {
                        column[d] = own[d * len + at] - means[d * len + at];
                    }
                    if round > 0 {
                        for (d, pull) in pull.iter_mut().enumerate() {
                            *pull = lanes::row_product(&data, d, &column);
                        }
                        for (d, step) in column.iter_mut().enumerate() {
                            *step = lanes::row_product(&matrix, d, &pull);
                        }
                    }
                    for d in 0..rank {
                        values[d * len + at] = means[d * len + at] + column[d];
                        for e in 0..=d {
                            let entry = packed(d, e);
                            covariance[entry * len + at] = matrix[entry];
                            straying[entry * len + at] = matrix[entry] + column[d] * column[e];
                        }
                    }
                }
            },
        );
    }
    Smoothed {
        values: lanes::mix(&back, &values, len),
        covariance: congruence(&back, &covariance, len),
    }
}
