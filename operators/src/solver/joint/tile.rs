//! The levels of the spatial transform within a tile.
//!
//! The state has spectral coefficients in its lanes, which suits the spatial transform. The
//! columns have pixels in theirs, which suits the spectral ones. A tile transposes between the
//! two in a scratch area that stays in the cache.

use super::field::Visit;
use crate::acquisition::Shape;
use crate::simd::{Buffer, Vector, buffer, transpose, vectorised};
use crate::solver::SpatialBasis;
use crate::solver::shrink::reflect;
use crate::transform::spatial::{Rotations, SLOTS, coarse_slots};
use std::rc::Rc;

/// What tiles of one shape share.
pub(super) struct Plan<T> {
    rotations: Rotations<T>,
    pub(super) coarse: Vec<usize>,
}

impl<T: crate::simd::Scalar> Plan<T> {
    pub(super) fn new(basis: SpatialBasis, shape: Shape) -> Self {
        Self {
            rotations: Rotations::of_tile(basis, shape),
            coarse: coarse_slots(basis, shape),
        }
    }
}

pub(super) struct Tile<V: Vector, const P: usize> {
    plan: Rc<Plan<V::Scalar>>,
    /// Where its coarse slots start in a chunk of the mail.
    mail_offset: usize,
    /// By chunk and slot. It stays zero in the coarse slots and outside the image.
    pub(super) state: Buffer<[V; P]>,
}

/// The spectral coefficients of a tile's pixels, by column.
pub(super) struct Scratch<V: Vector, const P: usize> {
    columns: Buffer<[V; P]>,
    slots: Buffer<[V; P]>,
    len: usize,
}

impl<V: Vector, const P: usize> Scratch<V, P> {
    pub(super) fn new(zero: V, len: usize) -> Self {
        Self {
            columns: buffer([zero; P], SLOTS / V::LANES * len),
            slots: buffer([zero; P], SLOTS),
            len,
        }
    }

    pub(super) fn column(&mut self, index: usize) -> &mut [[V; P]] {
        &mut self.columns[index * self.len..][..self.len]
    }
}

impl<V: Vector, const P: usize> Tile<V, P> {
    pub(super) fn new(zero: V, plan: Rc<Plan<V::Scalar>>, mail_offset: usize, len: usize) -> Self {
        Self {
            plan,
            mail_offset,
            state: buffer([zero; P], len / V::LANES * SLOTS),
        }
    }

    /// Fills the scratch area with the reflection. A chunk of the inbox is `stride` long.
    pub(super) fn synthesise(
        &self,
        threshold: V,
        inbox: &[[V; P]],
        stride: usize,
        scratch: &mut Scratch<V, P>,
    ) {
        let (plan, len) = (&*self.plan, scratch.len);
        let (columns, slots) = (&mut *scratch.columns, &mut scratch.slots[..SLOTS]);
        vectorised!(threshold, {
            for (chunk, state) in self.state.as_chunks::<SLOTS>().0.iter().enumerate() {
                for (value, &z) in slots.iter_mut().zip(state) {
                    *value = reflect(z, threshold);
                }
                for (&slot, &value) in plan
                    .coarse
                    .iter()
                    .zip(&inbox[chunk * stride + self.mail_offset..])
                {
                    slots[slot] = value;
                }
                plan.rotations.synthesise(slots);
                for (column, pixels) in slots.chunks_exact(V::LANES).enumerate() {
                    turn(pixels, &mut columns[column * len + chunk * V::LANES..]);
                }
            }
        });
    }

    /// Visits the coefficients of what the scratch area holds, and posts the coarse ones.
    pub(super) fn analyse(
        &mut self,
        visit: Visit<V>,
        outbox: &mut [[V; P]],
        stride: usize,
        scratch: &mut Scratch<V, P>,
    ) -> [f64; 2] {
        let (plan, len, offset, state) =
            (&*self.plan, scratch.len, self.mail_offset, &mut *self.state);
        let (columns, slots) = (&*scratch.columns, &mut scratch.slots[..SLOTS]);
        vectorised!(visit.threshold, {
            let (mut totals, zero) = ([0.0; 2], visit.threshold.constant(0.0));
            for (chunk, state) in state.as_chunks_mut::<SLOTS>().0.iter_mut().enumerate() {
                for (column, pixels) in slots.chunks_exact_mut(V::LANES).enumerate() {
                    turn(&columns[column * len + chunk * V::LANES..], pixels);
                }
                plan.rotations.analyse(slots);
                for (&slot, value) in plan
                    .coarse
                    .iter()
                    .zip(&mut outbox[chunk * stride + offset..])
                {
                    *value = std::mem::replace(&mut slots[slot], [zero; P]);
                }
                visit.apply(state, slots, &mut totals);
            }
            totals
        })
    }
}

/// Transposes the first `LANES` entries, plane by plane.
#[inline(always)]
fn turn<V: Vector, const P: usize>(from: &[[V; P]], to: &mut [[V; P]]) {
    let (from, to) = (&from[..V::LANES], &mut to[..V::LANES]);
    for plane in 0..P {
        transpose(
            from[0][0],
            #[inline(always)]
            |i| from[i][plane],
            #[inline(always)]
            |i, value| to[i][plane] = value,
        );
    }
}
