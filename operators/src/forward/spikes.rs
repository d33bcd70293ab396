//! Cosmic rays: charge in single samples, whatever their light. A fit meets them with robust weights.

use super::effect::{Effect, Scan, within};
use crate::Result;
use crate::acquisition::Window;
use rand::RngExt;

/// Rare samples that are far too high.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Spikes {
    /// The share of the samples that are hit. Default: 0.
    pub share: f64,
    /// The mean charge of a hit. Each has from 0.2 to 1.8 times as much. Default: 10 000.
    pub electrons: f64,
}

impl Default for Spikes {
    fn default() -> Self {
        Self {
            share: 0.0,
            electrons: 1e4,
        }
    }
}

impl Effect for Spikes {
    fn check(&self) -> Result<()> {
        within("spikes", self.share, 0.0..=1.0)?;
        within("spike_e", self.electrons, 0.0..=1e12)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.share = 1e-4 * factor;
    }

    fn add_stray(&self, scan: &Scan, exposure: usize, window: &Window, light: &mut [f64]) {
        if self.share == 0.0 {
            return;
        }
        for (mut random, light) in scan.pixel_streams("spikes", exposure, window).zip(light) {
            if random.random::<f64>() < self.share {
                *light += self.electrons * random.random_range(0.2..1.8);
            }
        }
    }
}
