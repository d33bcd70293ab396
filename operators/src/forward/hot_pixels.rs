//! Pixels with a high dark current: the same extra charge in every exposure, with its shot noise.

use super::effect::{Effect, Scan, within};
use crate::Result;
use crate::acquisition::Window;
use rand::RngExt;

/// Rare pixels that are always too high.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct HotPixels {
    /// The share of the pixels that are hot. Default: 0.
    pub share: f64,
    /// Their mean charge in an exposure. Each has from 0.2 to 1.8 times as much. Default: 2000.
    pub electrons: f64,
}

impl Default for HotPixels {
    fn default() -> Self {
        Self {
            share: 0.0,
            electrons: 2e3,
        }
    }
}

impl Effect for HotPixels {
    fn check(&self) -> Result<()> {
        within("hot_pixels", self.share, 0.0..=1.0)?;
        within("hot_pixel_e", self.electrons, 0.0..=1e12)
    }

    fn add_stray(&self, scan: &Scan, _: usize, window: &Window, light: &mut [f64]) {
        if self.share == 0.0 {
            return;
        }
        for (mut random, light) in scan.pixel_streams("hot pixels", 0, window).zip(light) {
            if random.random::<f64>() < self.share {
                *light += self.electrons * random.random_range(0.2..1.8);
            }
        }
    }
}
