//! The 2-D Haar transform of an image of any size, as a list of plane rotations.
//!
//! Two neighbouring blocks of `a` and `b` pixels merge with the weights `√(a/(a+b))` and
//! `√(b/(a+b))` (unbalanced Haar), so the basis stays orthonormal and a flat image has one
//! coefficient. The transform is in place: a block's mean stands at its first pixel.
//!
//! A tile does its own levels alone. What is left are its *coarse* slots, and the rotations
//! between those of all tiles complete the transform of the whole image, with no seams.

use crate::acquisition::{Shape, Window};
use crate::named_enum;
use crate::simd::{Scalar, Vector};

named_enum! {
    /// The 2-D Haar basis of the joint prior.
    pub enum SpatialBasis {
        /// Square wavelets: rows and columns are halved together.
        Isotropic = "isotropic",
        /// The tensor product of the full-depth bases of rows and of columns.
        Anisotropic = "anisotropic",
    }
}

/// The side of a tile. The slot of a pixel in its tile is `row · SIDE + col`.
pub(crate) const SIDE: usize = 8;
pub(crate) const SLOTS: usize = SIDE * SIDE;

#[derive(Clone, Copy)]
pub(crate) struct Rotation<T> {
    mean: u32,
    detail: u32,
    cos: T,
    sin: T,
}

/// An orthonormal transform of a list of slots.
#[derive(Clone)]
pub(crate) enum Rotations<T> {
    Listed(Vec<Rotation<T>>),
    /// The isotropic levels of a whole tile, where all weights are equal and four rotations fuse.
    Square,
}

/// The sizes in pixels of the blocks along one axis.
struct Axis(Vec<usize>);

impl Axis {
    /// The merges of the level whose means stand `step` apart: both places, cosine and sine.
    fn merges(&self, step: usize) -> impl Iterator<Item = (usize, usize, f64, f64)> {
        let size = move |start: usize| self.0[start..].iter().take(step).sum::<usize>() as f64;
        (step..self.0.len()).step_by(2 * step).map(move |detail| {
            let (left, right) = (size(detail - step), size(detail));
            let total = left + right;
            (
                detail - step,
                detail,
                (left / total).sqrt(),
                (right / total).sqrt(),
            )
        })
    }
}

fn steps(len: usize) -> impl Iterator<Item = usize> {
    (0..len.next_power_of_two().ilog2()).map(|level| 1 << level)
}

impl<T: Scalar> Rotations<T> {
    /// The levels within a tile.
    pub(crate) fn of_tile(basis: SpatialBasis, shape: Shape) -> Self {
        let (down, across) = (Axis(vec![1; shape.rows]), Axis(vec![1; shape.cols]));
        let mut plan = List(Vec::new());
        let slot = |row: usize, col: usize| row * SIDE + col;
        match basis {
            SpatialBasis::Isotropic if shape.pixels() == SLOTS => return Self::Square,
            SpatialBasis::Isotropic => plan.add_isotropic(&down, &across, slot),
            SpatialBasis::Anisotropic => {
                (0..shape.rows).for_each(|row| plan.add_line(&across, |col| slot(row, col)));
                (0..shape.cols).for_each(|col| plan.add_line(&down, |row| slot(row, col)));
            }
        }
        Self::Listed(plan.0)
    }

    /// The levels between tiles, on the list of all their [`coarse_slots`], tile after tile.
    pub(crate) fn between_tiles(basis: SpatialBasis, window: &Window) -> Self {
        let tiles = window.tiles(SIDE);
        let shape = |row: usize, col: usize| window.tile(SIDE, row * tiles.cols + col).shape();
        let down = Axis((0..tiles.rows).map(|row| shape(row, 0).rows).collect());
        let across = Axis((0..tiles.cols).map(|col| shape(0, col).cols).collect());
        let starts = coarse_starts(basis, window);
        let first = |row: usize, col: usize| starts[row * tiles.cols + col];
        let mut plan = List(Vec::new());
        if basis == SpatialBasis::Isotropic {
            plan.add_isotropic(&down, &across, first);
            return Self::Listed(plan.0);
        }
        for (row, &height) in down.0.iter().enumerate() {
            for inner in 0..height {
                let within = |col: usize| {
                    if inner == 0 {
                        0
                    } else {
                        across.0[col] + inner - 1
                    }
                };
                plan.add_line(&across, |col| first(row, col) + within(col));
            }
        }
        for (col, &width) in across.0.iter().enumerate() {
            (0..width).for_each(|inner| plan.add_line(&down, |row| first(row, col) + inner));
        }
        Self::Listed(plan.0)
    }

