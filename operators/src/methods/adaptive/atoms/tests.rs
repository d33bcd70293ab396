use super::*;
use crate::acquisition::OpdGrid;
use crate::linalg::dense::{add_outer, quadratic};

#[test]
fn the_transforms_agree_with_explicit_atoms() {
    let grid = OpdGrid::new(32).unwrap();
    let curved = (0..17).map(|v| Complex64::cis(0.1 * f64::from(v) + 0.002 * f64::from(v * v)));
    for (frames, phasors) in [
        (vec![0, 1, 4, 9, 16], vec![]),
        (vec![-7, -1, 0, 1, 12], curved.collect()),
    ] {
        let axis = Axis::new(grid, frames.clone(), phasors, false);
        let atoms = Atoms::new(&axis, crate::methods::adaptive::model::DENSE, None, &[]);
        let mut variances = atoms.start.clone();
        for (i, variance) in variances.bins.as_flattened_mut().iter_mut().enumerate() {
            *variance = 1.1 + (i as f64).sin();
        }
        let dual = [0.3, -1.0, 0.5, 2.0, -0.7];
        let mut inverse: Vec<f64> = (0..25).map(|i| f64::from(i % 6 == 0)).collect();
        add_outer(&mut inverse, 1.0, &[1.0, 2.0, -1.0, 0.5, 3.0]);
        let [used, expected] = atoms.demand(&variances, &inverse, &dual);

        let mut covariance = vec![0.0; 25];
        for (p, s) in (0..17).flat_map(|p| (0..FAMILIES).map(move |s| (p, s))) {
            let wave =
                |k: i32| atoms.phasor(p, s) * Complex64::cis(-TAU * p as f64 * f64::from(k) / 32.0);
            let atom: Vec<f64> = frames
                .iter()
                .map(|&k| atoms.gains[grid.slot(k)][s] * wave(k).re)
                .collect();
            let variance = variances.bins[p][s];
            add_outer(&mut covariance, variance, &atom);
            assert!((used.bins[p][s] - variance * dot(&atom, &dual).powi(2)).abs() < 1e-12);
            assert!((expected.bins[p][s] - variance * quadratic(&inverse, &atom)).abs() < 1e-12);
        }
        let kernel = atoms.kernel(&variances);
        for (i, explicit) in covariance.iter().enumerate() {
            let found = atoms.covariance(&variances, &kernel, frames[i / 5], frames[i % 5]);
            assert!((found - explicit).abs() < 1e-12);
        }
    }
}
