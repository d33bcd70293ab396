//! Positions, and their order of play, from which the frames calibrate themselves.
//!
//! The design is Bayesian A-optimal (Chaloner and Verdinelli, "Bayesian Experimental Design: A
//! Review", 1995). It minimises, over specimens whose origins differ,
//!
//! `error = mean_d tr Cov(x_d) / ‖x_d‖² + tr(XᵀX J⁻¹) / ‖X a‖²`.
//!
//! The first term is what the [`Posterior`] leaves of each dye's spectrum `x_d`. The second is a
//! pixel's shot noise, where `a` holds its amounts and `J` is their Fisher information. Each moment of
//! the scan in turn gets the position that lowers the sum most, given all others.
//!
//! That error is linearised about the true origin, and blind to a second one. The burst could hide in
//! any wide gap, so three frames stand fixed within its central fringe, and a pattern of few frames takes
//! its positions from the two sides by turns.

use super::posterior::{Posterior, Setting};
use crate::acquisition::OpdGrid;
use crate::forward::interferometer::frequencies;
use crate::linalg::dense::{add_outer, dot, inverse, product, quadratic};
use crate::simulator::Microscope;
use std::ops::RangeInclusive;

/// The specimens' origins lie up to so many steps from the design's zero.
const ORIGIN_STEPS: f64 = 2.0;
/// The fixed positions, in fringes at the middle of the band. They sample the fringe at three phases,
/// so that one of them is near a crest or a trough wherever the origin is.
const ANCHORS: [f64; 3] = [0.0, 0.45, -0.3];
/// A wider band is planned for in groups of bins, which bounds the time.
const MAX_NODES: usize = 200;
/// Candidates lie one step further apart with every so many steps from the origin.
const THINNING: i32 = 256;
/// The specimens and the passes of exchange for up to so many frames, where each one matters, and for
/// more. They trade a design's steadiness against its time.
const FEW_FRAMES: usize = 64;
const EFFORT_FOR_FEW: (usize, usize) = (16, 3);
const EFFORT_FOR_MANY: (usize, usize) = (6, 1);
/// The pixels from which a model is learned, at most.
const POOLED_PIXELS: usize = 4096;
/// Dyes share pixels and differ in strength, which multiplies the shot noise of each one's level.
const OVERLAP: f64 = 30.0;
/// The rms error of a level that no dose removes, such as what the correction of drift leaves.
const LEAST_ERROR: f64 = 1e-3;
/// Neighbouring pixels give an amount to this share of itself, which keeps `J` invertible.
const NEIGHBOUR_ERROR: f64 = 0.3;
/// A position and its mirror image tell nearly the same. This gives such ties to the positive side.
const SHORT_SIDE_WEIGHT: f64 = 0.95;

/// `0..count` in an order whose every stretch covers the range evenly: by multiples of the golden ratio.
pub(super) fn scattered(count: usize) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    order.sort_by(|&a, &b| golden(a).total_cmp(&golden(b)));
    order
}

fn golden(index: usize) -> f64 {
    (0.5 + index as f64 * 0.5 * (5f64.sqrt() - 1.0)).fract()
}

/// Mirrors positions so that, going outward, they lie before and after the origin by turns, as far as
/// the travel allows.
fn alternate_sides(chosen: &mut [Option<usize>], free: &[usize], candidates: &[i32]) {
    let distance = |at: usize| candidates[at].abs();
    let mut outward = Vec::from_iter(
        free.iter()
            .filter_map(|&frame| Some((distance(chosen[frame]?), frame))),
    );
    outward.sort_unstable();
    for ((distance, frame), side) in outward.into_iter().zip([-1, 1].into_iter().cycle()) {
        let mirrored = candidates.iter().position(|&k| k == side * distance);
        chosen[frame] = mirrored.or(chosen[frame]);
    }
}

