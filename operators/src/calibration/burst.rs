//! The strong fringes around the OPD origin.

/// The place and the size of a burst, in mirror positions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Burst {
    pub(super) centre: f64,
    /// From the centre to where the fringes have half their height.
    pub(super) half_width: f64,
}
