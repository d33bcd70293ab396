//! Frames without light: a dropped frame, a closed shutter, a lamp that has died.
//!
//! A dark fringe is dim too. But fringes swing about their mean, so it has bright fringes beside it,
//! from which it can be predicted, and it never stays flat while the mirror moves.

use super::levels::Levels;
use super::predictor::Predictor;
use super::sample::{Sample, around, median, quantile_of};
use std::f64::consts::PI;

/// A frame is dim below this share of the frames before it, or below the second of the brightest.
const DIM: (f64, f64) = (0.4, 0.05);
/// A high camera offset hides that. So it is also dim below this share and this slope together.
const FEATURELESS: (f64, f64) = (0.9, 0.1);
/// The frames whose median is the level before: enough to outvote a fringe.
const MEMORY: usize = 9;
/// A run of dim frames over so many positions is flat if its middle half varies by less than this.
const FLAT: (usize, f64) = (4, 0.03);
/// The least number of lit frames, nearest in position, that show whether there are fringes.
const NEIGHBOURS: usize = 16;
const MOST_NEIGHBOURS: usize = 256;
/// They do if they swing by this share of the frame's dip. Those beside a dark fringe swing by half or more.
const SWING: f64 = 0.3;
/// A flat run is dark if the light falls to it by this much at once, or if it has this share of the frames.
const SUDDEN: (f64, f64) = (0.25, 0.1);
/// A frame holds no image if its pixels vary by less than this share of what they usually do.
const NO_IMAGE: f64 = 0.05;
/// The share of the usual level by which a blank frame must miss its prediction.
const MISS: f64 = 0.4;
/// The noise of the prediction, as a share of the fringes' variance. It only keeps it tame.
const PREDICTION_NOISE: f64 = 0.01;

/// A frame without light.
#[derive(Debug, Clone, Copy)]
pub(super) struct Blank {
    pub(super) exposure: usize,
    pub(super) is_in_burst: bool,
}

/// The blank frames, by rising exposure.
pub(super) fn find(sample: &Sample, levels: &Levels) -> Vec<Blank> {
    let (level, positions) = (&levels.mean, &sample.positions);
    let mut timeline: Vec<usize> = (0..level.len()).collect();
    timeline.retain(|&at| level[at].is_finite());
    timeline.sort_by(|&a, &b| sample.times[a].total_cmp(&sample.times[b]));
    let is_dim = dim_frames(&timeline, levels);
    let is_lit = |at: &usize| level[*at].is_finite() && !is_dim[*at];
    let lit: Vec<usize> = sample.order.iter().copied().filter(is_lit).collect();
    let usual_spread = median(lit.iter().map(|&at| levels.spread[at])).unwrap_or(0.0);
    let has_image = |at: &usize| levels.spread[*at] >= NO_IMAGE * usual_spread;
    let imaged: Vec<usize> = sample.order.iter().copied().filter(has_image).collect();
    let nearest = |among: &[usize], exposure: usize, count: usize| {
        let rank = among.partition_point(|&at| positions[at] < positions[exposure]);
        among[around(rank, count.min(MOST_NEIGHBOURS), among.len())].to_vec()
    };

    let (mut blanks, mut end) = (Vec::new(), 0);
    for run in timeline.chunk_by(|&a, &b| is_dim[a] == is_dim[b]) {
        end += run.len();
        if !is_dim[run[0]] || lit.is_empty() {
            continue;
        }
        // The bottom of a slow fringe is flat too, but it is short and has gentle sides.
        let beside = [end.checked_sub(run.len() + 1), Some(end)]
            .into_iter()
            .flatten();
        let mut beside = beside.filter_map(|rank| timeline.get(rank));
        let is_sudden = beside.any(|&at| level[at] - level[run[run.len() / 2]] > SUDDEN.0);
        let is_long = run.len() as f64 > SUDDEN.1 * timeline.len() as f64;
        let is_dark = (is_sudden || is_long) && is_flat(run, sample, level);
        // A slow scan spends many frames in one dark fringe, and as many on the way to a bright one.
        let count = NEIGHBOURS.max(if is_dark { 0 } else { 3 * run.len() });
        for &exposure in run {
            let near = Vec::from_iter(nearest(&lit, exposure, count).iter().map(|&at| level[at]));
            let [low, usual, high] =
                [0.0, 0.5, 1.0].map(|share| quantile_of(near.clone(), share).unwrap_or(1.0));
            let is_in_burst = high - low > SWING * (usual - level[exposure]);
            let is_unexplained = || {
                let near = nearest(&imaged, exposure, 2 * NEIGHBOURS).into_iter();
                let fringes = near.map(|at| (positions[at], level[at] - usual));
                usual + predict(fringes, positions[exposure]) - level[exposure] > MISS * usual
            };
            if is_dark || !is_in_burst || !has_image(&exposure) && is_unexplained() {
                blanks.push(Blank {
                    exposure,
                    is_in_burst,
                });
            }
        }
    }
    blanks.sort_by_key(|blank| blank.exposure);
    blanks
}

