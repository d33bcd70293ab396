//! Sixteen neighbouring pixels as one value, for loops that the compiler vectorises.
//!
//! The width is the same on every processor, so sums have one order and results the same bits.

use crate::simd::loops::vectorised;
use std::array::from_fn;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

/// One cache line of single-precision values.
pub(crate) const WIDTH: usize = 16;

#[derive(Debug, Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct Lanes(pub [f32; WIDTH]);

// SAFETY: it is 64 bytes of `f32` with no padding, so zeros are valid.
unsafe impl bytemuck::Zeroable for Lanes {}
// SAFETY: as above, and so is any other pattern of bits.
unsafe impl bytemuck::Pod for Lanes {}

/// Stops the compiler from vectorising a loop over blocks, which it would do with gathers, ten
/// times slower than one instruction for the lanes of each block.
#[inline(always)]
fn keep_lanes_together() {
    // SAFETY: there is no instruction.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

impl Lanes {
    pub(crate) const ZERO: Self = Self([0.0; WIDTH]);
    pub(crate) const ONE: Self = Self([1.0; WIDTH]);

    #[inline(always)]
    pub(crate) fn splat(value: f32) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub(crate) fn zip(mut self, other: Self, f: impl Fn(f32, f32) -> f32) -> Self {
        for i in 0..WIDTH {
            self.0[i] = f(self.0[i], other.0[i]);
        }
        keep_lanes_together();
        self
    }

    /// `bound` where `self` is NaN.
    #[inline(always)]
    pub(crate) fn max(self, bound: Self) -> Self {
        self.zip(bound, |a, b| if a > b { a } else { b })
    }

    /// `bound` where `self` is NaN.
    #[inline(always)]
    pub(crate) fn min(self, bound: Self) -> Self {
        self.zip(bound, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub(crate) fn sqrt(self) -> Self {
        self.zip(self, |a, _| a.sqrt())
    }

    /// Zero where `sample` is NaN.
    #[inline(always)]
    pub(crate) fn if_measured(self, sample: Self) -> Self {
        self.zip(sample, |a, b| if b.is_nan() { 0.0 } else { a })
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        let half: [f32; 8] = from_fn(|i| self.0[i] + self.0[i + 8]);
        let quarter: [f32; 4] = from_fn(|i| half[i] + half[i + 4]);
        f64::from((quarter[0] + quarter[2]) + (quarter[1] + quarter[3]))
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $sign:tt;)+) => {$(
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $sign b)
            }
        }
        impl $name<f32> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self $sign Self::splat(other)
            }
        }
    )+};
}
arithmetic! { Add add +; Sub sub -; Mul mul *; Div div /; }

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

pub(crate) fn zeros(len: usize) -> Vec<Lanes> {
    vec![Lanes::ZERO; len]
}

#[inline(always)]
pub(crate) fn flat(lanes: &[Lanes]) -> &[f32] {
    bytemuck::cast_slice(lanes)
}

#[inline(always)]
pub(crate) fn flat_mut(lanes: &mut [Lanes]) -> &mut [f32] {
    bytemuck::cast_slice_mut(lanes)
}

#[inline(always)]
pub(crate) fn dot(a: &[Lanes], b: &[Lanes]) -> f64 {
    let mut sum = Lanes::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum += a * b;
    }
    sum.sum()
}

/// `target += factor · source`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [Lanes], factor: f32, source: &[Lanes]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += source * factor;
    }
}

/// `out[d] = Σ_e matrix[d, e] · planes[e]`, for planes of `len` blocks.
pub(crate) fn mix(matrix: &ndarray::Array2<f64>, planes: &[Lanes], len: usize) -> Vec<Lanes> {
    let mut mixed = zeros(matrix.nrows() * len);
    vectorised(
        #[inline(always)]
        || {
            for ((d, e), &factor) in matrix.indexed_iter() {
                if factor != 0.0 {
                    add_scaled(
                        &mut mixed[d * len..][..len],
                        factor as f32,
                        &planes[e * len..],
                    );
                }
            }
        },
    );
    mixed
}

