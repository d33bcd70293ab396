//! Origin and phase of a scan with gaps, from the samples `y` that it has near its burst:
//!
//! `minimise ‖y[k] - c - Σ_ω x_ω cos(ωk - φ(ω))‖ over x ≥ 0, c and φ`,
//!
//! with `φ(ω) = angle + ω · origin + bend · (ω - carrier)²`. No transform can be taken there. But only
//! under the right phase can those samples be made from a spectrum `x` that is nowhere negative.

use super::burst::Burst;
use super::phase::{Line, Phase, Step, frequency};
use super::spread::{Estimate, Spread};
use super::trace::Samples;
use crate::linalg::nnls::Fit;
use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use std::f64::consts::TAU;
use std::ops::RangeInclusive;

// A constant that states no derivation is a heuristic.

/// How many of the brightest pixels set the common phase, and how many of them the first search.
const FITTED: usize = 48;
const SEARCHED: usize = 4;
/// The knots at which the bend is stored.
const KNOTS: usize = 33;
/// The samples that are fitted on each side: so many half widths of the burst, within these limits.
const REACH_WIDTHS: f64 = 3.0;
const REACHES: (usize, usize) = (24, 64);
/// The spectral lines for each sample of that reach: three times what it resolves.
const LINES_PER_SAMPLE: usize = 3;
/// A pixel needs so many positions on each side of the burst, and so many in all.
const MIN_EACH_SIDE: usize = 3;
const MIN_POSITIONS: usize = 9;
/// The first search tries so many origins on each side, and so many angles at each.
const ORIGINS: i32 = 4;
const ANGLES: i32 = 8;
/// The steps of descent from a start or for one pixel, and for the common phase.
const QUICK_STEPS: usize = 3;
const FULL_STEPS: usize = 12;
/// The fit is refused if it leaves more than this share of the energy beyond the noise, or if the
/// variance of its phase is above this many rad².
const MAX_UNEXPLAINED: f64 = 0.15;
const MAX_PHASE_VARIANCE: f64 = 0.02;
/// The precision of the prior on the bend: ±0.5 rad/rad².
const BEND_PRECISION: f64 = 4.0;
/// Levenberg-Marquardt: the least damping, the factor by which it moves, and the step that ends it.
const LEAST_DAMPING: f64 = 1e-9;
const DAMPING_FACTOR: f64 = 4.0;
const LEAST_STEP: f64 = 1e-3;
/// A line is not worth fitting for less than these shares of a sample's noise and of the energy.
const NEGLIGIBLE: (f64, f64) = (1e-3, 1e-10);
/// Fitting each pixel is slow, and a scatter of under 0.02 rad costs less than -34 dB.
const NEGLIGIBLE_SPREAD: f64 = 4e-4;

/// What the pixels of a scan with gaps share.
#[derive(Debug, Clone)]
pub(super) struct Fringes {
    centre: i32,
    reach: usize,
    band: RangeInclusive<f64>,
    /// `sin ωk` and `cos ωk`, for each line and each `k` within the reach.
    waves: Vec<(f64, f64)>,
    noise_sigma: f64,
    pub(super) carrier: f64,
    pub(super) line: Line,
    bend: f64,
    /// `None` if the pixels do not measurably differ.
    pub(super) spread: Option<Spread>,
}

/// A pixel's samples near the burst, repeats merged.
struct Core {
    slots: Vec<usize>,
    /// The roots of the numbers of repeats.
    weights: DVector<f64>,
    /// Weighted, and free of their constant.
    values: DVector<f64>,
}

/// The squared misfit, and its Gauss-Newton model in a [`Step`] and the bend.
#[derive(Default)]
struct Misfit {
    squares: f64,
    /// Samples less unknowns.
    freedom: f64,
    pull: Vector3<f64>,
    stiffness: Matrix3<f64>,
    /// The sums of `x²` and of `x²ω` over the fitted lines.
    moments: Step,
}

