//! One Gauss-Newton step on the rig, from a survey.
//!
//! Each frame's curves are first projected out, as if they were free. So the step needs no right
//! spectra, and is not slowed by what the curves could take up.

use super::Rig;
use super::interpolation::SHARPNESS;
use super::path::{self, Sighting};
use crate::forward::camera::ROUNDING_VARIANCE;
use crate::linalg::factor::inverse;
use crate::methods::physical::curves::Curves;
use crate::methods::physical::fringes::Equations;
use crate::methods::physical::pixels::survey::{Survey, TERMS, Term};
use ndarray::{Array1, Array2, s};

/// The maps were fitted with the old shift filter, and hide a third of what a new one gains.
const OVERSTEP: f64 = 1.5;

/// The terms that all frames share come first.
const SHARED: usize = Term::ShiftDown as usize;
const RESIDUAL: usize = Term::Residual as usize;
/// The prior sizes of the offset (in units of light), the tilts and the curvature (in steps), and
/// the sharpness. They matter only where the frames cannot tell, as on an empty part of the image.
const PRIOR_SIGMAS: [f64; SHARED] = [1.0, 3.0, 3.0, 0.5, 0.5];
/// The longest steps, within which the linear model holds.
const LONGEST_STEPS: [f64; SHARED] = [0.5, 2.0, 2.0, 1.0, 0.7];
/// The rounding of single precision leaves sums of products this uncertain.
const RIDGE: f64 = 1e-6;

/// What is given, and so is not fitted.
#[derive(Clone, Copy)]
pub(crate) struct Freedom {
    /// The least and the greatest offset. With too few components a free one would run off, and
    /// stand in for the next.
    pub offsets: [f64; 2],
    pub holds_tilt: bool,
    /// In units of light an electron.
    pub gain: Option<f64>,
    /// Whether the counts are whole numbers.
    pub is_rounded: bool,
    /// How many values the maps have.
    pub unknowns: f64,
}

/// The products of the terms, with one free value for each run of `nodes` columns projected out.
fn projected(gram: &Array2<f64>, nodes: usize) -> Array2<f64> {
    let first = gram.nrows() - TERMS;
    let sum = Array2::from_shape_fn((first / nodes, first), |(d, column)| {
        f64::from(column / nodes == d)
    });
    let mut own = sum.dot(&gram.slice(s![..first, ..first])).dot(&sum.t());
    own.diag_mut().mapv_inplace(|entry| entry * (1.0 + RIDGE));
    let cross = sum.dot(&gram.slice(s![..first, first..]));
    &gram.slice(s![first.., first..]) - &cross.t().dot(&inverse(&own).0).dot(&cross)
}

/// Fixes the step of one unknown of a set of normal equations.
fn hold(matrix: &mut Array2<f64>, vector: &mut Array1<f64>, unknown: usize, step: f64) {
    vector.scaled_add(-step, &matrix.column(unknown));
    matrix.row_mut(unknown).fill(0.0);
    matrix.column_mut(unknown).fill(0.0);
    (matrix[(unknown, unknown)], vector[unknown]) = (1.0, step);
}

