//! An in-place complex FFT with one signal in each lane.
//!
//! rustfft vectorises within one signal and pays for that with shuffles; across signals there are
//! none. The output stays in digit-reversed order, which [`Fft::position`] resolves.

use crate::simd::{Scalar, Vector, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

type Complex<V> = [V; 2];

pub(super) struct Fft<V: Vector> {
    passes: Vec<Pass<V::Scalar>>,
    positions: Vec<u32>,
}

struct Pass<T> {
    radix: usize,
    /// The distance between the inputs of one butterfly.
    stride: usize,
    /// `radix` factors for each butterfly of a block.
    twiddles: Vec<Complex<T>>,
}

/// `scale · exp(-2πi·turns)`.
pub(super) fn twiddle<T: Scalar>(turns: f64, scale: f64) -> Complex<T> {
    let (sin, cos) = (-TAU * turns).sin_cos();
    [T::of(scale * cos), T::of(scale * sin)]
}

impl<V: Vector> Fft<V> {
    pub(super) fn new(len: usize) -> Self {
        let mut passes = Vec::new();
        let mut block = len;
        while block > 1 {
            let radix = match block.ilog2() {
                1 => 2,
                levels if levels % 3 == 0 => 8,
                _ => 4,
            };
            let stride = block / radix;
            let twiddles = (0..block)
                .map(|i| twiddle((i / radix * (i % radix)) as f64 / block as f64, 1.0))
                .collect();
            passes.push(Pass {
                radix,
                stride,
                twiddles,
            });
            block = stride;
        }
        let position = |mut k: usize| {
            let mut position = 0;
            for pass in &passes {
                position += k % pass.radix * pass.stride;
                k /= pass.radix;
            }
            position as u32
        };
        let positions = (0..len).map(position).collect();
        Self { passes, positions }
    }

    /// Where frequency `k` stands after [`forward`](Self::forward).
    #[inline(always)]
    pub(super) fn position(&self, k: usize) -> usize {
        self.positions[k] as usize
    }

    /// The transform without normalisation, times `scale` if given.
    pub(super) fn forward(&self, rows: &mut [Complex<V>], scale: Option<f64>) {
        // After the first pass the blocks are independent, and each stays in the nearest cache.
        let (first, rest) = self.passes.split_at(1);
        first[0].apply::<V, false>(rows, scale);
        for block in rows.chunks_exact_mut(self.block()) {
            rest.iter()
                .for_each(|pass| pass.apply::<V, false>(block, scale));
        }
    }

    /// The adjoint of [`forward`](Self::forward).
    pub(super) fn backward(&self, rows: &mut [Complex<V>], scale: Option<f64>) {
        let (first, rest) = self.passes.split_at(1);
        for block in rows.chunks_exact_mut(self.block()).rev() {
            rest.iter()
                .rev()
                .for_each(|pass| pass.apply::<V, true>(block, scale));
        }
        first[0].apply::<V, true>(rows, scale);
    }

    /// The rows that the later passes take at a time: whole blocks of the first, 8 KiB or more.
    fn block(&self) -> usize {
        self.passes[0]
            .stride
            .max(8192 / size_of::<Complex<V>>())
            .min(self.positions.len())
    }
}

impl<T: Scalar> Pass<T> {
    fn apply<V: Vector<Scalar = T>, const BACK: bool>(
        &self,
        rows: &mut [Complex<V>],
        scale: Option<f64>,
    ) {
        match (self.radix, self.stride) {
            (2, _) => adjacent::<V, 2, BACK>(rows, scale),
            (4, 1) => adjacent::<V, 4, BACK>(rows, scale),
            (_, 1) => adjacent::<V, 8, BACK>(rows, scale),
            (4, _) => strided::<V, 4, BACK>(rows, self.twiddles.as_chunks().0),
            _ => strided::<V, 8, BACK>(rows, self.twiddles.as_chunks().0),
        }
    }
}

/// The last pass, which needs no twiddles.
fn adjacent<V: Vector, const R: usize, const BACK: bool>(
    rows: &mut [Complex<V>],
    scale: Option<f64>,
) {
    let like = rows[0][0];
    vectorised!(like, {
        for block in rows.as_chunks_mut::<R>().0 {
            let mut values = *block;
            butterfly::<V, R, BACK>(&mut values);
            if let Some(scale) = scale {
                for value in values.as_flattened_mut() {
                    *value = *value * like.constant(scale);
                }
            }
            *block = values;
        }
    });
}

fn strided<V: Vector, const R: usize, const BACK: bool>(
    rows: &mut [Complex<V>],
    twiddles: &[[Complex<V::Scalar>; R]],
) {
    let like = rows[0][0];
    vectorised!(like, {
        let stride = twiddles.len();
        for block in rows.chunks_exact_mut(R * stride) {
            for (j, factors) in twiddles.iter().enumerate() {
                let mut values = [[like; 2]; R];
                for (q, value) in values.iter_mut().enumerate() {
                    // SAFETY: j < stride and q < R, and the block has R · stride rows.
                    *value = unsafe { *block.get_unchecked(j + q * stride) };
                }
                if !BACK {
                    butterfly::<V, R, BACK>(&mut values);
                }
                for q in 1..R {
                    values[q] = rotate::<V, BACK>(values[q], factors[q]);
                }
                if BACK {
                    butterfly::<V, R, BACK>(&mut values);
                }
                for (q, &value) in values.iter().enumerate() {
                    // SAFETY: as above.
                    unsafe { *block.get_unchecked_mut(j + q * stride) = value };
                }
            }
        }
    });
}

/// `value · factor`, or with the factor's conjugate.
#[inline(always)]
pub(super) fn rotate<V: Vector, const CONJUGATE: bool>(
    [re, im]: Complex<V>,
    factor: Complex<V::Scalar>,
) -> Complex<V> {
    let (cos, sin) = (re.splat(factor[0]), re.splat(factor[1]));
    if CONJUGATE {
        [im.mul_add(sin, re * cos), re.neg_mul_add(sin, im * cos)]
    } else {
        [im.neg_mul_add(sin, re * cos), re.mul_add(sin, im * cos)]
    }
}

/// A DFT of 2, 4 or 8 points. Swapping real and imaginary parts on both sides inverts it.
#[inline(always)]
fn butterfly<V: Vector, const R: usize, const BACK: bool>(values: &mut [Complex<V>; R]) {
    let swap = |values: &mut [Complex<V>; R]| {
        for value in values {
            *value = [value[1], value[0]];
        }
    };
    if BACK {
        swap(values);
    }
    match values.as_mut_slice() {
        [a, b] => (*a, *b) = sum_and_difference(*a, *b),
        [a, b, c, d] => [*a, *b, *c, *d] = four_points(*a, *b, *c, *d),
        [a, b, c, d, e, f, g, h] => {
            let even = four_points(*a, *c, *e, *g);
            let odd = four_points(*b, *d, *f, *h);
            (*a, *e) = sum_and_difference(even[0], odd[0]);
            (*b, *f) = diagonal(even[1], [odd[1][0] + odd[1][1], odd[1][1] - odd[1][0]]);
            (*c, *g) = quarter_turn(even[2], odd[2]);
            (*h, *d) = diagonal(even[3], [odd[3][0] - odd[3][1], odd[3][0] + odd[3][1]]);
        }
        _ => unreachable!("no pass has radix {R}"),
    }
    if BACK {
        swap(values);
    }
}

#[inline(always)]
fn four_points<V: Vector>(
    a: Complex<V>,
    b: Complex<V>,
    c: Complex<V>,
    d: Complex<V>,
) -> [Complex<V>; 4] {
    let (even_sum, even_difference) = sum_and_difference(a, c);
    let (odd_sum, odd_difference) = sum_and_difference(b, d);
    let (first, third) = sum_and_difference(even_sum, odd_sum);
    let (second, fourth) = quarter_turn(even_difference, odd_difference);
    [first, second, third, fourth]
}

/// `a ± b`.
#[inline(always)]
fn sum_and_difference<V: Vector>(a: Complex<V>, b: Complex<V>) -> (Complex<V>, Complex<V>) {
    ([a[0] + b[0], a[1] + b[1]], [a[0] - b[0], a[1] - b[1]])
}

/// `a ∓ ib`.
#[inline(always)]
fn quarter_turn<V: Vector>(a: Complex<V>, b: Complex<V>) -> (Complex<V>, Complex<V>) {
    ([a[0] + b[1], a[1] - b[0]], [a[0] - b[1], a[1] + b[0]])
}

/// `a ± b/√2`.
#[inline(always)]
fn diagonal<V: Vector>(a: Complex<V>, b: Complex<V>) -> (Complex<V>, Complex<V>) {
    let half = a[0].constant(FRAC_1_SQRT_2);
    (
        [b[0].mul_add(half, a[0]), b[1].mul_add(half, a[1])],
        [b[0].neg_mul_add(half, a[0]), b[1].neg_mul_add(half, a[1])],
    )
}
