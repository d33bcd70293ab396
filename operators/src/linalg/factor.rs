//! Factors and inverses of positive definite matrices of up to a few thousand rows.
//!
//! A pivot that rounding has cost is raised, where a library would give up, so that a fit on
//! degenerate data ends with a large error bar and not with a failure.

use super::dense::{TINY, dot, invert_large};
use ndarray::{Array2, s};

/// The lower triangle `L` with `L·Lᵀ = matrix`.
pub(crate) fn cholesky(matrix: &Array2<f64>) -> Array2<f64> {
    /// A pivot is at least this share of its diagonal entry, some hundred roundings.
    const LEAST_PIVOT: f64 = 1e-13;
    let n = matrix.nrows();
    let mut root = vec![0.0; n * n];
    for i in 0..n {
        for j in 0..=i {
            let rest = matrix[(i, j)] - dot(&root[i * n..][..j], &root[j * n..][..j]);
            root[i * n + j] = match i == j {
                true => rest.max(LEAST_PIVOT * matrix[(i, i)] + TINY).sqrt(),
                false => rest / root[j * n + j],
            };
        }
    }
    Array2::from_shape_vec((n, n), root).expect("it has n² entries")
}

/// The inverse of a lower triangle.
pub(crate) fn invert_lower(lower: &Array2<f64>) -> Array2<f64> {
    let n = lower.nrows();
    let mut inverse = Array2::eye(n);
    for i in 0..n {
        let (above, mut row) = inverse.multi_slice_mut((s![..i, ..], s![i, ..]));
        for (j, earlier) in above.outer_iter().enumerate() {
            row.scaled_add(-lower[(i, j)], &earlier);
        }
        row /= lower[(i, i)];
    }
    inverse
}

/// The inverse, and the logarithm of the determinant. Only the lower triangle is read.
pub(crate) fn inverse(matrix: &Array2<f64>) -> (Array2<f64>, f64) {
    let n = matrix.nrows();
    let scales: Vec<f64> = matrix
        .diag()
        .iter()
        .map(|entry| entry.max(TINY).sqrt().recip())
        .collect();
    let mut scaled = Array2::from_shape_fn((n, n), |(i, j)| matrix[(i, j)] * scales[i] * scales[j]);
    let log_determinant = invert_large(scaled.as_slice_mut().expect("it is contiguous"), n);
    for (mut row, scale) in scaled.outer_iter_mut().zip(&scales) {
        row.iter_mut()
            .zip(&scales)
            .for_each(|(entry, other)| *entry *= scale * other);
    }
    let log_scales: f64 = scales.iter().map(|scale| scale.ln()).sum();
    (scaled, log_determinant - 2.0 * log_scales)
}

/// The inverse of any square matrix that has one.
pub(crate) fn general_inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let n = matrix.nrows();
    let inverse = nalgebra::DMatrix::from_fn(n, n, |i, j| matrix[(i, j)]).try_inverse()?;
    Some(Array2::from_shape_fn((n, n), |at| inverse[at]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factors_and_inverses_multiply_back() {
        let wide = Array2::from_shape_fn((7, 11), |(i, j)| {
            ((i * j + i + 3 * j * j) as f64).sin() * 3f64.powi(i as i32)
        });
        let matrix = wide.dot(&wide.t());
        let is_identity = |product: Array2<f64>| {
            (product - Array2::<f64>::eye(7))
                .iter()
                .all(|x| x.abs() < 1e-9)
        };
        let root = cholesky(&matrix);
        let back = invert_lower(&root);
        assert!(is_identity(back.dot(&matrix).dot(&back.t())));
        let (inverse, log_determinant) = inverse(&matrix);
        assert!(is_identity(inverse.dot(&matrix)));
        assert!((log_determinant - 2.0 * root.diag().mapv(f64::ln).sum()).abs() < 1e-9);
        assert!(is_identity(general_inverse(&root).unwrap().dot(&root)));
    }
}
