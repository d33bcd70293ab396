//! How much of each known dye a spectrum holds:
//!
//! `minimise ‖x - S a‖ over a ≥ 0`,
//!
//! where `x` is a one-sided spectrum, the columns of `S` are the dyes' spectra, and `a` their
//! abundances. With `S = Q R` this is `‖Qᵀx - R a‖`, which has only as many rows as there are dyes.

use crate::linalg::dense::{dot, inverse};
use crate::linalg::nnls::Fit;
use nalgebra::{DMatrix, DVector};

/// A dye that would explain less than this share of the amplitude is left at zero. It is a hundredth
/// of the rounding of a spectrum in single precision.
const NEGLIGIBLE: f64 = 1e-9;
/// The variance inflation `1 / sin²θ` of a dye at `sin θ` = 5 % from the span of the others.
const CONFUSABLE_INFLATION: f64 = 400.0;
/// Keeps the Gram matrix of equal dyes invertible, far below what that threshold can see.
const RIDGE: f64 = 1e-9;

/// Non-negative least squares of spectra on known dyes.
#[derive(Debug, Clone)]
pub struct Unmixer {
    /// The dyes' norms. `Q` and `R` are those of dyes of unit norm.
    norms: Vec<f64>,
    /// The columns of `Q`.
    basis: Vec<Vec<f64>>,
    triangle: DMatrix<f64>,
}

impl Unmixer {
    /// Unmixes into dyes with these one-sided spectra.
    pub fn new(spectra: Vec<Vec<f64>>) -> Self {
        let norm = |dye: &Vec<f64>| dot(dye, dye).sqrt().max(f64::MIN_POSITIVE);
        let norms: Vec<f64> = spectra.iter().map(norm).collect();
        let bins = spectra.iter().map(Vec::len).max().unwrap_or(0);
        let entry = |bin, dye: usize| spectra[dye].get(bin).map_or(0.0, |x: &f64| x / norms[dye]);
        let (basis, triangle) = DMatrix::from_fn(bins, spectra.len(), entry).qr().unpack();
        Self {
            norms,
            basis: (basis.column_iter())
                .map(|column| column.iter().copied().collect())
                .collect(),
            triangle,
        }
    }

    /// The abundance of each dye, and the share of the one-sided spectrum's energy that they leave.
    ///
    /// This is the active-set method of Lawson and Hanson.
    pub fn unmix(&self, spectrum: &[f32]) -> (Vec<f64>, f64) {
        let spectrum: Vec<f64> = spectrum.iter().map(|&x| x.into()).collect();
        let target = DVector::from_fn(self.basis.len(), |i, _| dot(&self.basis[i], &spectrum));
        let (energy, within) = (dot(&spectrum, &spectrum), target.norm_squared());
        let fit = Fit::solve(&self.triangle, &target, NEGLIGIBLE.powi(2) * within);
        let mut abundances = vec![0.0; self.norms.len()];
        for &(dye, amount) in &fit.active {
            abundances[dye] = amount.max(0.0) / self.norms[dye];
        }
        let left = (energy - within).max(0.0) + fit.residual.norm_squared();
        (abundances, left / energy.max(f64::MIN_POSITIVE))
    }

    /// The dyes that a combination of the others matches to 5 %.
    pub fn confusable(&self) -> impl Iterator<Item = usize> {
        let count = self.norms.len();
        let gram = self.triangle.tr_mul(&self.triangle) + DMatrix::identity(count, count) * RIDGE;
        let covariance = inverse(gram.as_slice().to_vec());
        (0..count).filter(move |&dye| {
            covariance[dye * count + dye] * gram[(dye, dye)] > CONFUSABLE_INFLATION
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    #[test]
    fn abundances_meet_the_optimality_conditions_at_any_scale() {
        for seed in 0..60 {
            let mut random = crate::random::stream(seed, "unmixing", 0);
            let (count, scale) = (seed as usize % 12, 10f64.powi(seed as i32 % 5 * 6 - 12));
            let mut draw = |_| Vec::from_iter((0..9).map(|_| scale * random.random::<f64>()));
            let mut dyes: Vec<Vec<f64>> = (0..count).map(&mut draw).collect();
            dyes.extend(dyes.first().cloned());
            let spectrum: Vec<f32> = draw(0).iter().map(|x| (x / scale) as f32).collect();
            let (abundances, share) = Unmixer::new(dyes.clone()).unmix(&spectrum);

            let mut residual: Vec<f64> = spectrum.iter().map(|&x| x.into()).collect();
            let energy = dot(&residual, &residual);
            for (dye, abundance) in dyes.iter().zip(&abundances) {
                crate::linalg::dense::add_scaled(&mut residual, -abundance, dye);
            }
            assert!((dot(&residual, &residual) / energy - share).abs() < 1e-9);
            for (dye, &abundance) in dyes.iter().zip(&abundances) {
                let slope = dot(dye, &residual) / scale;
                assert!(abundance >= 0.0 && slope < 1e-7 && (abundance == 0.0 || slope > -1e-7));
            }
        }
    }
}
