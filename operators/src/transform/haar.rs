//! The full-depth Haar transform along the spectrum.
//!
//! Coefficients are never stored. Each meets its entry of a *state* in a closure, so the solver's
//! pointwise steps need no pass of their own. They come in an order and with signs that suit the
//! memory: the coarse ones, then seven for each block of eight entries, which stays in registers.
//!
//! A signal of odd length is the entries `0..=N/2` of an even one. Its left half is then the
//! entries `0..N/2`, and its right half, mirrored, the entries `1..=N/2`. Building it from
//! coefficients gives their even part.

use crate::simd::{Buffer, Vector, buffer, vectorised};
use std::f64::consts::FRAC_1_SQRT_2;

/// The entries of the basis vectors of the three finest levels.
const HEIGHTS: [f64; 3] = [FRAC_1_SQRT_2, 0.5, 0.5 * FRAC_1_SQRT_2];

/// A coefficient whose last multiplication is left to its user, who may have one to join it with.
#[derive(Clone, Copy)]
pub(crate) struct Coefficient<V, const P: usize> {
    pub(crate) sum: [V; P],
    pub(crate) height: f64,
}

impl<V: Vector, const P: usize> Coefficient<V, P> {
    #[inline(always)]
    pub(crate) fn of(sum: [V; P]) -> Self {
        Self { sum, height: 1.0 }
    }

    #[inline(always)]
    pub(crate) fn value(self) -> [V; P] {
        scaled(self.sum, self.sum[0].constant(self.height))
    }
}

/// The transform of one length, with its scratch space.
pub(crate) struct Haar<V: Vector, const P: usize> {
    /// One for each block.
    means: Buffer<[V; P]>,
}

impl<V: Vector, const P: usize> Haar<V, P> {
    pub(crate) fn new(zero: V, len: usize) -> Self {
        Self {
            means: buffer([zero; P], len / 8),
        }
    }

    /// Builds the signal whose coefficients the state gives. With `is_added`, adds it instead.
    pub(crate) fn synthesise(
        &mut self,
        signal: &mut [[V; P]],
        state: &mut [[V; P]],
        is_added: bool,
        coefficient: impl Fn([V; P]) -> [V; P],
    ) {
        self.pass::<false, true, ()>(
            signal,
            state,
            is_added,
            (),
            #[inline(always)]
            move |(), entry, _| coefficient(*entry),
        );
    }

    /// Visits the signal's coefficients, with a total to add to.
    pub(crate) fn analyse<T>(
        &mut self,
        signal: &mut [[V; P]],
        state: &mut [[V; P]],
        total: T,
        visit: impl Fn(&mut T, &mut [V; P], Coefficient<V, P>),
    ) -> T {
        self.pass::<true, false, T>(
            signal,
            state,
            false,
            total,
            #[inline(always)]
            move |total, entry, coefficient| {
                visit(total, entry, coefficient);
                coefficient.sum
            },
        )
    }

    /// Replaces each of the signal's coefficients, in one pass over the state.
    pub(crate) fn revise(
        &mut self,
        signal: &mut [[V; P]],
        state: &mut [[V; P]],
        replace: impl Fn(&mut [V; P], Coefficient<V, P>) -> [V; P],
    ) {
        self.pass::<true, true, ()>(
            signal,
            state,
            false,
            (),
            #[inline(always)]
            move |(), entry, coefficient| replace(entry, coefficient),
        );
    }