impl Rig {
    /// Takes the step, and returns the curves' equations as they are after it.
    pub(crate) fn refine(
        &mut self,
        survey: &Survey,
        curves: &Curves,
        freedom: Freedom,
    ) -> Equations {
        let terms: Vec<_> = survey
            .grams
            .iter()
            .map(|gram| projected(gram, curves.nodes.len()))
            .collect();
        // A change of the offset that the maps take up also changes how the curves follow the origin.
        let of_offset = survey
            .grams
            .iter()
            .map(|gram| projected(gram, 1))
            .fold([0.0; 2], |[a, b], terms| {
                [a + terms[(0, 0)], b + terms[(0, RESIDUAL)]]
            });
        let of_offset = of_offset[1] / (of_offset[0].max(0.0) + PRIOR_SIGMAS[0].powi(-2));
        let shared = self.refine_shared(&terms, of_offset, freedom);
        let mut steps = Array2::zeros((terms.len(), RESIDUAL));
        steps.slice_mut(s![.., ..SHARED]).assign(&shared);
        let samples = survey.noise.samples / terms.len() as f64;
        for axis in 0..2 {
            let (own, other) = (SHARED + axis, SHARED + 1 - axis);
            let sight = |(terms, frame): (&Array2<f64>, &super::Frame)| {
                // The ridge of one pixel holds a frame that shows nothing where it is.
                let both = |i: usize, j: usize| {
                    terms[(i, j)]
                        - terms[(i, other)] * terms[(other, j)]
                            / (terms[(other, other)].max(0.0) + 1.0)
                };
                let information = both(own, own).max(0.0) + 1.0;
                let misfit = (terms[(RESIDUAL, RESIDUAL)] / samples).max(1.0);
                Sighting {
                    time: frame.time,
                    shift: frame.shift[axis] + (both(own, RESIDUAL) / information).clamp(-1.5, 1.5),
                    variance: misfit / information,
                }
            };
            let sightings: Vec<_> = terms.iter().zip(&self.frames).map(sight).collect();
            for ((frame, shift), mut steps) in self
                .frames
                .iter_mut()
                .zip(path::smooth(&sightings))
                .zip(steps.outer_iter_mut())
            {
                steps[own] = shift - frame.shift[axis];
                frame.shift[axis] = shift;
            }
        }
        // Single precision holds the light to about this.
        const FINEST: f64 = 1e-5;
        let least_dark =
            f64::from(freedom.is_rounded) * ROUNDING_VARIANCE / self.unit.powi(2) + FINEST.powi(2);
        self.noise = survey
            .noise
            .law(freedom.unknowns, least_dark, freedom.gain, self.noise);

        let first = curves.rank * curves.nodes.len();
        let mut equations = Equations::default();
        for (frame, (gram, steps)) in survey.grams.iter().zip(steps.outer_iter()).enumerate() {
            let mut matrix = gram.slice(s![..first, ..first]).to_owned();
            matrix
                .diag_mut()
                .mapv_inplace(|entry| entry * (1.0 + RIDGE));
            let values = ndarray::aview1(&curves.values[frame * first..][..first]);
            let pull = &gram.slice(s![..first, first + RESIDUAL])
                - &gram.slice(s![..first, first..first + RESIDUAL]).dot(&steps);
            equations.vectors.push(matrix.dot(&values) + pull);
            equations.matrices.push(matrix);
        }
        equations
    }

    fn refine_shared(
        &mut self,
        terms: &[Array2<f64>],
        of_offset: f64,
        freedom: Freedom,
    ) -> Array1<f64> {
        let total = terms
            .iter()
            .fold(Array2::<f64>::zeros((TERMS, TERMS)), |sum, terms| {
                sum + terms
            });
        let mut matrix = total.slice(s![..SHARED, ..SHARED]).to_owned();
        let mut vector = total.slice(s![..SHARED, RESIDUAL]).to_owned();
        let [down, across, bowl] = &mut self.tilt;
        let mut values = [&mut self.offset, down, across, bowl, &mut self.sharpness];
        for (k, (value, sigma)) in values.iter().zip(PRIOR_SIGMAS).enumerate() {
            matrix[(k, k)] = matrix[(k, k)].max(0.0) + sigma.powi(-2);
            vector[k] -= **value / (sigma * sigma);
        }
        for k in (Term::TiltDown as usize..=Term::Curvature as usize).filter(|_| freedom.holds_tilt)
        {
            hold(&mut matrix, &mut vector, k, 0.0);
        }
        let [least, most] = freedom.offsets.map(|bound| bound - *values[0]);

        hold(
            &mut matrix,
            &mut vector,
            Term::Offset as usize,
            of_offset.max(least).min(most),
        );
        let mut steps = inverse(&matrix).0.dot(&vector);

        steps[Term::Sharpness as usize] *= OVERSTEP;
        for ((value, step), longest) in values.iter_mut().zip(&mut steps).zip(LONGEST_STEPS) {
            *step = step.clamp(-longest, longest);
            **value += *step;
        }
        let bounded = self.sharpness.clamp(SHARPNESS[0], SHARPNESS[1]);
        steps[Term::Sharpness as usize] += bounded - self.sharpness;
        self.sharpness = bounded;
        steps
    }
}
