//! What the model predicts for one frame of a sheet, and how far each sample is to be trusted:
//!
//! `weight = robust / (dark + gain·μ + (relative² + beyond²)·μ² + blurred·detail)`,
//!
//! for the predicted light `μ`. `beyond` grows where the drift has brought in what the sheet does
//! not hold, and `robust` falls from 1 to 0 for an outlier.

use super::lanes::{Lanes, WIDTH, zeros};
use super::plane::Filter;
use super::{Amounts, Sheet};
use crate::forward::separable::Edge;
use crate::methods::physical::curves::Curves;
use crate::methods::physical::rig::Rig;
use crate::simd::loops::vectorised;
use std::f64::consts::PI;

/// Under drift, the variance of a hot pixel's samples grows by this share of its charge squared, so
/// that the specimen beneath is taken from the frames that show it elsewhere.
const HOT_DOUBT: f64 = 0.3;

/// A residual of so many standard deviations has half the weight. One of 3 keeps 98 %.
pub(crate) const OUTLIER_SIGMAS: f32 = 5.0;
/// The share by which a specimen is taken to change over one pixel beyond the sheet's edge.
const ROUGHNESS: f32 = 0.3;

pub(crate) struct View<'a> {
    pub sheet: &'a Sheet,
    pub rig: &'a Rig,
    pub curves: &'a Curves,
    pub filter: Filter,
    /// For each node, its weight at each pixel's origin.
    pub shares: Vec<Lanes>,
    /// The dose so far, and how far that of this frame lies above the mean pixel's. Under SI only.
    dose: Vec<Lanes>,
    pub overdose: Vec<Lanes>,
    /// For each component, the light of a unit amount in this frame.
    pub curve: Vec<Lanes>,
    /// The light before the specimen is moved, after that, and under the mask.
    pub specimen: Vec<Lanes>,
    pub moved: Vec<Lanes>,
    pub light: Vec<Lanes>,
    /// `Σ sin²(π·shift)` over both axes: a filter errs most halfway between pixels.
    pub between: f32,
    /// The finest detail, times that.
    pub detail: Vec<Lanes>,
    /// All three are 0 where there is no sample.
    pub residual: Vec<Lanes>,
    pub precision: Vec<Lanes>,
    pub weight: Vec<Lanes>,
}

/// `exp(−x)` to second order. It is positive for every `x`.
#[inline(always)]
pub(crate) fn faded(x: Lanes) -> Lanes {
    Lanes::ONE / ((x * 0.5 + 1.0) * x + 1.0)
}

impl<'a> View<'a> {
    pub(crate) fn new(sheet: &'a Sheet, rig: &'a Rig, curves: &'a Curves) -> Self {
        let len = sheet.layout.len();
        let dosed = len * usize::from(sheet.masks.is_some());
        let (top, left) = (sheet.window.rows.start, sheet.window.cols.start);
        let origins = (sheet.layout).paint(|row, col| rig.origin(top + row, left + col) as f32);
        Self {
            sheet,
            rig,
            curves,
            filter: Filter::new(sheet.layout),
            shares: curves.nodes.planes(&origins),
            dose: zeros(dosed),
            overdose: zeros(dosed),
            curve: zeros(curves.rank * len),
            specimen: zeros(len),
            moved: zeros(len),
            light: zeros(len),
            between: 0.0,
            detail: zeros(len),
            residual: zeros(len),
            precision: zeros(len),
            weight: zeros(len),
        }
    }

    /// Turns to a frame. They must be taken in their order, since the dose adds up.
    pub(crate) fn turn_to(&mut self, frame: usize, amounts: &Amounts) {
        self.expose(frame);
        self.compose(frame, &amounts.values);
        match self.rig.shift_taps(frame).filter(|_| !amounts.is_empty) {
            Some([down, across]) => {
                let taps = [&down, &across];
                (self.filter).apply(&self.specimen, taps, Edge::Nearest, &mut self.moved);
            }
            None => self.moved.copy_from_slice(&self.specimen),
        }
        self.weigh(frame, amounts);
    }

    /// Adds a frame's dose. That is enough for a frame that is passed over.
    pub(crate) fn expose(&mut self, frame: usize) {
        let Some(lit) = self.sheet.lit(frame) else {
            return;
        };
        let mean_dose = self.rig.frames[frame].dose as f32;
        let half_step = 0.5 * self.rig.exposure_dose as f32;
        vectorised(
            #[inline(always)]
            || {
                let doses = self.dose.iter_mut().zip(&mut self.overdose);
                for ((dose, overdose), &lit) in doses.zip(lit) {
                    let middle = *dose + lit * half_step;
                    (*dose, *overdose) = (middle + lit * half_step, middle - mean_dose);
                }
            },
        );
    }