/// Adds the products of all pairs of planes of `len` blocks to a square matrix.
pub(crate) fn add_gram(gram: &mut [f64], planes: &[Lanes], len: usize) {
    /// So many planes meet as many at once. Their 16 sums fit into the registers.
    const SIDE: usize = 4;
    let count = planes.len() / len;
    let plane = |at: usize| &planes[at.min(count - 1) * len..][..len];
    vectorised(
        #[inline(always)]
        || {
            for top in (0..count).step_by(SIDE) {
                for left in (0..=top).step_by(SIDE) {
                    let a = [plane(top), plane(top + 1), plane(top + 2), plane(top + 3)];
                    let b = [
                        plane(left),
                        plane(left + 1),
                        plane(left + 2),
                        plane(left + 3),
                    ];
                    let mut sums = [[Lanes::ZERO; SIDE]; SIDE];
                    for at in 0..len {
                        let b = [b[0][at], b[1][at], b[2][at], b[3][at]];
                        let [first, second, third, fourth] = &mut sums;
                        add_products(first, a[0][at], b);
                        add_products(second, a[1][at], b);
                        add_products(third, a[2][at], b);
                        add_products(fourth, a[3][at], b);
                    }
                    for (row, sums) in (top..count).zip(sums) {
                        for (col, sum) in (left..=row).zip(sums) {
                            gram[row * count + col] += sum.sum();
                            gram[col * count + row] = gram[row * count + col];
                        }
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn add_products(sums: &mut [Lanes; 4], a: Lanes, b: [Lanes; 4]) {
    sums[0] += a * b[0];
    sums[1] += a * b[1];
    sums[2] += a * b[2];
    sums[3] += a * b[3];
}

/// The place of `(row, col)` in a lower triangle that is stored row by row.
#[inline(always)]
pub(crate) const fn packed(row: usize, col: usize) -> usize {
    if row >= col {
        row * (row + 1) / 2 + col
    } else {
        col * (col + 1) / 2 + row
    }
}

/// Inverts a packed positive definite matrix in each lane, by symmetric sweeps. `column` is
/// scratch, and its length is the order.
#[inline(always)]
pub(crate) fn invert(matrix: &mut [Lanes], column: &mut [Lanes]) {
    /// The diagonal grows by this share, some ten roundings, so that no pivot is lost.
    const RIDGE: f32 = 2e-6;
    /// Stands in for a pivot of zero. Values are near 1, and their errors far above its root.
    const TINY: f32 = 1e-15;
    let n = column.len();
    for k in 0..n {
        matrix[packed(k, k)] = matrix[packed(k, k)] * (1.0 + RIDGE) + TINY;
    }
    for k in 0..n {
        for (i, entry) in column.iter_mut().enumerate() {
            *entry = matrix[packed(i, k)];
        }
        let reciprocal = Lanes::ONE
            / column[k]
                .max(Lanes::ZERO - column[k])
                .max(Lanes::splat(TINY));
        for i in 0..n {
            let factor = column[i] * reciprocal;
            for (entry, &other) in matrix[packed(i, 0)..][..=i].iter_mut().zip(&*column) {
                *entry -= factor * other;
            }
        }
        for (i, &entry) in column.iter().enumerate() {
            matrix[packed(i, k)] = entry * reciprocal;
        }
        matrix[packed(k, k)] = Lanes::ZERO - reciprocal;
    }
    for entry in matrix {
        *entry = Lanes::ZERO - *entry;
    }
}

/// One entry of a packed symmetric matrix times a vector.
#[inline(always)]
pub(crate) fn row_product(matrix: &[Lanes], row: usize, vector: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for (col, &entry) in vector.iter().enumerate() {
        sum += matrix[packed(row, col)] * entry;
    }
    sum
}
