//! The unknowns of a single frame: its lamp, its jitter, and the rest of each curve.
//!
//! They are eliminated from each frame's equations, so the large solve never sees them:
//!
//! `Ñ = N − N Z Q ZᵀN`, `Q = (I + ZᵀN Z)⁻¹`,
//!
//! where `Z` holds their derivatives, each times its prior size.

use crate::linalg::dense::inverse;
use ndarray::{Array1, Array2};

/// The usual size of an effect counts as this many well-measured frames.
pub(super) const HYPER_COUNT: f64 = 0.5;
/// A value beyond so many prior sizes widens its own prior, so that one bad frame stays alone.
const TAIL_SIGMAS: f64 = 2.5;

/// Values that the frames determine less than this are reported as found, and not blown up.
const LEAST_DETERMINED: f64 = 0.1;

// The size from which each effect starts, and its usual size.
/// An arc lamp or a laser diode varies by up to 1 %.
const LAMP: [f64; 2] = [0.01, 0.005];
/// A piezo stage errs by up to a hundredth of a fringe.
const JITTER_RAD: [f64; 2] = [0.06, 0.03];
/// As shares of the fringes' peak. A larger start hides a wrong phase for many steps.
const REST: [f64; 2] = [0.005, 0.002];

/// A value for each frame, drawn independently.
#[derive(Clone)]
pub(crate) struct Scatter {
    pub values: Vec<f64>,
    pub sigma: f64,
    /// Where the size stays if the frames cannot tell.
    usual: f64,
    /// The share of the values that the frames determine.
    determined: f64,
    has_tails: bool,
}

impl Scatter {
    fn new(values: Vec<f64>, [sigma, usual]: [f64; 2]) -> Self {
        Self {
            values,
            sigma,
            usual,
            determined: 0.0,
            has_tails: false,
        }
    }

    pub(super) fn lamp(frames: usize) -> Self {
        Self::new(vec![0.0; frames], LAMP)
    }

    pub(super) fn jitter(frames: usize, carrier: f64) -> Self {
        Self::new(vec![0.0; frames], JITTER_RAD.map(|size| size / carrier))
    }

    /// The rest of a curve whose fringes reach `peak`.
    pub(crate) fn rest(values: Vec<f64>, peak: f64) -> Self {
        Self::new(values, REST.map(|size| size * peak))
    }

    /// Keeps the values of a lamp that were plain outliers, and forgets all else.
    pub(super) fn reset(&mut self) {
        let (limit, values) = (
            TAIL_SIGMAS * self.sigma.max(2.0 * LAMP[0]),
            std::mem::take(&mut self.values),
        );
        *self = Self::lamp(0);
        self.values = values
            .into_iter()
            .map(|value| if value.abs() > limit { value } else { 0.0 })
            .collect();
        self.has_tails = true;
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self.sigma *= factor.abs();
        self.usual *= factor.abs();
    }

    /// The prior size in one frame.
    pub(super) fn sigma_at(&self, frame: usize) -> f64 {
        self.sigma
            .max(f64::from(self.has_tails) * self.values[frame].abs() / TAIL_SIGMAS)
    }

    /// The rms of the true values, as the frames alone show it.
    pub(crate) fn rms(&self) -> f64 {
        let squares = crate::methods::physical::statistics::rms(self.values.iter().copied());
        squares / self.determined.clamp(LEAST_DETERMINED, 1.0).sqrt()
    }

    /// MacKay's update, from the sums over some frames.
    pub(super) fn learn(&mut self, squares: f64, determined: f64, frames: usize) {
        let variance = squares * self.sigma.powi(2) + HYPER_COUNT * self.usual.powi(2);
        self.sigma = (variance / (determined.max(0.0) + HYPER_COUNT)).sqrt();
        (self.determined, self.has_tails) = (determined / frames as f64, true);
    }
}

/// One frame's equations with its own unknowns eliminated.
pub(super) struct Reduced {
    pub matrix: Array2<f64>,
    pub vector: Array1<f64>,
    /// The unknowns, in prior sizes, are `mean − response · (the curves without them)`.
    pub mean: Array1<f64>,
    pub response: Array2<f64>,
    /// The diagonal of `Q`.
    pub variances: Vec<f64>,
}

impl Reduced {
    pub(super) fn new(matrix: &Array2<f64>, vector: &Array1<f64>, own: &Array2<f64>) -> Self {
        let (count, cross) = (own.ncols(), own.t().dot(matrix));
        let precision = cross.dot(own) + Array2::<f64>::eye(count);
        let covariance =
            Array2::from_shape_vec((count, count), inverse(precision.iter().copied().collect()));
        let covariance = covariance.expect("it is square");
        let (response, mean) = (covariance.dot(&cross), covariance.dot(&own.t().dot(vector)));
        Self {
            matrix: matrix - &cross.t().dot(&response),
            vector: vector - &cross.t().dot(&mean),
            mean,
            response,
            variances: covariance.diag().to_vec(),
        }
    }
}
