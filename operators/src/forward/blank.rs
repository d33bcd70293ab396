//! Exposures in which the shutter stayed shut: `lamp_t = 0`, so they bleach nothing either.

use super::effect::{Effect, Scan, State};
use crate::{Result, random};
use rand::seq::SliceRandom;

/// Frames with no light.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Blank {
    /// How many there are. The seed chooses which.
    pub frames: usize,
}

impl Effect for Blank {
    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn perturb(&self, scan: &Scan, states: &mut [State]) {
        let mut all: Vec<&mut State> = states.iter_mut().collect();
        all.shuffle(&mut random::stream(scan.seed, "blank frames", 0));
        (all.into_iter().take(self.frames)).for_each(|state| state.lamp = 0.0);
    }
}