    /// The compiler drops the half of the work whose result is not used.
    fn pass<const READS: bool, const WRITES: bool, T>(
        &mut self,
        signal: &mut [[V; P]],
        state: &mut [[V; P]],
        is_added: bool,
        total: T,
        visit: impl Fn(&mut T, &mut [V; P], Coefficient<V, P>) -> [V; P],
    ) -> T {
        let (means, like) = (&mut *self.means, signal[0][0]);
        vectorised!(like, {
            let mut visitor = Visitor::<V, P, WRITES, T, _> { like, total, visit };
            let (coarse, fine) = state.split_at_mut(means.len());
            let fine = fine.as_chunks_mut::<7>().0;
            let is_folded = P == 1 && signal.len() % 2 == 1;
            if READS && WRITES {
                take_means(signal, means, is_folded);
            }
            if WRITES {
                visitor.coarse::<READS>(means, coarse);
            }
            if is_folded {
                visitor.folded(signal, means, fine, is_added);
            } else {
                visitor.plain(signal, means, fine, is_added);
            }
            if !WRITES {
                visitor.coarse::<READS>(means, coarse);
            }
            visitor.total
        })
    }
}

struct Visitor<V, const P: usize, const WRITES: bool, T, F> {
    like: V,
    total: T,
    visit: F,
}

impl<V: Vector, const P: usize, const WRITES: bool, T, F> Visitor<V, P, WRITES, T, F>
where
    F: Fn(&mut T, &mut [V; P], Coefficient<V, P>) -> [V; P],
{
    /// The levels above the blocks, in place: a mean stands at its first block.
    #[inline(always)]
    fn coarse<const READS: bool>(&mut self, means: &mut [[V; P]], state: &mut [[V; P]]) {
        let (levels, height) = (means.len().ilog2(), self.like.constant(FRAC_1_SQRT_2));
        for level in 0..levels {
            for pair in 0..means.len() >> (level + 1) {
                let (left, right) = ((2 * pair) << level, (2 * pair + 1) << level);
                let (mean, detail) = spread(scaled(means[left], height), means[right], height);
                if READS {
                    means[left] = mean;
                }
                means[right] =
                    (self.visit)(&mut self.total, &mut state[right], Coefficient::of(detail));
            }
        }
        means[0] = (self.visit)(&mut self.total, &mut state[0], Coefficient::of(means[0]));
        for level in (0..if WRITES { levels } else { 0 }).rev() {
            for pair in 0..means.len() >> (level + 1) {
                let (left, right) = ((2 * pair) << level, (2 * pair + 1) << level);
                (means[left], means[right]) =
                    spread(scaled(means[left], height), means[right], height);
            }
        }
    }

    #[inline(always)]
    fn plain(
        &mut self,
        signal: &mut [[V; P]],
        means: &mut [[V; P]],
        state: &mut [[[V; P]; 7]],
        is_added: bool,
    ) {
        let blocks = signal.as_chunks_mut::<8>().0.iter_mut();
        for ((entries, mean), state) in blocks.zip(means).zip(state) {
            let built = self.block(entries, mean, state, 1.0);
            if WRITES {
                store(entries, built, is_added);
            }
        }
    }

    #[inline(always)]
    fn folded(
        &mut self,
        signal: &mut [[V; P]],
        means: &mut [[V; P]],
        state: &mut [[[V; P]; 7]],
        is_added: bool,
    ) {
        let (lefts, rights) = means.split_at_mut(means.len() / 2);
        let states = state.as_chunks_mut::<2>().0;
        // What the block before left for the first entry. The two ends have no mirror image.
        let mut carried = signal[0];
        for (i, ((left, right), state)) in lefts.iter_mut().zip(rights).zip(states).enumerate() {
            let entries = &mut signal[8 * i..][..9];
            let mut built = self.block(&entries[..8], left, &mut state[0], 0.5);
            let mirrored = self.block(&entries[1..], right, &mut state[1], 0.5);
            if WRITES {
                built[0] = sum(built[0], if i == 0 { built[0] } else { carried });
                for j in 1..8 {
                    built[j] = sum(built[j], mirrored[j - 1]);
                }
                store(entries, built, is_added);
                carried = mirrored[7];
            }
        }
        if WRITES {
            let last = signal.len() - 1;
            store(&mut signal[last..], [sum(carried, carried)], is_added);
        }
    }

    /// Visits the details of eight entries, and returns `gain` times what the answers and `mean`
    /// build. If that is not wanted, it sets `mean`.
    #[inline(always)]
    fn block(
        &mut self,
        x: &[[V; P]],
        mean: &mut [V; P],
        state: &mut [[V; P]; 7],
        gain: f64,
    ) -> [[V; P]; 8] {
        let like = self.like;
        // From the value of a stretch and the sums of its two halves, to the halves' values.
        macro_rules! split {
            ($value:expr, $left:expr, $right:expr, $level:literal, $entry:literal) => {{
                let detail = Coefficient {
                    sum: difference($left, $right),
                    height: HEIGHTS[$level],
                };
                let detail = (self.visit)(&mut self.total, &mut state[$entry], detail);
                spread($value, detail, like.constant(gain * HEIGHTS[$level]))
            }};
        }
        let pairs = [
            sum(x[0], x[1]),
            sum(x[2], x[3]),
            sum(x[4], x[5]),
            sum(x[6], x[7]),
        ];
        let halves = [sum(pairs[0], pairs[1]), sum(pairs[2], pairs[3])];
        let value = scaled(*mean, like.constant(gain * HEIGHTS[2]));
        if !WRITES {
            *mean = scaled(sum(halves[0], halves[1]), like.constant(HEIGHTS[2]));
        }
        let mut built = [value; 8];
        let (left, right) = split!(value, halves[0], halves[1], 2, 0);
        let (a, b) = split!(left, pairs[0], pairs[1], 1, 1);
        (built[0], built[1]) = split!(a, x[0], x[1], 0, 2);
        (built[2], built[3]) = split!(b, x[2], x[3], 0, 3);
        let (c, d) = split!(right, pairs[2], pairs[3], 1, 4);
        (built[4], built[5]) = split!(c, x[4], x[5], 0, 5);
        (built[6], built[7]) = split!(d, x[6], x[7], 0, 6);
        built
    }
}

