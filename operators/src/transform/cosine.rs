//! The Fourier transform of an even signal (a DCT-I), in place and in real arithmetic.
//!
//! With `n = N/2`, `C[0] = 1` and `C[j] = 2 cos(jθ)`, the transform at `k` is the series
//! `Σ t[j] C[j]` at `θ = πk/n`, less half of its last term. A *block* is a series of `2m` terms that
//! is wanted where `C[2m]` has one value. There `C[m] = ±c`, and `C[m+j] = C[m] C[j] - C[m-j]`, so
//! the block splits into two of `m` terms: `t[j] - t[2m-j] ± c t[m+j]`. A block of one term is a
//! result. That is three operations for two entries, about 0.6 of what a detour by a complex FFT takes.
//!
//! The *end block* of each level is a shorter DCT-I, which also owns row `n`. It splits into a plain
//! block for its odd `k`, `t[j] - t[2m-j]`, and an end block for its even `k`, `t[j] + t[2m-j]`.
//!
//! Blocks are numbered as in a heap: `b` splits into `2b` and `2b + 1`. The way back takes the
//! transposed steps in reverse.

use crate::simd::{Scalar, Vector, vectorised};
use std::f64::consts::{FRAC_1_SQRT_2, PI};

/// Maps the entries `0..=N/2` to `X[0]`, `√2·X[k]` and `X[N/2]`, which keeps the two-sided norm.
pub(super) struct Cosine<V: Vector> {
    /// By block, its `c`. Those of two terms also carry the scale.
    forward: Vec<V::Scalar>,
    /// Half the scale, since an inner entry stands for two.
    backward: Vec<V::Scalar>,
    scale: f64,
    positions: Vec<u32>,
    /// The size of the blocks that are finished in registers. Passes of two levels lead to it.
    leaf: usize,
}

impl<V: Vector> Cosine<V> {
    pub(super) fn new(len: usize) -> Self {
        let (n, scale) = (len / 2, (2.0 / len as f64).sqrt());
        // By block: a `k` with `C[size] = 2 cos(πk/n)`. An end block has none.
        let mut angles = vec![0; 2 * n];
        for block in 1..n {
            let half = if is_end(block) { n } else { angles[block] } / 2;
            (angles[2 * block], angles[2 * block + 1]) = (half, n - half);
        }
        let mut positions = vec![0; n + 1];
        for (row, &k) in (0..).zip(angles[n..2 * n - 1].iter().chain(&[0, n])) {
            positions[k] = row;
        }
        let factors = |scale: f64| {
            let factor = |block: usize| {
                let gain = if block < n / 2 { 2.0 } else { 2.0 * scale };
                V::Scalar::of(gain * (PI * angles[2 * block] as f64 / n as f64).cos())
            };
            (0..n).map(factor).collect()
        };
        Self {
            forward: factors(scale),
            backward: factors(0.5 * scale),
            scale,
            positions,
            leaf: n.min(16 >> (n.ilog2() % 2)),
        }
    }

    /// Where `X[k]` stands.
    pub(super) fn position(&self, k: usize) -> usize {
        self.positions[k] as usize
    }

    pub(super) fn forward(&self, rows: &mut [V]) {
        let n = self.forward.len();
        self.descend::<false>(&mut rows[..=n], 1, n);
    }

    pub(super) fn backward(&self, rows: &mut [V]) {
        let n = self.backward.len();
        self.descend::<true>(&mut rows[..=n], 1, n);
        vectorised!(rows[0], {
            (rows[0], rows[n]) = (rows[0] + rows[0], rows[n] + rows[n]);
        });
    }

