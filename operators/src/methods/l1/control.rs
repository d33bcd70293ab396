//! The scalar side of one problem: its scale, its budget, and when it is done.
//!
//! The iteration sees the data divided by `scale`, so it is the same for data of any size. All
//! fields here are in those units, and residuals have the weights `1/(N·p)`.
//!
//! **The ceiling.** Without a cone the rows of `A` are orthonormal, so `Aᵀy` fits the samples and
//! the optimum is at most `√(voxels) ‖y‖`. A phase, a band or a sign makes rows nearly dependent.
//! What contradicts them, such as a spike, can then be fitted only by a huge spectrum. So once the
//! dual bound proves the optimum to be above that ceiling, the problem counts as infeasible, and
//! its radius is relaxed step by step until the optimum is below.

use super::cone::Cone;
use super::phased::Projection;
use super::schedule::Schedule;
use super::terms::Totals;
use super::{Certificate, Solver, Status};
use crate::simd::Precision;
use crate::transform::Layout;

/// How far inside the constraint the iteration aims, relative to the data. It covers the rounding
/// of single precision, so that what is stored is feasible.
const ROUNDING_MARGIN: f64 = 2e-6;

/// A contradiction below this share of the data's energy is rounding in double precision.
const ROUNDING_ENERGY: f64 = 1e-13;
/// A widened budget exceeds what least squares leaves by at least this share of it. Closer to
/// that, the feasible set is a sliver of wild spectra.
const LEAST_WIDENING: f64 = 0.25;
/// Each relaxation doubles the squared radius. It must exceed `1/(1 - 0.1)`, the most by which
/// the radius exceeds the aim, since the aim alone records how far a solve was relaxed.
const RELAXATION: f64 = std::f64::consts::SQRT_2;
/// The least relaxed radius, relative to the data. It saves noiseless problems dozens of steps.
const LEAST_RELAXED_RADIUS: f64 = 0.02;
/// The bound of an infeasible problem grows without limit. At this multiple of the objective, it
/// is taken to do so.
const DIVERGED_BOUND: f64 = 3.0;
/// How far inside the radius the iteration aims, in tolerances of the objective: with a third block,
/// with a projection that lags, and with one that is exact but for the rounding of a Gram matrix.
const CONE_CLEARANCE: f64 = 0.4;
const LAGGED_CLEARANCE: f64 = 0.2;
const GRAM_CLEARANCE: f64 = 0.05;

