//! What the instrument did: when each exposure was taken, where the mirror stood, and what was lit.

use super::{Scheme, Shape, Window};
use crate::Result;
use crate::error::ensure;
use serde::{Deserialize, Serialize};

/// One frame of the camera.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exposure {
    /// When it was taken, in seconds. Without a clock, this is its number.
    pub time_s: f64,
    /// The recorded OPD, in steps of the cube's grid from any zero. It need not be whole.
    pub position: f64,
}

impl Exposure {
    /// An exposure at a time and a position.
    pub fn new(time_s: f64, position: f64) -> Self {
        Self { time_s, position }
    }
}

/// The exposures of an acquisition, in the order in which the camera stored them.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    exposures: Vec<Exposure>,
    /// `[row, col, exposure]` of each lit pixel, sorted. `None` if every exposure lights all.
    lit: Option<Vec<[u32; 3]>>,
}

impl Schedule {
    /// Exposures that each light the whole image.
    pub fn coded(exposures: Vec<Exposure>) -> Result<Self> {
        for (number, exposure) in exposures.iter().enumerate() {
            ensure!(
                exposure.time_s.is_finite() && exposure.position.is_finite(),
                "exposure {number} needs a finite time and position"
            );
        }
        Ok(Self {
            exposures,
            lit: None,
        })
    }

    /// Exposures that light only the listed `[row, col, exposure]`, given in any order.
    pub fn structured(exposures: Vec<Exposure>, mut lit: Vec<[u32; 3]>) -> Result<Self> {
        for &[row, col, exposure] in &lit {
            ensure!(
                (exposure as usize) < exposures.len(),
                "pixel ({row}, {col}) is lit in exposure {exposure}, but there are only {}",
                exposures.len()
            );
        }
        lit.sort_unstable();
        lit.dedup();
        Ok(Self {
            lit: Some(lit),
            ..Self::coded(exposures)?
        })
    }

    /// The exposures.
    pub fn exposures(&self) -> &[Exposure] {
        &self.exposures
    }

    /// Whether the exposures have masks.
    pub fn scheme(&self) -> Scheme {
        match self.lit {
            Some(_) => Scheme::Si,
            None => Scheme::Ci,
        }
    }

    /// `[row, col, exposure]` of each lit pixel, sorted. `None` under CI.
    pub fn lit(&self) -> Option<&[[u32; 3]]> {
        self.lit.as_deref()
    }

    /// The exposures that light one pixel, rising. `None` under CI.
    pub fn lighting(&self, row: u32, col: u32) -> Option<impl Iterator<Item = u32>> {
        let lit = self.lit()?;
        let later = lit[lit.partition_point(|at| [at[0], at[1]] < [row, col])..].iter();
        let own = later.take_while(move |at| [at[0], at[1]] == [row, col]);
        Some(own.map(|at| at[2]))
    }

    /// The masks over a window, indexed `(exposure, row, col)`: 1 where lit, else 0. `None` under CI.
    pub fn masks(&self, window: &Window) -> Option<Vec<u8>> {
        let lit = self.lit.as_ref()?;
        let Shape { rows, cols } = window.shape();
        let mut masks = vec![0; self.exposures.len() * rows * cols];
        for (down, row) in window.rows.clone().enumerate() {
            let before =
                |col| lit.partition_point(|at| (at[0] as usize, at[1] as usize) < (row, col));
            for &[_, col, exposure] in &lit[before(window.cols.start)..before(window.cols.end)] {
                let right = col as usize - window.cols.start;
                masks[(exposure as usize * rows + down) * cols + right] = 1;
            }
        }
        Some(masks)
    }
}
