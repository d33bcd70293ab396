//! Finds how many dyes there are, and where each is purest, with curves that are free.
//!
//! Until the components are single dyes, no physical model fits them: a mixture of dyes that bleach
//! apart has neither one rate nor even fringes. So this stage is plain alternating least squares.

use super::curves::{Curves, Nodes};
use super::rank::{Candidate, Scale};
use super::workspace::Workspace;
use crate::linalg::factor::{cholesky, general_inverse, inverse};
use ndarray::{Array2, Axis, aview1};

/// A dye has at least this share of the fringes' energy, -35 dB, or -50 dB in a second look. One
/// below -20 dB must also have
/// a map this smooth, which the errors of the shift filter have not.
const LEAST_SHARE: [f64; 2] = [3e-4, 1e-5];
const PLAIN_SHARE: f64 = 0.01;
const LEAST_CORRELATION: f64 = 0.15;
/// A pixel's colour is drawn halfway inwards at this share of the mean light, or at so many times
/// its error.
const DIM_SHARE: f64 = 0.3;
const ERRORS: f64 = 30.0;

/// The share of the [`ridge`] in a second look.
const HOLD: f64 = 0.1;
/// A tilt of less than this many radians of the fringes is left out at this stage.
const LEAST_TILT_RAD: f64 = 0.05;

/// Holds what the pixels do not determine: by 1 each value, and by a share of its own weight how a
/// curve changes with the origin. For a dye in one corner that would else be fitted to noise.
fn ridge(matrix: &Array2<f64>, nodes: usize, share: f64) -> Array2<f64> {
    Array2::from_shape_fn(matrix.dim(), |(i, j)| {
        let weight = (0..nodes)
            .map(|node| matrix.diag()[i / nodes * nodes + node])
            .sum::<f64>()
            / nodes as f64;
        f64::from(i == j)
            + f64::from(i / nodes == j / nodes)
                * share
                * weight
                * (f64::from(i == j) - 1.0 / nodes as f64)
    })
}

/// Rounds of the pixels and the rig, each followed by the curves that solve their equations.
pub(super) fn alternate(work: &mut Workspace, curves: &mut Curves, rounds: usize) {
    let nodes = curves.nodes.len();
    for _ in 0..rounds {
        let equations = work.round(curves);
        let each = equations.matrices.iter().zip(&equations.vectors);
        for (values, (matrix, vector)) in curves
            .values
            .chunks_exact_mut(curves.rank * curves.nodes.len())
            .zip(each)
        {
            let ridge = ridge(matrix, nodes, if work.has_strangers { HOLD } else { 0.0 });
            let solved = inverse(&(matrix + &ridge))
                .0
                .dot(&(vector + &ridge.dot(&aview1(values))));
            values
                .iter_mut()
                .zip(solved)
                .for_each(|(value, solved)| *value = solved);
        }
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
        let least = LEAST_SHARE[usize::from(work.has_strangers)] * fringe_energy;
        let is_dye = |own: &Candidate| {
            let is_plain = own.energy > PLAIN_SHARE * fringe_energy;
            own.is_real() && (own.correlation > LEAST_CORRELATION || is_plain) && own.energy > least
        };
        // Sums of pixels hide a dye whose bodies are no larger than a pixel or two. Under SI
        // each pixel has its own dose, whose errors would pass for such a dye.
        let finer = work.rig.blur.is_none().then_some(Scale::Pixels);
        let scales = std::iter::once(Scale::Binned).chain(finer);
        let Some(candidate) = scales
            .map(|scale| work.candidate(&curves, scale))
            .find(is_dye)
        else {
            break;
        };
        work.add_map(curves.rank);
        curves = curves.with(&candidate.curve);
        alternate(work, &mut curves, 2);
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
    let typical = DIM_SHARE * norms.mean().unwrap_or(1.0);
    for (p, mut point) in points.outer_iter_mut().enumerate() {
        point /= norms[p]
            + typical
            + ERRORS * (sample.variances[p].max(0.0) * sample.misfits[p].max(1.0)).sqrt();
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
