//! Each pixel's amounts of the components, by reweighted least squares:
//!
//! `a += (H + P)⁻¹ (Σ_t c_t · S_tᵀ(w_t·lit_t·r_t) + P·(m − a))`, `H = Σ_t B_tᵀ(w_t·lit_t²) · c_t c_tᵀ`.
//!
//! `c_t` are the curves at the pixel, `r` and `w` the residuals and their weights, `S_t` the frame's
//! shift, and `B_t` the same by linear interpolation. `P` is a weak prior around the neighbours'
//! mean `m`, which fills in pixels without samples. With no drift one step is exact. With drift `H`
//! is near the true Hessian, and a few more steps converge. For that, the part of `w` that follows
//! the light is applied after `Sᵀ`: through the filter's tails, the great weight of a dark sample
//! would otherwise tie down a bright pixel beside it.

use super::lanes::{self, Lanes, WIDTH, packed, zeros};
use super::view::{OUTLIER_SIGMAS, View};
use super::{Sheet, smoothing};
use crate::forward::separable::Edge;
use crate::methods::physical::curves::Curves;
use crate::methods::physical::rig::{Rig, interpolation};
use crate::simd::loops::vectorised;
use ndarray::{Array2, Axis};

/// The least share of the mean pixel's samples from which a pixel is solved.
const LEAST_SEEN: f32 = 0.05;

/// Halfway between pixels, a pixel whose own samples are rejected is still pulled by its neighbours'
/// through the filter's tails. A weight of at least this share keeps its step from overshooting.
const LEAST_HOLD: f32 = 0.3;

/// A pixel that has left the frame keeps this share of that. With all of it, one that is out of view
/// at the burst would creep. Under SI it keeps all, since its lit neighbours can outweigh it by far.
const LEAST_IN_VIEW: f32 = 0.15;

/// Raises the weights of a frame in which the specimen has moved by `shift`.
fn at_least(hold: &mut [Lanes], least: f32, sheet: &Sheet, frame: usize, shift: [f64; 2]) {
    let (layout, lit) = (sheet.layout, sheet.lit(frame));
    let in_view = |at: usize, len: usize, shift: f64| {
        let place = at as f32 + shift as f32;
        (1.0 + place.min((len - 1) as f32 - place)).clamp(0.0, 1.0)
    };
    let across =
        |block| std::array::from_fn(|at| in_view(block * WIDTH + at, layout.cols, shift[1]));
    let across = Vec::from_iter((0..layout.width).map(|block| Lanes(across(block))));
    vectorised(
        #[inline(always)]
        || {
            for row in 0..layout.rows {
                let down = in_view(row, layout.rows, shift[0]);
                for (at, &across) in (row * layout.width..).zip(&across) {
                    let share = (across * down).max(Lanes::splat(LEAST_IN_VIEW));
                    hold[at] = hold[at].max(lit.map_or(share, |lit| lit[at] * lit[at]) * least);
                }
            }
        },
    );
}

/// The fit of a sheet's pixels. Each field holds planes.
#[derive(Clone)]
pub(crate) struct Amounts {
    /// One for each component.
    pub values: Vec<Lanes>,
    /// Whether they are all still 0.
    pub is_empty: bool,
    /// `H`, packed.
    pub information: Vec<Lanes>,
    /// A squared residual over its variance, times this, is 1 where its weight is halved. It is
    /// lower where all of a pixel's samples misfit, so that an unknown dye is not taken for spikes.
    pub strictness: Vec<Lanes>,
    /// The local mean square of the finest detail in the light.
    pub detail: Vec<Lanes>,
    /// The reduced chi-square before the last step. NaN where there are no samples.
    pub misfit: Vec<Lanes>,
    /// The amounts that best imitate a constant of 1, if they were asked for.
    pub of_constant: Vec<Lanes>,
}

/// How a step is taken, and what it leaves behind.
#[derive(Default)]
pub(crate) struct Step<'a> {
    /// `P`, or none.
    pub prior: Option<&'a Array2<f64>>,
    /// Whether later steps are to reject outliers. The residuals must be those of a fit.
    pub is_robust: bool,
    pub wants_constant: bool,
    /// Takes the planes of `Sᵀ(w·lit·r)` and of `Bᵀ(w·lit²)` in each frame.
    pub pulls: Option<&'a mut [Vec<Lanes>; 2]>,
}

