//! Small symmetric matrices, one in each SIMD lane: Householder's reduction `G = Q T Qᵀ` to a
//! tridiagonal `T`, after which `(I + μG) r = e` costs little for any `μ`.
//!
//! A matrix is *packed*: row after row, each from its diagonal on. A lane's matrix may end in rows
//! and columns of zeros, and their number changes no bit of its results.

use crate::simd::{Scalar, Vector, vectorised};

/// The entries of a packed matrix.
pub(crate) fn packed_len(order: usize) -> usize {
    order * (order + 1) / 2
}

/// Four partial sums that take terms in turn, which hides the latency of an addition. Their total is
/// the same whichever comes next, so further terms of zero do not change it.
#[derive(Clone, Copy)]
struct Sum<V>([V; 4]);

impl<V: Vector> Sum<V> {
    #[inline(always)]
    fn new(like: V) -> Self {
        Self([like.constant(0.0); 4])
    }

    #[inline(always)]
    fn add_product(&mut self, a: V, b: V) {
        let [first, second, third, fourth] = self.0;
        self.0 = [second, third, fourth, a.mul_add(b, first)];
    }

    #[inline(always)]
    fn total(self) -> V {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

#[inline(always)]
pub(crate) fn dot<V: Vector>(like: V, a: &[V], b: &[V]) -> V {
    let mut sum = Sum::new(like);
    for (&a, &b) in a.iter().zip(b) {
        sum.add_product(a, b);
    }
    sum.total()
}

/// `target += source`.
pub(crate) fn add<V: Vector>(target: &mut [V], source: &[V]) {
    vectorised!(source[0], {
        for (target, &source) in target.iter_mut().zip(source) {
            *target = *target + source;
        }
    });
}

/// `target -= factor · source`.
#[inline(always)]
pub(crate) fn subtract<V: Vector>(target: &mut [V], factor: V, source: &[V]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target = source.neg_mul_add(factor, *target);
    }
}

/// Replaces `G` by `(I - f vvᵀ) G (I - f vvᵀ)`. `scratch` has the length of `v`.
#[inline(always)]
pub(crate) fn transform<V: Vector>(matrix: &mut [V], f: V, v: &[V], scratch: &mut [V]) {
    let (order, w) = (v.len(), scratch);
    w.fill(f.constant(0.0));
    let mut rest = &*matrix;
    for i in 0..order {
        let (row, mut sum);
        ((row, rest), sum) = (rest.split_at(order - i), Sum::new(f));
        let own = v[i];
        for ((&entry, &v), w) in row[1..].iter().zip(&v[i + 1..]).zip(&mut w[i + 1..]) {
            sum.add_product(entry, v);
            *w = entry.mul_add(own, *w);
        }
        w[i] = (row[0].mul_add(own, w[i]) + sum.total()) * f;
    }
    let along = dot(f, v, w) * f * f.constant(0.5);
    subtract(w, along, v);
    let mut rest = matrix;
    for i in 0..order {
        let row;
        (row, rest) = rest.split_at_mut(order - i);
        let (own_v, own_w) = (v[i], w[i]);
        for ((entry, &v), &w) in row.iter_mut().zip(&v[i..]).zip(&w[i..]) {
            *entry = v.neg_mul_add(own_w, w.neg_mul_add(own_v, *entry));
        }
    }
}

/// Sets `bands` to `T`. The tail of each row of the matrix becomes a reflector `v`, and `Q` is the
/// product of all `I - vvᵀ`.
pub(crate) fn reduce<V: Vector>(matrix: &mut [V], bands: &mut [[V; 2]], scratch: &mut [V]) {
    let like = matrix[0];
    vectorised!(like, {
        let (zero, one, order) = (like.constant(0.0), like.constant(1.0), bands.len());
        let mut rest = matrix;
        for (i, band) in bands.iter_mut().enumerate() {
            let row;
            (row, rest) = rest.split_at_mut(order - i);
            let (diagonal, v) = row.split_at_mut(1);
            let squared = dot(like, v, v);
            let (first, length) = (v.first().copied().unwrap_or(zero), squared.sqrt());
            let beside = first.if_above(zero, zero - length, length);
            *band = [diagonal[0], beside];
            if let Some(first) = v.first_mut() {
                let scale = one / first.neg_mul_add(beside, squared).sqrt();
                let scale = squared.if_above(like.constant(V::Scalar::TINY), scale, zero);
                *first = *first - beside;
                for entry in v.iter_mut() {
                    *entry = *entry * scale;
                }
                transform(rest, one, v, &mut scratch[..v.len()]);
            }
        }
    });
}

/// `values -= factor · last`, and the product of the result with `next`. One pass serves two reflectors.
#[inline(always)]
fn subtract_and_dot<V: Vector>(values: &mut [V], factor: V, last: &[V], next: &[V]) -> V {
    let mut sum = Sum::new(factor);
    for ((value, &last), &next) in values.iter_mut().zip(last).zip(next) {
        *value = last.neg_mul_add(factor, *value);
        sum.add_product(*value, next);
    }
    sum.total()
}

/// Applies `Qᵀ`, from a [reduced](reduce) matrix.
pub(crate) fn to_tridiagonal<V: Vector>(reflectors: &[V], values: &mut [V]) {
    let (like, order) = (values[0], values.len());
    vectorised!(like, {
        let (mut last, mut rest) = reflectors[1..].split_at(order - 1);
        let mut along = dot(like, last, &values[1..]);
        for i in 1..order {
            let next;
            (next, rest) = rest[1..].split_at(order - i - 1);
            values[i] = last[0].neg_mul_add(along, values[i]);
            along = subtract_and_dot(&mut values[i + 1..], along, &last[1..], next);
            last = next;
        }
    });
}

/// Applies `Q`.
pub(crate) fn from_tridiagonal<V: Vector>(reflectors: &[V], values: &mut [V]) {
    let (like, order) = (values[0], values.len());
    vectorised!(like, {
        let (mut last, mut rest) = (&reflectors[..0], &reflectors[..reflectors.len() - 1]);
        let mut along = like.constant(0.0);
        for i in (1..order).rev() {
            let row;
            (rest, row) = rest.split_at(rest.len() - (order - i + 1));
            let tail = subtract_and_dot(&mut values[i + 1..], along, last, &row[2..]);
            (along, last) = (row[1].mul_add(values[i], tail), &row[1..]);
        }
        subtract(&mut values[1..], along, last);
    });
}

/// Entry `i` of `T x`. A band holds a diagonal entry of `T` and the one to its right.
#[inline(always)]
fn product_entry<V: Vector>(bands: &[[V; 2]], x: &[V], i: usize) -> V {
    let mut entry = bands[i][0] * x[i];
    if i > 0 {
        entry = bands[i - 1][1].mul_add(x[i - 1], entry);
    }
    match x.get(i + 1) {
        Some(&next) => bands[i][1].mul_add(next, entry),
        None => entry,
    }
}

/// Solves `(I + μT) r = e` by `L D Lᵀ`. It leaves `1/D` and the entries of `L` in `factors`.
#[inline(always)]
pub(crate) fn solve_shifted<V: Vector>(
    bands: &[[V; 2]],
    mu: V,
    e: &[V],
    factors: &mut [[V; 2]],
    r: &mut [V],
) {
    let (zero, one) = (mu.constant(0.0), mu.constant(1.0));
    let (mut inverse, mut beside, mut carried) = (zero, zero, zero);
    for (((band, &e), factor), r) in bands.iter().zip(e).zip(&mut *factors).zip(&mut *r) {
        carried = (beside * inverse).neg_mul_add(carried, e);
        inverse = one / (beside * beside).neg_mul_add(inverse, mu.mul_add(band[0], one));
        beside = mu * band[1];
        (*factor, *r) = ([inverse, beside * inverse], carried * inverse);
    }
    let mut later = zero;
    for (factor, r) in factors.iter().zip(r).rev() {
        later = factor[1].neg_mul_add(later, *r);
        *r = later;
    }
}

/// `rᵀ T (I + μT)⁻¹ r`, with the factors of [`solve_shifted`].
#[inline(always)]
pub(crate) fn damped_energy<V: Vector>(bands: &[[V; 2]], factors: &[[V; 2]], r: &[V]) -> V {
    let zero = r[0].constant(0.0);
    let (mut left, mut right, mut below, mut sum) = (zero, zero, zero, zero);
    for (i, factor) in factors.iter().enumerate() {
        left = below.neg_mul_add(left, r[i]);
        right = below.neg_mul_add(right, product_entry(bands, r, i));
        (sum, below) = ((left * right).mul_add(factor[0], sum), factor[1]);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Kernel, Precision, Simd, dispatch};
    use nalgebra::{DMatrix, DVector};

    const MU: f64 = 3.0;

    /// A matrix, a right-hand side, and the order to which both are padded.
    struct Shifted<'a>(&'a DMatrix<f64>, &'a DVector<f64>, usize);

    impl Kernel for Shifted<'_> {
        /// The solution, and the damped energy.
        type Output = (Vec<f64>, f64);

        fn run<V: Vector>(self, zero: V) -> Self::Output {
            let Self(matrix, e, order) = self;
            let lane = |value: Option<&f64>| zero.constant(value.map_or(0.0, |&value| value));
            let rows = (0..order).flat_map(|i| (i..order).map(move |j| (i, j)));
            let mut packed: Vec<V> = rows.map(|place| lane(matrix.get(place))).collect();
            let mut values: Vec<V> = (0..order).map(|i| lane(e.get(i))).collect();
            let (mut bands, mut r) = (vec![[zero; 2]; order], vec![zero; order]);
            let mut factors = bands.clone();
            reduce(&mut packed, &mut bands, &mut r);
            to_tridiagonal(&packed, &mut values);
            solve_shifted(&bands, zero.constant(MU), &values, &mut factors, &mut r);
            let energy = damped_energy(&bands, &factors, &r).get(0);
            from_tridiagonal(&packed, &mut r);
            (r[..e.len()].iter().map(|r| r.get(0)).collect(), energy)
        }
    }

    #[test]
    fn it_agrees_with_a_general_inverse_and_padding_changes_no_bit() {
        for n in [1, 2, 3, 8, 21] {
            // Singular, as Gram matrices of dependent samples are.
            let root = DMatrix::from_fn(n, n / 2 + 1, |i, j| ((i * i + 3 * j + 1) as f64).sin());
            let (matrix, e) = (
                &root * root.transpose(),
                DVector::from_fn(n, |i, _| (i as f64).cos()),
            );
            let inverse = (&matrix * MU + DMatrix::identity(n, n))
                .try_inverse()
                .unwrap();
            let r = &inverse * &e;
            let energy = r.dot(&(&matrix * &inverse * &r));
            for simd in Simd::available() {
                let solve = |order| dispatch(simd, Precision::Double, Shifted(&matrix, &e, order));
                let found = solve(n);
                assert!((n + 1..n + 5).all(|order| solve(order) == found), "{n}");
                assert!((DVector::from_vec(found.0) - &r).norm() < 1e-12, "{n}");
                assert!((found.1 - energy).abs() < 1e-12, "{n}");
            }
        }
    }
}
