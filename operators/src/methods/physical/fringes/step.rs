//! One Gauss-Newton step on the physical model, and one update of its priors.

use super::frame::HYPER_COUNT;
use super::linear::{Linear, Scalar};
use super::{BLEACH_TERMS, Equations, Fringes, RATE_SIGMAS};
use crate::linalg::factor::{general_inverse, inverse};
use crate::methods::physical::curves::Nodes;
use crate::methods::physical::rig::Rig;
use crate::simd::loops::vectorised;
use ndarray::{Array1, Array2, s};
use std::ops::Range;

/// The sizes of the frames' own unknowns are learned from at most so many frames.
const FRAMES_COUNTED: usize = 128;
/// The longest step of a rate or of a term of the phase, within which the linear model holds.
const LONGEST_STEP: f64 = 0.7;
/// A frame has at least this share of the lamp. A darker one has been left out as blank.
const DIMMEST: f64 = 0.02;

/// The error of the interpolation between the nodes.
const LEAST_SPREAD: f64 = 3e-4;

/// The rates' priors grow to at most this many times their usual size.
const WIDEST_RATES: f64 = 10.0;

/// What a step fits. All else is held.
#[derive(Clone)]
pub(crate) struct Task {
    pub components: Range<usize>,
    pub fits_instrument: bool,
    /// Whether the components may turn towards single dyes.
    pub may_mix: bool,

    /// Whether the sizes of the lamp's, the jitter's and the rests' scatter are updated.
    pub learns_scatter: bool,
}

pub(crate) struct Posterior {
    /// The maps of the task's components are now `Σ_e mixing[e, d] · map_e`.
    pub mixing: Array2<f64>,
    /// The sums over the bins of the covariances of the components' spectra.
    pub errors: Array2<f64>,
    /// The variances of the mixing's entries.
    pub leaks: Array2<f64>,
}

impl Fringes {
    /// The equations follow the change of the maps.
    pub(crate) fn step(
        &mut self,
        task: &Task,
        equations: &mut Equations,
        rig: &Rig,
        nodes: &Nodes,
    ) -> Posterior {
        crate::interruption::poll();
        let linear = Linear::new(self, task, equations, rig, nodes);
        let (mut matrix, mut vector) = linear.normal_equations();
        if let Some(others) = self.borrowed.take() {
            others.add_to(&mut matrix, &mut vector);
        }
        let covariance = inverse(&matrix).0;
        let mean = covariance.dot(&vector);
        let count = task.components.len();
        if !mean.sum().is_finite() {
            return Posterior {
                mixing: Array2::eye(count),
                errors: Array2::from_elem((count, count), f64::NAN),
                leaks: Array2::zeros((count, count)),
            };
        }
        let mut leaks = Array2::zeros((count, count));
        for (at, &(scalar, sigma, _)) in (linear.starts[count]..).zip(&linear.scalars) {
            if let Scalar::Mixing(d, e) = scalar {
                leaks[(d, e)] = sigma * sigma * covariance[(at, at)];
            }
        }
        let before = self.parts(task.components.clone());
        let errors = self.errors(&linear, &covariance, task);
        self.take_frames(&linear, &mean, &covariance, task);
        for (d, component) in self.components[task.components.clone()]
            .iter_mut()
            .enumerate()
        {
            let own = linear.starts[d]..linear.starts[d + 1];
            let (mean, covariance) = (
                mean.slice(s![own.clone()]),
                covariance.slice(s![own.clone(), own]),
            );
            component.spectrum = linear.roots[d].dot(&mean);
            component.prior.learn(
                &self.atoms,
                &linear.roots[d],
                mean,
                covariance,
                component.trend.is_none(),
            );
        }
        let excess = self.take_scalars(&linear, &mean, &covariance, task);

        // The curves of today's maps are `x + E·x_before`, and are to be `(I + E)·x_new`.
        let mixing = Array2::<f64>::eye(count) + &excess;
        let Some(unmixing) = general_inverse(&mixing).filter(|_| task.may_mix) else {
            return Posterior {
                mixing: Array2::eye(count),
                errors,
                leaks,
            };
        };
        let parts = unmixing.dot(&(self.parts(task.components.clone()) + excess.dot(&before)));
        self.set_parts(task.components.clone(), &parts);
        equations.rebase(task.components.start, &mixing, nodes.len());
        Posterior {
            mixing,
            errors,
            leaks,
        }
    }