    fn compose(&mut self, frame: usize, amounts: &[Lanes]) {
        let (len, nodes) = (self.specimen.len(), self.curves.nodes.len());
        vectorised(
            #[inline(always)]
            || {
                self.specimen.fill(Lanes::ZERO);
                let planes = self
                    .curve
                    .chunks_exact_mut(len)
                    .zip(amounts.chunks_exact(len));
                for (d, (curve, amounts)) in planes.enumerate() {
                    let values = self.curves.at(frame, d);
                    let fading = self.curves.fading(frame, d) as f32;
                    // The shares add up to 1, so the first node needs no plane.
                    curve.fill(Lanes::splat(values[0] as f32));
                    for node in 1..nodes {
                        let rise = (values[node] - values[0]) as f32;
                        super::lanes::add_scaled(curve, rise, &self.shares[node * len..]);
                    }
                    for (curve, &overdose) in curve.iter_mut().zip(&self.overdose) {
                        *curve = *curve * faded(overdose * fading);
                    }
                    for ((sum, &curve), &amount) in
                        self.specimen.iter_mut().zip(&*curve).zip(amounts)
                    {
                        *sum += curve * amount;
                    }
                }
            },
        );
    }

    fn weigh(&mut self, frame: usize, amounts: &Amounts) {
        let (layout, noise) = (self.sheet.layout, self.rig.noise);
        let shift = self.rig.frames[frame].shift;
        let beyond = |at: usize, len: usize, shift: f64| {
            let source = at as f32 - shift as f32;
            (ROUGHNESS * (-source).max(source - (len - 1) as f32).max(0.0)).powi(2)
        };
        let across = |block: usize| {
            std::array::from_fn(|i| beyond(block * WIDTH + i, layout.cols, shift[1]))
        };
        let across: Vec<_> = (0..layout.width)
            .map(|block| Lanes(across(block)))
            .collect();
        let (offset, dark, gain) = (self.rig.offset as f32, noise.dark as f32, noise.gain as f32);
        let len = layout.len();
        let (counts, lit, stray) = (
            self.sheet.counts(frame),
            self.sheet.lit(frame),
            &self.sheet.stray[..len],
        );
        let (moved, lights, strictness) = (
            &self.moved[..len],
            &mut self.light[..len],
            &amounts.strictness[..len],
        );
        let (residuals, precisions) = (&mut self.residual[..len], &mut self.precision[..len]);
        let (weights, details) = (&mut self.weight[..len], &mut self.detail[..len]);
        let ceiling = self.rig.ceiling();
        let doubt = HOT_DOUBT as f32 * self.rig.farthest_shift().min(1.0).powi(2) as f32;
        let between = shift
            .iter()
            .map(|shift| (PI * shift).sin().powi(2))
            .sum::<f64>() as f32;
        self.between = between;
        vectorised(
            #[inline(always)]
            || {
                for row in 0..layout.rows {
                    let (relative_squared, down) = (
                        noise.relative_squared as f32,
                        beyond(row, layout.rows, shift[0]),
                    );
                    for (at, &across) in (row * layout.width..).zip(&across) {
                        let (light, detail) = (moved[at], amounts.detail[at] * between);
                        details[at] = detail;
                        let (light, detail) = match lit {
                            Some(lit) => (lit[at] * light, lit[at] * lit[at] * detail),
                            None => (light, detail),
                        };

                        // A saturated sample says only that the light is no less.
                        let charge = light + stray[at];
                        let count = counts[at].zip(charge + offset, |count, expected| {
                            if count >= ceiling && expected > count {
                                f32::NAN
                            } else {
                                count
                            }
                        });
                        let residual = (count - offset - charge).if_measured(count);
                        // The first step predicts no light yet.
                        let seen = (count - offset).max(light);
                        let variance = charge.max(Lanes::ZERO) * gain
                            + light * light * relative_squared
                            + seen * seen * (across + down)
                            + detail * noise.blurred as f32
                            + stray[at] * stray[at] * doubt
                            + dark;
                        let excess = residual * residual * strictness[at];
                        let precision = (Lanes::ONE / variance).if_measured(count);
                        // The cap keeps the weight clear of subnormal numbers, which are slow.
                        let excess = (excess * precision).min(Lanes::splat(1e3));
                        let excess = (excess * excess).max(Lanes::splat(1e-6));
                        (lights[at], residuals[at], precisions[at]) = (light, residual, precision);
                        weights[at] = precision / (excess * excess + 1.0);
                    }
                }
            },
        );
    }

    /// Multiplies two planes by the variance that a fully lit sample of this light has, or divides them.
    pub(crate) fn scale_by_variance(
        &self,
        light: &[Lanes],
        [first, second]: [&mut [Lanes]; 2],
        divides: bool,
    ) {
        let noise = self.rig.noise;
        let [dark, gain, relative, blurred] = [
            noise.dark,
            noise.gain,
            noise.relative_squared,
            noise.blurred,
        ]
        .map(|term| term as f32);
        vectorised(
            #[inline(always)]
            || {
                for (((first, second), &light), &detail) in
                    first.iter_mut().zip(second).zip(light).zip(&self.detail)
                {
                    let variance = light.max(Lanes::ZERO) * gain
                        + light * light * relative
                        + detail * blurred
                        + dark;
                    let factor = if divides {
                        Lanes::ONE / variance
                    } else {
                        variance
                    };
                    (*first, *second) = (*first * factor, *second * factor);
                }
            },
        );
    }
}
