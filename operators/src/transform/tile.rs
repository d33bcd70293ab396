//! The levels of the 2-D Haar transform within a tile, on *columns* with one slot in each lane.
//!
//! The [numbering](slot) of the slots puts the finest level, which is three quarters of the work,
//! between whole columns. The rest is a few shuffles.

use super::spatial::{Axis, SLOTS, SpatialBasis, slot};
use crate::acquisition::Shape;
use crate::simd::{Vector, vectorised};

/// How many rows of all columns go through all steps at a time, in the nearest cache.
const BATCH_ROWS: usize = 32;

/// The transform of tiles of one shape.
pub(crate) struct TileTransform<V>(Vec<Step<V>>);

/// Each replaces a slot by `own · slot + other · partner`, and is its own inverse.
enum Step<V> {
    /// Partners stand in the same lane of two columns.
    Between {
        columns: [usize; 2],
        own: [V; 2],
        other: V,
    },
    /// `[own, other]` for the partners that are 1, 2, 4 and 8 lanes away.
    Within { column: usize, factors: [[V; 2]; 4] },
}

impl<V: Vector> TileTransform<V> {
    pub(crate) fn new(zero: V, basis: SpatialBasis, shape: Shape) -> Self {
        let stages: Vec<_> = (0..6).map(|bit| stage(basis, shape, bit)).collect();
        let factors = |bit: usize, column: usize| {
            let mut factors = [zero; 2];
            for lane in 0..V::LANES {
                let [own, other] = stages[bit][column * V::LANES + lane];
                factors[0].set(lane, own);
                factors[1].set(lane, other);
            }
            factors
        };
        let acts = |bit: usize, column: usize| factors(bit, column)[1].largest() > 0.0;
        let (lane_bits, columns) = (V::LANES.ilog2() as usize, SLOTS / V::LANES);
        let mut steps = Vec::new();
        for bit in (lane_bits..6).rev() {
            let distance = 1 << (bit - lane_bits);
            for low in (0..columns).filter(|&low| low & distance == 0 && acts(bit, low)) {
                let ([own, other], high) = (factors(bit, low), low + distance);
                steps.push(Step::Between {
                    columns: [low, high],
                    own: [own, factors(bit, high)[0]],
                    other,
                });
            }
        }
        for column in (0..columns).filter(|&column| (0..lane_bits).any(|bit| acts(bit, column))) {
            let factors = std::array::from_fn(|bit| factors(bit, column));
            steps.push(Step::Within { column, factors });
        }
        Self(steps)
    }

    /// From pixels to coefficients, in the first `rows` of each of the equally long columns.
    pub(crate) fn analyse(&self, columns: &mut [V], rows: usize) {
        self.apply::<false>(columns, rows);
    }

    /// From coefficients to pixels.
    pub(crate) fn synthesise(&self, columns: &mut [V], rows: usize) {
        self.apply::<true>(columns, rows);
    }

    fn apply<const BACK: bool>(&self, values: &mut [V], rows: usize) {
        let (steps, stride) = (&self.0[..], values.len() / (SLOTS / V::LANES));
        vectorised!(values[0], {
            for start in (0..rows).step_by(BATCH_ROWS) {
                let batch = start..rows.min(start + BATCH_ROWS);
                for i in 0..steps.len() {
                    match steps[if BACK { steps.len() - 1 - i } else { i }] {
                        Step::Between {
                            columns,
                            own,
                            other,
                        } => {
                            let (low, high) = values.split_at_mut(columns[1] * stride);
                            let low = &mut low[columns[0] * stride..][batch.clone()];
                            for (a, b) in low.iter_mut().zip(&mut high[batch.clone()]) {
                                (*a, *b) =
                                    (b.mul_add(other, *a * own[0]), a.mul_add(other, *b * own[1]));
                            }
                        }
                        Step::Within { column, factors } => {
                            for value in &mut values[column * stride..][batch.clone()] {
                                *value = within::<V, BACK>(*value, &factors);
                            }
                        }
                    }
                }
            }
        });
    }
}

#[inline(always)]
fn within<V: Vector, const BACK: bool>(value: V, factors: &[[V; 2]; 4]) -> V {
    #[inline(always)]
    fn mix<V: Vector, const STEP: usize>(value: V, factors: &[[V; 2]; 4]) -> V {
        if STEP >= V::LANES {
            return value;
        }
        let [own, other] = factors[STEP.ilog2() as usize];
        value.partners::<STEP>().mul_add(other, value * own)
    }
    if BACK {
        let value = mix::<V, 2>(mix::<V, 1>(value, factors), factors);
        mix::<V, 8>(mix::<V, 4>(value, factors), factors)
    } else {
        let value = mix::<V, 4>(mix::<V, 8>(value, factors), factors);
        mix::<V, 1>(mix::<V, 2>(value, factors), factors)
    }
}

/// `[own, other]` of each slot, for the partner that differs in one bit.
fn stage(basis: SpatialBasis, shape: Shape, bit: usize) -> [[f64; 2]; SLOTS] {
    let (step, is_down) = (4 >> (bit / 2), bit % 2 == 1);
    let (along, across) = if is_down {
        (shape.rows, shape.cols)
    } else {
        (shape.cols, shape.rows)
    };
    let spacing = if basis == SpatialBasis::Isotropic {
        step
    } else {
        1
    };
    let mut factors = [[1.0, 0.0]; SLOTS];
    for (mean, detail, cos, sin) in Axis(vec![1; along]).merges(step) {
        for line in (0..across).step_by(spacing) {
            let at = |place| {
                if is_down {
                    slot(place, line)
                } else {
                    slot(line, place)
                }
            };
            (factors[at(mean)], factors[at(detail)]) = ([cos, sin], [-cos, sin]);
        }
    }
    factors
}