/// Sums over the frames. The last three are weighted by `lit`.
struct Sums {
    gradient: Vec<Lanes>,
    constant: Vec<Lanes>,
    samples: Vec<Lanes>,
    squares: Vec<Lanes>,
    negative_squares: Vec<Lanes>,
}

impl Amounts {
    pub(crate) fn new(sheet: &Sheet, rank: usize) -> Self {
        let len = sheet.layout.len();
        Self {
            values: zeros(rank * len),
            is_empty: true,
            information: Vec::new(),
            strictness: zeros(len),
            detail: zeros(len),
            misfit: zeros(len),
            of_constant: Vec::new(),
        }
    }

    pub(crate) fn step(&mut self, sheet: &Sheet, rig: &Rig, curves: &Curves, mut step: Step) {
        let (len, rank) = (sheet.layout.len(), curves.rank);
        self.information.clear();
        self.information.resize(packed(rank, 0) * len, Lanes::ZERO);
        let mut sums = Sums {
            gradient: zeros(rank * len),
            constant: zeros(rank * len * usize::from(step.wants_constant)),
            samples: zeros(len),
            squares: zeros(len),
            negative_squares: zeros(len),
        };
        let mut view = View::new(sheet, rig, curves);
        let [mut pull, mut hold, mut spare] = [(); 3].map(|()| zeros(len));
        for frame in 0..sheet.frames() {
            view.turn_to(frame, self);
            sums.score(&view, sheet.lit(frame), [&mut pull, &mut hold]);
            if rig.frames[frame].shift != [0.0; 2] {
                view.scale_by_variance(&view.moved, [&mut pull, &mut hold], false);
                let [down, across] = rig.frames[frame]
                    .shift
                    .map(|shift| interpolation::back(rig.sharpness, shift));
                for (kind, plane) in [&mut pull, &mut hold].into_iter().enumerate() {
                    view.filter
                        .apply(plane, [&down[kind], &across[kind]], Edge::Dark, &mut spare);
                    std::mem::swap(plane, &mut spare);
                }
                let least = LEAST_HOLD * view.between.min(1.0);
                at_least(&mut hold, least, sheet, frame, rig.frames[frame].shift);
                view.scale_by_variance(&view.specimen, [&mut pull, &mut hold], true);
            }
            sums.add(
                &mut self.information,
                &view.curve,
                [&pull, &hold],
                &mut spare,
            );
            if let Some([pulls, holds]) = &mut step.pulls {
                pulls.extend_from_slice(&pull);
                holds.extend_from_slice(&hold);
            }
        }
        self.judge(&sums, rank, step.is_robust);
        self.forget_unseen(&mut sums, LEAST_SEEN / rig.exposure_dose as f32);
        let means = smoothing::neighbour_means(&mut view.filter, &self.values, len);
        self.solve(
            sums,
            step.prior.unwrap_or(&Array2::zeros((rank, rank))),
            &means,
        );
        if rig.farthest_shift() > 0.0 {
            let levels = curves
                .central()
                .mean_axis(Axis(0))
                .expect("there are frames")
                .insert_axis(Axis(0));
            self.detail =
                smoothing::detail(&mut view.filter, &lanes::mix(&levels, &self.values, len));
        }
    }

    /// Spikes are positive, so the negative residuals alone tell how badly a pixel fits without them.
    fn judge(&mut self, sums: &Sums, rank: usize, is_robust: bool) {
        let scale = f32::from(is_robust) / OUTLIER_SIGMAS.powi(2);
        for (at, &samples) in sums.samples.iter().enumerate() {
            let spread = sums.negative_squares[at] * 2.0 / samples;
            self.strictness[at] = Lanes::splat(scale) / spread.max(Lanes::ONE);
            let freedom = (samples - rank as f32).max(samples * 0.5);
            self.misfit[at] = sums.squares[at] / freedom;
        }
    }