    /// Lets the rests take up what the last step's linear model missed, so that the pixels always
    /// meet curves that fit them.
    pub(crate) fn absorb(&mut self, equations: &Equations, rig: &Rig, nodes: &Nodes) {
        let (curves, rank) = (self.curves(rig, nodes), self.components.len());
        for (t, (matrix, vector)) in equations
            .matrices
            .iter()
            .zip(&equations.vectors)
            .enumerate()
        {
            let mut others =
                Array1::from(curves.values[t * vector.len()..][..vector.len()].to_vec());
            let mut own = Array2::zeros((vector.len(), rank));
            for (d, component) in self.components.iter().enumerate() {
                let gain = (1.0 + self.lamp.values[t]) * self.left(component, rig.frames[t].dose);
                for row in d * nodes.len()..(d + 1) * nodes.len() {
                    own[(row, d)] = gain * component.rest.sigma_at(t);
                    others[row] -= gain * component.rest.values[t];
                }
            }
            let solved =
                super::frame::Reduced::new(matrix, &(vector - &matrix.dot(&others)), &own).mean;
            for (component, value) in self.components.iter_mut().zip(solved) {
                component.rest.values[t] = value * component.rest.sigma_at(t);
            }
        }
    }

    fn take_scalars(
        &mut self,
        linear: &Linear,
        mean: &Array1<f64>,
        covariance: &Array2<f64>,
        task: &Task,
    ) -> Array2<f64> {
        let components = &mut self.components[task.components.clone()];
        let mut excess = Array2::zeros((components.len(), components.len()));
        let mut sums = [[[0.0; 2]; BLEACH_TERMS]; 2];
        for (at, &(scalar, sigma, now)) in (linear.starts[components.len()]..).zip(&linear.scalars)
        {
            let value = sigma * mean[at];
            let bounded = value.clamp(now - LONGEST_STEP, now + LONGEST_STEP);
            let mut count = |kind: usize, k: usize| {
                let [squares, determined]: &mut [f64; 2] = &mut sums[kind][k];
                (*squares, *determined) = (
                    *squares + value * value,
                    *determined + 1.0 - covariance[(at, at)],
                );
                bounded
            };
            match scalar {
                Scalar::Level(d) => components[d].level = value,
                Scalar::Trend(d, k) => components[d]
                    .trend
                    .iter_mut()
                    .for_each(|trend| trend[k] = value),
                Scalar::OwnRate(d, k) => {
                    components[d].rates[k] = count(1, k).clamp(
                        -WIDEST_RATES * RATE_SIGMAS[1][k].max(0.1),
                        WIDEST_RATES * RATE_SIGMAS[1][k].max(0.1),
                    )
                }
                Scalar::Rate(k) => self.rates[k] = count(0, k),
                Scalar::Phase(k) => self.phase[k] = bounded,
                Scalar::Stretch => self.stretch = value.clamp(-LONGEST_STEP, LONGEST_STEP),
                Scalar::Mixing(d, e) => excess[(d, e)] = value,
            }
        }
        if task.fits_instrument {
            let each = self
                .rate_sigmas
                .as_flattened_mut()
                .iter_mut()
                .zip(RATE_SIGMAS.as_flattened());
            for ((sigma, usual), [squares, determined]) in each.zip(sums.as_flattened()) {
                *sigma = ((squares + HYPER_COUNT * usual * usual)
                    / (determined.max(0.0) + HYPER_COUNT))
                    .sqrt()
                    .min(WIDEST_RATES * usual);
            }
        }
        excess
    }

