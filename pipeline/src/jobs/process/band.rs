//! The bins that hold signal, judged from a sample of the spectra.

use std::ops::RangeInclusive;

/// Most of a spectrum is empty, so this quantile of the bins' power is the noise's.
const NOISE_QUANTILE: f64 = 0.25;
/// A bin has signal if its power is this many times the noise's. Flicker is the same in all pixels,
/// so its power does not average out, and varies by about this much from bin to bin.
const CLEAR_OF_NOISE: f64 = 6.0;
/// A dye is broad, and flicker is not. So this many times is enough in so many neighbouring bins.
const BROAD: (f64, usize) = (2.0, 5);
/// And if it is above this share of the strongest bin's: 0.3 % in height.
const LEAST_SHARE: f64 = 1e-5;
/// The share of its width that is added on each side, for the tails of the lines and for rare dyes.
const MARGIN: f64 = 0.15;
/// Bins at the start of the axis, as a share of it, where what is left of a drift may lie.
const DRIFT_SHARE: f64 = 0.05;

/// The summed power of some spectra in each bin.
#[derive(Debug, Clone)]
pub(super) struct Power(Vec<f64>);

impl Power {
    pub(super) fn new(bins: usize) -> Self {
        Self(vec![0.0; bins])
    }

    pub(super) fn add(&mut self, spectrum: &[f32]) {
        for (sum, &value) in self.0.iter_mut().zip(spectrum) {
            *sum += f64::from(value).powi(2);
        }
    }

    /// From the first bin with signal to the last. Without any, these are all that have a wavelength.
    pub(super) fn signal_bins(&self) -> RangeInclusive<usize> {
        let (power, last) = (&self.0, self.0.len() - 1);
        let mut sorted = power[1..].to_vec();
        sorted.sort_by(f64::total_cmp);
        let noise = sorted[(NOISE_QUANTILE * last as f64) as usize];
        // A drift is a run of strong bins that starts at once and soon ends.
        let early = 1..=(DRIFT_SHARE * last as f64) as usize + 1;
        let start = early
            .min_by(|&a, &b| power[a].total_cmp(&power[b]))
            .unwrap_or(1);
        let peak = power[start..].iter().copied().fold(0.0, f64::max);
        let exceeds = |bin: usize, times: f64| power[bin] > (times * noise).max(LEAST_SHARE * peak);
        let is_broad = |bin: usize| {
            let mut around = bin.saturating_sub(BROAD.1 / 2)..=bin + BROAD.1 / 2;
            around.all(|at| (start..=last).contains(&at) && exceeds(at, BROAD.0))
        };
        let strong = || (start..=last).filter(|&bin| exceeds(bin, CLEAR_OF_NOISE) || is_broad(bin));
        let Some((low, high)) = strong().next().zip(strong().next_back()) else {
            return 1..=last;
        };
        let margin = 1 + (MARGIN * (high - low) as f64) as usize;
        let low = if low == start {
            1
        } else {
            low.saturating_sub(margin).max(1)
        };
        low..=last.min(high + margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_count_and_drift_does_not() {
        let mut spectrum = vec![1.0; 129];
        let bins = |spectrum: &[f32]| {
            let mut power = Power::new(spectrum.len());
            power.add(spectrum);
            power.signal_bins()
        };
        assert_eq!(bins(&spectrum), 1..=128);
        spectrum[..4].copy_from_slice(&[900.0, 300.0, 40.0, 5.0]);
        (spectrum[30], spectrum[50]) = (100.0, 4.0);
        assert_eq!(bins(&spectrum), 26..=54);
        spectrum[70..=80].fill(2.0);
        assert_eq!(bins(&spectrum), 22..=86);
    }
}
