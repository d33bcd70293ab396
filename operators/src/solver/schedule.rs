//! The soft threshold over the course of a solve.
//!
//! Douglas-Rachford converges for any threshold, but each suits coefficients of one size: a large
//! one settles the dual and moves large coefficients, a small one sorts out the small. So the
//! threshold steps down through a few stages and starts again, which saves most where the problem
//! is degenerate (even spectra, cones). A joint solve also fits its top threshold to the image.
//! Stages lengthen and the fitting fades, so the guarantee of convergence remains.
//!
//! The constants only affect speed. They come from cell scenes at ratios of 0.05 to 0.5.

use crate::transform::Layout;

/// From one cycle's stages to the next's.
const LENGTHENING: f64 = 1.3;
/// The ratio of the gap's dual part to its primal part that the fitting aims at.
const BALANCE: f64 = 4.0;
/// After a change of stage, the parts of the gap mean little for this many iterations.
const SETTLING: f64 = 20.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Schedule {
    /// From one stage's threshold to the next.
    ratio: f64,
    stages: f64,
    is_fitted: bool,
    /// The threshold of the first stage for data of norm 1 in each pixel, the current stage, the
    /// iteration at which that began, and how long it lasts.
    pub(super) state: [f64; 4],
}

impl Schedule {
    pub(super) fn new(layout: Layout, is_joint: bool, has_cone: bool) -> Self {
        let (top, ratio, stages, length) = match (is_joint, has_cone, layout) {
            (false, true, _) => (0.04, 0.3, 3.0, 24.0),
            (false, false, Layout::Cosine) => (0.028, 0.3, 2.0, 20.0),
            (false, false, Layout::Complex) => (0.045, 0.45, 2.0, 56.0),
            (false, false, _) => (0.033, 0.4, 2.0, 52.0),
            (true, false, Layout::Real | Layout::Complex) => (0.02, 0.25, 2.0, 300.0),
            (true, _, _) => (0.03, 0.25, 3.0, 20.0),
        };
        Self {
            ratio,
            stages,
            is_fitted: is_joint,
            state: [top, 0.0, 0.0, length],
        }
    }

    pub(super) fn threshold(&self) -> f64 {
        self.state[0] * self.ratio.powi(self.state[1] as i32)
    }

    /// Moves on after a check that found these two parts of the relative gap.
    pub(super) fn advance(&mut self, iterations: u32, primal: f64, dual: f64) {
        let [top, stage, start, length] = &mut self.state;
        let now = f64::from(iterations);
        let (age, is_fitting) = (now - *start, self.is_fitted && *stage == 0.0);
        if is_fitting && age >= SETTLING && primal > 0.0 {
            let strength = 0.5 * (300.0 / now).min(1.0).powi(2);
            *top *= (dual / primal / BALANCE).clamp(0.25, 4.0).powf(strength);
        }
        // Small thresholds are wasted while the large coefficients are still on their way.
        let is_early = is_fitting && primal > 0.01 && age < 4.0 * *length;
        if age >= *length && !is_early {
            (*stage, *start) = ((*stage + 1.0) % self.stages, now);
            *length *= if *stage == 0.0 { LENGTHENING } else { 1.0 };
        }
    }
}
