//! A solution as a cube stores it.

use fti_operators::solver::{Certificate, Solution};

/// One pixel of a cube.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pixel {
    /// Its row.
    pub row: u32,
    /// Its column.
    pub col: u32,
    /// The one-sided half of the solution's real, even part.
    pub spectrum: Vec<f32>,
    /// The real part as solved. Empty unless the run was two-sided.
    pub real: Vec<f32>,
    /// The imaginary part as solved. Empty unless the run was two-sided.
    pub imag: Vec<f32>,
    /// How its solve ended.
    pub certificate: Certificate,
    /// The root mean square of what a learned model leaves unexplained, over the noise's. It is
    /// NaN where the adaptive method had no samples or no model.
    pub misfit: Option<f32>,
    /// The amount of each dye that the run was given.
    pub abundances: Vec<f32>,
    /// The share of the spectrum's energy that those dyes do not explain.
    pub unexplained: Option<f32>,
    /// The amount of each of the manifest's `components`. A table in `cube/` leaves them out.
    pub components: Vec<f32>,
    /// Their standard deviations.
    pub component_sigma: Vec<f32>,
}

impl Pixel {
    pub(crate) fn new(solution: Solution, is_two_sided: bool) -> Self {
        let spectrum = solution.spectrum();
        let (real, mut imag) = if is_two_sided {
            (solution.real, solution.imag)
        } else {
            Default::default()
        };
        imag.resize(real.len(), 0.0);
        Self {
            row: solution.row,
            col: solution.col,
            spectrum,
            real,
            imag,
            certificate: solution.certificate,
            misfit: None,
            abundances: Vec::new(),
            unexplained: None,
            components: Vec::new(),
            component_sigma: Vec::new(),
        }
    }
}
