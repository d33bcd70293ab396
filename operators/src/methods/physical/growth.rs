//! Finds how many dyes there are, and where each is purest, with curves that are free.
//!
//! Until the components are single dyes, no physical model fits them: a mixture of dyes that bleach
//! apart has neither one rate nor even fringes. So this stage is plain alternating least squares.

use super::curves::{Curves, Nodes};
use super::fringes::Equations;
use super::knob;
use super::rank::Scale;
use super::workspace::Workspace;
use crate::linalg::factor::{cholesky, general_inverse, inverse};
use ndarray::{Array2, Axis, aview1};

/// A tilt of less than this many radians of the fringes is left out at this stage.
const LEAST_TILT_RAD: f64 = 0.05;

/// The curves that solve the equations. A ridge of 1 holds what the pixels do not determine.
fn solve(curves: &mut Curves, equations: &Equations) {
    let each = equations.matrices.iter().zip(&equations.vectors);
    for (values, (matrix, vector)) in curves
        .values
        .chunks_exact_mut(curves.rank * curves.nodes.len())
        .zip(each)
    {
        let solved = inverse(&(matrix + &Array2::<f64>::eye(values.len())))
            .0
            .dot(&(vector + &aview1(values)));
        values
            .iter_mut()
            .zip(solved)
            .for_each(|(value, solved)| *value = solved);
    }
}

/// Adds components to `first` while the residuals hold another, up to `most`. `fringe_energy` is the
/// mean square of the fringes.
pub(super) fn grow(
    work: &mut Workspace,
    first: Curves,
    frequency: f64,
    fringe_energy: f64,
    most: usize,
) -> Curves {
    let [low, high] = work.rig.origin_range(&work.rig.image);
    let mut curves = match (high - low) * frequency < LEAST_TILT_RAD {
        true => first.resampled(Nodes(vec![0.5 * (low + high)])),
        false => first,
    };
    // Free curves would follow a tilt of any size, so its size is not seen here.
    work.holds_tilt = true;
    while curves.rank < most && work.has_room(curves.rank + 1) {
        work.refine_blur(&curves);
        let candidate = work.candidate(&curves, Scale::Binned);
        if knob("LOG", 0.0) > 0.0 {
            eprintln!(
                "  K{} off {:.1} rel {:.4} sh {:.2} candidate strength {:.2} share {:.1} dB rough {:.2}",
                curves.rank,
                work.rig.offset * work.rig.unit,
                work.rig.noise.relative_squared.sqrt(),
                work.rig.sharpness,
                candidate.strength,
                10.0 * (candidate.energy / fringe_energy).log10(),
                candidate.correlation
            );
        }
        if !(candidate.is_real()
            && (candidate.correlation > knob("DCORR", 0.15)
                || candidate.energy > 0.01 * fringe_energy)
            && candidate.energy > knob("CORE", 3e-4) * fringe_energy)
        {
            break;
        }
        work.add_map(curves.rank);
        curves = curves.with(&candidate.curve);
        for _ in 0..knob("R2", 2.0) as usize {
            let equations = work.round(&curves);
            solve(&mut curves, &equations);
        }
    }
    work.holds_tilt = false;
    curves
}

/// Turns the curves into those of the purest pixels: each is the farthest from the span of those
/// before (successive projections, Araújo et al. 2001).
pub(super) fn turn_to_purest(work: &mut Workspace, curves: Curves) -> Curves {
    let sample = work.posterior(&curves);
    let table = sample.amounts;
    let mut points = table.dot(&cholesky(&curves.gram()));
    // The colour of a dim, saturated or misfitting pixel is mostly error, so it is drawn inwards.
    let norms = points.map_axis(Axis(1), |point| point.dot(&point).sqrt());
    let typical = knob("DIM", 0.3) * norms.mean().unwrap_or(1.0);
    for (p, mut point) in points.outer_iter_mut().enumerate() {
        point /= norms[p]
            + typical
            + knob("DIMV", 30.0)
                * (sample.variances[p].max(0.0) * sample.misfits[p].max(1.0)).sqrt();
    }
    let mut mixtures = Array2::zeros((curves.rank, curves.rank));
    for mut mixture in mixtures.outer_iter_mut() {
        let distances = points.map_axis(Axis(1), |point| point.dot(&point));
        let farthest = (0..distances.len())
            .max_by(|&a, &b| distances[a].total_cmp(&distances[b]))
            .unwrap_or(0);
        mixture.assign(&(&table.row(farthest) / norms[farthest]));
        let unit = (&points.row(farthest) / distances[farthest].sqrt()).insert_axis(Axis(1));
        points -= &points.dot(&unit).dot(&unit.t());
    }
    let Some(mixing) = general_inverse(&mixtures).filter(|mixing| mixing.sum().is_finite()) else {
        return curves;
    };
    work.mix(&mixing.reversed_axes());
    curves.mixed(&mixtures)
}
