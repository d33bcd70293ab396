//! How much of each known dye a spectrum holds.

use crate::linalg::dense::{dot, inverse, product};

/// Non-negative least squares of spectra on known dyes.
#[derive(Debug, Clone)]
pub struct Unmixer {
    spectra: Vec<Vec<f64>>,
    gram: Vec<f64>,
}

impl Unmixer {
    /// Unmixes into dyes with these one-sided spectra.
    pub fn new(spectra: Vec<Vec<f64>>) -> Self {
        let gram = spectra
            .iter()
            .flat_map(|a| spectra.iter().map(|b| dot(a, b)))
            .collect();
        Self { spectra, gram }
    }

    /// The abundance of each dye, and the share of the one-sided spectrum's energy that they leave.
    ///
    /// This is the active-set method of Lawson and Hanson.
    pub fn unmix(&self, spectrum: &[f32]) -> (Vec<f64>, f64) {
        let spectrum: Vec<f64> = spectrum.iter().map(|&x| x.into()).collect();
        let target: Vec<f64> = self.spectra.iter().map(|dye| dot(dye, &spectrum)).collect();
        let count = target.len();
        let tolerance = 1e-9 * target.iter().copied().fold(0.0, f64::max);
        let (mut amounts, mut free) = (vec![0.0; count], Vec::new());
        for _ in 0..3 * count {
            let gains = target
                .iter()
                .zip(product(&self.gram, &amounts))
                .map(|(t, fitted)| t - fitted);
            let held = gains
                .enumerate()
                .filter(|(dye, gain)| *gain > tolerance && !free.contains(dye));
            let Some((dye, _)) = held.max_by(|a, b| a.1.total_cmp(&b.1)) else {
                break;
            };
            free.push(dye);
            while let Some(blocking) = self.step(&target, &free, &mut amounts) {
                amounts[free.swap_remove(blocking)] = 0.0;
            }
        }
        let explained: f64 = product(&self.gram, &amounts)
            .zip(&target)
            .zip(&amounts)
            .map(|((g, t), a)| a * (2.0 * t - g))
            .sum();
        let energy = dot(&spectrum, &spectrum);
        (
            amounts,
            (energy - explained).max(0.0) / energy.max(f64::MIN_POSITIVE),
        )
    }

    /// The dyes that a combination of the others matches to 5 %.
    pub fn confusable(&self) -> impl Iterator<Item = usize> {
        let step = self.spectra.len() + 1;
        let mut gram = self.gram.clone();
        gram.iter_mut()
            .step_by(step)
            .for_each(|entry| *entry *= 1.0 + 1e-9);
        let covariance = inverse(gram);
        (0..self.spectra.len())
            .filter(move |dye| covariance[dye * step] * self.gram[dye * step] > 400.0)
    }

    /// Moves the free amounts towards their optimum, and names the first that reaches zero.
    fn step(&self, target: &[f64], free: &[usize], amounts: &mut [f64]) -> Option<usize> {
        free.first()?;
        let count = target.len();
        let entry =
            |i: usize, j: usize| self.gram[i * count + j] * (1.0 + 1e-12 * f64::from(i == j));
        let covariance = inverse(
            free.iter()
                .flat_map(|&i| free.iter().map(move |&j| entry(i, j)))
                .collect(),
        );
        let wanted: Vec<f64> = free.iter().map(|&i| target[i]).collect();
        let optimum: Vec<f64> = product(&covariance, &wanted).collect();
        let crossings = free
            .iter()
            .zip(&optimum)
            .enumerate()
            .filter(|(_, (_, x))| **x < 0.0);
        let reach = crossings.map(|(place, (&i, x))| (place, amounts[i] / (amounts[i] - x)));
        let first = reach.min_by(|a, b| a.1.total_cmp(&b.1));
        for (&i, x) in free.iter().zip(optimum) {
            amounts[i] =
                (amounts[i] + first.map_or(1.0, |first| first.1) * (x - amounts[i])).max(0.0);
        }
        first.map(|first| first.0)
    }
}
