//! The 2-D Haar transform of an image of any size, as a list of plane rotations.
//!
//! Two neighbouring blocks of `a` and `b` pixels merge with the weights `√(a/(a+b))` and
//! `√(b/(a+b))` (unbalanced Haar), so the basis stays orthonormal and a flat image has one
//! coefficient. The transform is in place: a block's mean stands at its first pixel.
//!
//! A [tile](super::tile) does its own levels alone. What is left are its *coarse* slots, and the rotations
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

/// The side of a tile.
pub(crate) const SIDE: usize = 8;
pub(crate) const SLOTS: usize = SIDE * SIDE;

/// The slot of a pixel of a tile. Each bit is one halving of one axis, the finest in the highest.
pub(crate) fn slot(row: usize, col: usize) -> usize {
    let bits = |level: usize| (row >> level & 1) * 2 + (col >> level & 1);
    16 * bits(0) + 4 * bits(1) + bits(2)
}

#[derive(Clone, Copy)]
struct Rotation<T> {
    mean: u32,
    detail: u32,
    cos: T,
    sin: T,
}

/// An orthonormal transform of a list of slots.
pub(crate) struct Rotations<T>(Vec<Rotation<T>>);

/// The sizes in pixels of the blocks along one axis.
pub(super) struct Axis(pub(super) Vec<usize>);

impl Axis {
    /// The merges of the level whose means stand `step` apart: both places, cosine and sine.
    pub(super) fn merges(&self, step: usize) -> impl Iterator<Item = (usize, usize, f64, f64)> {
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
    /// The levels between tiles, on the list of all their [`coarse_slots`], tile after tile.
    pub(crate) fn between_tiles(basis: SpatialBasis, window: &Window) -> Self {
        let tiles = window.tiles(SIDE);
        let shape = |row: usize, col: usize| window.tile(SIDE, row * tiles.cols + col).shape();
        let down = Axis((0..tiles.rows).map(|row| shape(row, 0).rows).collect());
        let across = Axis((0..tiles.cols).map(|col| shape(0, col).cols).collect());
        let starts = coarse_starts(basis, window);
        let first = |row: usize, col: usize| starts[row * tiles.cols + col];
        let mut plan = Self(Vec::new());
        if basis == SpatialBasis::Isotropic {
            plan.add_isotropic(&down, &across, first);
            return plan;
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
        plan
    }

    /// From pixels to coefficients.
    #[inline(always)]
    pub(crate) fn analyse<V: Vector<Scalar = T>, const P: usize>(&self, slots: &mut [[V; P]]) {
        for rotation in &self.0 {
            rotation.apply(slots, rotation.mean, rotation.detail);
        }
    }

    /// From coefficients to pixels.
    #[inline(always)]
    pub(crate) fn synthesise<V: Vector<Scalar = T>, const P: usize>(&self, slots: &mut [[V; P]]) {
        for rotation in self.0.iter().rev() {
            rotation.apply(slots, rotation.detail, rotation.mean);
        }
    }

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
        SpatialBasis::Anisotropic => ((0..shape.cols).map(|col| slot(0, col)))
            .chain((1..shape.rows).map(|row| slot(row, 0)))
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
