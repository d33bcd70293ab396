//! Patterns that need no reference scan, and what the physical fit makes of them.

use super::exchange::scattered;
use crate::Result;
use crate::acquisition::{Exposure, OpdGrid, Pattern, Schedule, Scheme, Shape};
use crate::error::ensure;
use crate::random;
use crate::simulator::Microscope;
use rand::RngExt;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// The fewest frames that leave something over for a spectrum after its seven other unknowns, and the
/// most, which bounds the time.
const FRAMES: RangeInclusive<usize> = 8..=1024;
/// The mirror must reach so many steps to either side: twice as far as the origin may be off.
const LEAST_TRAVEL: i32 = 4;
/// By default it goes this share of a full scan before the origin. A smooth phase needs no more.
const SHORT_SIDE: usize = 8;

/// The instrument that a self-calibrating pattern is for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Conditions {
    /// The dose, the camera and the faults to plan for.
    pub microscope: Microscope,
    /// The positions that the mirror can reach. Default: `-N/8` to `N/2`.
    pub travel: Option<RangeInclusive<i32>>,
}

impl Conditions {
    /// Those of a microscope.
    pub fn new(microscope: Microscope) -> Self {
        Self {
            microscope,
            travel: None,
        }
    }

    /// The travel on a grid, once all is checked.
    pub(super) fn checked_travel(
        &self,
        grid: OpdGrid,
        frames: usize,
    ) -> Result<RangeInclusive<i32>> {
        self.microscope.validate()?;
        ensure!(
            FRAMES.contains(&frames),
            "a self-calibrating pattern has {} to {} frames, not {frames}",
            FRAMES.start(),
            FRAMES.end()
        );
        ensure!(
            self.microscope.photons >= 1.0,
            "a design needs at least one photon a pixel, not {}",
            self.microscope.photons
        );
        let (first, last) = grid.indices().into_inner();
        let usual = -((grid.samples() / SHORT_SIDE) as i32).max(LEAST_TRAVEL)..=last;
        let (low, high) = self.travel.clone().unwrap_or(usual).into_inner();
        let (low, high) = (low.max(first), high.min(last));
        ensure!(
            low <= -LEAST_TRAVEL && high >= LEAST_TRAVEL,
            "the positions {low} to {high} do not reach {LEAST_TRAVEL} steps to both sides of the origin, which a self-calibrating pattern needs"
        );
        Ok(low..=high)
    }

    /// The signal-to-noise ratio of a full scan whose frames are as bright as those of this one.
    ///
    /// A sample's noise over the DC level is `√(n + read²) / n` for `n` electrons, and the mean square
    /// of the fringes over it is `contrast² · ‖x‖² / 2(Σx)²`.
    pub(super) fn snr_db(&self, dyes: &[Vec<f64>], frames: usize) -> f64 {
        let mixed =
            Vec::from_iter((0..dyes[0].len()).map(|v| dyes.iter().map(|x| x[v]).sum::<f64>()));
        let (total, energy) = (mixed.iter()).fold((0.0, 0.0), |(a, b), x| (a + x, b + x * x));
        let electrons = self.microscope.photons / frames as f64;
        let signal = (self.microscope.interferometer.contrast * electrons / total).powi(2);
        let noise = electrons + self.microscope.camera.read_noise_e.powi(2);
        10.0 * (0.5 * signal * energy / noise).log10()
    }
}

/// Moves a structured pattern's samples to either side of the origin, as far as the travel allows.
/// A pixel's repeats alternate, so that they share their frames with other pixels' first samples.
pub(super) fn two_sided(
    one_sided: &Pattern,
    shape: Shape,
    travel: &RangeInclusive<i32>,
    seed: u64,
) -> Pattern {
    let indices = |pixel: usize| {
        let mut random = random::stream(seed, "designed sides", pixel as u64);
        let mut moved = Vec::new();
        for repeats in one_sided.indices(pixel).chunk_by(i32::eq) {
            let mut side = if random.random() {
                repeats[0]
            } else {
                -repeats[0]
            };
            for _ in repeats {
                moved.push(if travel.contains(&side) { side } else { -side });
                side = -side;
            }
        }
        moved
    };
    Pattern::structured((0..shape.pixels()).map(indices).collect())
}

/// The exposures that play a self-calibrating pattern. Under CI they keep its order. Under SI the
/// positions are scattered in time, so that bleaching is not taken for the fading of the fringes.
pub fn order_of_play(pattern: &Pattern, shape: Shape) -> Result<Schedule> {
    let exposure = |(time, &k): (usize, &i32)| Exposure::new(time as f64, k.into());
    if pattern.scheme() == Scheme::Ci {
        return Schedule::coded(
            pattern
                .indices(0)
                .iter()
                .enumerate()
                .map(exposure)
                .collect(),
        );
    }
    let mut masks = BTreeMap::<(i32, usize), Vec<usize>>::new();
    for pixel in 0..shape.pixels() {
        let mut indices = pattern.indices(pixel).to_vec();
        indices.sort_unstable();
        for (repeat, &k) in indices
            .chunk_by(i32::eq)
            .flat_map(|run| run.iter().enumerate())
        {
            masks.entry((k, repeat)).or_default().push(pixel);
        }
    }
    let (masks, mut exposures, mut lit) = (Vec::from_iter(masks), Vec::new(), Vec::new());
    for (time, mask) in scattered(masks.len()).into_iter().enumerate() {
        let ((k, _), pixels) = &masks[mask];
        exposures.push(exposure((time, k)));
        let place =
            |pixel: &usize| [pixel / shape.cols, pixel % shape.cols, time].map(|x| x as u32);
        lit.extend(pixels.iter().map(place));
    }
    Schedule::structured(exposures, lit)
}
