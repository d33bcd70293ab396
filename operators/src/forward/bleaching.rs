//! What bleaching leaves of a dye: `left(u) = exp(−Σ_j rates[j] · u^(j+1))`.
//!
//! `u` is the pixel's dose up to the middle of the exposure, over the mean pixel's dose in the whole
//! scan. One rate is first-order kinetics, and further ones bend the curve.

use super::effect::{Effect, within};
use crate::Result;

/// `left(u)`.
#[inline]
pub fn left(rates: &[f64], dose: f64) -> f64 {
    (-rates
        .iter()
        .rev()
        .fold(0.0, |sum, rate| (sum + rate) * dose))
    .exp()
}

/// The derivative of [`left`] in `rates[term]`, given its value.
#[inline]
pub fn left_d_rate(left: f64, dose: f64, term: usize) -> f64 {
    -left * dose.powi(term as i32 + 1)
}

/// The derivative of [`left`] in the dose.
pub fn left_d_dose(rates: &[f64], dose: f64) -> f64 {
    let terms = rates.iter().enumerate().rev();
    -left(rates, dose) * terms.fold(0.0, |sum, (j, rate)| sum * dose + (j + 1) as f64 * rate)
}

/// The single rate at which a share is lost by the dose 1.
pub fn rate(bleached: f64) -> f64 {
    -(-bleached).ln_1p()
}

/// The loss of each dye to the light that it has had.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Bleaching {
    /// The share of each dye that the mean pixel loses over the scan. A short list is repeated.
    pub bleached: Vec<f64>,
    /// The share of each dye that bleaches [`FAST`](Self::FAST) times as fast as the rest. The loss
    /// over the whole scan stays the same.
    pub fast_share: f64,
}

impl Bleaching {
    /// The ratio of the two rates: far enough from 1 that no single exponential fits.
    pub const FAST: f64 = 8.0;

    fn mixture(&self, slow_rate: f64, dose: f64) -> f64 {
        let slow = left(&[slow_rate], dose);
        slow + self.fast_share * (slow.powi(Self::FAST as i32) - slow)
    }

    /// The slower rate, by bisection down to the last bit.
    fn slow_rate(&self, bleached: f64) -> f64 {
        let (mut low, mut high) = (rate(bleached) / Self::FAST, rate(bleached));
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (low + high);
            match self.mixture(middle, 1.0) > 1.0 - bleached {
                true => low = middle,
                false => high = middle,
            }
        }
        high
    }
}

impl Effect for Bleaching {
    fn check(&self) -> Result<()> {
        for &share in &self.bleached {
            within("bleached", share, 0.0..=0.999_999)?;
        }
        within("fast_share", self.fast_share, 0.0..=1.0)
    }

    /// The factor scales the rates, since no share can pass 1.
    fn set_ordinary(&mut self, factor: f64) {
        let scaled = |share| 1.0 - left(&[rate(share)], factor);
        self.bleached = [0.3, 0.5, 0.15].map(scaled).to_vec();
    }

    fn fade(&self, dye: usize, doses: &[f64], left: &mut [f64]) {
        let Some(&bleached) = self.bleached.iter().cycle().nth(dye) else {
            return;
        };
        let slow_rate = self.slow_rate(bleached);
        // Under CI all doses are the same, and one exponential serves.
        let (mut last_dose, mut share) = (0.0, 1.0);
        for (&dose, left) in doses.iter().zip(left) {
            if dose != last_dose {
                (last_dose, share) = (dose, self.mixture(slow_rate, dose));
            }
            *left *= share;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{assert_near, assert_slope};
    use super::*;

    #[test]
    fn the_derivatives_match_the_value() {
        let (rates, dose) = ([0.7, -0.2, 0.1], 0.6);
        assert_near(left(&rates, dose), (-0.42f64 + 0.072 - 0.0216).exp(), 1e-12);
        assert_slope(left_d_dose(&rates, dose), dose, |dose| left(&rates, dose));
        for term in 0..3 {
            let derivative = left_d_rate(left(&rates, dose), dose, term);
            assert_slope(derivative, rates[term], |rate| {
                let mut rates = rates;
                rates[term] = rate;
                left(&rates, dose)
            });
        }
    }

    #[test]
    fn two_rates_lose_the_same_share_but_sooner() {
        let [single, double] = [0.0, 0.3].map(|fast_share| {
            let (bleached, mut left) = (vec![0.1, 0.5], [1.0; 3]);
            let bleaching = Bleaching {
                bleached,
                fast_share,
            };
            bleaching.fade(3, &[0.0, 0.5, 1.0], &mut left);
            assert_eq!(left[0], 1.0);
            assert_near(left[2], 0.5, 1e-12);
            left[1]
        });
        assert_near(single, 0.5f64.sqrt(), 1e-12);
        assert!(double < single - 0.03);
    }
}