    /// A pixel that had next to no light, as beyond a misaligned mask, follows its neighbours.
    fn forget_unseen(&mut self, sums: &mut Sums, least_samples: f32) {
        let seen = |samples: &Lanes| {
            samples.zip(*samples, |samples, _| f32::from(samples >= least_samples))
        };
        let seen: Vec<Lanes> = sums.samples.iter().map(seen).collect();
        if lanes::flat(&seen).contains(&0.0) {
            for plane in self
                .information
                .chunks_exact_mut(seen.len())
                .chain(sums.gradient.chunks_exact_mut(seen.len()))
            {
                plane
                    .iter_mut()
                    .zip(&seen)
                    .for_each(|(value, &seen)| *value = *value * seen);
            }
        }
    }

    fn solve(&mut self, mut sums: Sums, prior: &Array2<f64>, means: &[Lanes]) {
        let (len, rank) = (self.misfit.len(), prior.nrows());
        let (mut matrix, mut column) = (zeros(packed(rank, 0)), zeros(rank));
        vectorised(
            #[inline(always)]
            || {
                for at in 0..len {
                    for d in 0..rank {
                        for e in 0..=d {
                            matrix[packed(d, e)] =
                                self.information[packed(d, e) * len + at] + prior[(d, e)] as f32;
                        }
                    }
                    lanes::invert(&mut matrix, &mut column);
                    for d in 0..rank {
                        column[d] = sums.gradient[d * len + at];
                        for e in 0..rank {
                            column[d] += (means[e * len + at] - self.values[e * len + at])
                                * prior[(d, e)] as f32;
                        }
                    }
                    for d in 0..rank {
                        self.values[d * len + at] += lanes::row_product(&matrix, d, &column);
                    }
                    if !sums.constant.is_empty() {
                        for (d, entry) in column.iter_mut().enumerate() {
                            *entry = sums.constant[d * len + at];
                        }
                        for d in 0..rank {
                            sums.constant[d * len + at] = lanes::row_product(&matrix, d, &column);
                        }
                    }
                }
            },
        );
        (self.of_constant, self.is_empty) = (sums.constant, false);
    }
}

impl Sums {
    /// Adds a frame's residuals, and gives `w·lit·r` and `w·lit²`.
    fn score(&mut self, view: &View, lit: Option<&[Lanes]>, [pull, hold]: [&mut [Lanes]; 2]) {
        vectorised(
            #[inline(always)]
            || {
                for at in 0..pull.len() {
                    let lit = lit.map_or(Lanes::ONE, |lit| lit[at]);
                    let (weight, residual) = (view.weight[at] * lit, view.residual[at]);
                    (pull[at], hold[at]) = (weight * residual, weight * lit);
                    let precision = view.precision[at];
                    self.samples[at] +=
                        lit.zip(precision, |lit, p| if p > 0.0 { lit } else { 0.0 });
                    self.squares[at] += weight * residual * residual;
                    let below = residual.min(Lanes::ZERO);
                    self.negative_squares[at] += below * below * precision * lit;
                }
            },
        );
    }

    fn add(
        &mut self,
        information: &mut [Lanes],
        curves: &[Lanes],
        [pull, hold]: [&[Lanes]; 2],
        held: &mut [Lanes],
    ) {
        let len = pull.len();
        vectorised(
            #[inline(always)]
            || {
                for (d, curve) in curves.chunks_exact(len).enumerate() {
                    let gradient = &mut self.gradient[d * len..][..len];
                    let (hold, held) = (&hold[..len], &mut held[..len]);
                    for at in 0..len {
                        gradient[at] += pull[at] * curve[at];
                        held[at] = hold[at] * curve[at];
                    }
                    if let Some(constant) = self.constant.get_mut(d * len..(d + 1) * len) {
                        lanes::add_scaled(constant, 1.0, held);
                    }
                    let row = information[packed(d, 0) * len..].chunks_exact_mut(len);
                    for (entries, other) in row.zip(curves.chunks_exact(len)).take(d + 1) {
                        for ((entry, &held), &other) in entries.iter_mut().zip(&*held).zip(other) {
                            *entry += held * other;
                        }
                    }
                }
            },
        );
    }
}