impl Fringes {
    /// Searches origins up to `range` from the burst's centre. The error says what was lacking.
    pub(super) fn survey(
        pixels: &[Samples],
        burst: Burst,
        range: f64,
        noise_sigma: f64,
        band: &RangeInclusive<f64>,
    ) -> Result<Self, String> {
        let reach = ((REACH_WIDTHS * burst.half_width) as usize).clamp(REACHES.0, REACHES.1);
        let lines = LINES_PER_SAMPLE * reach;
        let wave = |at: usize| {
            let (line, slot) = (at / (2 * reach + 1), at % (2 * reach + 1));
            (line_frequency(line, lines, band) * (slot as f64 - reach as f64)).sin_cos()
        };
        let mut this = Self {
            centre: burst.centre.round() as i32,
            reach,
            band: band.clone(),
            waves: (0..lines * (2 * reach + 1)).map(wave).collect(),
            noise_sigma,
            carrier: band.start().midpoint(*band.end()),
            line: Line::at(burst.centre),
            bend: 0.0,
            spread: None,
        };
        let mut cores: Vec<Core> = pixels
            .iter()
            .filter_map(|samples| this.core(samples))
            .collect();
        cores.sort_by(|a, b| b.values.norm_squared().total_cmp(&a.values.norm_squared()));
        // Evenly from the brighter half, so that no one spot of the image speaks for all.
        cores.truncate(cores.len().div_ceil(2).max(FITTED));
        let stride = cores.len().div_ceil(FITTED).max(1);
        let cores: Vec<Core> = cores.into_iter().step_by(stride).collect();
        if cores.is_empty() {
            return Err("too few samples lie on both sides of the burst".into());
        }

        let few = &cores[..cores.len().min(SEARCHED)];
        let best_at = |step: i32| {
            let origin = burst.centre + range * f64::from(step) / f64::from(ORIGINS);
            let starts = (0..ANGLES).map(|part| Line {
                origin,
                angle: TAU * f64::from(part) / f64::from(ANGLES),
            });
            let scored = starts.map(|line| (line, this.misfit(few, line, 0.0)));
            let start = scored.min_by(|a, b| a.1.squares.total_cmp(&b.1.squares))?.0;
            Some(this.descend(few, start, 0.0, false, QUICK_STEPS))
        };
        let best = (-ORIGINS..=ORIGINS)
            .filter_map(best_at)
            .min_by(|a, b| a.2.squares.total_cmp(&b.2.squares));
        let (start, _, misfit) = best.expect("the search has starts");
        this.carrier = misfit.moments.y / misfit.moments.x.max(f64::MIN_POSITIVE);
        let (line, bend, misfit) = this.descend(&cores, start, 0.0, true, FULL_STEPS);
        (this.line, this.bend) = (line, bend);

        let energy: f64 = cores.iter().map(|core| core.values.norm_squared()).sum();
        let noise: f64 = cores
            .iter()
            .map(|core| noise_sigma.powi(2) * core.values.len() as f64)
            .sum();
        if misfit.squares - noise > MAX_UNEXPLAINED * energy {
            return Err("no one origin and phase explain the samples near the burst".into());
        }
        if this
            .covariance(&misfit)
            .is_none_or(|covariance| covariance[(0, 0)] > MAX_PHASE_VARIANCE)
        {
            return Err("the samples near the burst are too few or too faint".into());
        }
        let spread = Spread::of(
            &cores
                .iter()
                .filter_map(|core| this.estimate(core))
                .collect::<Vec<_>>(),
        );
        this.spread = Some(spread).filter(|spread| spread.0.x > NEGLIGIBLE_SPREAD);
        Ok(this)
    }

    /// The phase of one pixel.
    pub(super) fn locate(&self, samples: &Samples) -> Phase {
        let own = self
            .spread
            .and_then(|spread| Some(spread.shrink(self.estimate(&self.core(samples)?)?)));
        let bend = |knot| self.bend * (frequency(knot, KNOTS) - self.carrier).powi(2);
        Phase {
            line: self.line.moved(own.unwrap_or_default(), self.carrier),
            curve: (0..KNOTS).map(bend).collect(),
        }
    }

    fn core(&self, samples: &Samples) -> Option<Core> {
        let (means, counts) =
            samples.by_position(self.centre - self.reach as i32, 2 * self.reach + 1);
        let slots: Vec<usize> = (0..means.len())
            .filter(|&slot| counts[slot] > 0.0)
            .collect();
        let below = slots.iter().filter(|&&slot| slot < self.reach).count();
        let above = slots.iter().filter(|&&slot| slot > self.reach).count();
        (below.min(above) >= MIN_EACH_SIDE && slots.len() >= MIN_POSITIONS).then_some(())?;
        let weights =
            DVector::from_iterator(slots.len(), slots.iter().map(|&slot| counts[slot].sqrt()));
        let mut core = Core {
            values: DVector::zeros(0),
            slots,
            weights,
        };
        core.values = core.weigh(|slot| means[slot]);
        Some(core)
    }

    fn estimate(&self, core: &Core) -> Option<Estimate> {
        let (line, _, misfit) = self.descend(
            std::slice::from_ref(core),
            self.line,
            self.bend,
            false,
            QUICK_STEPS,
        );
        Some(Estimate {
            step: line.since(self.line, self.carrier),
            covariance: self.covariance(&misfit)?,
        })
    }

    fn covariance(&self, misfit: &Misfit) -> Option<nalgebra::Matrix2<f64>> {
        let variance = (misfit.squares / misfit.freedom.max(1.0)).max(self.noise_sigma.powi(2));
        let inverse = misfit
            .stiffness
            .fixed_view::<2, 2>(0, 0)
            .into_owned()
            .cholesky()?
            .inverse();
        Some(inverse * variance)
    }

