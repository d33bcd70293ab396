//! A pixel's squared residual as a sum of terms, one for each number that it measured.

/// The share `weight · ‖target - coordinates‖²` of the squared residual.
#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub(super) slot: usize,
    pub(super) weight: f64,
    pub(super) target: [f64; 2],
    /// The first coordinate of a constant interferogram of height 1.
    pub(super) unit: f64,
}

/// The sums over the samples of a problem that set its scale and its budget.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Totals {
    pub(super) draws: f64,
    /// The part of the squared residual that is the same for every spectrum.
    pub(super) scatter: f64,
    /// Under a phase, a further part that no reasonable spectrum removes.
    pub(super) unexplained: f64,
    /// `Σ ‖target‖²`, the squared norm of the minimum-energy spectrum.
    pub(super) energy: f64,
    /// `Σ weight · ‖target‖²`, the rest of the squared residual of the zero spectrum.
    pub(super) misfit: f64,
    /// `Σ weight` and `Σ 1/weight`, whose product bounds the spread of the weights.
    pub(super) weight: f64,
    pub(super) inverse_weight: f64,
    pub(super) terms: f64,
}

// SAFETY: it is `repr(C)` and holds nothing but `f64`.
unsafe impl bytemuck::Zeroable for Totals {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Totals {}

#[derive(Debug, Clone, Default)]
pub(super) struct Merged {
    /// By rising distance from the origin, where most pixels have the same slots.
    pub(super) terms: Vec<Term>,
    pub(super) totals: Totals,
}
