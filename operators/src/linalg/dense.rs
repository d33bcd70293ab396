//! Dense kernels on row-major slices, for matrices that are rebuilt thousands of times.
//!
//! The inverses are not nalgebra's, whose Cholesky inverse is 3 to 6 times slower at orders 3 to 257,
//! allocates for each pixel, and gives up where rounding has cost a pivot.

pub(crate) use crate::simd::loops::vectorised;
use nalgebra::{DMatrix, DVector};

/// A pivot is raised to this share of the trace, which is far below the rounding of the entries.
const LEAST_PIVOT: f64 = 1e-20;
/// Stands in for a variance of zero. Its reciprocal can still be squared.
pub(crate) const TINY: f64 = 1e-100;
/// The QR algorithm takes two or three steps an eigenvalue, so only a NaN reaches this many.
const MAX_EIGEN_STEPS: usize = 1000;

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `target += factor · source`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// `matrix += factor · vector vectorᵀ`.
#[inline(always)]
pub(crate) fn add_outer(matrix: &mut [f64], factor: f64, vector: &[f64]) {
    for (row, &entry) in matrix.chunks_exact_mut(vector.len()).zip(vector) {
        add_scaled(row, factor * entry, vector);
    }
}

/// `matrix · vector`, entry by entry.
#[inline(always)]
pub(crate) fn product<'a>(matrix: &'a [f64], vector: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    matrix
        .chunks_exact(vector.len())
        .map(|row| dot(row, vector))
}

/// `vectorᵀ · matrix · vector`.
#[inline(always)]
pub(crate) fn quadratic(matrix: &[f64], vector: &[f64]) -> f64 {
    product(matrix, vector)
        .zip(vector)
        .map(|(a, b)| a * b)
        .sum()
}

/// Inverts a positive definite matrix in place by symmetric sweeps, reading its lower triangle.
///
/// `column` is scratch, and its length is the order. A pivot lost to rounding is raised, so the
/// result is always finite.
#[inline(always)]
pub(crate) fn invert_with(matrix: &mut [f64], column: &mut [f64]) {
    let n = column.len();
    let trace: f64 = (0..n).map(|i| matrix[i * n + i]).sum();
    let least = LEAST_PIVOT * trace + TINY;
    for k in 0..n {
        for (i, entry) in column.iter_mut().enumerate() {
            *entry = matrix[i.max(k) * n + i.min(k)];
        }
        let pivot = column[k].max(least);

        let reciprocal = pivot.recip();
        for i in 0..n {
            add_scaled(&mut matrix[i * n..][..=i], -column[i] * reciprocal, column);
        }
        for (i, entry) in column.iter().enumerate() {
            matrix[i.max(k) * n + i.min(k)] = entry * reciprocal;
        }
        matrix[k * n + k] = -reciprocal;
    }
    negate_and_mirror(matrix, n);
}

#[inline(always)]
fn negate_and_mirror(matrix: &mut [f64], n: usize) {
    for i in 0..n {
        for j in 0..=i {
            let entry = -matrix[i * n + j];
            (matrix[i * n + j], matrix[j * n + i]) = (entry, entry);
        }
    }
}

/// The same for a large matrix of order `n` whose entries are not far above 1, four pivots at a
/// time. Returns the logarithm of the determinant.
///
/// With `d - 1` in place of the pivot `d` in its column `c`, a sweep is just `A - c cᵀ/d`, less 2 at
/// the pivot. So four of them need only one pass over the matrix.
pub(crate) fn invert_large(matrix: &mut [f64], n: usize) -> f64 {
    let least = LEAST_PIVOT * matrix.iter().step_by(n + 1).sum::<f64>() + TINY;
    let mut log_determinant = 0.0;
    let mut columns = [0; 4].map(|_| vec![0.0; n]);
    vectorised(
        #[inline(always)]
        || {
            for first in (0..n).step_by(4) {
                let mut gains = [0.0; 4];
                for (b, k) in (first..n.min(first + 4)).enumerate() {
                    let (earlier, rest) = columns.split_at_mut(b);
                    let column = &mut rest[0];
                    for (i, entry) in column.iter_mut().enumerate() {
                        *entry = matrix[i.max(k) * n + i.min(k)];
                    }
                    for (earlier, gain) in earlier.iter().zip(gains) {
                        add_scaled(column, gain * earlier[k], earlier);
                    }
                    let pivot = column[k].max(least);
                    log_determinant += pivot.ln();
                    (column[k], gains[b]) = (pivot - 1.0, -pivot.recip());
                }
                for (i, row) in matrix.chunks_exact_mut(n).enumerate() {
                    let row = &mut row[..n.min((i + 1).next_multiple_of(8))];
                    let f: [f64; 4] = std::array::from_fn(|b| gains[b] * columns[b][i]);
                    let c: [&[f64]; 4] = std::array::from_fn(|b| &columns[b][..row.len()]);
                    for (j, entry) in row.iter_mut().enumerate() {
                        *entry +=
                            (f[0] * c[0][j] + f[1] * c[1][j]) + (f[2] * c[2][j] + f[3] * c[3][j]);
                    }
                    row[i] -= 2.0 * f64::from((first..first + 4).contains(&i));
                }
            }
        },
    );
    negate_and_mirror(matrix, n);
    log_determinant
}

/// The inverse of a positive definite matrix.
pub(crate) fn inverse(mut matrix: Vec<f64>) -> Vec<f64> {
    let mut column = vec![0.0; matrix.len().isqrt()];
    invert_with(&mut matrix, &mut column);
    matrix
}

/// Runs `work` with the commonest ranks as constants, which unrolls its small loops.
#[inline(always)]
pub(crate) fn unrolled<T>(rank: usize, work: impl FnOnce(usize) -> T) -> T {
    match rank {
        1 => work(1),
        2 => work(2),
        3 => work(3),
        4 => work(4),
        _ => vectorised(
            #[inline(always)]
            || work(rank),
        ),
    }
}

/// The eigenvalues of a symmetric matrix, falling, and its eigenvectors as columns.
pub(crate) fn eigen(matrix: DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>) {
    // The iteration would never end on a NaN. It is passed on, for the caller to notice.
    let n = matrix.nrows();
    let Some(parts) = matrix.try_symmetric_eigen(f64::EPSILON, MAX_EIGEN_STEPS * n) else {
        return (
            DVector::repeat(n, f64::NAN),
            DMatrix::repeat(n, n, f64::NAN),
        );
    };
    let mut order: Vec<usize> = (0..parts.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| parts.eigenvalues[b].total_cmp(&parts.eigenvalues[a]));
    (
        parts.eigenvalues.select_rows(&order),
        parts.eigenvectors.select_columns(&order),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sweeps_agree_with_a_general_inverse() {
        for n in [1, 2, 7, 40] {
            let root = DMatrix::from_fn(n, n, |i, j| ((i * i + 3 * j * j + i * j) as f64).sin());
            let matrix = &root * root.transpose() + DMatrix::identity(n, n) * 0.01;
            let mut large = matrix.as_slice().to_vec();
            let small = inverse(large.clone());
            assert!((invert_large(&mut large, n) - matrix.determinant().ln()).abs() < 1e-8);
            for found in [small, large] {
                let error = DMatrix::from_vec(n, n, found) - matrix.clone().try_inverse().unwrap();
                assert!(error.norm() < 1e-7, "order {n}");
            }
        }
    }
}