    /// All levels of one block, depth first, so that each part stays in the nearest cache.
    fn descend<const BACK: bool>(&self, rows: &mut [V], block: usize, size: usize) {
        let (factors, scale) = match BACK {
            false => (&self.forward[..], self.scale),
            true => (&self.backward[..], 0.5 * self.scale),
        };
        let pass = |rows: &mut [V]| match is_end(block) {
            _ if size == self.leaf => (),
            true => two_levels::<V, BACK, true>(rows, factors, block),
            false => two_levels::<V, BACK, false>(rows, factors, block),
        };
        if !BACK {
            pass(rows);
        }
        if size > 4 * self.leaf {
            for part in 0..4 {
                let end = if part < 3 {
                    (part + 1) * size / 4
                } else {
                    rows.len()
                };
                self.descend::<BACK>(&mut rows[part * size / 4..end], 4 * block + part, size / 4);
            }
        } else {
            let first = block * size / self.leaf;
            match self.leaf {
                4 => leaves::<V, 4, BACK>(rows, factors, first, scale),
                8 => leaves::<V, 8, BACK>(rows, factors, first, scale),
                _ => leaves::<V, 16, BACK>(rows, factors, first, scale),
            }
        }
        if BACK {
            pass(rows);
        }
    }
}

fn is_end(block: usize) -> bool {
    (block + 1).is_power_of_two()
}

/// Splits a block in four. The entries `±j` of its quarters only meet each other.
fn two_levels<V: Vector, const BACK: bool, const END: bool>(
    rows: &mut [V],
    factors: &[V::Scalar],
    block: usize,
) {
    let (like, quarter) = (rows[0], rows.len() / 4);
    vectorised!(like, {
        let outer = [like.splat(factors[block])];
        let inner = [0, 1].map(|half| like.splat(factors[2 * block + half]));
        macro_rules! split {
            ($rows:expr, $last:expr, $on_entry:literal) => {{
                let (places, mut values): ([usize; 8], _) = ($rows, [like; 8]);
                for (value, &row) in values.iter_mut().zip(&places) {
                    // SAFETY: all places are below 4 · quarter.
                    *value = unsafe { *rows.get_unchecked(row) };
                }
                if !BACK {
                    level::<V, 8, 4, BACK, END, $on_entry>(&mut values, $last, &outer);
                }
                level::<V, 8, 2, BACK, END, $on_entry>(&mut values, $last, &inner);
                if BACK {
                    level::<V, 8, 4, BACK, END, $on_entry>(&mut values, $last, &outer);
                }
                for (&value, &row) in values.iter().zip(&places) {
                    // SAFETY: as above.
                    unsafe { *rows.get_unchecked_mut(row) = value };
                }
            }};
        }
        let places = |low: usize, high: usize| {
            std::array::from_fn(|i| i / 2 * quarter + if i % 2 == 0 { low } else { high })
        };
        let mut last = rows[rows.len() - 1];
        split!(places(0, quarter / 2), &mut last, true);
        if END {
            rows[4 * quarter] = last;
        }
        for j in 1..quarter / 2 {
            split!(places(j, quarter - j), &mut last, false);
        }
    });
}

/// Finishes a run of blocks of `LEN` entries, the first of which has the number `first`.
fn leaves<V: Vector, const LEN: usize, const BACK: bool>(
    rows: &mut [V],
    factors: &[V::Scalar],
    first: usize,
    scale: f64,
) {
    let like = rows[0];
    vectorised!(like, {
        let (blocks, rest) = rows.as_chunks_mut::<LEN>();
        let (count, scale) = (blocks.len(), like.constant(scale));
        for (i, values) in blocks.iter_mut().enumerate() {
            match rest.first_mut().filter(|_| i + 1 == count) {
                Some(last) => leaf::<V, LEN, BACK, true>(values, last, factors, first + i, scale),
                None => {
                    leaf::<V, LEN, BACK, false>(values, &mut { like }, factors, first + i, scale)
                }
            }
        }
    });
}

