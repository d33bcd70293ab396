//! The objective and the residual by their definitions, with no code shared with the solvers.

use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::solver::{Domain, Settings, Solution, SpatialBasis, Weights};
use rustfft::num_complex::Complex64;
use std::f64::consts::TAU;

fn entries(solution: &Solution) -> Vec<Complex64> {
    let imag = |v: usize| solution.imag.get(v).map_or(0.0, |&x| x.into());
    (0..solution.real.len())
        .map(|v| Complex64::new(solution.real[v].into(), imag(v)))
        .collect()
}

/// One level of Haar on a line of `(value, size)`: the means, and the details.
fn level(line: &[(Complex64, f64)]) -> (Vec<(Complex64, f64)>, Vec<Complex64>) {
    let (mut means, mut details) = (Vec::new(), Vec::new());
    for pair in line.chunks(2) {
        let (a, m) = pair[0];
        let Some(&(b, n)) = pair.get(1) else {
            means.push((a, m));
            continue;
        };
        means.push(((a * m.sqrt() + b * n.sqrt()) / (m + n).sqrt(), m + n));
        details.push((a * n.sqrt() - b * m.sqrt()) / (m + n).sqrt());
    }
    (means, details)
}

fn haar(values: Vec<Complex64>) -> Vec<Complex64> {
    let (mut line, mut coefficients): (Vec<_>, _) =
        (values.into_iter().map(|x| (x, 1.0)).collect(), Vec::new());
    while line.len() > 1 {
        let (means, details) = level(&line);
        coefficients.extend(details);
        line = means;
    }
    coefficients.push(line[0].0);
    coefficients
}

fn transposed(rows: &[Vec<Complex64>]) -> Vec<Vec<Complex64>> {
    (0..rows[0].len())
        .map(|col| rows.iter().map(|row| row[col]).collect())
        .collect()
}

fn image_norm(basis: SpatialBasis, mut image: Vec<Vec<Complex64>>) -> f64 {
    let l1 = |rows: &[Vec<Complex64>]| rows.iter().flatten().map(|x| x.norm()).sum::<f64>();
    if basis == SpatialBasis::Anisotropic {
        let rows: Vec<_> = image.into_iter().map(haar).collect();
        return l1(&transposed(&rows).into_iter().map(haar).collect::<Vec<_>>());
    }
    let (mut sizes, mut sum) = ([vec![1.0; image[0].len()], vec![1.0; image.len()]], 0.0);
    while sizes.iter().any(|axis| axis.len() > 1) {
        for axis in &mut sizes {
            let halve = |row: &Vec<Complex64>| {
                let (means, details) = level(
                    &row.iter()
                        .copied()
                        .zip(axis.iter().copied())
                        .collect::<Vec<_>>(),
                );
                means.iter().map(|mean| mean.0).chain(details).collect()
            };
            image = transposed(&image.iter().map(halve).collect::<Vec<_>>());
            *axis = axis.chunks(2).map(|pair| pair.iter().sum()).collect();
        }
        let means: Vec<_> = image[..sizes[1].len()]
            .iter()
            .map(|row| row[..sizes[0].len()].to_vec())
            .collect();
        sum += l1(&image) - l1(&means);
        image = means;
    }
    sum + l1(&image)
}

/// `‖Ψᵀu‖₁` of one problem's solutions, which come by row.
pub(crate) fn objective(
    basis: Option<SpatialBasis>,
    pixels: &[Interferogram],
    solutions: &[Solution],
) -> f64 {
    let spectra: Vec<_> = solutions
        .iter()
        .map(|solution| haar(entries(solution)))
        .collect();
    let cols = Window::around(pixels).cols.len();
    let images = transposed(&spectra)
        .into_iter()
        .map(|image| image.chunks(cols).map(<[_]>::to_vec).collect());
    images
        .map(|image| image_norm(basis.unwrap_or(SpatialBasis::Isotropic), image))
        .sum()
}

/// The sample that a spectrum gives at index `k`.
pub(crate) fn sample(x: &[Complex64], phase: &[f32], k: i32) -> Complex64 {
    let n = x.len();
    let angle = |v: usize| match phase.get(v.min(n - v)) {
        Some(&angle) if v != 0 && 2 * v != n => f64::from(if 2 * v < n { angle } else { -angle }),
        _ => 0.0,
    };
    let terms =
        (0..n).map(|v| x[v] * Complex64::cis(angle(v) - TAU * f64::from(k) * v as f64 / n as f64));
    terms.sum::<Complex64>() / (n as f64).sqrt()
}

/// `‖D(y - Au)‖/√M` of one problem.
pub(crate) fn residual(
    settings: &Settings,
    pixels: &[Interferogram],
    solutions: &[Solution],
) -> f64 {
    let grid = settings.grid;
    let chances = match settings.weights {
        Weights::Density => settings.density.probabilities(grid),
        _ => vec![1.0 / grid.samples() as f64; grid.samples()],
    };
    let (mut sum, mut draws) = (0.0, 0);
    for (pixel, solution) in pixels.iter().zip(solutions) {
        let x = entries(solution);
        let misfit = |(i, &k): (usize, &i32)| {
            let y = Complex64::new(pixel.samples[i], pixel.imaginary.get(i).map_or(0.0, |&y| y));
            (
                y - sample(&x, &pixel.phase, k),
                pixels.len() as f64 / chances[grid.slot(k)],
            )
        };
        let misfits: Vec<_> = pixel.opd_index.iter().enumerate().map(misfit).collect();
        let mean = misfits.iter().map(|(e, w)| e.re * w).sum::<f64>()
            / misfits.iter().map(|(_, w)| w).sum::<f64>();
        let offset = if settings.free_offset { mean } else { 0.0 };
        sum += misfits
            .iter()
            .map(|(e, w)| w * (e - offset).norm_sqr())
            .sum::<f64>();
        draws += misfits.len();
    }
    (sum / draws.max(1) as f64).sqrt()
}

/// Whether a solution lies exactly in the domain and the band.
pub(crate) fn is_admissible(settings: &Settings, solution: &Solution) -> bool {
    let (x, n) = (entries(solution), solution.real.len());
    (0..n).all(|v| {
        let is_even = x[v] == x[(n - v) % n];
        let is_in_band = settings
            .band
            .as_ref()
            .is_none_or(|band| band.contains(&v.min(n - v)));
        (is_in_band || x[v].norm() == 0.0)
            && match settings.domain {
                Domain::Complex => true,
                Domain::Real => x[v].im == 0.0,
                Domain::Even => x[v].im == 0.0 && is_even,
                _ => x[v].im == 0.0 && is_even && x[v].re >= 0.0,
            }
    })
}