    /// Solves each frame's own unknowns, and learns their sizes.
    fn take_frames(
        &mut self,
        linear: &Linear,
        mean: &Array1<f64>,
        covariance: &Array2<f64>,
        task: &Task,
    ) {
        let (count, nodes) = (task.components.len(), linear.nodes);
        let of_component = |d: usize| {
            let spectrum = mean.slice(s![linear.starts[d]..linear.starts[d + 1]]);
            linear.of_spectrum[d].dot(&spectrum)
                + linear.of_scalars[d].dot(&mean.slice(s![linear.starts[count]..]))
        };
        let curves: Vec<_> = (0..count).map(of_component).collect();
        let solve = |(t, frame): (usize, &super::frame::Reduced)| {
            let curves = Array1::from_shape_fn(count * nodes, |row| {
                curves[row / nodes][t * nodes + row % nodes]
            });
            &frame.mean - &frame.response.dot(&curves)
        };
        let solved: Vec<Array1<f64>> = linear.frames.iter().enumerate().map(solve).collect();

        let counted: Vec<usize> = (0..solved.len())
            .step_by(solved.len().div_ceil(FRAMES_COUNTED))
            .collect();
        let rests = self.components[task.components.clone()]
            .iter_mut()
            .map(|component| &mut component.rest);
        let shared = [&mut self.lamp, &mut self.jitter]
            .into_iter()
            .filter(|_| task.fits_instrument);
        for (kind, scatter) in rests.chain(shared).enumerate() {
            scatter.values = (0..solved.len())
                .map(|t| solved[t][kind] * scatter.sigma_at(t))
                .collect();
            if !task.learns_scatter {
                continue;
            }
            // What the shared unknowns leave open adds `u·Σ·uᵀ` to a frame's own variance.
            let mut responses = Array2::zeros((counted.len(), linear.unknowns()));
            vectorised(
                #[inline(always)]
                || {
                    for (&t, row) in counted.iter().zip(responses.outer_iter_mut()) {
                        let weights = linear.frames[t].response.row(kind);
                        linear.add_rows(
                            t,
                            weights.iter().copied(),
                            count,
                            row.into_slice().expect("rows are contiguous"),
                        );
                    }
                },
            );
            let open = (responses.dot(covariance) * responses).sum();
            let determined: f64 = counted
                .iter()
                .map(|&t| 1.0 - linear.frames[t].variances[kind])
                .sum();
            scatter.learn(
                counted.iter().map(|&t| solved[t][kind].powi(2)).sum(),
                determined - open,
                counted.len(),
            );
        }
        if task.fits_instrument {
            let squares: f64 = solved
                .iter()
                .flat_map(|own| own.iter().skip(count + 2))
                .map(|x| x * x)
                .sum();
            let determined: f64 = linear
                .frames
                .iter()
                .flat_map(|frame| &frame.variances[count + 2..])
                .map(|variance| 1.0 - variance)
                .sum();
            self.spread = (self.spread
                * ((squares + HYPER_COUNT) / (determined + HYPER_COUNT)).sqrt())
            .max(LEAST_SPREAD);
        }
        self.lamp
            .values
            .iter_mut()
            .for_each(|lamp| *lamp = lamp.max(DIMMEST - 1.0));
    }

    /// `Σ_v Cov(y_d[v], y_e[v])` for the spectra `y = x + E·x` of today's maps.
    fn errors(&self, linear: &Linear, covariance: &Array2<f64>, task: &Task) -> Array2<f64> {
        let (count, components) = (
            task.components.len(),
            &self.components[task.components.clone()],
        );
        if !task.learns_scatter {
            return Array2::zeros((count, count));
        }
        let columns = |d: usize| {
            let mut mixed = Array2::zeros((self.frequencies.len(), linear.scalars.len()));
            for (mut column, &(scalar, sigma, _)) in
                mixed.columns_mut().into_iter().zip(&linear.scalars)
            {
                match scalar {
                    // An error that all share only scales the cube.
                    Scalar::OwnRate(own, k) => column.scaled_add(
                        (f64::from(own == d) - 1.0 / count as f64) * sigma * self.pivot[k],
                        &components[d].spectrum,
                    ),
                    Scalar::Mixing(own, e) if own == d => {
                        column.scaled_add(sigma, &components[e].spectrum)
                    }
                    _ => {}
                }
            }
            [
                (linear.starts[d], linear.roots[d].clone()),
                (linear.starts[count], mixed),
            ]
        };
        let parts: Vec<_> = (0..count).map(columns).collect();
        let mut errors = Array2::zeros((count, count));
        for (d, own) in parts.iter().enumerate() {
            let [a, b] = own.each_ref().map(|(start, part)| {
                part.dot(&covariance.slice(s![*start..start + part.ncols(), ..]))
            });
            let spread = a + b;
            for (e, other) in parts.iter().enumerate() {
                errors[(d, e)] = other
                    .iter()
                    .map(|(start, part)| {
                        (&spread.slice(s![.., *start..start + part.ncols()]) * part).sum()
                    })
                    .sum();
            }
        }
        errors
    }
}
