//! A pixel's squared residual as a sum of terms, one for each number that it measured.

/// The share `weight · ‖target - coordinates‖²` of the squared residual.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Term {
    pub(crate) slot: usize,
    pub(crate) weight: f64,
    pub(crate) target: [f64; 2],
    /// The first coordinate of a constant interferogram of height 1.
    pub(crate) unit: f64,
}

/// The sums over the samples of a problem that set its scale and its budget.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Totals {
    pub(crate) draws: f64,
    /// The part of the squared residual that is the same for every spectrum.
    pub(crate) scatter: f64,
    /// Under a phase, a further part that no reasonable spectrum removes.
    pub(crate) unexplained: f64,
    /// `Σ ‖target‖²`, the squared norm of the minimum-energy spectrum.
    pub(crate) energy: f64,
    /// `Σ weight · ‖target‖²`, the rest of the squared residual of the zero spectrum.
    pub(crate) misfit: f64,
    /// `Σ weight` and `Σ 1/weight`, whose product bounds the spread of the weights.
    pub(crate) weight: f64,
    pub(crate) inverse_weight: f64,
    pub(crate) terms: f64,
}

// SAFETY: it is `repr(C)` and holds nothing but `f64`.
unsafe impl bytemuck::Zeroable for Totals {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Totals {}

#[derive(Debug, Clone, Default)]
pub(crate) struct Merged {
    /// By rising distance from the origin, where most pixels have the same slots.
    pub(crate) terms: Vec<Term>,
    pub(crate) totals: Totals,
}
