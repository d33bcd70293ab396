//! What a pass back from the samples does with the coefficients that it finds.

use crate::simd::Vector;
use crate::solver::shrink::{Norms, Threshold, relax};
use crate::transform::Coefficient;

/// Either advances the state or takes norms. Tiles and coarse slots are visited alike.
#[derive(Clone, Copy)]
pub(super) struct Visit<V> {
    pub(super) threshold: Threshold<V>,
    /// Whether the values are `p - b` and not `p`.
    pub(super) is_move: bool,
    pub(super) advances: bool,
}

impl<V: Vector> Visit<V> {
    /// Adds the values' l1 norm to `totals[0]`, and raises `totals[1]` to their dual norm squared.
    #[inline(always)]
    pub(super) fn apply<const P: usize>(
        self,
        state: &mut [[V; P]],
        values: &[[V; P]],
        totals: &mut [f64; 2],
    ) {
        if self.is_move {
            self.apply_as::<P, true>(state, values, totals);
        } else {
            self.apply_as::<P, false>(state, values, totals);
        }
    }

    #[inline(always)]
    fn apply_as<const P: usize, const IS_MOVE: bool>(
        self,
        state: &mut [[V; P]],
        values: &[[V; P]],
        totals: &mut [f64; 2],
    ) {
        if self.advances {
            for (z, &value) in state.iter_mut().zip(values) {
                *z = relax::<V, P, IS_MOVE>(*z, Coefficient::of(value), self.threshold);
            }
            return;
        }
        // Short sums in the lanes, long ones in double precision.
        for (state, values) in state.chunks(64).zip(values.chunks(64)) {
            let mut norms = Norms::new(self.threshold.level.constant(0.0));
            for (&z, &value) in state.iter().zip(values) {
                norms = norms.with::<P, IS_MOVE>(z, value, self.threshold);
            }
            *totals = [
                totals[0] + norms.objective.total(),
                totals[1].max(norms.dual_squared.largest()),
            ];
        }
    }
}
