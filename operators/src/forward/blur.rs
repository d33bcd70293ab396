//! The mask as it reaches the specimen: `lit(p) = Σ_k g(k − offset) · mask(p − k)` along each axis.
//!
//! `g` is a Gaussian, sampled at the pixels and scaled to add up to 1.

use super::effect::{Effect, Scan, State, within};
use super::separable::Taps;
use crate::Result;

/// The kernel along one axis, with its derivatives.
#[derive(Debug, Clone, PartialEq)]
pub struct Kernel {
    /// The weights.
    pub value: Taps,
    /// Their derivatives in the width.
    pub d_width: Taps,
    /// Their derivatives in the offset.
    pub d_offset: Taps,
}

/// The pixels to either side beyond which the kernel is below `exp(−8)` of its peak.
pub fn radius(width_px: f64, offset_px: f64) -> usize {
    (4.0 * width_px + offset_px.abs()).ceil() as usize
}

/// The kernel of a standard deviation and an offset, over `2·radius + 1` pixels.
///
/// Under a width of about 0.3 it is one pixel, and its derivatives vanish: start a fit above that.
pub fn kernel(width_px: f64, offset_px: f64, radius: usize) -> Kernel {
    /// Narrower kernels are one pixel to the last bit, and 0 would divide.
    const NARROWEST_PX: f64 = 1e-3;
    let (width, first) = (width_px.max(NARROWEST_PX), -(radius as isize));
    // In widths. Light moves by +offset, so a pixel reads the mask at -offset.
    let distances: Vec<f64> = (first..=-first)
        .map(|tap| (tap as f64 + offset_px) / width)
        .collect();
    let nearest = distances.iter().fold(f64::MAX, |least, x| least.min(x * x));
    let gaussian = |x: &f64| (0.5 * (nearest - x * x)).exp();
    let sum: f64 = distances.iter().map(gaussian).sum();
    let weights: Vec<f64> = distances.iter().map(|x| gaussian(x) / sum).collect();
    // For w = g/Σg, dw = w · (d ln g − Σ w · d ln g).
    let derivative = |d_log: &dyn Fn(f64) -> f64| {
        let terms = || weights.iter().zip(&distances);
        let mean: f64 = terms().map(|(w, &x)| w * d_log(x)).sum();
        let weights = terms().map(|(w, &x)| w * (d_log(x) - mean)).collect();
        Taps { first, weights }
    };
    Kernel {
        d_width: derivative(&|x| x * x / width),
        d_offset: derivative(&|x| -x / width),
        value: Taps { first, weights },
    }
}

/// What the optics do to the masks of structured light. It has no effect under CI.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Blur {
    /// The standard deviation of the Gaussian.
    pub width_px: f64,
    /// How far the masks land from where they should, down and to the right.
    pub offset_px: [f64; 2],
}

impl Blur {
    /// A displaced element of the mask covers two pixels in proportion, and is then blurred. Unlike
    /// the offset of [`kernel`], this holds for sharp masks too.
    fn taps(&self, offset_px: f64) -> Taps {
        let centred = kernel(self.width_px, 0.0, radius(self.width_px, 0.0)).value;
        let below = (-offset_px).floor();
        let past = -offset_px - below;
        let padded = [&[0.0], &centred.weights[..], &[0.0]].concat();
        let shares = padded.windows(2).map(|w| past * w[0] + (1.0 - past) * w[1]);
        Taps {
            first: centred.first + below as isize,
            weights: shares.collect(),
        }
    }
}

impl Effect for Blur {
    fn check(&self) -> Result<()> {
        for offset in self.offset_px {
            within("misalignment_px", offset, -16.0..=16.0)?;
        }
        within("blur_px", self.width_px, 0.0..=8.0)
    }

    fn set_ordinary(&mut self, factor: f64) {
        self.width_px = 0.6 * factor;
    }

    fn perturb(&self, _: &Scan, states: &mut [State]) {
        let spread = self.offset_px.map(|offset| self.taps(offset));
        (states.iter_mut()).for_each(|state| state.spread = spread.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, assert_slope};
    use super::*;

    #[test]
    fn the_derivatives_match_the_value() {
        let found = kernel(0.6, 0.3, 3);
        for tap in 0..7 {
            let weight = |width, offset| kernel(width, offset, 3).value.weights[tap];
            assert_slope(found.d_width.weights[tap], 0.6, |x| weight(x, 0.3));
            assert_slope(found.d_offset.weights[tap], 0.3, |x| weight(0.6, x));
        }
        assert_eq!(kernel(0.0, 0.0, 1).value.weights, [0.0, 1.0, 0.0]);
    }

    #[test]
    fn light_is_kept_and_moves_by_the_offset() {
        let simulated = |width_px| {
            let offset_px = [0.0; 2];
            Blur {
                width_px,
                offset_px,
            }
            .taps(1.3)
        };
        let fitted = kernel(0.8, 1.3, radius(0.8, 1.3)).value;
        for taps in [simulated(0.0), simulated(0.6), fitted] {
            let reads = (taps.first..).zip(&taps.weights);
            assert_near(reads.map(|(at, w)| at as f64 * w).sum(), -1.3, 1e-4);
            assert_near(taps.weights.iter().sum(), 1.0, 1e-12);
        }
    }
}
