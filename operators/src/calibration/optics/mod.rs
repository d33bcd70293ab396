//! How an instrument turns wavelengths into fringes, and the scans that measure it.

mod dispersion;
mod laser;
mod lines;
mod spectral_map;
#[cfg(test)]
mod tests;

pub use dispersion::Dispersion;
pub use laser::StageErrors;
pub use lines::{LineFit, fit_lines};
pub use spectral_map::{Optics, SpectralMap, Wedge};

/// Linear interpolation between `[x, y]` of rising `x`. Beyond the ends, their values hold.
pub fn interpolate(knots: &[[f64; 2]], x: f64) -> f64 {
    let next = knots.partition_point(|knot| knot[0] < x);
    let ([x0, y0], [x1, y1]) = (
        knots[next.saturating_sub(1)],
        knots[next.min(knots.len() - 1)],
    );
    if x1 > x0 {
        y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    } else {
        y0
    }
}
