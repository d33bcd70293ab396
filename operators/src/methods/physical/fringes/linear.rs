//! The curves to first order in all that the frames share, with each unknown in its prior size.
//!
//! The unknowns are each component's whitened spectrum, and then the [`Scalar`]s.

use super::frame::Reduced;
use super::step::Task;
use super::{BLEACH_TERMS, Equations, Fringes, PHASE_TERMS};
use crate::linalg::dense::add_scaled;
use crate::methods::physical::curves::Nodes;
use crate::methods::physical::rig::Rig;
use crate::simd::loops::vectorised;
use ndarray::{Array1, Array2, Axis, s};

/// The components turn by about this much in a step at most, so that the linear model holds.
const MIXING_SIGMA: f64 = 0.1;

/// In radians. The start is right to a fraction of a fringe, and dispersion is mostly quadratic.
const PHASE_SIGMAS: [f64; PHASE_TERMS] = [1.0, 1.0, 0.5, 0.1];
/// The rig has the tilt to a few percent.
const STRETCH_SIGMA: f64 = 0.1;
/// Curves have an rms of 1, so this leaves the DC level free.
const LEVEL_SIGMA: f64 = 10.0;

/// Each further term of a trend is a fraction of the one before.
const TREND_SIGMAS: [f64; BLEACH_TERMS] = [1.0, 0.5, 0.2, 0.1];

/// Components are counted from the task's first.
#[derive(Clone, Copy)]
pub(super) enum Scalar {
    Level(usize),
    Trend(usize, usize),
    OwnRate(usize, usize),
    /// How much of the second component's curve that of the first map holds.
    Mixing(usize, usize),
    Rate(usize),
    Phase(usize),
    Stretch,
}

pub(super) struct Linear {
    pub nodes: usize,
    /// Each with its prior size and its value now.
    pub scalars: Vec<(Scalar, f64, f64)>,
    /// For each component: the root of its prior, and its curve's derivatives in its spectrum and in
    /// the scalars, with a row for each `(frame, node)`.
    pub roots: Vec<Array2<f64>>,
    pub of_spectrum: Vec<Array2<f64>>,
    pub of_scalars: Vec<Array2<f64>>,
    /// Where each spectrum starts among the unknowns, and then where the scalars do.
    pub starts: Vec<usize>,
    pub frames: Vec<Reduced>,
}

impl Fringes {
    fn scalars(&self, task: &Task) -> Vec<(Scalar, f64, f64)> {
        let mut scalars = Vec::new();
        let count = task.components.len();
        for (d, component) in self.components[task.components.clone()].iter().enumerate() {
            scalars.push((Scalar::Level(d), LEVEL_SIGMA, component.level));
            let own = (0..BLEACH_TERMS).map(|k| {
                (
                    Scalar::OwnRate(d, k),
                    self.rate_sigmas[1][k],
                    component.rates[k],
                )
            });
            match component.trend {
                Some(trend) => scalars.extend(
                    (0..BLEACH_TERMS).map(|k| (Scalar::Trend(d, k), TREND_SIGMAS[k], trend[k])),
                ),
                None => scalars.extend(own),
            }
            let others = (0..count).filter(|&e| e != d && task.may_mix);
            scalars.extend(others.map(|e| (Scalar::Mixing(d, e), MIXING_SIGMA, 0.0)));
        }
        if task.fits_instrument {
            scalars.extend(
                (0..BLEACH_TERMS).map(|k| (Scalar::Rate(k), self.rate_sigmas[0][k], self.rates[k])),
            );
            scalars.extend((0..PHASE_TERMS).map(|k| {
                (
                    Scalar::Phase(k),
                    // A term that the frames show to be large is no longer pulled back.
                    PHASE_SIGMAS[k].max(1.5 * self.phase[k].abs()),
                    self.phase[k],
                )
            }));
            scalars.push((Scalar::Stretch, STRETCH_SIGMA, self.stretch));
        }
        scalars
    }
}

