//! The places at which an effect can enter the measurement equation.

use super::separable::Taps;
use crate::acquisition::{Shape, Window};
use crate::error::ensure;
use crate::{Result, random};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use std::ops::RangeInclusive;

/// A departure from the ideal instrument. Its default is to be absent.
///
/// What it does at a pixel must not depend on the window in which that pixel is asked for.
pub(super) trait Effect {
    /// Refuses settings outside their limits.
    fn check(&self) -> Result<()>;

    /// Takes `factor` times the size that it has in an ordinary microscope.
    fn set_ordinary(&mut self, _factor: f64) {}

    /// Changes what all pixels of an exposure share.
    fn perturb(&self, _scan: &Scan, _states: &mut [State]) {}

    /// Adds to each pixel's origin, in steps.
    fn delay(&self, _scan: &Scan, _window: &Window, _origins: &mut [f64]) {}

    /// Scales what is left of a dye at each pixel, given its dose over the mean pixel's whole dose.
    fn fade(&self, _dye: usize, _doses: &[f64], _left: &mut [f64]) {}

    /// Adds to the electrons that each pixel expects.
    fn add_stray(&self, _scan: &Scan, _exposure: usize, _window: &Window, _light: &mut [f64]) {}
}

/// What an effect may know of the acquisition.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scan {
    pub shape: Shape,
    pub opd_step_nm: f64,
    pub seed: u64,
}

impl Scan {
    /// One random stream for each pixel of a window, row by row.
    ///
    /// A Poisson draw takes a varying count of numbers, so pixels cannot share a stream if the cut
    /// is not to matter. Xoshiro starts some twenty times faster than ChaCha, and is as portable.
    pub(super) fn pixel_streams(
        &self,
        purpose: &str,
        exposure: usize,
        window: &Window,
    ) -> impl Iterator<Item = Xoshiro256PlusPlus> + use<> {
        let key: u64 = random::stream(self.seed, purpose, exposure as u64).random();
        pixels(window).map(move |(row, col)| {
            Xoshiro256PlusPlus::seed_from_u64(key ^ ((row as u64) << 32 | col as u64))
        })
    }
}

/// The rows and columns of a window's pixels, row by row.
pub(super) fn pixels(window: &Window) -> impl Iterator<Item = (usize, usize)> + use<> {
    let Window { rows, cols } = window.clone();
    rows.flat_map(move |row| cols.clone().map(move |col| (row, col)))
}

/// What truly held during one exposure.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// Its time, from -1/2 at the start of the scan to 1/2 at the end.
    pub time: f64,
    /// The mirror's position in steps, jitter included.
    pub position: f64,
    /// The lamp's power over its nominal one.
    pub lamp: f64,
    /// How far the specimen has moved since mid-scan, down and to the right.
    pub shift_px: [f64; 2],
    /// What the optics do to the mask, down and across.
    pub(super) spread: [Taps; 2],
}

/// Refuses a setting outside its limits, which NaN is.
pub(super) fn within(name: &str, value: f64, limits: RangeInclusive<f64>) -> Result<()> {
    ensure!(
        limits.contains(&value),
        "{name} = {value} is outside the limits of {} to {}",
        limits.start(),
        limits.end()
    );
    Ok(())
}