    /// From pixels to coefficients.
    #[inline(always)]
    pub(crate) fn analyse<V: Vector<Scalar = T>, const P: usize>(&self, slots: &mut [[V; P]]) {
        let Self::Listed(list) = self else {
            return square_levels(slots, [1, 2, 4]);
        };
        for rotation in list {
            rotation.apply(slots, rotation.mean, rotation.detail);
        }
    }

    /// From coefficients to pixels.
    #[inline(always)]
    pub(crate) fn synthesise<V: Vector<Scalar = T>, const P: usize>(&self, slots: &mut [[V; P]]) {
        let Self::Listed(list) = self else {
            return square_levels(slots, [4, 2, 1]);
        };
        for rotation in list.iter().rev() {
            rotation.apply(slots, rotation.detail, rotation.mean);
        }
    }
}

/// Each level is a 2 × 2 Hadamard transform of its means, which is its own inverse.
#[inline(always)]
fn square_levels<V: Vector, const P: usize>(slots: &mut [[V; P]], steps: [usize; 3]) {
    let half = slots[0][0].constant(0.5);
    let slots = &mut slots.as_flattened_mut()[..SLOTS * P];
    for step in steps {
        for row in 0..SIDE / (2 * step) {
            for col in 0..SIDE / (2 * step) {
                for plane in 0..P {
                    let a = 2 * step * (row * SIDE + col) * P + plane;
                    let (b, c, d) = (a + step * P, a + step * SIDE * P, a + step * (SIDE + 1) * P);
                    let (sum, difference) =
                        ((slots[a] + slots[b]) * half, (slots[a] - slots[b]) * half);
                    let (lower_sum, lower_difference) = (slots[c] + slots[d], slots[c] - slots[d]);
                    (slots[a], slots[c]) = (
                        lower_sum.mul_add(half, sum),
                        lower_sum.neg_mul_add(half, sum),
                    );
                    slots[b] = lower_difference.mul_add(half, difference);
                    slots[d] = lower_difference.neg_mul_add(half, difference);
                }
            }
        }
    }
}

/// A list of rotations being built.
struct List<T>(Vec<Rotation<T>>);

impl<T: Scalar> List<T> {
    fn add_isotropic(&mut self, down: &Axis, across: &Axis, slot: impl Fn(usize, usize) -> usize) {
        for step in steps(down.0.len().max(across.0.len())) {
            for row in (0..down.0.len()).step_by(step) {
                self.add_level(across, step, |col| slot(row, col));
            }
            for col in (0..across.0.len()).step_by(step) {
                self.add_level(down, step, |row| slot(row, col));
            }
        }
    }

    fn add_line(&mut self, axis: &Axis, slot: impl Fn(usize) -> usize) {
        steps(axis.0.len()).for_each(|step| self.add_level(axis, step, &slot));
    }

    fn add_level(&mut self, axis: &Axis, step: usize, slot: impl Fn(usize) -> usize) {
        self.0
            .extend(axis.merges(step).map(|(mean, detail, cos, sin)| Rotation {
                mean: slot(mean) as u32,
                detail: slot(detail) as u32,
                cos: T::of(cos),
                sin: T::of(sin),
            }));
    }
}

impl<T: Scalar> Rotation<T> {
    #[inline(always)]
    fn apply<V: Vector<Scalar = T>, const P: usize>(&self, slots: &mut [[V; P]], a: u32, b: u32) {
        let (mut first, mut second) = (slots[a as usize], slots[b as usize]);
        let (cos, sin) = (first[0].splat(self.cos), first[0].splat(self.sin));
        for (first, second) in first.iter_mut().zip(&mut second) {
            (*first, *second) = givens(*first, *second, cos, sin);
        }
        (slots[a as usize], slots[b as usize]) = (first, second);
    }
}

/// A plane rotation. Exchanging `a` and `b` inverts it.
#[inline(always)]
pub(super) fn givens<V: Vector>(a: V, b: V, cos: V, sin: V) -> (V, V) {
    (b.mul_add(sin, a * cos), a.neg_mul_add(sin, b * cos))
}

/// The slots of a tile that take part in the levels between tiles.
pub(crate) fn coarse_slots(basis: SpatialBasis, shape: Shape) -> Vec<usize> {
    match basis {
        SpatialBasis::Isotropic => vec![0],
        SpatialBasis::Anisotropic => (0..shape.cols)
            .chain((1..shape.rows).map(|row| row * SIDE))
            .collect(),
    }
}

/// Where each tile's coarse slots start in the list of all, and then that list's length.
pub(crate) fn coarse_starts(basis: SpatialBasis, window: &Window) -> Vec<usize> {
    let mut starts = vec![0];
    for tile in 0..window.tiles(SIDE).pixels() {
        starts.push(starts[tile] + coarse_slots(basis, window.tile(SIDE, tile).shape()).len());
    }
    starts
}