impl Linear {
    pub(super) fn new(
        fringes: &Fringes,
        task: &Task,
        equations: &Equations,
        rig: &Rig,
        nodes: &Nodes,
    ) -> Self {
        let waves = fringes.waves(rig, nodes);
        let curves = fringes.curves_from(&waves, rig, nodes);
        let origins = &nodes.0;
        let (scalars, nodes, first) = (fringes.scalars(task), nodes.len(), task.components.start);
        let components = &fringes.components[task.components.clone()];
        let mut this = Self {
            nodes,
            scalars,
            roots: components
                .iter()
                .map(|component| component.prior.root(&fringes.atoms))
                .collect(),
            of_spectrum: Vec::new(),
            of_scalars: Vec::new(),
            starts: vec![0],
            frames: Vec::new(),
        };
        // The derivatives in the phase's terms, and then in the position.
        let factors =
            Array2::from_shape_fn((fringes.frequencies.len(), PHASE_TERMS + 1), |(v, k)| {
                let frequency = fringes.frequencies[v];
                fringes
                    .phase_basis(frequency)
                    .get(k)
                    .map_or(frequency, |power| -power)
            });
        // The rests are left out of the derivatives, or the fit would raise the lamp to make them small.
        let rests = Array2::from_shape_fn((rig.frames.len(), curves.rank), |(t, d)| {
            let component = &fringes.components[d];
            (1.0 + fringes.lamp.values[t])
                * fringes.left(component, rig.frames[t].dose)
                * component.rest.values[t]
        });
        let modelled = |t: usize, d: usize, node: usize| curves.at(t, d)[node] - rests[(t, d)];
        let (mut gains, mut slopes) = (Vec::new(), Vec::new());
        for (d, component) in components.iter().enumerate() {
            let gain = |row: usize| {
                (1.0 + fringes.lamp.values[row / nodes])
                    * fringes.left(component, rig.frames[row / nodes].dose)
            };
            let gain = Array2::from_shape_fn((waves.cos.nrows(), 1), |(row, _)| gain(row));
            let turned = waves
                .sin
                .dot(&(&factors * &component.spectrum.view().insert_axis(Axis(1))))
                * &gain;
            let derivative = |(row, column): (usize, usize)| {
                let (t, (scalar, sigma, _)) = (row / nodes, this.scalars[column]);
                let curve = |e: usize| modelled(t, first + e, row % nodes);
                let bleached = |k: usize| -fringes.bleach_terms(rig.frames[t].dose)[k] * curve(d);
                sigma
                    * match scalar {
                        Scalar::Level(own) if own == d => gain[(row, 0)],
                        Scalar::Trend(own, k) if own == d => {
                            gain[(row, 0)] * fringes.bleach_terms(rig.frames[t].dose)[k]
                        }
                        Scalar::OwnRate(own, k) if own == d => bleached(k),
                        Scalar::Mixing(own, e) if own == d => curve(e),
                        Scalar::Rate(k) => bleached(k),
                        Scalar::Phase(k) => turned[(row, k)],
                        Scalar::Stretch => -origins[row % nodes] * turned[(row, PHASE_TERMS)],
                        _ => 0.0,
                    }
            };
            this.of_scalars.push(Array2::from_shape_fn(
                (gain.len(), this.scalars.len()),
                derivative,
            ));
            this.of_spectrum.push(waves.cos.dot(&this.roots[d]) * &gain);
            this.starts.push(this.starts[d] + this.roots[d].ncols());
            gains.push(gain);
            slopes.push(turned.column(PHASE_TERMS).to_owned());
        }

        // The curves are linear in the spectra, levels and rests. The other unknowns enter by their
        // whole values, not by their steps, so that every prior is centred on 0.
        let is_bent = |scalar| !matches!(scalar, Scalar::Level(_) | Scalar::Trend(..));
        let now: Array1<f64> = this
            .scalars
            .iter()
            .map(|&(scalar, sigma, value)| f64::from(is_bent(scalar)) * value / sigma)
            .collect();
        let bends: Vec<_> = this
            .of_scalars
            .iter()
            .map(|derivatives| derivatives.dot(&now))
            .collect();
        let (rows, all) = (
            first * nodes..task.components.end * nodes,
            curves.rank * nodes,
        );
        for (t, (matrix, vector)) in equations
            .matrices
            .iter()
            .zip(&equations.vectors)
            .enumerate()
        {
            let mut known = Array1::from(curves.values[t * all..][..all].to_vec());
            let mut own = Array2::zeros((rows.len(), components.len() + 2 + rows.len()));
            let (lamp, jitter) = (fringes.lamp.values[t], fringes.jitter.values[t]);
            for (row, mut own) in own.outer_iter_mut().enumerate() {
                let (d, at) = (row / nodes, t * nodes + row % nodes);
                let (of_lamp, of_jitter) = (
                    modelled(t, first + d, row % nodes) / (1.0 + lamp),
                    slopes[d][at],
                );
                own[d] = gains[d][(at, 0)] * components[d].rest.sigma_at(t);
                for j in 0..nodes {
                    own[components.len() + 2 + d * nodes + j] =
                        fringes.spread * (f64::from(j == row % nodes) - 1.0 / nodes as f64);
                }
                known[rows.start + row] = -bends[d][at];
                if task.fits_instrument {
                    own[components.len()] = of_lamp * fringes.lamp.sigma_at(t);
                    own[components.len() + 1] = of_jitter * fringes.jitter.sigma_at(t);
                    known[rows.start + row] -= of_lamp * lamp + of_jitter * jitter;
                }
            }
            let vector =
                &vector.slice(s![rows.clone()]) - &matrix.slice(s![rows.clone(), ..]).dot(&known);
            this.frames.push(Reduced::new(
                &matrix.slice(s![rows.clone(), rows.clone()]).to_owned(),
                &vector,
                &own,
            ));
        }
        this
    }