/// Walks from the brightest stretch to both ends, so that slow fading is followed and a fall is not.
fn dim_frames(timeline: &[usize], levels: &Levels) -> Vec<bool> {
    let level = &levels.mean;
    let stretch = |rank| around(rank, MEMORY, timeline.len());
    let usual = |frames: &[usize]| median(frames.iter().map(|&at| level[at])).unwrap_or(0.0);
    let medians = (0..timeline.len()).map(|rank| (rank, usual(&timeline[stretch(rank)])));
    let mut is_dim = vec![false; level.len()];
    let Some((start, brightest)) = medians.max_by(|a, b| a.1.total_cmp(&b.1)) else {
        return is_dim;
    };
    let mut walk = |frames: &mut dyn Iterator<Item = &usize>| {
        let mut accepted = timeline[stretch(start)].to_vec();
        for &at in frames {
            let before = usual(&accepted[accepted.len().saturating_sub(MEMORY)..]);
            let has_no_slope = |slope: &Vec<f64>| slope[at].abs() < FEATURELESS.1 * before;
            is_dim[at] = level[at] < (DIM.0 * before).max(DIM.1 * brightest)
                || level[at] < FEATURELESS.0 * before
                    && levels.slope.as_ref().is_some_and(has_no_slope);
            if !is_dim[at] {
                accepted.push(at);
            }
        }
    };
    walk(&mut timeline[start..].iter());
    walk(&mut timeline[..start].iter().rev());
    is_dim
}

fn is_flat(run: &[usize], sample: &Sample, level: &[f64]) -> bool {
    let sorted = |value: &dyn Fn(usize) -> f64| {
        let mut values: Vec<f64> = run.iter().map(|&at| value(at)).collect();
        values.sort_by(f64::total_cmp);
        values
    };
    let (mut places, levels) = (
        sorted(&|at| sample.positions[at].round()),
        sorted(&|at| level[at]),
    );
    places.dedup();
    places.len() >= FLAT.0 && levels[run.len() * 3 / 4] - levels[run.len() / 4] < FLAT.1
}

/// The fringe at `target`, from `(position, fringe)` around it.
fn predict(known: impl Iterator<Item = (f64, f64)>, target: f64) -> f64 {
    let (positions, values): (Vec<f64>, Vec<f64>) = known.unzip();
    let level = values.iter().sum::<f64>() / values.len() as f64;
    let centred = Vec::from_iter(values.iter().map(|value| value - level));
    let traces = std::slice::from_ref(&centred);
    let predictor = Predictor::learn(&positions, traces, target, 1.0, (0.0, PI));
    let weights = predictor.weights(&positions, target, None, PREDICTION_NOISE);
    weights.iter().zip(&values).map(|(w, y)| w * y).sum()
}
