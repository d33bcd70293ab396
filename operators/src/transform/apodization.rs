//! The windows that taper a scan before its transform.

use crate::named_enum;
use std::f64::consts::PI;

named_enum! {
    /// A window over the OPD. The stronger it is, the lower the side lobes and the wider the lines.
    pub enum Apodization {
        /// No taper.
        Boxcar = "boxcar",
        /// A straight fall to zero.
        Triangle = "triangle",
        /// `0.54 + 0.46 cos πu`.
        HappGenzel = "happ-genzel",
        /// Three terms, with side lobes of -67 dB.
        BlackmanHarris3 = "blackman-harris-3",
        /// Four terms, with side lobes of -92 dB.
        BlackmanHarris4 = "blackman-harris-4",
        /// Lines 1.2 times as wide as the boxcar's.
        NortonBeerWeak = "norton-beer-weak",
        /// Lines 1.4 times as wide.
        NortonBeerMedium = "norton-beer-medium",
        /// Lines 1.6 times as wide.
        NortonBeerStrong = "norton-beer-strong",
        /// `exp(−2u²)`: a Gaussian that ends at two standard deviations.
        GaussianWeak = "gaussian-weak",
        /// `exp(−4.5u²)`: one that ends at three.
        Gaussian = "gaussian",
        /// `exp(−4.5u⁴)`: flat near the burst, and as low at the end.
        SuperGaussian = "super-gaussian",
    }
}

impl Apodization {
    /// The weight at `u`, the OPD as a share of the longest. It is 1 at 0, and 0 beyond ±1.
    pub fn weight(self, u: f64) -> f64 {
        let cosines = |terms: &[f64]| -> f64 {
            (terms.iter().zip(0..))
                .map(|(term, n)| term * (f64::from(n) * PI * u).cos())
                .sum()
        };
        let powers = |terms: &[f64]| {
            terms
                .iter()
                .rfold(0.0, |sum, term| sum * (1.0 - u * u) + term)
        };
        match self {
            _ if u.abs() > 1.0 => 0.0,
            Self::Boxcar => 1.0,
            Self::Triangle => 1.0 - u.abs(),
            Self::HappGenzel => cosines(&[0.54, 0.46]),
            Self::BlackmanHarris3 => cosines(&[0.42323, 0.49755, 0.07922]),
            Self::BlackmanHarris4 => cosines(&[0.35875, 0.48829, 0.14128, 0.01168]),
            Self::NortonBeerWeak => powers(&[0.384093, -0.087577, 0.703484]),
            Self::NortonBeerMedium => powers(&[0.152442, -0.136176, 0.983734]),
            Self::NortonBeerStrong => powers(&[0.045335, 0.0, 0.554883, 0.0, 0.399782]),
            Self::GaussianWeak => (-2.0 * u * u).exp(),
            Self::Gaussian => (-4.5 * u * u).exp(),
            Self::SuperGaussian => (-4.5 * u.powi(4)).exp(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The frequency at which the line shape has fallen to half.
    fn line_width(window: Apodization) -> f64 {
        let shape = |f: f64| -> f64 {
            let points = (0..200).map(|step| (f64::from(step) + 0.5) / 200.0);
            points.map(|u| window.weight(u) * (f * u).cos()).sum()
        };
        let half = shape(0.0) / 2.0;
        (150..)
            .map(|step| f64::from(step) / 100.0)
            .find(|&f| shape(f) < half)
            .unwrap()
    }

    #[test]
    fn windows_start_at_one_and_widen_lines_as_published() {
        for name in Apodization::NAMES {
            assert!(
                (name.parse::<Apodization>().unwrap().weight(0.0) - 1.0).abs() < 1e-9,
                "{name}"
            );
        }
        for (window, factor) in [
            (Apodization::NortonBeerWeak, 1.2),
            (Apodization::NortonBeerMedium, 1.4),
            (Apodization::NortonBeerStrong, 1.6),
            (Apodization::HappGenzel, 1.5),
            // 3·√(2 ln 2) over the boxcar's 1.895, and a little for the cut tails.
            (Apodization::Gaussian, 1.87),
        ] {
            assert!((line_width(window) / line_width(Apodization::Boxcar) - factor).abs() < 0.015);
        }
    }
}
