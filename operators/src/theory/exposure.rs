//! Constrained exposure: fewer frames allow a brighter lamp at the dose of a full scan.

use super::Sampling;
use crate::acquisition::Scheme;
use crate::named_enum;

named_enum! {
    /// Whose dose limits the lamp. The two differ for SI alone, where pixels are lit unevenly.
    pub enum Gain {
        /// The average pixel's, so about half of the pixels get more than the budget.
        Mean = "mean",
        /// The most exposed pixel's, except with a small probability `ζ`.
        Safe = "safe",
    }
}

impl Sampling {
    /// How often a pixel is lit on average.
    pub fn mean_exposures(&self) -> f64 {
        self.draws() as f64 / self.coupled_pixels() as f64
    }

    /// `M̄(ζ)`: no pixel is lit more often than this, except with probability `zeta`.
    ///
    /// It is Bernstein's inequality with a union bound over the pixels, and exact for CI.
    pub fn most_exposures(&self, zeta: f64) -> f64 {
        let mean = self.mean_exposures();
        if self.scheme == Scheme::Ci {
            return mean;
        }
        let t = 2.0 / (3.0 * mean) * (self.pixels as f64 / zeta).ln();
        mean * (1.0 + (t + (t * t + 12.0 * t).sqrt()) / 2.0)
    }

    /// The factor on the lamp's intensity at which a pixel gets the dose of a full scan. Against
    /// the signal, the noise's amplitude shrinks by it. Only the safe gain reads `zeta`.
    pub fn gain(&self, gain: Gain, zeta: f64) -> f64 {
        let exposures = match gain {
            Gain::Mean => self.mean_exposures(),
            Gain::Safe => self.most_exposures(zeta),
        };
        self.grid.samples() as f64 / exposures
    }
}

/// The measurement-to-noise ratio `10 log10(‖y‖²/‖n‖²)`, from those two energies.
pub fn mnr_db(measurement_energy: f64, noise_energy: f64) -> f64 {
    10.0 * (measurement_energy / noise_energy).log10()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exposed_pixel_rarely_passes_the_bound() {
        let sampling = Sampling::of(Scheme::Si, 128, 256, 0.2);
        let largest = |seed| {
            let pattern = sampling.pattern(seed);
            (0..256)
                .map(|pixel| pattern.exposures(pixel))
                .max()
                .unwrap() as f64
        };
        let peaks: Vec<f64> = (0..400).map(largest).collect();
        let beyond = |bound: f64| peaks.iter().filter(|&&peak| peak > bound).count();
        assert!(beyond(sampling.most_exposures(0.05)) <= 20);
        assert!(
            beyond(0.8 * sampling.most_exposures(0.05)) > 20,
            "the bound is tight to a fifth"
        );
    }

    #[test]
    fn the_bound_inverts_bernsteins_inequality() {
        let sampling = Sampling::of(Scheme::Si, 512, 4096, 0.1);
        let (mean, excess) = (
            sampling.mean_exposures(),
            sampling.most_exposures(0.01) - sampling.mean_exposures(),
        );
        assert!(
            (4096.0 * (-0.5 * excess * excess / (mean + excess / 3.0)).exp() - 0.01).abs() < 1e-12
        );
    }

    #[test]
    fn coded_light_has_one_gain_which_raises_the_mnr() {
        let sampling = Sampling::of(Scheme::Ci, 512, 4096, 0.25);
        assert_eq!(
            [Gain::Mean, Gain::Safe].map(|gain| sampling.gain(gain, 0.01)),
            [4.0; 2]
        );
        assert!((mnr_db(100.0, 1.0 / 16.0) - 32.0412).abs() < 1e-4);
    }
}