/// What one iterate proves.
pub(super) struct Evidence {
    /// The l1 norm of the point on offer.
    pub(super) objective: f64,
    /// Its residual, without the scatter.
    pub(super) residual: f64,
    /// For the data block's normal `δ`: `⟨δ, y⟩` and `‖δ/√w‖`.
    pub(super) correlation: f64,
    pub(super) normal_length: f64,
    /// The largest modulus among the Haar coefficients of the dual direction.
    pub(super) dual_norm: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Control {
    pub(super) scale: f64,
    pub(super) precision: Precision,
    schedule: Schedule,
    /// The radius that the projection aims at, a little inside the true one.
    pub(super) aim: f64,
    /// The best lower bound of the optimum so far.
    bound: f64,
    /// Stop once a feasible objective is below this.
    pub(super) floor: f64,
    /// The radius of the problem that the certificate speaks of.
    stated_radius: f64,
    /// The largest plausible objective.
    ceiling: f64,
    margin: f64,
    /// The residual of the zero spectrum.
    misfit: f64,
    scatter: f64,
    /// From a residual here to `‖Dr‖/√M`.
    to_epsilon: f64,
    epsilon: f64,
    is_widened: bool,
    has_cone: bool,
    clearance: f64,
    tolerance: f64,
    max_iterations: u32,
}

impl Control {
    pub(super) fn new(solver: &Solver, totals: &Totals, pixels: usize, has_phase: bool) -> Self {
        let settings = solver.settings();
        let layout = settings.layout(has_phase);
        let has_cone = Cone::needed(settings, layout).is_some();
        let tolerance = settings.tolerance;
        let scale = Some((totals.energy / pixels as f64).sqrt())
            .filter(|&s| s > 1e-140)
            .unwrap_or(1.0);
        let to_epsilon = scale * solver.residual_unit(totals.draws as usize, pixels);
        let epsilon = solver.epsilon(totals.draws as usize, pixels);
        let budget = (epsilon / to_epsilon).powi(2);
        let (misfit, scatter) = (
            totals.misfit.sqrt() / scale,
            totals.scatter / (scale * scale),
        );

        // Noiseless samples at ±k may differ by their rounding, which is no contradiction.
        let unexplained = totals.unexplained / (scale * scale);
        let is_widened = scatter + unexplained > budget + ROUNDING_ENERGY * misfit * misfit;
        let widened = unexplained + budget.max(LEAST_WIDENING * unexplained);
        let radius = if is_widened {
            widened
        } else {
            (budget - scatter).max(0.0)
        }
        .sqrt();
        // No iterate lies exactly in both a cone and a ball of radius zero.
        let least = if has_cone {
            (1e-3 * tolerance).max(1e-13)
        } else {
            1e-13
        };
        let radius = radius.max(least * misfit);

        let affordable = (0.05 * tolerance * (misfit - radius)).min(0.02 * radius);
        let spread = totals.weight * totals.inverse_weight / totals.terms.powi(2);
        // Complex moduli are thresholded to 14 bits in single precision, which the gap feels.
        let fits_single = affordable >= ROUNDING_MARGIN * misfit
            && spread < 1e3
            && (layout != Layout::Complex || tolerance >= 5e-4);
        let margin = affordable.min(ROUNDING_MARGIN * misfit);
        Self {
            scale,
            precision: if fits_single {
                Precision::Single
            } else {
                Precision::Double
            },
            schedule: Schedule::new(layout, pixels > 1, has_cone, radius > 1e-3 * misfit),
            aim: radius - margin,
            bound: 0.0,
            floor: 0.0,
            stated_radius: radius,
            // Here ‖y‖² is the number of pixels.
            ceiling: if has_cone {
                (settings.grid.samples() as f64).sqrt() * pixels as f64
            } else {
                f64::INFINITY
            },
            margin,
            misfit,
            scatter,
            to_epsilon,
            epsilon: if is_widened {
                (widened + scatter).sqrt() * to_epsilon
            } else {
                epsilon
            },
            is_widened,
            has_cone,
            clearance: if has_cone { CONE_CLEARANCE } else { 0.0 },
            tolerance,
            max_iterations: settings.max_iterations,
        }
    }

    /// The control of the same pixel with these totals, if its [data block](super::phased) takes in
    /// the phase and the band, so that there is no third block.
    pub(super) fn under_phase(&self, solver: &Solver, totals: &Totals, way: Projection) -> Self {
        let (schedule, clearance) = match way {
            Projection::Lagged => (Schedule::lagged(), LAGGED_CLEARANCE),
            Projection::Exact => (
                Schedule::new(Layout::Cosine, false, false, true),
                GRAM_CLEARANCE,
            ),
        };
        Self {
            schedule,
            clearance,
            floor: self.floor,
            ..Self::new(solver, totals, 1, true)
        }
    }

    /// How much may be unexplained before the budget is widened.
    pub(super) fn spare_budget(&self) -> f64 {
        if self.is_widened {
            0.0
        } else {
            self.stated_radius.powi(2)
        }
    }

    /// The radius that is being solved for: the first step of relaxation that holds the aim.
    fn radius(&self) -> f64 {
        let mut radius = self.stated_radius;
        while radius < self.aim {
            radius = self.relaxed(radius);
        }
        radius
    }

    fn relaxed(&self, radius: f64) -> f64 {
        (RELAXATION * radius).max(LEAST_RELAXED_RADIUS * self.misfit)
    }

    /// The certificate of the zero spectrum, if that is feasible and hence optimal.
    pub(super) fn trivial(&self) -> Option<Certificate> {
        (self.misfit <= self.radius()).then(|| self.certify(self.success(), 0.0, self.misfit, 0))
    }

    /// The soft threshold. The solution shrinks as the radius nears the
    /// data's norm, and the threshold with it.
    pub(super) fn threshold(&self) -> f64 {
        self.schedule.threshold() * (1.0 - self.radius() / self.misfit)
    }

