//! The phase of a pixel at the frequency `ω`, in radians per sample:
//!
//! `φ(ω) = angle + ω · origin + curve(ω)`.
//!
//! The curve is kept at evenly spaced knots.

use crate::acquisition::OpdGrid;
use crate::simd::loops::rounded;
use std::f64::consts::{PI, TAU};

/// Interpolates a phase that is known at evenly spaced points from bin 0 to bin `N/2` onto all
/// the bins of `grid`, as [`Interferogram::phase`](crate::acquisition::Interferogram) wants it.
/// The points must be unwrapped. No points give no phase.
pub fn resample_phase(knots: &[f32], grid: OpdGrid) -> Vec<f32> {
    let Some(last) = knots.len().checked_sub(1) else {
        return Vec::new();
    };
    let ratio = (grid.bins() - 1) / last.max(1);
    if ratio * last == grid.bins() - 1 {
        // The same numbers, without a search for each bin's knots.
        let mut phase = vec![knots[last]; grid.bins()];
        for step in 0..ratio {
            let share = step as f32 / ratio as f32;
            for (bins, pair) in phase.chunks_exact_mut(ratio).zip(knots.windows(2)) {
                bins[step] = pair[0] + share * (pair[1] - pair[0]);
            }
        }
        return phase;
    }
    let knots_per_bin = last as f32 / (grid.bins() - 1) as f32;
    let at = |bin: i32| {
        let position = bin as f32 * knots_per_bin;
        let below = (position as u32 as usize).min(last);
        knots[below]
            + (position - below as u32 as f32) * (knots[last.min(below + 1)] - knots[below])
    };
    (0..grid.bins() as i32).map(at).collect()
}

/// The same angle within ±π.
pub(super) fn wrap(angle: f64) -> f64 {
    angle - TAU * rounded(angle * TAU.recip())
}

/// The frequency of one of `count` knots, in radians per sample.
pub(super) fn frequency(knot: usize, count: usize) -> f64 {
    f64::from(knot as u32) * (PI / (count - 1) as f64)
}

/// The phase `angle + ω · origin`. A negative burst has an angle near π.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Line {
    /// As a mirror position.
    pub(super) origin: f64,
    pub(super) angle: f64,
}

/// A change of a line: of its phase at the carrier frequency, and of its origin. Unlike angle and
/// origin, these two are measured almost independently.
pub(super) type Step = nalgebra::Vector2<f64>;

impl Line {
    /// The line of an ideal instrument.
    pub(super) fn at(origin: f64) -> Self {
        Self { origin, angle: 0.0 }
    }

    /// The phase at `frequency`, when OPD indices count from the position `centre`.
    pub(super) fn phase(self, frequency: f64, centre: i32) -> f64 {
        self.angle + frequency * (self.origin - f64::from(centre))
    }

    pub(super) fn moved(self, step: Step, carrier: f64) -> Self {
        Self {
            origin: self.origin + step.y,
            angle: wrap(self.angle + step.x - carrier * step.y),
        }
    }

    /// The step that leads from `start` to this line.
    pub(super) fn since(self, start: Self, carrier: f64) -> Step {
        let shift = self.origin - start.origin;
        Step::new(wrap(self.angle - start.angle + carrier * shift), shift)
    }
}

/// A whole phase.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Phase {
    pub(super) line: Line,
    /// Empty for none.
    pub(super) curve: Vec<f64>,
}

impl Phase {
    pub(super) fn straight(line: Line) -> Self {
        Self {
            line,
            curve: Vec::new(),
        }
    }

    /// The unwrapped knots for indices that count from `centre`; empty if all are zero.
    pub(super) fn knots(&self, centre: i32) -> Vec<f32> {
        let curve = if self.curve.is_empty() {
            &[0.0; 2][..]
        } else {
            &self.curve
        };
        let mut bend = 0.0;
        let knot = |(knot, &angle): (usize, &f64)| {
            bend = match (angle - bend).abs() < PI {
                true => angle,
                false => bend + wrap(angle - bend),
            };
            (bend + self.line.phase(frequency(knot, curve.len()), centre)) as f32
        };
        let knots: Vec<f32> = curve.iter().enumerate().map(knot).collect();
        if knots.iter().all(|&angle| angle == 0.0) {
            Vec::new()
        } else {
            knots
        }
    }
}
