//! The soft threshold over the course of a solve.
//!
//! Douglas-Rachford converges for any threshold, but each suits coefficients of one size: a large
//! one settles the dual and moves large coefficients, a small one sorts out the small. So the
//! threshold steps down through a few stages and starts again, which saves most where the problem
//! is degenerate (even spectra, cones). A joint solve also fits its top threshold to the image.
//! Stages lengthen, and the fitting and the slack fade, so the guarantee of convergence remains.
//!
//! The constants only affect speed. They come from cell scenes and one aerial scene, at ratios of
//! 0.05 to 0.5.

use crate::transform::Layout;

/// From one cycle's stages to the next's.
const LENGTHENING: f64 = 1.3;
/// The ratio of the gap's dual part to its primal part that the fitting aims at.
const BALANCE: f64 = 4.0;
/// With noise, the fitting stops here. Exact recovery needs far smaller thresholds.
const LOWEST_TOP: f64 = 0.005;
/// From here on a large primal part no longer forces the threshold up. With few, nearly exact samples
/// it stays large at any threshold.
const HIGHEST_FORCED_TOP: f64 = 0.1;
/// A gap of so many tolerances is near the end.
const NEAR: f64 = 3.0;
/// After a change of stage, the parts of the gap mean little for this many iterations.
const SETTLING: f64 = 20.0;
/// The slack holds for this many iterations, and then fades.
const SLACK_ITERATIONS: f64 = 300.0;
const MOST_SLACK: f64 = 0.03;

#[derive(Debug, Clone, Copy)]
pub(super) struct Schedule {
    /// From one stage's threshold to the next.
    ratio: f64,
    /// The iterations of each stage of the first cycle, and of every stage of the second.
    opening: &'static [f64],
    length: f64,
    /// In tolerances.
    slack: f64,
    is_fitted: bool,
    has_cone: bool,
    is_noisy: bool,
    /// The threshold of a cycle's first stage for data of norm 1 in each pixel, the stages that are
    /// over, and the iteration at which the last ended.
    pub(super) state: [f64; 3],
}

impl Schedule {
    pub(super) fn new(layout: Layout, is_joint: bool, has_cone: bool, is_noisy: bool) -> Self {
        let (top, ratio, opening, length, slack): (_, _, &[f64], _, _) =
            match (is_joint, has_cone, layout) {
                (false, true, _) => (0.04, 0.3, &[24.0; 3], 31.0, 15.0),
                (false, false, Layout::Cosine) => (0.03, 0.2, &[16.0; 2], 56.0, 30.0),
                (false, false, Layout::Complex) => (0.045, 0.45, &[56.0; 2], 73.0, 0.0),
                (false, false, _) => (0.033, 0.4, &[48.0; 2], 68.0, 15.0),
                (true, false, Layout::Real | Layout::Complex) => {
                    (0.02, 0.25, &[300.0; 2], 390.0, 7.0)
                }
                (true, true, _) => (0.03, 0.25, &[20.0; 3], 26.0, 7.0),
                (true, false, _) => (0.025, 0.29, &[20.0; 3], 26.0, 7.0),
            };
        Self {
            ratio,
            opening,
            length,
            slack,
            is_fitted: is_joint,
            has_cone,
            is_noisy,
            state: [top, 0.0, 0.0],
        }
    }

    /// That of even spectra with a projection that lags, which falls behind less at a lower threshold.
    pub(super) fn lagged() -> Self {
        Self {
            ratio: 0.15,
            state: [0.024, 0.0, 0.0],
            ..Self::new(Layout::Cosine, false, false, true)
        }
    }

    /// The current cycle, and the stage within it.
    fn place(&self) -> (usize, usize) {
        let (done, stages) = (self.state[1] as usize, self.opening.len());
        (done / stages, done % stages)
    }

    pub(super) fn threshold(&self) -> f64 {
        (0..self.place().1).fold(self.state[0], |threshold, _| threshold * self.ratio)
    }

    /// The slack of the [threshold](super::shrink::Threshold) in the current stage.
    pub(super) fn slack(&self, tolerance: f64) -> f64 {
        let fading = (SLACK_ITERATIONS / self.state[2].max(SLACK_ITERATIONS)).powi(2);
        (self.slack * tolerance).min(MOST_SLACK) * fading
    }

    /// Moves on after a check that found these two parts of the relative gap, and a gap of
    /// `excess` tolerances.
    pub(super) fn advance(&mut self, iterations: u32, [primal, dual]: [f64; 2], excess: f64) {
        let (cycle, stage) = self.place();
        let length = match cycle {
            0 => self.opening[stage],
            _ => self.length * LENGTHENING.powi(cycle as i32 - 1),
        };
        let [top, done, start] = &mut self.state;
        let now = f64::from(iterations);
        let (age, is_fitting) = (now - *start, self.is_fitted && stage == 0);
        // Near the end, the dual is what is missing, and only a large threshold settles that.
        let is_late = is_fitting && !self.has_cone && excess < NEAR;
        if is_fitting && age >= SETTLING && primal > 0.0 {
            let strength = 0.5 * (300.0 / now).min(1.0).powi(2);
            let factor = (dual / primal / BALANCE).clamp(0.25, 4.0);
            if !self.is_noisy {
                *top *= factor.powf(strength);
            } else if !is_late {
                // Far from the optimum the iterate drifts at the pace of the threshold. Lowering it
                // there would keep the primal part large, and so lower it again and again.
                let factor = if primal > 0.1 && *top < HIGHEST_FORCED_TOP {
                    factor.max(2.0)
                } else {
                    factor
                };
                *top = (*top * factor.powf(strength)).max(LOWEST_TOP);
            }
        }
        // Small thresholds are wasted while the large coefficients are still on their way.
        let is_early = is_fitting && primal > 0.01;
        if age >= length * if is_early || is_late { 4.0 } else { 1.0 } {
            (*done, *start) = (*done + 1.0, now);
        }
    }
}
