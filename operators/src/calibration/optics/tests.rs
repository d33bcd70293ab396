//! A wedge whose birefringence follows Cauchy's formula.

use super::*;
use crate::acquisition::OpdGrid;
use crate::calibration::Trace;
use std::f64::consts::TAU;

fn fringes_per_mm(nm: f64) -> f64 {
    (0.02 + 4e-4 * (1e3 / nm).powi(2)) * 1e6 / nm
}

#[test]
fn a_noisy_table_is_smoothed_and_a_band_keeps_its_place_and_area() {
    let row = |nm: i32| {
        [
            nm.into(),
            fringes_per_mm(nm.into()) + 0.01 * f64::from(nm % 3 - 1),
        ]
    };
    let table = Dispersion::smoothed((350..1000).rev().map(row).collect()).unwrap();
    for nm in [350.0, 461.0, 671.0, 999.0] {
        assert!(
            (table.wavelength_nm(fringes_per_mm(nm)) - nm).abs() < 0.1,
            "{nm}"
        );
    }
    let (grid, step_mm) = (OpdGrid::new(512).unwrap(), 0.008);
    let step_nm = table.wavelength_nm(0.5 / step_mm) / 2.0;
    let optics = Optics {
        wedge: Some(Wedge { table, step_mm }),
        ..Optics::default()
    };
    let centre = fringes_per_mm(671.0) * step_mm * 512.0;
    let band = |bin: usize| (-0.5 * ((bin as f64 - centre) / 3.0).powi(2)).exp() as f32;
    let sampled: Vec<f32> = (0..grid.bins()).map(band).collect();
    let map = optics.map(None, grid, step_nm);
    let spectrum: Vec<f64> = map.apply(&sampled).into_iter().map(f64::from).collect();
    let area: f64 = spectrum.iter().sum();
    let middle = spectrum
        .iter()
        .zip(0..)
        .map(|(x, v)| x * f64::from(v))
        .sum::<f64>()
        / area;
    assert!((area / f64::from(sampled.iter().sum::<f32>()) - 1.0).abs() < 3e-3);
    assert!((grid.wavelength_nm(middle, step_nm) - 671.0).abs() < 0.3);
    let back = map.invert(&spectrum);
    assert!(
        back.iter()
            .zip(&sampled)
            .all(|(a, &b)| (a - f64::from(b)).abs() < 0.06)
    );
}

#[test]
fn a_laser_shows_the_errors_of_the_stage() {
    let error = |x: f64| 1e-3 * (TAU * 2.5 * x).cos() + 3e-4 * (TAU * 12.5 * x).cos();
    let row = |at: i32| {
        let x = f64::from(at) * 1e-3;
        [
            x,
            (4.0 + 0.2 * x) * (1.0 + 0.9 * (TAU * 33.6 * (x + error(x))).cos()),
        ]
    };
    let errors = StageErrors::measure((-2000..2000).map(row).collect()).unwrap();
    for x in (-150..150).map(|at| f64::from(at) * 0.01) {
        assert!((errors.at(x) - error(x)).abs() < 8e-5, "{x}");
    }
    let burst = |at: i32| {
        [
            f64::from(at),
            (-f64::from(at / 30).powi(2)).exp() * f64::from(at).cos(),
        ]
    };
    assert!(StageErrors::measure((-500..500).map(burst).collect()).is_err());
}

#[test]
fn lines_are_found_among_stronger_ones_that_were_not_listed() {
    let lamp = [
        (405.0, 2.0),
        (436.0, 1.0),
        (546.0, 1.5),
        (578.0, 0.4),
        (697.0, 0.8),
    ];
    let count = |at: i32| {
        let line = |&(nm, height): &(f64, f64)| {
            height * (1.0 - (TAU * fringes_per_mm(nm) * 0.005 * f64::from(at - 300)).cos())
        };
        lamp.iter().map(line).sum::<f64>() as f32
    };
    let traces = [Trace::full_scan(0, 0, (0..800).map(count).collect())];
    let fit = fit_lines(&traces, 0..=799, 0.005, &[546.0, 436.0, 578.0]).unwrap();
    for nm in [400.0, 500.0, 800.0] {
        assert!(
            (fit.fringes_per_mm(nm) / fringes_per_mm(nm) - 1.0).abs() < 3e-4,
            "{nm}"
        );
    }
    assert!(fit_lines(&traces, 0..=799, 0.005, &[436.0, 490.0, 546.0, 610.0]).is_err());
}