    /// How much lower the threshold is for the smallest coefficients.
    pub(super) fn slack(&self) -> f64 {
        self.schedule.slack(self.tolerance)
    }

    /// How closely a projection that is to be certified must meet its aim, relatively.
    pub(super) fn accuracy(&self, rounding: f64) -> f64 {
        (0.5 * self.margin / self.radius()).max(8.0 * rounding)
    }

    /// The certificate, if the solve is over. If not, the aim and the threshold may have changed.
    pub(super) fn judge(&mut self, evidence: &Evidence, iterations: u32) -> Option<Certificate> {
        let &Evidence {
            objective,
            residual,
            dual_norm,
            normal_length,
            ..
        } = evidence;
        // Every feasible u has ‖Ψᵀu‖₁ · dual_norm ≥ ⟨δ, Au⟩ ≥ ⟨δ, y⟩ - radius · ‖δ/√w‖.
        let lower = evidence.correlation - self.radius() * normal_length;
        if dual_norm > 0.0 {
            self.bound = self.bound.max(lower / dual_norm);
        }
        let is_feasible = residual <= self.radius() - 0.3 * self.margin;
        if normal_length > 0.0 && objective > 0.0 {
            // Aiming inside by this much would raise the objective by the whole tolerance.
            let room = self.tolerance * objective * dual_norm / normal_length;
            self.margin = self.margin.min(0.2 * room);
            // With more room, projecting onto the cone leaves the point feasible sooner.
            let clearance = (self.clearance * room).min(0.1 * self.radius());
            self.aim = self.radius() - self.margin.max(clearance);
        }
        let status = if is_feasible && objective * self.scale < self.floor {
            Status::BelowFloor
        } else if self.bound > self.ceiling {
            let radius = self.relaxed(self.radius());
            if radius < self.misfit && iterations < self.max_iterations {
                // The bound held for the smaller radius only.
                (self.aim, self.bound) = (radius - self.margin, 0.0);
                return None;
            }
            Status::Infeasible
        } else if is_feasible && objective - self.bound <= self.tolerance * objective {
            self.success()
        } else if self.has_cone
            && !is_feasible
            && self.bound > DIVERGED_BOUND * objective.max(self.threshold())
        {
            Status::Infeasible
        } else if iterations >= self.max_iterations {
            Status::Unconverged
        } else {
            let threshold = self.threshold();
            let primal = (1.0 - lower / threshold / objective).abs();
            let parts = [primal, (dual_norm / threshold - 1.0).abs()];
            (self.schedule).advance(iterations, parts, self.gap(objective) / self.tolerance);
            return None;
        };
        let is_relaxed = self.radius() > self.stated_radius;
        let is_sound = is_feasible && self.gap(objective) <= self.tolerance;
        let status = if is_relaxed {
            Status::Infeasible
        } else {
            status
        };
        if objective > self.ceiling && !is_sound {
            // The solve ends on a wild iterate. Zero is nearer to any plausible spectrum.
            let zero = self.certify(status, 0.0, self.misfit, iterations);
            return Some(Certificate { gap: 1.0, ..zero });
        }
        Some(self.certify(status, objective, residual, iterations))
    }

    /// All that changes in the course of a solve, for a checkpoint.
    pub(super) fn state(&mut self) -> [&mut f64; 6] {
        let [top, stages, start] = &mut self.schedule.state;
        [
            &mut self.aim,
            &mut self.bound,
            &mut self.margin,
            top,
            stages,
            start,
        ]
    }

    /// The relative duality gap of an objective.
    pub(super) fn gap(&self, objective: f64) -> f64 {
        if objective > 0.0 {
            (1.0 - self.bound / objective).max(0.0)
        } else {
            0.0
        }
    }

    fn success(&self) -> Status {
        if self.is_widened {
            Status::Widened
        } else {
            Status::Solved
        }
    }

    fn certify(
        &self,
        status: Status,
        objective: f64,
        residual: f64,
        iterations: u32,
    ) -> Certificate {
        Certificate {
            status,
            objective: objective * self.scale,
            gap: self.gap(objective),
            residual: (residual * residual + self.scatter).sqrt() * self.to_epsilon,
            epsilon: self.epsilon,
            iterations,
        }
    }
}
