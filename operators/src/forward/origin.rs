//! Where the OPD is zero: `origin(p) = centre + tilt_down·y + tilt_across·x + curvature·2(x² + y²)`.
//!
//! `y` and `x` run from -1/2 to 1/2 over the image. A tilted mirror gives the plane, and rays that
//! cross the interferometer at an angle give the bowl.

use super::effect::{Effect, Scan, pixels, within};
use crate::Result;
use crate::acquisition::{Shape, Window};

/// The origin's derivatives in its centre, its two tilts and its curvature, in which it is linear.
pub fn basis(shape: Shape, row: f64, col: f64) -> [f64; 4] {
    let y = (row + 0.5) / shape.rows as f64 - 0.5;
    let x = (col + 0.5) / shape.cols as f64 - 0.5;
    [1.0, y, x, 2.0 * (x * x + y * y)]
}

/// The recorded position at which the OPD is zero, in steps.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Origin {
    /// In the middle of the image.
    pub centre_steps: f64,
    /// How much it rises from top to bottom, and from left to right.
    pub tilt_steps: [f64; 2],
    /// How much it rises from the middle to the corners.
    pub curvature_steps: f64,
}

impl Origin {
    /// The origin at a pixel.
    pub fn at(&self, shape: Shape, row: usize, col: usize) -> f64 {
        let [_, y, x, bowl] = basis(shape, row as f64, col as f64);
        let [down, across] = self.tilt_steps;
        self.centre_steps + down * y + across * x + self.curvature_steps * bowl
    }
}

impl Effect for Origin {
    fn check(&self) -> Result<()> {
        within("origin_steps", self.centre_steps, -1e6..=1e6)?;
        for tilt in self.tilt_steps {
            within("tilt_steps", tilt, -200.0..=200.0)?;
        }
        within("curvature_steps", self.curvature_steps, -200.0..=200.0)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.tilt_steps = [0.0, factor];
    }

    fn delay(&self, scan: &Scan, window: &Window, origins: &mut [f64]) {
        for ((row, col), origin) in pixels(window).zip(origins) {
            *origin += self.at(scan.shape, row, col);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::assert_slope;
    use super::*;

    #[test]
    fn the_basis_holds_the_derivatives() {
        let shape = Shape { rows: 8, cols: 20 };
        assert_eq!(basis(shape, -0.5, 19.5), [1.0, -0.5, 0.5, 1.0]);
        for (term, derivative) in basis(shape, 1.0, 17.0).into_iter().enumerate() {
            assert_slope(derivative, 0.3, |value| {
                let mut terms = [0.3; 4];
                terms[term] = value;
                let origin = Origin {
                    centre_steps: terms[0],
                    tilt_steps: [terms[1], terms[2]],
                    curvature_steps: terms[3],
                };
                origin.at(shape, 1, 17)
            });
        }
    }
}