#[inline(always)]
fn take_means<V: Vector, const P: usize>(signal: &[[V; P]], means: &mut [[V; P]], is_folded: bool) {
    let (height, blocks) = (signal[0][0].constant(HEIGHTS[2]), signal.as_chunks::<8>().0);
    for (i, x) in blocks.iter().enumerate() {
        let inner = sum(
            sum(x[1], sum(x[2], x[3])),
            sum(sum(x[4], x[5]), sum(x[6], x[7])),
        );
        means[i] = scaled(sum(inner, x[0]), height);
        if is_folded {
            means[blocks.len() + i] = scaled(sum(inner, signal[8 * i + 8]), height);
        }
    }
}

#[inline(always)]
fn store<V: Vector, const P: usize, const K: usize>(
    entries: &mut [[V; P]],
    mut values: [[V; P]; K],
    is_added: bool,
) {
    if is_added {
        for i in 0..K {
            values[i] = sum(values[i], entries[i]);
        }
    }
    for (entry, &value) in entries[..K].iter_mut().zip(&values) {
        *entry = value;
    }
}

#[inline(always)]
fn sum<V: Vector, const P: usize>(mut a: [V; P], b: [V; P]) -> [V; P] {
    for (a, b) in a.iter_mut().zip(b) {
        *a = *a + b;
    }
    a
}

#[inline(always)]
fn difference<V: Vector, const P: usize>(mut a: [V; P], b: [V; P]) -> [V; P] {
    for (a, b) in a.iter_mut().zip(b) {
        *a = *a - b;
    }
    a
}

#[inline(always)]
fn scaled<V: Vector, const P: usize>(mut a: [V; P], factor: V) -> [V; P] {
    for a in &mut a {
        *a = *a * factor;
    }
    a
}

/// `a ± factor · b`.
#[inline(always)]
fn spread<V: Vector, const P: usize>(mut a: [V; P], mut b: [V; P], factor: V) -> ([V; P], [V; P]) {
    for (a, b) in a.iter_mut().zip(&mut b) {
        (*a, *b) = (b.mul_add(factor, *a), b.neg_mul_add(factor, *a));
    }
    (a, b)
}
