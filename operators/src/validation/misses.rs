//! By how much one pixel's second solution misses its samples, and that as a message.

use super::holdout::Split;
use crate::Result;
use crate::collective::codec::{put, take, take_array};
use crate::methods::adaptive::axis::Axis;
use crate::methods::adaptive::samples::turn_of;
use crate::metrics;
use crate::solver::Solution;

/// The samples of one pixel less their predictions.
pub(super) struct Misses {
    /// The row and the column.
    pub place: (u32, u32),
    /// That of the solution.
    pub energy: f64,
    pub positions: Vec<Position>,
}

/// The same at one `|k|`.
pub(super) struct Position {
    pub index: usize,
    /// The first sample there, less any free offset.
    pub signal: f64,
    /// The miss of one sample that the solve was shown, if there was any.
    pub kept: Option<f64>,
    pub held_out: Vec<f64>,
}

impl Misses {
    pub(super) fn new(axis: &Axis, split: &Split, solution: &Solution) -> Self {
        let pixel = split.pixel;
        let spectrum: Vec<f64> = solution.spectrum().into_iter().map(f64::from).collect();
        let scan = axis.scan(&spectrum, |bin| turn_of(pixel, bin));
        let predicted = |sample: usize| scan[axis.grid.slot(pixel.opd_index[sample])];
        let residual = |sample: usize| pixel.samples[sample] - predicted(sample);
        let offset = split.kept_samples().map(residual).sum::<f64>() * f64::from(axis.free_offset)
            / split.kept_samples().count().max(1) as f64;
        let miss = |&sample: &usize| pixel.samples[sample] - offset - predicted(sample);
        let positions = split.positions.iter().map(|(&index, (samples, held))| {
            let (kept, held_out) = samples.split_at(samples.len() - held);
            Position {
                index,
                signal: pixel.samples[samples[0]] - offset,
                kept: kept.first().map(miss),
                held_out: held_out.iter().map(miss).collect(),
            }
        });
        Self {
            place: (solution.row, solution.col),
            energy: metrics::even_energy(&spectrum),
            positions: positions.collect(),
        }
    }

    pub(super) fn write(&self, message: &mut Vec<u8>) {
        put(
            message,
            &[self.place.0, self.place.1, self.positions.len() as u32],
        );
        put(message, &[self.energy]);
        for position in &self.positions {
            put(message, &[position.index as f64, position.signal]);
            put(message, position.kept.as_slice());
            put(message, &position.held_out);
        }
    }

    pub(super) fn read(message: &mut &[u8]) -> Result<Self> {
        let [row, col, count]: [u32; 3] = take_array(message)?;
        let [energy] = take_array(message)?;
        let position = |_| {
            let [index, signal]: [f64; 2] = take_array(message)?;
            Ok(Position {
                index: index as usize,
                signal,
                kept: take(message)?.pop(),
                held_out: take(message)?,
            })
        };
        Ok(Self {
            place: (row, col),
            energy,
            positions: (0..count).map(position).collect::<Result<_>>()?,
        })
    }
}
