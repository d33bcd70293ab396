//! How much of each component every pixel holds, given the components' interferograms `U`:
//!
//! `a_p = m_p + (P_p⁻¹ + UᵀU/σ_p²)⁻¹ Uᵀ(y_p - U m_p)/σ_p²`,
//!
//! for a pixel's samples `y_p` with the noise `σ_p²`. Its amounts `a_p` have a Gaussian prior around
//! the mean `m_p` of its neighbours. The covariance `P_p` is the local mean of how far amounts have
//! been found to stray from that, so it is tight in flat regions, and opens at an edge or a lone spot
//! in just the direction of the dye that changes.

mod evidence;

use super::noise::NoiseLaw;
use super::samples::Samples;
use crate::Result;
use crate::collective::tiling::{SLOTS, Tiling};
use crate::linalg::dense::{add_outer, add_scaled, dot, invert_with, product, unrolled};
pub(super) use evidence::Evidence;

/// The weights of the 3 × 3 pixels in the prior's mean, and in its covariance. Heuristics.
const MEAN_WEIGHTS: [f64; 9] = [0.3, 1.0, 0.3, 1.0, 0.0, 1.0, 0.3, 1.0, 0.3];
const SPREAD_WEIGHTS: [f64; 9] = [0.7, 1.0, 0.7, 1.0, 1.0, 1.0, 0.7, 1.0, 0.7];
/// The weight of the whole image in both, which keeps a prior from closing for good. Heuristics.
const IMAGE_WEIGHTS: (f64, f64) = (1e-6, 0.3);
/// The share added to a prior's diagonal, which leaves its inverse six digits at the worst.
const RIDGE: f64 = 1e-10;

/// The interferograms of the components, as `rank` values for each frame.
#[derive(Debug, Clone, Default)]
pub(super) struct Components {
    pub rank: usize,
    pub values: Vec<f64>,
}

impl Components {
    pub(super) fn from_columns(columns: &[Vec<f64>]) -> Self {
        let frames = 0..columns[0].len();
        Self {
            rank: columns.len(),
            values: frames
                .flat_map(|frame| columns.iter().map(move |c| c[frame]))
                .collect(),
        }
    }

    pub(super) fn frames(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.rank)
    }
}

/// The posterior of every own pixel.
#[derive(Clone)]
pub(super) struct Maps {
    pub rank: usize,
    /// For each near slot: 1 if it is lit, its amounts, and the second moment of their straying.
    field: Vec<f64>,
    /// The mean of `field` over the lit pixels.
    image: Vec<f64>,
    margin: usize,

    /// For each own slot: the normal equations (vector, matrix) at unit noise.
    equations: Vec<f64>,
    /// For each own slot: the covariance of the amounts.
    covariances: Vec<f64>,
    /// For each own slot: the components' mean over its samples, which a free offset absorbs.
    absorbed: Vec<f64>,
    /// For each own slot: the variance of a sample.
    pub variances: Vec<f64>,
}

impl Maps {
    /// Maps of no component.
    pub(super) fn new(tiling: &mut Tiling, samples: &Samples, variance: f64) -> Result<Self> {
        let margin = tiling.margin();
        let mut field = vec![0.0; tiling.near.len() * SLOTS];
        for (flag, pixel) in field[margin..].iter_mut().zip(&samples.pixels) {
            *flag = f64::from(!pixel.readings.is_empty());
        }
        tiling.share_borders(&mut field, 1)?;
        Ok(Self {
            rank: 0,
            field,
            image: vec![1.0],
            margin,
            equations: Vec::new(),

            covariances: Vec::new(),
            absorbed: Vec::new(),
            variances: vec![variance; samples.pixels.len()],
        })
    }

    /// Adds components, whose amounts are about zero with the given variances.
    pub(super) fn grow(&mut self, variances: &[f64]) {
        let (old, rank) = (self.rank, self.rank + variances.len());
        let widen = |states: &[f64]| {
            let mut wider = vec![0.0; states.len() / stride(old) * stride(rank)];
            let pairs = states
                .chunks_exact(stride(old))
                .zip(wider.chunks_exact_mut(stride(rank)));
            for (state, wide) in pairs {
                wide[..=old].copy_from_slice(&state[..=old]);
                for i in 0..old {
                    wide[1 + rank + i * rank..][..old]
                        .copy_from_slice(&state[1 + old + i * old..][..old]);
                }
                for (i, &variance) in (old..).zip(variances) {
                    wide[1 + rank + i * rank + i] = variance;
                }
            }
            wider
        };
        (self.field, self.image, self.rank) = (widen(&self.field), widen(&self.image), rank);
        let slots = self.variances.len();
        self.equations = vec![0.0; slots * (rank + rank * rank)];
        self.covariances = vec![0.0; slots * rank * rank];
        self.absorbed = vec![0.0; slots * rank];
    }

    /// The amounts at an own slot.
    pub(super) fn amounts(&self, slot: usize) -> &[f64] {
        &self.field[(self.margin + slot) * stride(self.rank) + 1..][..self.rank]
    }

    /// The covariance of the amounts at an own slot.
    pub(super) fn covariance(&self, slot: usize) -> &[f64] {
        &self.covariances[slot * self.rank.pow(2)..][..self.rank.pow(2)]
    }

    /// Sets each pixel's noise to `factor` times what the law gives at `|amounts · light|`.
    pub(super) fn set_noise(&mut self, law: NoiseLaw, factor: f64, light: &[f64]) {
        for slot in 0..self.variances.len() {
            self.variances[slot] = factor * law.variance(dot(self.amounts(slot), light).abs());
        }
    }

