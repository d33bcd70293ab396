//! What the frames leave open between two dyes that overlap and bleach alike.
//!
//! The spectra `(x_d + α·x_e, x_e)` with the maps `(a_d, a_e − α·a_d)` give the same frames for any
//! `α`. The prior chooses the most compact `x_d`. For a real dye that is too little: it strips the
//! vibronic shoulder off the red side wherever a redder dye `e` can take it. Two things bound `α`
//! from above: the map of `e` is not negative, and the spectrum of `d` has one peak.

use super::dyes::peak;
use super::statistics::quantile;
use ndarray::ArrayView1;

/// A pixel holds a dye in earnest if it has this share of the dye's 99th percentile.
const BRIGHT: f64 = 0.3;
/// So many of those pixels may turn negative, as noise.
const NOISY_SHARE: f64 = 0.02;
/// The slopes of two spectra are compared over a rise of at least this share of the peak.
const LEAST_RISE: f64 = 0.3;
/// With less room than this in the spectrum, the other dye lies beyond the shoulder.
const LEAST_ROOM: f64 = 0.2;
/// A shoulder reaches about this share of the bound. It was set on 36 simulated specimens of real
/// dyes, which are not those that `benches/dyes` reports on.
const SHOULDER: f64 = 0.7;

/// A dye's spectrum, with the peak 1, and its map over the sample.
pub(super) type Dye<'a> = (&'a [f64], ArrayView1<'a, f64>);

pub(super) struct Overlap {
    /// The greatest `α`.
    pub bound: f64,
    /// The `α` that gives a stripped shoulder back. It is 0 if the spectrum has one.
    pub shoulder: f64,
}

/// The greatest `α` up to 1 for which `own + α·redder` falls from the one peak to the other.
fn room(own: &[f64], redder: &[f64]) -> f64 {
    let between = peak(redder)..=peak(own);
    let pairs = between.flat_map(|near| (peak(redder)..near).map(move |far| (near, far)));
    let ratios = pairs
        .filter(|&(near, far)| redder[far] - redder[near] > LEAST_RISE)
        .map(|(near, far)| (own[near] - own[far]).max(0.0) / (redder[far] - redder[near]));
    ratios.fold(1.0, f64::min)
}

impl Overlap {
    /// `None` if the redder dye lies too far off.
    pub(super) fn of((spectrum, map): Dye, (redder, redder_map): Dye) -> Option<Self> {
        let room = room(spectrum, redder);
        let least = BRIGHT * quantile(map.iter().copied(), 0.99);
        if room < LEAST_ROOM || least <= 0.0 {
            return None;
        }
        let bright = map.iter().zip(redder_map).filter(|(own, _)| **own > least);
        let bound = quantile(bright.map(|(own, other)| other / own), NOISY_SHARE).clamp(0.0, room);
        Some(Self {
            bound,
            shoulder: (SHOULDER * bound - spectrum[peak(redder)]).max(0.0),
        })
    }
}
