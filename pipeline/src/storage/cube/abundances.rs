//! The dyes' maps of a finished run.

use crate::Result;
use crate::cube::Cube;
use crate::error::ensure;
use ndarray::Array3;

/// How much of each dye every pixel holds: the height that the dye adds to its spectrum's peak.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Abundances {
    /// The dyes.
    pub names: Vec<String>,
    /// Indexed `(dye, row, col)` from the corner of the run's window. An absent pixel is NaN.
    pub maps: Array3<f32>,
}

impl Abundances {
    /// The most values that are held at once.
    pub const MAX_VALUES: usize = 1 << 30;

    /// Reads them from a cube. A run that was given no dyes has none.
    pub fn read(cube: &Cube) -> Result<Option<Self>> {
        let (names, window) = (cube.manifest().dyes.clone(), &cube.manifest().input.window);
        if names.is_empty() {
            return Ok(None);
        }
        let shape = window.shape();
        ensure!(
            shape.pixels().saturating_mul(names.len()) <= Self::MAX_VALUES,
            "{} maps of {} × {} pixels are past the limit of {} values; export them instead",
            names.len(),
            shape.rows,
            shape.cols,
            Self::MAX_VALUES
        );
        let mut maps = Array3::from_elem((names.len(), shape.rows, shape.cols), f32::NAN);
        for part in cube.parts() {
            for pixel in part?
                .iter()
                .filter(|pixel| window.contains(pixel.row, pixel.col))
            {
                let (row, col) = (
                    pixel.row as usize - window.rows.start,
                    pixel.col as usize - window.cols.start,
                );
                for (mut map, &amount) in maps.outer_iter_mut().zip(&pixel.abundances) {
                    map[[row, col]] = amount;
                }
            }
        }
        Ok(Some(Self { names, maps }))
    }
}
