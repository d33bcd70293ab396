//! The specimen's movement: an exposure sees `amount(p − shift)`, with no shift at mid-scan.
//!
//! The simulator resamples with [`sinc`]. A fit chooses among that, [`cubic`] and others.

use super::effect::{Effect, Scan, State, within};
use super::separable::Taps;
use crate::{Result, random};
use rand::RngExt;
use std::f64::consts::{PI, TAU};

/// Four weights along one axis: `in(p − shift) ≈ Σ_i weights[i] · in[p + first + i]`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cubic {
    /// Where the first weight reads.
    pub first: isize,
    /// They add up to 1.
    pub weights: [f64; 4],
    /// Their derivatives in the shift.
    pub d_shift: [f64; 4],
}

impl Cubic {
    /// The filter, and its derivative in the shift.
    pub fn taps(&self) -> [Taps; 2] {
        [self.weights, self.d_shift].map(|weights| Taps {
            first: self.first,
            weights: weights.to_vec(),
        })
    }
}

/// Cubic convolution with `a = −1/2` (Catmull-Rom), which is exact for parabolas.
#[inline]
pub fn cubic(shift: f64) -> Cubic {
    let below = (-shift).floor();
    let t = -shift - below;
    Cubic {
        first: below as isize - 1,
        weights: [
            ((-0.5 * t + 1.0) * t - 0.5) * t,
            (1.5 * t - 2.5) * t * t + 1.0,
            ((-1.5 * t + 2.0) * t + 0.5) * t,
            (0.5 * t - 0.5) * t * t,
        ],
        d_shift: [
            (1.5 * t - 2.0) * t + 0.5,
            (-4.5 * t + 5.0) * t,
            (4.5 * t - 4.0) * t - 0.5,
            (-1.5 * t + 1.0) * t,
        ],
    }
}

/// Lanczos' windowed sinc for the same shift.
pub fn sinc(shift: f64) -> Taps {
    /// Eight lobes a side keep the error under 1 % up to 0.7 of the Nyquist frequency.
    const LOBES: isize = 8;
    lanczos(shift, LOBES)
}

/// The same with any number of lobes to each side.
pub fn lanczos(shift: f64, lobes: isize) -> Taps {
    let below = (-shift).floor();
    if below == -shift {
        return Taps {
            first: below as isize,
            ..Taps::identity()
        };
    }
    // π times the sinc; the sum takes the factor out.
    let sinc = |x: f64| if x == 0.0 { PI } else { (PI * x).sin() / x };
    let first = below as isize + 1 - lobes;
    let distances = (first..first + 2 * lobes).map(|tap| tap as f64 + shift);
    let mut weights: Vec<f64> = (distances.map(|x| sinc(x) * sinc(x / lobes as f64))).collect();
    let sum: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= sum);
    Taps { first, weights }
}

/// A rigid movement of the specimen in the image's plane.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Drift {
    /// The way from the first exposure to the last, at a steady speed in a seeded direction.
    pub straight_px: f64,
    /// The rms distance from mid-scan of a smooth random path, which is added to that.
    pub wander_px: f64,
}

/// A random path at each exposure, which passes through 0 at mid-scan.
fn wander(scan: &Scan, axis: u64, states: &[State]) -> Vec<f64> {
    /// The first terms of Brownian motion's sine series, whose amplitudes fall as `1/k`. The
    /// fastest makes three cycles in a scan.
    const WAVES: u32 = 6;
    let mut random = random::stream(scan.seed, "wander", axis);
    let mut path = vec![0.0; states.len()];
    for k in (1..=WAVES).map(f64::from) {
        let phase = random.random_range(0.0..TAU);
        for (place, state) in path.iter_mut().zip(states) {
            *place += ((PI * k * state.time + phase).sin() - phase.sin()) / k;
        }
    }
    path
}

impl Effect for Drift {
    fn check(&self) -> Result<()> {
        within("drift_px", self.straight_px, 0.0..=1e4)?;
        within("wander_px", self.wander_px, 0.0..=1e4)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.straight_px = factor;
    }

    fn perturb(&self, scan: &Scan, states: &mut [State]) {
        let angle: f64 = random::stream(scan.seed, "drift", 0).random_range(0.0..TAU);
        let paths = [0, 1].map(|axis| wander(scan, axis, states));
        let squares: f64 = paths.iter().flatten().map(|x| x * x).sum();
        let rms = (squares / states.len() as f64).sqrt();
        let scale = if rms > 0.0 { self.wander_px / rms } else { 0.0 };
        for (axis, heading) in [angle.sin(), angle.cos()].into_iter().enumerate() {
            for (state, place) in states.iter_mut().zip(&paths[axis]) {
                state.shift_px[axis] += self.straight_px * heading * state.time + scale * place;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, assert_slope};
    use super::*;

    /// The filtered function at the pixel 0.
    fn filtered(taps: &Taps, function: impl Fn(f64) -> f64) -> f64 {
        let reads = (taps.first..).zip(&taps.weights);
        reads.map(|(at, weight)| weight * function(at as f64)).sum()
    }

    #[test]
    fn cubic_weights_move_a_parabola_exactly_and_have_their_derivative() {
        let parabola = |x: f64| 2.0 + x - 0.3 * x * x;
        let wave = |x: f64| (1.3 * x + 0.4).sin();
        for shift in [-2.3, -1.0, 0.0, 0.25, 1.7] {
            let [value, slope] = cubic(shift).taps();
            assert_near(filtered(&value, parabola), parabola(-shift), 1e-12);
            let moved = |shift| filtered(&cubic(shift).taps()[0], wave);
            assert_slope(filtered(&slope, wave), shift, moved);
        }
    }

    #[test]
    fn the_sinc_moves_fine_detail_that_the_cubic_cannot() {
        let wave = |x: f64| (0.7 * PI * x + 0.4).sin();
        for shift in [-2.3, -1e-17, 0.5, 1.0] {
            assert!((filtered(&sinc(shift), wave) - wave(-shift)).abs() < 0.01);
        }
        assert!((filtered(&cubic(0.5).taps()[0], wave) - wave(-0.5)).abs() > 0.1);
    }
}
