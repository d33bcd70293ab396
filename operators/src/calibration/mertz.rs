//! Origin and phase of a full scan, by Mertz's method:
//!
//! `φ(ω) = arg Σ_k w(k - origin) y[k] exp(iωk)`,
//!
//! the phase of a coarse spectrum of the samples `y` under a taper `w` around the burst. It is split
//! into a line for each pixel and a curve that all share. A constant that states no derivation is a
//! heuristic.

use super::Apodization;
use super::burst::Burst;
use super::phase::{Line, Phase, Step, frequency, wrap};
use super::spread::{Estimate, Spread};
use super::trace::Samples;
use crate::simd::loops::{sums, vectorised};
use nalgebra::Matrix2;
use realfft::{RealFftPlanner, RealToComplex, num_complex::Complex64};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// The fewest samples on the short side of a burst from which its phase can be had.
pub(super) const MIN_SIDE: f64 = 4.0;
/// Below this share of the strongest bin's power, a phase is leakage and is drawn to zero.
const LEAKAGE: f64 = 1e-3;
/// The taper's reach on each side: so many half widths of the burst, within these limits.
const REACH_WIDTHS: f64 = 6.0;
const REACHES: (usize, usize) = (64, 512);
/// The steps of the taper's table: eight for each sample of the longest reach.
const TAPER_STEPS: u32 = 4096;
/// How often the lines and the common curve are fitted in turn.
const ROUNDS: usize = 4;
/// How often a line is fitted to phases that were wrapped around the last one.
const UNWRAPPING_ROUNDS: usize = 3;
/// The common curve is drawn to zero where the pool is below this many of its standard errors.
const POOL_SIGMAS: f64 = 4.0;
/// The power of a bin that is fitted, over the noise's. Noise reaches it once in 1100 bins, and such
/// a bin far from the carrier would tilt a line.
const STRONG_POWER: f64 = 7.0;
/// The same for a bin that shows a pixel's own curve. Its phase is good to 0.16 rad.
const CLEAR_POWER: f64 = 20.0;
/// A bend of under 0.01 rad costs less than -40 dB.
const NEGLIGIBLE_BEND: f64 = 1e-4;
/// A step of the origin is long from this many samples on, and this many variances: 3 σ.
const LONG_STEP: (f64, f64) = (0.25, 9.0);
/// Of a clipped pixel, only the frequencies within this share of the carrier are used.
const CLIPPED_BAND: f64 = 0.4;
/// The least noise, as a share of the peak power: about the rounding of single precision.
const LEAST_NOISE: f64 = 1e-12;
/// Frequencies with less variance, in (rad/sample)², are one bin and fix no slope.
const LEAST_BANDWIDTH: f64 = 1e-9;

/// What the pixels of a full scan share.
#[derive(Clone)]
pub(super) struct Mertz {
    fft: Arc<dyn RealToComplex<f64>>,
    /// The window from the origin to one side, finely enough to take the nearest value, and then a zero.
    taper: Vec<f64>,
    span: RangeInclusive<i32>,
    noise_sigma: f64,
    half_width: f64,
    pub(super) common: Phase,
    /// The phasors that take its curve off.
    straightening: Vec<Complex64>,
    /// The mean frequency of the fringes.
    pub(super) carrier: f64,
    /// `None` if each pixel has a burst of its own.
    pub(super) spread: Option<Spread>,
    /// The variance of each pixel's own curve about the common one.
    curve_variance: f64,
}

/// A coarse spectrum with a phase taken off.
struct Residual {
    bins: Vec<Complex64>,
    /// The mean power of the noise in a bin.
    noise: f64,
    /// How many neighbouring bins share their noise.
    overlap: f64,
}

