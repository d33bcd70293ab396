//! The error of a learned model, without ground truth:
//!
//! `error = maps + spectra + unexplained`.
//!
//! The first two are the posterior's own. The third is what the residuals `r` hold beyond their
//! expectation, `Σ (r² - (1 - h) σ²/n)`, for a reading of `n` samples with the leverage `h` and the
//! noise `σ²`. It is taken by octave of `|k|`, and scaled up to the whole scan.

use super::model::Model;
use super::samples::Samples;
use crate::Result;
use crate::collective::tiling::Tiling;
use crate::linalg::dense::quadratic;
use crate::validation::estimate::ErrorRange;

/// No reading's `1 - h` counts as less, since `h` is itself an estimate. A heuristic.
const LEAST_SPARE: f64 = 0.05;
/// The standard errors at which a surplus is believed: in one of the many octaves, where chance
/// gives as much once in 30 000, and in their sum, where it does once in 160.
const OCTAVE_SIGNIFICANCE: f64 = 4.0;
const TOTAL_SIGNIFICANCE: f64 = 2.5;
/// Where the weakest component has less than this many times its error, the components fade into
/// the noise without a gap, and weaker ones may well follow. A heuristic.
const TAIL_CONTRAST: f64 = 20.0;
/// Those hold at most what one octave could hide, and this many times the maps' error. A heuristic.
const MAX_TAIL: f64 = 6.0;

/// The factors on one part of the error, at the ends of its range and in the middle. All are
/// heuristics.
struct Caution {
    least: f64,
    likely: f64,
    most: f64,
}

const MAPS: Caution = Caution {
    least: 0.7,
    likely: 1.0,
    most: 1.4,
};
const SPECTRA: Caution = Caution {
    least: 0.3,
    likely: 1.3,
    most: 2.0,
};
/// A prior that was fitted to few shared frames is too sure of the gaps between them.
const CODED_SPECTRA: Caution = Caution {
    least: 0.3,
    likely: 3.0,
    most: 16.0,
};
/// With shared frames, the bound is also at least this many times the error at held-out frames.
const HELD_OUT_CAUTION: f64 = 5.0;
/// The factor on the unexplained part in the bound.
const UNEXPLAINED_CAUTION: f64 = 2.0;

/// The error of the maps and of the spectra as the posterior has it, and what leaving out each
/// reading in turn shows beyond that. The model is linear given its variances, so leaving a reading
/// out only divides its residual by one minus its leverage.
pub(super) fn error_range(
    tiling: &mut Tiling,
    samples: &Samples,
    model: &Model,
    energy: f64,
) -> Result<ErrorRange> {
    let (axis, maps, components) = (
        &samples.axis,
        &model.factors.maps,
        &model.factors.components,
    );
    let octave = |k: i32| (k.unsigned_abs() + 1).ilog2() as usize;
    let octaves = octave(*axis.grid.indices().end()) + 1;
    let rank = maps.rank;
    // For each octave: its readings, their surplus, and the variance of that.
    let mut sums = tiling.sum(3 * octaves, |slots, sum| {
        for slot in slots {
            let (noise, covariance) = (model.noise(slot), maps.covariance(slot));
            for (residual, reading) in maps
                .residuals(samples, components, slot)
                .zip(samples.of(slot))
            {
                let (frame, count) = (reading.frame as usize, f64::from(reading.count));
                let spread = quadratic(covariance, &components.values[frame * rank..][..rank]);
                let spare = (1.0 - count * spread / maps.variances[slot]).clamp(LEAST_SPARE, 1.0);
                let [readings, surplus, variance] =
                    &mut sum.as_chunks_mut().0[octave(axis.frames[frame])];
                *readings += 1.0;
                *surplus += residual * residual - spare * noise / count;
                *variance += 2.0 * (spare * noise / count).powi(2);
            }
        }
    })?;
    for ((&k, freedom), exposures) in axis
        .frames
        .iter()
        .zip(&model.completion.freedom)
        .zip(&samples.exposures)
    {
        let repeats = (exposures / samples.census.lit).max(1.0);
        sums[3 * octave(k) + 1] += freedom * model.factors.law.mean / repeats;
    }
    // An octave that nobody has lit is taken to be no better explained than the one below.
    let (mut weights, mut last) = (vec![0.0; octaves], 0);
    for k in 0..=*axis.grid.indices().end() {
        last = if sums[3 * octave(k)] > 0.0 {
            octave(k)
        } else {
            last
        };
        weights[last] += 2.0 / sums[3 * last].max(1.0);
    }
    let (mut surplus, mut striking, mut variance) = (0.0, 0.0, 0.0);
    for (&[_, own, own_variance], weight) in sums.as_chunks().0.iter().zip(weights) {
        surplus += weight * own;
        striking += weight * own * f64::from(own > OCTAVE_SIGNIFICANCE * own_variance.sqrt());
        variance += weight * weight * own_variance;
    }
    let unexplained =
        striking.max(surplus * f64::from(surplus > TOTAL_SIGNIFICANCE * variance.sqrt()));
    let has_tail = model.weakest_energy() < TAIL_CONTRAST * model.map_error() / rank as f64;
    let hidden = f64::from(has_tail)
        * (OCTAVE_SIGNIFICANCE * variance.sqrt()).min(MAX_TAIL * model.map_error());

    let completion = &model.completion;
    let known = model.map_error();
    let (spectra, expected) = (
        if samples.census.is_coded {
            CODED_SPECTRA
        } else {
            SPECTRA
        },
        completion.expected_error,
    );
    let mut spectral = spectra.most * expected;
    if samples.census.is_coded {
        spectral = spectral.max(HELD_OUT_CAUTION * completion.held_out_error);
    }
    Ok(ErrorRange {
        energy,
        least: MAPS.least * known + spectra.least * expected,
        likely: MAPS.likely * known + spectra.likely * expected + unexplained,
        most: MAPS.most * known + spectral + UNEXPLAINED_CAUTION * unexplained + hidden,
        held_out: samples.census.readings as u64,
    })
}
