//! The part of a calibration that is the same linear map for every pixel of a coded scan.
//!
//! The baseline of the samples `y` is `Σ_d basis_d · ⟨dual_d, y⟩`: the polynomials of
//! [`baseline`], orthogonal under the weights of the typical burst.

use super::baseline;
use super::burst::Burst;
use super::trace::{Samples, Trace};

/// What [`Calibrator::apply`](super::Calibrator::apply) does to a pixel whose origin is the typical one.
#[derive(Debug, Clone)]
pub struct SharedCalibration {
    /// Each exposure's OPD index, unless it lies beyond the grid.
    pub(crate) indices: Vec<Option<i32>>,
    /// For each degree, the polynomial and its dual at every exposure.
    pub(crate) polynomials: Vec<[Vec<f64>; 2]>,
    /// The magnitude from which a count is not measured.
    pub(crate) limit: f32,
    positions: Vec<i32>,
    degree: usize,
    burst: Burst,
}

impl SharedCalibration {
    pub(super) fn new(
        positions: &[i32],
        index: impl Fn(i32) -> Option<i32>,
        degree: usize,
        burst: Burst,
        saturation: Option<f32>,
    ) -> Self {
        let count = positions.len();
        let mut term = Samples {
            frames: (0..count).map(|frame| frame as f64).collect(),
            positions: positions.to_vec(),
            values: vec![1.0; count],
            is_clipped: false,
        };
        let weights = baseline::weights(&term, Some(burst));
        let mut polynomials = Vec::new();
        for lower in 0..=baseline::usable_degree(degree, count) {
            let squares = term.values.iter().zip(&weights).map(|(q, w)| w * q * q);
            let norm = squares.sum::<f64>().sqrt();
            term.values.iter_mut().for_each(|q| *q /= norm);
            let dual = term.values.iter().zip(&weights).map(|(q, w)| w * q);
            polynomials.push([term.values.clone(), dual.collect()]);
            // The next is this one times the time, less what the lower ones explain.
            for (q, frame) in term.values.iter_mut().zip(&term.frames) {
                *q *= frame;
            }
            baseline::remove(&mut term, lower, Some(burst));
        }
        Self {
            indices: positions.iter().map(|&at| index(at)).collect(),
            polynomials,
            limit: Trace::limit(saturation),
            positions: positions.to_vec(),
            degree,
            burst,
        }
    }

    /// The counts of a pixel that lacks some, less its own baseline. The missing ones are NaN.
    pub(crate) fn flattened(&self, counts: impl Iterator<Item = f32>) -> Vec<f64> {
        let each = (0..).zip(&self.positions).zip(counts);
        let trace = Trace::new(0, 0, each.map(|((frame, &at), count)| (frame, at, count)));
        let mut flat = vec![f64::NAN; self.positions.len()];
        if !trace.is_dead() {
            let mut samples = trace.measured(Some(self.limit));
            baseline::remove(&mut samples, self.degree, Some(self.burst));
            for (frame, value) in samples.frames.into_iter().zip(samples.values) {
                flat[frame as usize] = value;
            }
        }
        flat
    }
}
