//! The choices that define a problem, and when to stop.

use crate::acquisition::{Density, OpdGrid};
use crate::error::ensure;
use crate::simd::Simd;
use crate::transform::Layout;
use crate::{Result, named_enum};
use std::ops::RangeInclusive;

named_enum! {
    /// The set that a spectrum must lie in.
    pub enum Domain {
        /// Any complex vector, as in the paper. The l1 norm sums moduli.
        Complex = "complex",
        /// Real vectors.
        Real = "real",
        /// Real vectors with `x[v] = x[N-v]`.
        Even = "even",
        /// Even vectors with no negative entry.
        Nonnegative = "nonnegative",
    }
}

named_enum! {
    /// The diagonal `D` that weighs the residual.
    pub enum Weights {
        /// `p^(-1/2)` for an index drawn with probability `p`, as in the paper.
        Density = "density",
        /// The same with `p = 1/N`, which suits white noise.
        Uniform = "uniform",
    }
}

/// How large a residual is allowed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Noise {
    /// The standard deviation of a sample. `ε` is then the 95th percentile of `‖Dn‖/√M`.
    Sigma(f64),
    /// `ε` itself.
    Epsilon(f64),
}

/// Defines `minimise ‖Ψᵀu‖₁ over the domain, subject to ‖D(y - Au)‖₂ ≤ ε√M`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The OPD grid.
    pub grid: OpdGrid,
    /// The allowed residual.
    pub noise: Noise,
    /// Default: even.
    pub domain: Domain,
    /// Default: uniform.
    pub weights: Weights,
    /// What the indices were drawn from; only density weights read it. Default: `power:1`.
    pub density: Density,
    /// The one-sided bins outside which the spectrum is zero. Default: no limit.
    pub band: Option<RangeInclusive<usize>>,
    /// Whether each pixel's samples carry an unknown constant (DC). Default: no.
    pub free_offset: bool,
    /// The relative duality gap at which to stop. Default: `1e-3`.
    pub tolerance: f64,
    /// Default: 20 000.
    pub max_iterations: u32,
    /// Default: the widest that the processor has.
    pub simd: Simd,
}

impl Settings {
    /// The default settings.
    pub fn new(grid: OpdGrid, noise: Noise) -> Self {
        Self {
            grid,
            noise,
            domain: Domain::Even,
            weights: Weights::Uniform,
            density: Density::Power(1.0),
            band: None,
            free_offset: false,
            tolerance: 1e-3,
            max_iterations: 20_000,
            simd: Simd::Auto,
        }
    }

    pub(crate) fn layout(&self, has_phase: bool) -> Layout {
        match (self.domain, has_phase) {
            (Domain::Complex, _) | (Domain::Real, true) => Layout::Complex,
            (Domain::Real, false) => Layout::Real,
            // Too short for the folded Haar transform, so the third block makes it even.
            (_, false) if self.grid.samples() < 16 => Layout::Real,
            (_, false) => Layout::Cosine,
            (_, true) => Layout::Hartley,
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let (Noise::Sigma(level) | Noise::Epsilon(level)) = self.noise;
        ensure!(
            (0.0..=1e40).contains(&level),
            "the noise level {level} must lie between 0 and 1e40"
        );
        ensure!(
            (1e-12..=0.5).contains(&self.tolerance),
            "the tolerance {} must lie between 1e-12 and 0.5",
            self.tolerance
        );
        ensure!(
            self.max_iterations > 0,
            "the iteration limit must be at least 1"
        );
        if let Some(band) = &self.band {
            ensure!(
                !band.is_empty() && *band.end() < self.grid.bins(),
                "the band of bins {band:?} does not lie within 0..={}",
                self.grid.bins() - 1
            );
        }
        self.density.checked().map(drop)
    }
}
