//! An in-place complex FFT with one signal in each lane.
//!
//! rustfft vectorises within one signal and pays for that with shuffles; across signals there are
//! none. The output stays in digit-reversed order, which [`Fft::position`] resolves.

use crate::simd::{Scalar, Vector, vectorised};
use std::cell::Cell;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

type Complex<V> = [V; 2];

pub(crate) struct Fft<V: Vector> {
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
    pub(crate) fn new(len: usize) -> Self {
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
    pub(crate) fn position(&self, k: usize) -> usize {
        self.positions[k] as usize
    }

    /// The transform without normalisation, times `scale` if given.
    pub(crate) fn forward(&self, rows: &mut [Complex<V>], scale: Option<f64>) {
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
            let block = Cell::from_mut(block).as_array_of_cells();
            butterfly::<V, R, BACK>(
                #[inline(always)]
                |q| block[q].get(),
                #[inline(always)]
                |q, [re, im]| {
                    block[q].set(match scale {
                        Some(scale) => [re * like.constant(scale), im * like.constant(scale)],
                        None => [re, im],
                    })
                },
            );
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
            let block = Cell::from_mut(block).as_slice_of_cells();
            for (j, factors) in twiddles.iter().enumerate() {
                // SAFETY: j < stride, a butterfly asks only for q < R, and the block has R · stride rows.
                let row = |q: usize| unsafe { block.get_unchecked(j + q * stride) };
                butterfly::<V, R, BACK>(
                    #[inline(always)]
                    |q| match BACK && q > 0 {
                        true => rotate::<V, BACK>(row(q).get(), &factors[q]),
                        false => row(q).get(),
                    },
                    #[inline(always)]
                    |q, value| match !BACK && q > 0 {
                        true => row(q).set(rotate::<V, BACK>(value, &factors[q])),
                        false => row(q).set(value),
                    },
                );
            }
        }
    });
}

/// `value · factor`, or with the factor's conjugate.
///
/// By value, two `f32` would travel as one integer, and cost a shuffle each to spread over the lanes.
#[inline(always)]
pub(super) fn rotate<V: Vector, const CONJUGATE: bool>(
    [re, im]: Complex<V>,
    factor: &Complex<V::Scalar>,
) -> Complex<V> {
    let (cos, sin) = (re.splat(factor[0]), re.splat(factor[1]));
    if CONJUGATE {
        [im.mul_add(sin, re * cos), re.neg_mul_add(sin, im * cos)]
    } else {
        [im.neg_mul_add(sin, re * cos), re.mul_add(sin, im * cos)]
    }
}

/// A DFT of 2, 4 or 8 points. Swapping real and imaginary parts on both sides inverts it.
///
/// Eight points fill the 16 registers of AVX2. So each is loaded as late, and stored as early, as can be.
#[inline(always)]
fn butterfly<V: Vector, const R: usize, const BACK: bool>(
    load: impl Fn(usize) -> Complex<V>,
    store: impl Fn(usize, Complex<V>),
) {
    let swap = |[re, im]: Complex<V>| if BACK { [im, re] } else { [re, im] };
    // Both work on the points `q` and `q + R/2`.
    macro_rules! get {
        ($q:literal) => {
            sum_and_difference(swap(load($q)), swap(load($q + R / 2)))
        };
    }
    macro_rules! put {
        ($q:literal, $pair:expr) => {{
            let (first, second) = $pair;
            store($q, swap(first));
            store(($q + R / 2) % R, swap(second));
        }};
    }
    match R {
        2 => put!(0, get!(0)),
        4 => {
            let (even, odd) = (get!(0), get!(1));
            put!(0, sum_and_difference(even.0, odd.0));
            put!(1, quarter_turn(even.1, odd.1));
        }
        8 => {
            let (a, c, b, d) = (get!(0), get!(2), get!(1), get!(3));
            let (even, odd) = (sum_and_difference(a.0, c.0), sum_and_difference(b.0, d.0));
            put!(0, sum_and_difference(even.0, odd.0));
            put!(2, quarter_turn(even.1, odd.1));
            let (even, (u, v)) = (quarter_turn(a.1, c.1), quarter_turn(b.1, d.1));
            put!(1, diagonal(even.0, [u[0] + u[1], u[1] - u[0]]));
            put!(7, diagonal(even.1, [v[0] - v[1], v[0] + v[1]]));
        }
        _ => unreachable!("no pass has radix {R}"),
    }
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