/// What a design is for.
pub(super) struct Brief<'a> {
    pub(super) grid: OpdGrid,
    pub(super) bins: &'a RangeInclusive<usize>,
    pub(super) specimens: &'a [Vec<Vec<f64>>],
    pub(super) microscope: &'a Microscope,
    pub(super) travel: &'a RangeInclusive<i32>,
    pub(super) pixels: usize,
}

/// What remains unknown of one specimen.
#[derive(Clone)]
struct State {
    dyes: Vec<Posterior>,
    /// For each candidate, the dyes' levels over the noise of a pixel.
    signals: Vec<Vec<f64>>,
    /// `J`.
    information: Vec<f64>,
    /// `XᵀX / ‖X a‖²`.
    weights: Vec<f64>,
}

impl State {
    fn add_gains(&self, dose: f64, gains: &mut [f64]) {
        for dye in &self.dyes {
            dye.add_gains(dose, (self.dyes.len() as f64).recip(), gains);
        }
        let covariance = inverse(self.information.clone());
        let mut response = Vec::new();
        for (gain, signal) in gains.iter_mut().zip(&self.signals) {
            response.clear();
            response.extend(product(&covariance, signal));
            *gain += quadratic(&self.weights, &response) / (1.0 + dot(&response, signal));
        }
    }

    fn expose(&mut self, candidate: usize, dose: f64, sign: f64) {
        for dye in &mut self.dyes {
            dye.expose(candidate, dose, sign);
        }
        add_outer(&mut self.information, sign, &self.signals[candidate]);
    }
}