impl Mertz {
    /// Learns from pixels that are free of their baseline, each with the centre of its burst.
    pub(super) fn survey(
        pixels: &[(Samples, f64)],
        burst: Burst,
        is_moving: bool,
        span: RangeInclusive<i32>,
        noise_sigma: f64,
    ) -> Self {
        let reach = ((REACH_WIDTHS * burst.half_width) as usize)
            .next_power_of_two()
            .clamp(REACHES.0, REACHES.1);
        let mut this = Self {
            fft: RealFftPlanner::new().plan_fft_forward(2 * reach),
            taper: (0..=TAPER_STEPS + 1)
                .map(|at| {
                    Apodization::BlackmanHarris3.weight(f64::from(at) / f64::from(TAPER_STEPS))
                })
                .collect(),
            span,
            noise_sigma,
            half_width: burst.half_width,
            common: Phase {
                line: Line::at(burst.centre),
                curve: vec![0.0; reach + 1],
            },
            straightening: vec![Complex64::ONE; reach + 1],
            carrier: 0.0,
            spread: None,
            curve_variance: 0.0,
        };
        let mut lines: Vec<Line> = pixels.iter().map(|&(_, centre)| Line::at(centre)).collect();
        let (mut power, mut moment) = (f64::MIN_POSITIVE, 0.0);
        for ((samples, _), &line) in pixels.iter().zip(&lines) {
            for (frequency, weight, _) in this.residual(samples, line).strong_bins() {
                (power, moment) = (power + weight, moment + weight * frequency);
            }
        }
        this.carrier = moment / power;

        for _ in 0..ROUNDS {
            if !is_moving {
                let step = this
                    .pool(pixels, &lines)
                    .fit(this.carrier)
                    .map(|fit| fit.step);
                this.common.line = this
                    .common
                    .line
                    .moved(step.unwrap_or_default(), this.carrier);
                let estimates = pixels
                    .iter()
                    .filter_map(|(samples, _)| this.estimate(samples, this.common.line));
                this.spread = Some(Spread::of(&estimates.collect::<Vec<_>>()));
            }
            lines = pixels
                .iter()
                .map(|(samples, centre)| this.line(samples, Some(*centre)))
                .collect();
            // The pool is of powers, so its noise is a power's too.
            let pooled = this.pool(pixels, &lines);
            let straight = pooled
                .fit(this.carrier)
                .map(|fit| fit.step)
                .unwrap_or_default();
            let floor = POOL_SIGMAS * pooled.noise.sqrt() + LEAKAGE * pooled.peak().sqrt();
            for (knot, (bend, sum)) in this.common.curve.iter_mut().zip(&pooled.bins).enumerate() {
                let tilt = straight.x + straight.y * (frequency(knot, reach + 1) - this.carrier);
                *bend = (sum * Complex64::cis(*bend - tilt) + floor).arg();
                this.straightening[knot] = Complex64::cis(-*bend);
            }
        }
        let (mut power, mut excess) = (f64::MIN_POSITIVE, 0.0);
        for ((samples, _), &line) in pixels.iter().zip(&lines) {
            let residual = this.residual(samples, line);
            for (_, weight, bin) in residual
                .strong_bins()
                .filter(|bin| bin.1 > CLEAR_POWER * residual.noise)
            {
                (power, excess) = (
                    power + weight,
                    excess + weight * bin.arg().powi(2) - residual.noise,
                );
            }
        }
        this.curve_variance = excess / power;
        this
    }

    /// The phase of one pixel. `centre` is that of its own burst, if it has a clear one.
    pub(super) fn locate(&self, samples: &Samples, centre: Option<f64>) -> Phase {
        let mut phase = Phase {
            line: self.line(samples, centre),
            ..self.common.clone()
        };
        if self.curve_variance > NEGLIGIBLE_BEND {
            let residual = self.residual(samples, phase.line);
            let floor = residual.noise / (2.0 * self.curve_variance) + LEAKAGE * residual.peak();
            for (bend, bin) in phase.curve.iter_mut().zip(residual.bins) {
                *bend += (bin * bin.norm_sqr().sqrt() + floor).arg();
            }
        }
        phase
    }

    fn line(&self, samples: &Samples, centre: Option<f64>) -> Line {
        let step = |from: Line, trust: &dyn Fn(Estimate) -> Step| {
            from.moved(
                self.estimate(samples, from).map(trust).unwrap_or_default(),
                self.carrier,
            )
        };
        match (self.spread, centre) {
            (Some(spread), _) => step(self.common.line, &|estimate| spread.shrink(estimate)),
            // Where two surfaces share a pixel, the slope of the phase may point outside the burst.
            (None, Some(centre)) => step(Line::at(centre), &|Estimate { step, .. }| {
                Step::new(step.x, step.y.clamp(-self.half_width, self.half_width))
            }),
            (None, None) => self.common.line,
        }
    }

    /// A pixel's own line, as a step from `start`.
    fn estimate(&self, samples: &Samples, start: Line) -> Option<Estimate> {
        let first = self.residual(samples, start).fit(self.carrier)?;
        // A taper that is off the origin pulls the estimate, so after a long step it follows.
        if first.step.y.abs() < LONG_STEP.0
            || first.step.y.powi(2) < LONG_STEP.1 * first.covariance[(1, 1)]
        {
            return Some(first);
        }
        let line = start.moved(first.step, self.carrier);
        let second = self.residual(samples, line).fit(self.carrier)?;
        Some(Estimate {
            step: line
                .moved(second.step, self.carrier)
                .since(start, self.carrier),
            ..second
        })
    }

    /// The sum of the pixels' residuals, each weighted by its own magnitude.
    fn pool(&self, pixels: &[(Samples, f64)], lines: &[Line]) -> Residual {
        let bins = vec![Complex64::ZERO; self.common.curve.len()];
        let mut pooled = Residual {
            bins,
            noise: 0.0,
            overlap: 1.0,
        };
        for ((samples, _), &line) in pixels.iter().zip(lines) {
            let residual = self.residual(samples, line);
            for (sum, bin) in pooled.bins.iter_mut().zip(residual.bins) {
                *sum += bin * bin.norm_sqr().sqrt();
            }
            pooled.noise += 2.0 * residual.noise.powi(2);
        }
        pooled
    }