#[inline(always)]
fn leaf<V: Vector, const LEN: usize, const BACK: bool, const END: bool>(
    rows: &mut [V; LEN],
    last_row: &mut V,
    factors: &[V::Scalar],
    block: usize,
    scale: V,
) {
    let (mut values, mut last) = (*rows, *last_row);
    macro_rules! levels {
        ($($half:literal),+) => {$(
            if $half < LEN {
                let count = LEN / (2 * $half);
                let mut splats = [scale; 4];
                for (splat, &factor) in splats.iter_mut().zip(&factors[block * count..][..count]) {
                    *splat = scale.splat(factor);
                }
                level::<V, LEN, $half, BACK, END, true>(&mut values, &mut last, &splats);
            }
        )+};
    }
    if !BACK {
        levels!(8, 4, 2);
    }
    let factors = &factors[block * LEN / 2..][..LEN / 2];
    for (i, [a, b]) in values.as_chunks_mut().0.iter_mut().enumerate() {
        let factor = scale.splat(factors[i]);
        if END && i + 1 == LEN / 2 {
            [*a, *b, last] = last_three::<V, BACK>([*a, *b, last], scale);
        } else if BACK {
            (*a, *b) = ((*a + *b) * scale, (*a - *b) * factor);
        } else {
            (*a, *b) = (
                b.mul_add(factor, *a * scale),
                b.neg_mul_add(factor, *a * scale),
            );
        }
    }
    if BACK {
        levels!(2, 4, 8);
    }
    (*rows, *last_row) = (values, last);
}

/// The end block of two terms, which yields `X[n/2]`, `X[0]` and `X[n]`.
#[inline(always)]
fn last_three<V: Vector, const BACK: bool>([a, b, last]: [V; 3], scale: V) -> [V; 3] {
    let edge = scale * scale.constant(FRAC_1_SQRT_2);
    if BACK {
        let (odd, even, middle) = (a * scale, (b + last) * edge, (b - last) * edge);
        return [even + odd, middle + middle, even - odd];
    }
    let (even, middle) = (a + last, b + b);
    [
        (a - last) * scale,
        (even + middle) * edge,
        (even - middle) * edge,
    ]
}

/// Splits each block of `2 · HALF` values, by its factor. With `END`, the last is an end block.
///
/// The values are evenly spread entries of the blocks. `ON_ENTRY` says that they start at entry 0,
/// and so are mirrored about a value and not between two.
#[inline(always)]
fn level<
    V: Vector,
    const LEN: usize,
    const HALF: usize,
    const BACK: bool,
    const END: bool,
    const ON_ENTRY: bool,
>(
    values: &mut [V; LEN],
    last: &mut V,
    factors: &[V],
) {
    let (old, count) = (*values, LEN / (2 * HALF));
    for block in 0..count {
        let (x, factor) = (&old[2 * HALF * block..][..2 * HALF], factors[block]);
        let (y, old_last) = (&mut values[2 * HALF * block..][..2 * HALF], *last);
        let is_end = END && block + 1 == count;
        for i in 0..HALF {
            let mirror = 2 * HALF - i - usize::from(!ON_ENTRY);
            let is_unpaired = ON_ENTRY && i == 0;
            match (BACK, is_end) {
                (false, false) => {
                    let rest = if is_unpaired { x[0] } else { x[i] - x[mirror] };
                    y[i] = x[HALF + i].mul_add(factor, rest);
                    y[HALF + i] = x[HALF + i].neg_mul_add(factor, rest);
                }
                (true, false) => {
                    y[i] = x[i] + x[HALF + i];
                    let (apart, other) = (x[i] - x[HALF + i], mirror - HALF);
                    y[HALF + i] = match is_unpaired {
                        true => apart * factor,
                        false => apart.mul_sub(factor, x[other] + x[HALF + other]),
                    };
                }
                (false, true) if is_unpaired => {
                    (y[0], y[HALF], *last) = (x[0] - old_last, x[0] + old_last, x[HALF] + x[HALF]);
                }
                (false, true) => (y[i], y[HALF + i]) = (x[i] - x[mirror], x[i] + x[mirror]),
                (true, true) if is_unpaired => {
                    (y[0], y[HALF], *last) = (x[0] + x[HALF], old_last + old_last, x[HALF] - x[0]);
                }
                (true, true) => (y[i], y[mirror]) = (x[i] + x[HALF + i], x[HALF + i] - x[i]),
            }
        }
    }
}
