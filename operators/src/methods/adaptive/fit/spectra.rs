//! From a fit to each pixel's spectrum and status.

use super::{Fit, Learned};
use crate::Result;
use crate::acquisition::Interferogram;
use crate::collective::tiling::SLOTS;
use crate::error::ensure;
use crate::methods::adaptive::model::mix;
use crate::methods::adaptive::samples::turn_of;
use crate::solver::{Certificate, Solution, Status};

/// How much more power the full scan of a remainder may have than the samples that it is for.
const MOST_REMAINDER_GAIN: f64 = 1.5;

impl Fit<'_> {
    /// The spectra of the given pixels of one of this member's tiles, row by row. Each comes with
    /// the root mean square of what the learned model alone leaves of its samples, over that of
    /// the noise. A pixel with no samples or no model has none.
    pub fn solutions(&mut self, tile: usize) -> Result<Vec<(Solution, Option<f32>)>> {
        ensure!(
            self.tiles.contains(&tile),
            "tile {tile} belongs to another worker"
        );
        let first = (tile - self.tiles.start) * SLOTS;
        let given = |slot: usize| Some((slot, self.samples.pixels[slot].source?));
        let (slots, pixels): (Vec<_>, Vec<_>) = (first..first + SLOTS).filter_map(given).unzip();
        let mut rivals = self
            .fallback
            .as_mut()
            .map_or(Ok(Vec::new()), |l1| l1.solutions(tile, &pixels))?;
        let Some(learned) = &self.learned else {
            for solution in &mut rivals {
                let status = &mut solution.certificate.status;
                if matches!(status, Status::Solved | Status::Widened) {
                    *status = Status::Fallback;
                }
            }
            return Ok(rivals
                .into_iter()
                .map(|solution| (solution, None))
                .collect());
        };

        let (scale, weight) = (self.samples.scale, self.findings.l1_weight);
        let needy = if weight < 1.0 { &slots[..] } else { &[] };
        let mut remainders = self.recover(learned, needy)?.into_iter();
        let mut solutions = Vec::with_capacity(slots.len());
        for (i, (&slot, pixel)) in slots.iter().zip(pixels).enumerate() {
            let mut verdict = learned.audit.verdicts[slot];
            let misfit = (verdict.limit > 0.0)
                .then(|| (verdict.residual / learned.model.noise(slot)).sqrt() as f32);
            let mut spectrum = mix(
                &learned.audit.spectra,
                learned.model.factors.maps.amounts(slot),
            );
            let remainder = verdict
                .is_gross
                .then(|| remainders.next())
                .flatten()
                .flatten();
            if let Some(remainder) = &remainder {
                let sigma = learned.model.noise(slot).sqrt();
                spectrum
                    .iter_mut()
                    .zip(remainder.spectrum())
                    .for_each(|(x, more)| *x += sigma * f64::from(more));
            }
            if let Some(rival) = rivals.get(i) {
                let pairs = spectrum.iter_mut().zip(rival.spectrum());
                pairs.for_each(|(x, other)| *x += weight * (f64::from(other) / scale - *x));
            }
            let status = if remainder.is_some() || weight > 0.0 {
                verdict.residual = self.mean_square(slot, &spectrum);
                Status::Fallback
            } else if verdict.residual > verdict.limit || verdict.is_gross || verdict.is_lone {
                Status::Misfit
            } else {
                Status::Estimated
            };
            let amplitude =
                |variance: f64| scale * (self.samples.axis.grid.samples() as f64 * variance).sqrt();
            let mut certificate = Certificate::new(status);
            (certificate.residual, certificate.epsilon) =
                (amplitude(verdict.residual), amplitude(verdict.limit));
            let floor = if learned.is_nonnegative {
                0.0
            } else {
                f64::MIN
            };
            let stored: Vec<f32> = spectrum
                .iter()
                .map(|x| (scale * x.max(floor)) as f32)
                .collect();
            solutions.push((
                Solution::even(pixel.row, pixel.col, &stored, certificate),
                misfit,
            ));
        }
        Ok(solutions)
    }

    /// The `l1` solutions, in units of their noise, of what the model leaves of the gross misfits.
    ///
    /// What no real spectrum gives, such as an error of phase, can be fitted only by a huge one. So
    /// a solution counts only if its scan is on average no stronger than the samples that it is for.
    fn recover(&self, learned: &Learned, slots: &[usize]) -> Result<Vec<Option<Solution>>> {
        let axis = &self.samples.axis;
        let remainder = |&slot: &usize| {
            let mut pixel = self.samples.pixels[slot]
                .source
                .filter(|_| learned.audit.verdicts[slot].is_gross)?
                .clone();
            let scan = axis.scan(&learned.model.spectrum(slot), |bin| turn_of(&pixel, bin));
            let sigma = learned.model.noise(slot).sqrt();
            for (sample, &k) in pixel.samples.iter_mut().zip(&pixel.opd_index) {
                *sample = (*sample / self.samples.scale - scan[axis.grid.slot(k)]) / sigma;
            }
            Some(pixel)
        };
        let remainders: Vec<_> = slots.iter().filter_map(remainder).collect();
        if remainders.is_empty() {
            return Ok(Vec::new());
        }
        let plausible = |(solution, pixel): (Solution, &Interferogram)| {
            let count = pixel.samples.len() as f64;
            let offset = f64::from(axis.free_offset) * pixel.samples.iter().sum::<f64>() / count;
            let seen = pixel
                .samples
                .iter()
                .map(|y| (y - offset).powi(2))
                .sum::<f64>()
                / count;
            let energy: f64 = solution.real.iter().map(|&x| f64::from(x).powi(2)).sum();
            (energy <= MOST_REMAINDER_GAIN * seen * axis.grid.samples() as f64).then_some(solution)
        };
        let solutions = learned.residual_solver.spectral(&remainders)?;
        Ok(solutions
            .into_iter()
            .zip(&remainders)
            .map(plausible)
            .collect())
    }

    /// The mean squared residual of any spectrum at a slot, weighted by repeats.
    fn mean_square(&self, slot: usize, spectrum: &[f64]) -> f64 {
        let (axis, readings) = (&self.samples.axis, self.samples.of(slot));
        let scan = axis.scan(spectrum, |bin| axis.turn(bin));
        let mut sums = [0.0; 3];
        for reading in readings {
            let residual = reading.mean - scan[axis.grid.slot(axis.frames[reading.frame as usize])];
            for (sum, term) in sums.iter_mut().zip([1.0, residual, residual * residual]) {
                *sum += f64::from(reading.count) * term;
            }
        }
        let absorbed = f64::from(axis.free_offset) * sums[1] * sums[1] / sums[0].max(1.0);
        (sums[2] - absorbed).max(0.0) / readings.len().max(1) as f64
    }
}