    /// Tapers samples of which the first lies at `start` from the origin. Returns the sums of the
    /// weights and of their squares.
    fn apply_taper(&self, core: &mut [f64], start: f64, reach: f64) -> [f64; 2] {
        /// Adding this leaves the nearest whole number in the lowest bits.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let (mut weights, steps) = (vec![0.0; core.len()], f64::from(TAPER_STEPS) / reach);
        let (taper, beyond) = (&self.taper[..], self.taper.len() - 1);
        vectorised(
            #[inline(always)]
            || {
                for (at, (weight, value)) in weights.iter_mut().zip(core).enumerate() {
                    let step = (start + f64::from(at as i32)).abs() * steps + WHOLE;
                    *weight =
                        taper[(step.to_bits().wrapping_sub(WHOLE.to_bits()) as usize).min(beyond)];
                    *value *= *weight;
                }
                let [sum, squares] = sums([&weights], |[weight]| [weight, weight * weight]);
                [sum + f64::MIN_POSITIVE, squares]
            },
        )
    }

    /// The spectrum under a taper about the line's origin, less the line and the common curve.
    fn residual(&self, samples: &Samples, line: Line) -> Residual {
        let (size, knots) = (self.fft.len(), self.common.curve.len());
        let room = (line.origin - f64::from(*self.span.start()))
            .min(f64::from(*self.span.end()) - line.origin);
        let reach = (room + 1.0).clamp(1.0, (size / 2 - 1) as f64);
        let centre = line.origin.round() as i32;
        let first = centre.saturating_sub((size / 2) as i32);
        let mut core = samples.means(first, size);
        let [sum, squares] = self.apply_taper(&mut core, f64::from(first) - line.origin, reach);
        let mut bins = self.fft.make_output_vec();
        (self.fft.process(&mut core, &mut bins)).expect("the lengths are the transform's");
        // The line's phase grows by the same angle from knot to knot, which saves a sine for each.
        // So does that of counting from `first`, by half a turn.
        let mut phasor = Complex64::cis(-line.angle);
        let step = -Complex64::cis(line.angle - line.phase(frequency(1, knots), centre));
        for (bin, straightening) in bins.iter_mut().zip(&self.straightening) {
            *bin = bin.conj() * straightening * phasor;
            phasor *= step;
        }
        // Clipping adds fringes of the wrong sign around zero and twice the carrier.
        if samples.is_clipped && self.carrier > 0.0 {
            for (knot, bin) in bins.iter_mut().enumerate() {
                if (frequency(knot, knots) / self.carrier - 1.0).abs() > CLIPPED_BAND {
                    *bin = Complex64::ZERO;
                }
            }
        }
        let mut residual = Residual {
            bins,
            noise: 0.0,
            overlap: size as f64 * squares / (sum * sum),
        };
        residual.noise = self.noise_sigma.powi(2) * squares + LEAST_NOISE * residual.peak();
        residual
    }
}

impl Residual {
    fn peak(&self) -> f64 {
        self.bins
            .iter()
            .map(Complex64::norm_sqr)
            .fold(0.0, |most, power| if power > most { power } else { most })
    }

    /// The frequency, the power above the noise, and the value of each bin that has such power.
    fn strong_bins(&self) -> impl Iterator<Item = (f64, f64, Complex64)> {
        let knots = self.bins.len();
        let floor = STRONG_POWER * self.noise + LEAKAGE * self.peak();
        let all = (1..knots - 1).map(move |at| {
            (
                frequency(at, knots),
                self.bins[at].norm_sqr() - floor,
                self.bins[at],
            )
        });
        all.filter(|bin| bin.1 > 0.0)
    }

    /// The straight line through the phases, weighted by power.
    fn fit(&self, carrier: f64) -> Option<Estimate> {
        let mut points: Vec<(Step, f64, f64)> = Vec::with_capacity(self.bins.len() / 2);
        let mut mean = Complex64::ZERO;
        for (frequency, weight, bin) in self.strong_bins() {
            mean += bin * weight.sqrt();
            points.push((Step::new(1.0, frequency - carrier), weight, bin.arg()));
        }
        let total: f64 = points.iter().map(|point| point.1).sum();
        let normal: Matrix2<f64> = points
            .iter()
            .map(|(row, weight, _)| row * row.transpose() * (weight / total))
            .sum();
        let inverse = normal
            .try_inverse()
            .filter(|_| normal.determinant() > LEAST_BANDWIDTH)?;
        let mut step = Step::new(mean.arg(), 0.0);
        for _ in 0..UNWRAPPING_ROUNDS {
            let pull = |(row, weight, angle): &(Step, f64, f64)| {
                row * (weight / total * wrap(angle - row.dot(&step)))
            };
            step += inverse * points.iter().map(pull).sum::<Step>();
        }
        Some(Estimate {
            step,
            covariance: inverse * (self.noise * self.overlap / (2.0 * total)),
        })
    }
}