    pub(super) fn unknowns(&self) -> usize {
        self.starts[self.roots.len()] + self.scalars.len()
    }

    /// Adds `weights · (the derivatives of one frame's curves)` to a row over the unknowns. Only the
    /// first `spectra` spectra are filled in.
    #[inline(always)]
    pub(super) fn add_rows(
        &self,
        frame: usize,
        weights: impl Iterator<Item = f64>,
        spectra: usize,
        row: &mut [f64],
    ) {
        let (of_spectra, of_scalars) = row.split_at_mut(self.starts[self.roots.len()]);
        for (at, weight) in weights.enumerate() {
            let (d, line) = (at / self.nodes, frame * self.nodes + at % self.nodes);
            let [spectrum, scalars] = [&self.of_spectrum[d], &self.of_scalars[d]]
                .map(|matrix| matrix.row(line).to_slice().expect("rows are contiguous"));
            if d < spectra {
                add_scaled(&mut of_spectra[self.starts[d]..], weight, spectrum);
            }
            add_scaled(of_scalars, weight, scalars);
        }
    }

    /// The lower triangle of `I + JᵀÑJ`, and `Jᵀb`.
    pub(super) fn normal_equations(&self) -> (Array2<f64>, Array1<f64>) {
        let (n, last, lines) = (
            self.unknowns(),
            self.starts[self.roots.len()],
            self.frames.len() * self.nodes,
        );
        let (mut matrix, mut vector) = (Array2::eye(n), Array1::zeros(n));
        let mut weighted = Array2::zeros((lines, n));
        for (d, (of_spectrum, of_scalars)) in
            self.of_spectrum.iter().zip(&self.of_scalars).enumerate()
        {
            weighted.fill(0.0);
            vectorised(
                #[inline(always)]
                || {
                    for (line, row) in weighted.outer_iter_mut().enumerate() {
                        let (t, row) = (
                            line / self.nodes,
                            row.into_slice().expect("rows are contiguous"),
                        );
                        let weights = self.frames[t]
                            .matrix
                            .row(d * self.nodes + line % self.nodes);
                        self.add_rows(t, weights.iter().copied(), d + 1, row);
                    }
                },
            );
            let pull = Array1::from_shape_fn(lines, |line| {
                self.frames[line / self.nodes].vector[d * self.nodes + line % self.nodes]
            });
            let (own, end) = (self.starts[d]..self.starts[d + 1], self.starts[d + 1]);
            let scalar_part = weighted.slice(s![.., last..]);
            matrix
                .slice_mut(s![own.clone(), ..end])
                .scaled_add(1.0, &of_spectrum.t().dot(&weighted.slice(s![.., ..end])));
            matrix
                .slice_mut(s![last.., own.clone()])
                .assign(&scalar_part.t().dot(of_spectrum));
            matrix
                .slice_mut(s![last.., last..])
                .scaled_add(1.0, &of_scalars.t().dot(&scalar_part));
            vector
                .slice_mut(s![own])
                .assign(&of_spectrum.t().dot(&pull));
            vector
                .slice_mut(s![last..])
                .scaled_add(1.0, &of_scalars.t().dot(&pull));
        }
        (matrix, vector)
    }
}