impl Brief<'_> {
    /// How many bins make one node.
    fn grouping(&self) -> usize {
        self.bins.clone().count().div_ceil(MAX_NODES)
    }

    /// The positions within the travel that the nodes resolve.
    fn candidates(&self) -> Vec<i32> {
        let reach = (self.grid.samples() / (2 * self.grouping())) as i32;
        let outward = std::iter::successors(Some(1), |k| Some(k + 1 + k / THINNING));
        let others = outward.take_while(|&k| k <= reach).flat_map(|k| [k, -k]);
        let all = std::iter::once(0).chain(others);
        all.filter(|k| self.travel.contains(k)).collect()
    }

    fn state(&self, specimen: usize, candidates: &[i32], frames: usize) -> State {
        let nodes = |values: &[f64]| {
            let groups = values[self.bins.clone()].chunks(self.grouping());
            Vec::from_iter(groups.map(|group| group.iter().sum::<f64>() / group.len() as f64))
        };
        let spectra = Vec::from_iter(self.specimens[specimen].iter().map(|dye| {
            let dye = nodes(dye);
            let total = dye.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            Vec::from_iter(dye.iter().map(|x| x / total))
        }));
        let (rank, electrons) = (spectra.len(), self.microscope.photons / frames as f64);
        let read = self.microscope.camera.read_noise_e.powi(2);
        let variance = |level: f64| (level * electrons + read + 1.0) / (electrons * electrons);
        let pooled = OVERLAP * rank as f64 * variance(1.0) / self.pixels.min(POOLED_PIXELS) as f64;
        let origin = ORIGIN_STEPS * (2.0 * golden(specimen) - 1.0);
        let positions = Vec::from_iter(candidates.iter().map(|&k| f64::from(k) - origin));
        let frequencies = nodes(&frequencies(self.grid));
        let dyes = Vec::from_iter(spectra.iter().map(|spectrum| {
            Posterior::new(&Setting {
                spectrum,
                frequencies: &frequencies,
                positions: &positions,
                microscope: self.microscope,
                pooled_variance: pooled + LEAST_ERROR * LEAST_ERROR,
            })
        }));

        // Each dye gives an equal share of the pixel's light.
        let amount = (rank as f64).recip();
        let signal = |candidate: usize| {
            let levels = || dyes.iter().map(|dye| dye.levels[candidate]);
            let noise = variance(amount * levels().sum::<f64>()).sqrt();
            Vec::from_iter(levels().map(|level| level / noise))
        };
        let mut information = vec![0.0; rank * rank];
        (information.iter_mut().step_by(rank + 1))
            .for_each(|entry| *entry = (NEIGHBOUR_ERROR * amount).powi(-2));
        let gram = (spectra.iter()).flat_map(|a| spectra.iter().map(|b| dot(a, b)));
        let energy = amount * amount * gram.clone().sum::<f64>();
        State {
            signals: (0..candidates.len()).map(signal).collect(),
            weights: gram.map(|entry| entry / energy).collect(),
            information,
            dyes,
        }
    }

    /// The frames that stand fixed, early, in the middle and late, each with its candidate.
    fn anchors(&self, candidates: &[i32], frames: usize) -> Vec<(usize, usize)> {
        let period =
            2.0 * self.grid.samples() as f64 / (self.bins.start() + self.bins.end()) as f64;
        let anchor = |(number, fringes): (usize, &f64)| {
            let miss = |at: &usize| (f64::from(candidates[*at]) - fringes * period).abs();
            let nearest = (0..candidates.len()).min_by(|a, b| miss(a).total_cmp(&miss(b)));
            (
                (2 * number + 1) * frames / (2 * ANCHORS.len()),
                nearest.unwrap_or(0),
            )
        };
        ANCHORS.iter().enumerate().map(anchor).collect()
    }

    /// The position of each frame, in the order of play.
    pub(super) fn play(&self, frames: usize) -> Vec<i32> {
        let (specimens, passes) = match frames <= FEW_FRAMES {
            true => EFFORT_FOR_FEW,
            false => EFFORT_FOR_MANY,
        };
        let candidates = self.candidates();
        let start = Vec::from_iter((0..specimens).map(|at| self.state(at, &candidates, frames)));
        let dose = |frame: usize| (frame as f64 + 0.5) / frames as f64;
        let expose = |states: &mut [State], frame: usize, candidate: usize, sign: f64| {
            (states.iter_mut()).for_each(|state| state.expose(candidate, dose(frame), sign));
        };
        let mut chosen: Vec<Option<usize>> = vec![None; frames];
        let anchors = self.anchors(&candidates, frames);
        let mut free = scattered(frames);
        free.retain(|frame| anchors.iter().all(|(fixed, _)| fixed != frame));
        for (frame, candidate) in anchors {
            chosen[frame] = Some(candidate);
        }
        for pass in 0..=passes {
            let keeps_sides = pass == passes && frames <= FEW_FRAMES;
            if keeps_sides {
                alternate_sides(&mut chosen, &free, &candidates);
            }
            // Taking frames back loses digits, so each pass starts afresh.
            let mut states = start.clone();
            for (frame, candidate) in chosen.iter().enumerate() {
                (candidate.iter())
                    .for_each(|&candidate| expose(&mut states, frame, candidate, 1.0));
            }
            for &frame in &free {
                if let Some(candidate) = chosen[frame] {
                    expose(&mut states, frame, candidate, -1.0);
                }
                let mut gains = vec![0.0; candidates.len()];
                (states.iter()).for_each(|state| state.add_gains(dose(frame), &mut gains));
                for (gain, _) in gains.iter_mut().zip(&candidates).filter(|(_, k)| **k < 0) {
                    *gain *= SHORT_SIDE_WEIGHT;
                }
                let side = chosen[frame]
                    .filter(|_| keeps_sides)
                    .map(|at| candidates[at] < 0);
                let allowed = (0..gains.len())
                    .filter(|&at| side.is_none_or(|side| side == (candidates[at] < 0)));
                let best = allowed.max_by(|&a, &b| gains[a].total_cmp(&gains[b]));
                expose(&mut states, frame, best.unwrap_or(0), 1.0);
                chosen[frame] = best;
            }
        }
        chosen.iter().flatten().map(|&at| candidates[at]).collect()
    }
}
