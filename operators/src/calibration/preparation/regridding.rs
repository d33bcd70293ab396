//! Samples at real positions become samples at whole steps, by one sparse linear map for all pixels.
//!
//! Each sample moves to its nearest step, and changes by what its neighbours predict for that move.
//! So it keeps its own noise. In an even scan, the steps that no sample reached are predicted too,
//! which also fills in a scan that samples a known band below the Nyquist rate.

use super::predictor::Predictor;
use super::sample::{Sample, around, mean, quantile_of};
use super::spacing::sweeps;

/// The neighbours of a prediction. They hold a band to 0.9 of the Nyquist frequency within 1 %.
const NEIGHBOURS: usize = 32;
/// The brightest pixels, whose spectra stand for all.
const LEARNED_PIXELS: usize = 64;
/// The noise's variance over the fringes' is kept within these. The least is above the error of the
/// predictor's table. The most keeps lasting fringes, which look like noise here, from being damped.
const NOISE_SHARES: (f64, f64) = (1e-4, 0.03);
/// The quantile of the local variances that is taken for the noise's.
const QUIET: f64 = 0.25;
/// A move of less than this many steps changes no fringe by more than 0.3 %.
const LEAST_MOVE: f64 = 1e-3;

/// The linear map from a pixel's exposures to its samples on the grid.
#[derive(Debug, Clone, Default)]
pub struct Regridding {
    rows: Vec<Row>,
    /// `(exposure, weight)` of all rows, end to end.
    terms: Vec<(u32, f32)>,
}

#[derive(Debug, Clone)]
struct Row {
    point: i32,
    /// The exposure that moved here, or else the nearest.
    exposure: u32,
    terms: std::ops::Range<usize>,
}

impl Regridding {
    /// Plans the map for a corrected sample, whose position `shift` is point 0. `spacing` is that of
    /// an even scan. There is no light outside `band`, in radians a step. Exposures with a gain of 0
    /// are blank.
    pub fn new(
        sample: &Sample,
        gains: &[f32],
        shift: f64,
        spacing: Option<f64>,
        band: (f64, f64),
    ) -> Self {
        let places: Vec<f64> = sample.positions.iter().map(|at| at - shift).collect();
        let power = sample.local_mean(&sample.fringe_power());
        let known = (0..power.len()).filter(|&at| power[at].is_finite());
        let burst = known.max_by(|&a, &b| power[a].total_cmp(&power[b]));
        let gap = spacing.unwrap_or(1.0);
        let centre = places[burst.unwrap_or(0)];
        let predictor = Predictor::learn(&places, &brightest(sample), centre, gap, band);
        let quiet = quantile_of(power.iter().copied(), QUIET).unwrap_or(0.0);
        // `max` also turns the NaN of an unknown power into a number.
        let noise = |at: usize| (quiet / power[at]).max(NOISE_SHARES.0).min(NOISE_SHARES.1);

        // Whole sweeps are kept apart, since the specimen changes between them.
        let span = places[sample.order[places.len() - 1]] - places[sample.order[0]];
        let is_whole =
            |sweep: &Vec<usize>| 2.0 * (places[sweep[sweep.len() - 1]] - places[sweep[0]]) > span;
        let groups = spacing.map(|gap| sweeps(&places, gap));
        let groups = groups.filter(|sweeps| sweeps.iter().all(is_whole));

        let mut this = Self::default();
        for group in groups.unwrap_or_else(|| vec![sample.order.clone()]) {
            let lit: Vec<usize> = group
                .iter()
                .copied()
                .filter(|&at| gains[at] > 0.0)
                .collect();
            let mut push = |point: i32, exposure: usize, is_own: bool| {
                let (target, start) = (f64::from(point), this.terms.len());
                let rank = lit.partition_point(|&at| places[at] < places[exposure]);
                let near = &lit[around(rank, NEIGHBOURS, lit.len())];
                let own = near.iter().position(|&at| is_own && at == exposure);
                let stays =
                    is_own && (own.is_none() || (target - places[exposure]).abs() < LEAST_MOVE);
                if stays || gains[exposure] == 0.0 {
                    this.terms.push((exposure as u32, 1.0));
                } else {
                    let positions: Vec<f64> = near.iter().map(|&at| places[at]).collect();
                    let weights = predictor.weights(&positions, target, own, noise(exposure));
                    let terms = near.iter().zip(weights);
                    (this.terms).extend(terms.map(|(&at, weight)| (at as u32, weight as f32)));
                }
                this.rows.push(Row {
                    point,
                    exposure: exposure as u32,
                    terms: start..this.terms.len(),
                });
            };
            for (rank, &exposure) in group.iter().enumerate() {
                let point = places[exposure].round() as i32;
                push(point, exposure, true);
                if let Some(&next) = group.get(rank + 1).filter(|_| spacing.is_some()) {
                    for between in point + 1..places[next].round() as i32 {
                        let is_early = 2.0 * f64::from(between) < places[exposure] + places[next];
                        push(between, if is_early { exposure } else { next }, false);
                    }
                }
            }
        }
        this.rows.sort_by_key(|row| row.exposure);
        this
    }

    /// Each sample's grid point, and its `(exposure, weight)`.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (i32, &[(u32, f32)])> {
        (self.rows.iter()).map(|row| (row.point, &self.terms[row.terms.clone()]))
    }

    /// `(nearest exposure, grid point, value)` of each sample, by rising exposure. A count that is
    /// no number spoils only the samples that are nearest to it.
    pub fn apply(&self, counts: &[f32]) -> Vec<(u32, i32, f32)> {
        let level = mean(counts) as f32;
        let fringe = |&count: &f32| {
            if count.is_finite() {
                count - level
            } else {
                0.0
            }
        };
        let fringes: Vec<f32> = counts.iter().map(fringe).collect();
        let sample = |row: &Row| {
            let own = counts[row.exposure as usize];
            let terms = self.terms[row.terms.clone()].iter();
            let value = match own.is_finite() && terms.len() > 1 {
                true => level + terms.map(|&(at, w)| w * fringes[at as usize]).sum::<f32>(),
                false => own,
            };
            (row.exposure, row.point, value)
        };
        self.rows.iter().map(sample).collect()
    }
}

/// The fringes of the pixels in which they are strongest, with 0 where there is no count.
fn brightest(sample: &Sample) -> Vec<Vec<f64>> {
    let fringes = |counts: &Vec<f32>| {
        let level = mean(counts);
        let each = counts.iter().map(|&count| f64::from(count) - level);
        let fringes: Vec<f64> = each.map(|y| if y.is_finite() { y } else { 0.0 }).collect();
        (fringes.iter().map(|y| y * y).sum::<f64>(), fringes)
    };
    let mut all: Vec<(f64, Vec<f64>)> = sample.pixels.iter().map(fringes).collect();
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    // Evenly from the brighter half, so that no one dye speaks for all.
    all.truncate(all.len().div_ceil(2));
    let stride = all.len().div_ceil(LEARNED_PIXELS).max(1);
    all.into_iter().step_by(stride).map(|own| own.1).collect()
}