    /// Confronts every pixel's samples with new components.
    pub(super) fn observe(&mut self, samples: &Samples, components: &Components) {
        let mut squares = vec![0.0; components.values.len() * self.rank];
        for (square, values) in squares
            .chunks_exact_mut(self.rank.pow(2))
            .zip(components.frames())
        {
            add_outer(square, 1.0, values);
        }
        self.equations.fill(0.0);
        self.absorbed.fill(0.0);
        unrolled(
            self.rank,
            #[inline(always)]
            |rank| {
                let area = rank * rank;
                for (slot, equations) in self.equations.chunks_exact_mut(rank + area).enumerate() {
                    let (vector, matrix) = equations.split_at_mut(rank);
                    let absorbed = &mut self.absorbed[slot * rank..][..rank];
                    let mut total = 0.0;
                    for reading in samples.of(slot) {
                        let (frame, count) = (reading.frame as usize, f64::from(reading.count));
                        let values = &components.values[frame * rank..][..rank];
                        add_scaled(vector, count * reading.mean, values);
                        add_scaled(matrix, count, &squares[frame * area..][..area]);
                        if samples.axis.free_offset {
                            add_scaled(absorbed, count, values);
                            total += count;
                        }
                    }
                    if total > 0.0 {
                        absorbed.iter_mut().for_each(|sum| *sum /= total);
                        add_outer(matrix, -total, absorbed);
                    }
                }
            },
        );
    }

    /// Updates every pixel from its samples and from its neighbours' last state.
    pub(super) fn smooth(&mut self, tiling: &mut Tiling, lit: f64) -> Result<()> {
        let size = stride(self.rank);
        let mut next = self.field.clone();
        let own = &mut next[self.margin * size..];
        let mut scratch = vec![0.0; 3 * self.rank + self.rank.pow(2)];
        unrolled(
            self.rank,
            #[inline(always)]
            |rank| {
                for slot in 0..self.variances.len() {
                    let state = &mut own[slot * stride(rank)..][..stride(rank)];
                    self.update(rank, slot, tiling.neighbours(slot), state, &mut scratch);
                }
            },
        );
        self.image = tiling.sum(size, |slots, sum| {
            for state in own[slots.start * size..slots.end * size].chunks_exact(size) {
                add_scaled(sum, state[0] / lit, state);
            }
        })?;
        self.field = next;
        tiling.share_borders(&mut self.field, size)
    }

    #[inline(always)]
    fn update(
        &mut self,
        rank: usize,
        slot: usize,
        neighbours: [Option<u32>; 9],
        state: &mut [f64],
        scratch: &mut [f64],
    ) {
        let area = rank * rank;
        scratch.fill(0.0);
        let (mean, rest) = scratch.split_at_mut(rank);
        let (pull, rest) = rest.split_at_mut(rank);
        let (column, rest) = rest.split_at_mut(rank);
        let prior = &mut rest[..area];

        let mut totals = IMAGE_WEIGHTS;
        add_scaled(mean, totals.0, &self.image[1..][..rank]);
        add_scaled(prior, totals.1, &self.image[1 + rank..][..area]);
        for (place, neighbour) in neighbours.into_iter().enumerate() {
            let Some(neighbour) = neighbour else { continue };
            let other = &self.field[neighbour as usize * stride(rank)..][..stride(rank)];
            let weights = (
                other[0] * MEAN_WEIGHTS[place],
                other[0] * SPREAD_WEIGHTS[place],
            );
            add_scaled(mean, weights.0, &other[1..][..rank]);
            add_scaled(prior, weights.1, &other[1 + rank..]);
            totals = (totals.0 + weights.0, totals.1 + weights.1);
        }
        mean.iter_mut().for_each(|sum| *sum /= totals.0);
        for i in 0..rank {
            prior[i * rank + i] *= 1.0 + RIDGE;
        }
        invert_with(prior, column);

        let (vector, matrix) = self.equations[slot * (rank + area)..][..rank + area].split_at(rank);
        let precision = self.variances[slot].recip();
        let covariance = &mut self.covariances[slot * area..][..area];
        for ((entry, prior), data) in covariance.iter_mut().zip(prior).zip(matrix) {
            *entry = totals.1 * *prior + precision * data;
        }
        invert_with(covariance, column);
        for ((pull, expected), found) in pull.iter_mut().zip(product(matrix, mean)).zip(vector) {
            *pull = precision * (found - expected);
        }
        for (step, value) in column.iter_mut().zip(product(covariance, pull)) {
            *step = value;
        }
        let (amounts, straying) = state[1..].split_at_mut(rank);
        amounts.copy_from_slice(mean);
        add_scaled(amounts, 1.0, column);
        straying.copy_from_slice(covariance);
        add_outer(straying, 1.0, column);
    }

    /// What the model leaves of each reading of a slot.
    #[inline(always)]
    pub(super) fn residuals<'a>(
        &'a self,
        samples: &'a Samples,
        components: &'a Components,
        slot: usize,
    ) -> impl Iterator<Item = f64> + 'a {
        let (rank, amounts) = (self.rank, self.amounts(slot));
        let offset = dot(&self.absorbed[slot * rank..][..rank], amounts);
        samples.of(slot).iter().map(move |reading| {
            reading.mean + offset
                - dot(
                    &components.values[reading.frame as usize * rank..][..rank],
                    amounts,
                )
        })
    }
}

const fn stride(rank: usize) -> usize {
    1 + rank + rank * rank
}
