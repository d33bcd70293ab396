//! The local coherence of the Fourier and Haar bases, and the number of draws that it calls for.

use super::Sampling;
use crate::acquisition::{Density, OpdGrid, Scheme};

/// The largest entry of the spatial basis: 1 for single pixels, 1/2 for the finest 2-D wavelets.
fn spatial_peak(scheme: Scheme) -> f64 {
    if scheme == Scheme::Ci { 1.0 } else { 0.5 }
}

/// The largest modulus in the row of the sensing matrix `Φ*Ψ` that has the OPD index `k`.
pub fn local_coherence(scheme: Scheme, grid: OpdGrid, k: i32) -> f64 {
    spatial_peak(scheme) * Density::Optimal.profile(grid, k).sqrt()
}

/// The paper's bound on it: `√2 · min(1, |k|^-1/2)` for CI, and half of that for SI.
pub fn coherence_bound(scheme: Scheme, k: i32) -> f64 {
    spatial_peak(scheme) * (2.0 / f64::from(k).abs().max(1.0)).sqrt()
}

/// `‖κ‖²` of one pixel as the paper quotes it: the sum of the density, scaled to 1 at the origin.
///
/// It is a lower bound of [`least_kappa_squared`], since `κ` must reach the coherence there.
pub fn kappa_squared(grid: OpdGrid, density: Density) -> f64 {
    grid.indices().map(|k| density.profile(grid, k)).sum()
}

/// The least `‖κ‖²` of one pixel for which `κ²` follows the density and `κ` bounds the coherence.
pub fn least_kappa_squared(grid: OpdGrid, density: Density) -> f64 {
    let shortfall = |k| Density::Optimal.profile(grid, k) / density.profile(grid, k);
    kappa_squared(grid, density) * grid.indices().map(shortfall).fold(0.0, f64::max)
}

impl Sampling {
    /// `δ⁻² ‖κ‖² K ln³(K) ln(N)`, with the least `‖κ‖²` of the whole problem.
    ///
    /// An unknown constant times as many draws give the restricted isometry constant `delta` at
    /// the sparsity `K`. So the value compares densities and sizes, and is no number of frames.
    pub fn sample_complexity(&self, sparsity: usize, delta: f64) -> f64 {
        let per_pixel =
            spatial_peak(self.scheme).powi(2) * least_kappa_squared(self.grid, self.density);
        per_pixel * self.order(sparsity) / (delta * delta)
    }

    /// The same as the paper's two main theorems state it, for `power:1` and without constants:
    /// `K ln³(K) ln²(N)` for CI, and `pixels · K ln³(K) ln(N / pixels) ln(N)` for SI.
    pub fn sample_complexity_order(&self, sparsity: usize) -> f64 {
        (self.grid.samples() as f64).ln() * self.order(sparsity)
    }

    fn order(&self, sparsity: usize) -> f64 {
        let terms = sparsity.max(1) as f64;
        self.coupled_pixels() as f64 * terms * terms.ln().powi(3) * self.positions().ln()
    }
}

#[cfg(test)]
mod tests {
    use super::super::haar;
    use super::*;
    use crate::acquisition::{Detector, Shape};
    use crate::solver::SpatialBasis;

    #[test]
    fn the_closed_form_matches_the_matrix_and_stays_below_the_bound() {
        let grid = OpdGrid::new(64).unwrap();
        let (detector, indices) = (Detector::new(grid, 0.0, 0), Vec::from_iter(grid.indices()));
        let columns: Vec<_> = (0..64)
            .map(|atom| {
                detector
                    .measure(0, 0, &haar::atom(64, atom), &indices)
                    .unwrap()
            })
            .collect();
        let images = (0..64).map(|atom| {
            haar::image_atom(SpatialBasis::Isotropic, Shape { rows: 8, cols: 8 }, atom)
        });
        let spatial = images.map(|image| image[19].abs()).fold(0.0, f64::max);
        for (row, &k) in indices.iter().enumerate() {
            let moduli = columns
                .iter()
                .map(|column| column.samples[row].hypot(column.imaginary[row]));
            let largest = moduli.fold(0.0, f64::max);
            for (scheme, expected) in [(Scheme::Ci, largest), (Scheme::Si, spatial * largest)] {
                assert!(
                    (local_coherence(scheme, grid, k) - expected).abs() < 1e-12,
                    "{scheme} {k}"
                );
                assert!(expected <= coherence_bound(scheme, k), "{scheme} {k}");
            }
        }
    }

    #[test]
    fn kappa_has_its_known_values_and_bounds() {
        let grid = OpdGrid::new(512).unwrap();
        assert!((kappa_squared(grid, Density::Power(1.0)) - 13.2448).abs() < 1e-4);
        assert!((least_kappa_squared(grid, Density::Optimal) - 6.1511).abs() < 1e-4);
        assert_eq!(least_kappa_squared(grid, Density::Power(0.0)), 512.0);
        let bounded: f64 = grid
            .indices()
            .map(|k| coherence_bound(Scheme::Ci, k).powi(2))
            .sum();
        assert!(least_kappa_squared(grid, Density::Power(1.0)) <= bounded);
        assert!(bounded <= 8.0 + 4.0 * 256f64.ln());
    }

    #[test]
    fn the_exponent_one_needs_the_fewest_draws() {
        let grid = OpdGrid::new(512).unwrap();
        let need = |scheme, density| {
            Sampling::new(scheme, grid, density, 64, 0.2)
                .unwrap()
                .sample_complexity(8, 0.5)
        };
        let best = need(Scheme::Ci, Density::Power(1.0));
        assert!(
            [0.0, 1.5, 2.0, 8.0]
                .iter()
                .all(|&exponent| need(Scheme::Ci, Density::Power(exponent)) > best)
        );
        // 8 ln³(8) = 71.933, ln(512) = 6.2383 and ln(512 · 64) = 10.3972.
        assert!(
            (need(Scheme::Ci, Density::Optimal) / (4.0 * 6.1511 * 71.933 * 6.2383) - 1.0).abs()
                < 1e-4
        );
        assert!(
            (need(Scheme::Si, Density::Optimal) / (64.0 * 6.1511 * 71.933 * 10.3972) - 1.0).abs()
                < 1e-4
        );
        let order = Sampling::of(Scheme::Si, 512, 64, 0.2).sample_complexity_order(8);
        assert!((order / (64.0 * 71.933 * 6.2383 * 10.3972) - 1.0).abs() < 1e-4);
    }
}