    /// Levenberg-Marquardt. The bend is held unless `is_bendable`, and is then kept modest.
    fn descend(
        &self,
        cores: &[Core],
        mut line: Line,
        mut bend: f64,
        is_bendable: bool,
        steps: usize,
    ) -> (Line, f64, Misfit) {
        let mut misfit = self.misfit(cores, line, bend);
        let mut damping = 0.0;
        for _ in 0..steps {
            // The pixels share much of their misfit, so this counts them as one.
            let restraint = if is_bendable {
                BEND_PRECISION * cores.len() as f64 * misfit.squares / misfit.freedom.max(1.0)
            } else {
                0.0
            };
            let (mut stiffness, mut pull) = (misfit.stiffness, misfit.pull);
            stiffness.set_diagonal(&(stiffness.diagonal() * (1.0 + LEAST_DAMPING + damping)));
            stiffness[(2, 2)] += restraint;
            pull.z -= restraint * bend;
            if !is_bendable {
                stiffness.set_row(2, &Vector3::z().transpose());
                stiffness.set_column(2, &Vector3::z());
                pull.z = 0.0;
            }
            let Some(step) = stiffness.cholesky().map(|factors| factors.solve(&pull)) else {
                break;
            };
            if step.amax() < LEAST_STEP {
                break;
            }
            let step = step / step.amax().max(1.0);
            let (next_line, next_bend) = (line.moved(step.xy(), self.carrier), bend + step.z);
            let next = self.misfit(cores, next_line, next_bend);
            if next.squares + restraint * next_bend.powi(2)
                < misfit.squares + restraint * bend.powi(2)
            {
                (line, bend, misfit, damping) =
                    (next_line, next_bend, next, damping / DAMPING_FACTOR);
            } else {
                damping = DAMPING_FACTOR * damping + 1.0;
            }
        }
        (line, bend, misfit)
    }

    fn misfit(&self, cores: &[Core], line: Line, bend: f64) -> Misfit {
        let width = 2 * self.reach + 1;
        let lines = self.waves.len() / width;
        let offset = |at| line_frequency(at, lines, &self.band) - self.carrier;
        let phasors: Vec<(f64, f64)> = (0..lines)
            .map(|at| {
                (line.phase(line_frequency(at, lines, &self.band), self.centre)
                    + bend * offset(at).powi(2))
                .sin_cos()
            })
            .collect();
        // The sine and the cosine of ωk - φ(ω).
        let fringe = |at: usize, slot: usize| {
            let ((sin, cos), (sin_phase, cos_phase)) = (self.waves[at * width + slot], phasors[at]);
            (
                sin * cos_phase - cos * sin_phase,
                cos * cos_phase + sin * sin_phase,
            )
        };
        let mut total = Misfit::default();
        for core in cores {
            let columns: Vec<_> = (0..lines)
                .map(|at| core.weigh(|slot| fringe(at, slot).1))
                .collect();
            let negligible =
                NEGLIGIBLE.0 * self.noise_sigma.powi(2) + NEGLIGIBLE.1 * core.values.norm_squared();
            let fit = Fit::solve(&DMatrix::from_columns(&columns), &core.values, negligible);
            // How the fit changes with each unknown, less what its amounts could make up for.
            let slopes = [0, 1, 2].map(|power| {
                let term = |slot, &(at, amount): &(usize, f64)| {
                    amount * offset(at).powi(power) * fringe(at, slot).0
                };
                fit.outside(
                    core.weigh(|slot| fit.active.iter().map(|entry| term(slot, entry)).sum()),
                )
            });
            total.squares += fit.residual.norm_squared();
            total.freedom += core.slots.len() as f64 - fit.active.len() as f64 - 1.0;
            total.pull += Vector3::from_fn(|row, _| slopes[row].dot(&fit.residual));
            total.stiffness += Matrix3::from_fn(|row, col| slopes[row].dot(&slopes[col]));
            for &(at, amount) in &fit.active {
                total.moments +=
                    Step::new(1.0, line_frequency(at, lines, &self.band)) * amount * amount;
            }
        }
        total
    }
}

impl Core {
    /// A function of the slots as a weighted vector with its constant taken off.
    fn weigh(&self, value: impl Fn(usize) -> f64) -> DVector<f64> {
        let mut vector = DVector::from_fn(self.slots.len(), |at, _| {
            self.weights[at] * value(self.slots[at])
        });
        vector.axpy(
            -vector.dot(&self.weights) / self.weights.norm_squared(),
            &self.weights,
            1.0,
        );
        vector
    }
}

fn line_frequency(line: usize, lines: usize, band: &RangeInclusive<f64>) -> f64 {
    band.start() + (band.end() - band.start()) * (line as f64 + 0.5) / lines as f64
}
