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
    /// Each sample's OPD index, unless it lies beyond the grid.
    pub(crate) indices: Vec<Option<i32>>,
    /// For each degree, the polynomial and its dual at every sample.
    pub(crate) polynomials: Vec<[Vec<f64>; 2]>,
}

impl SharedCalibration {
    pub(super) fn new(
        trace: &Trace,
        index: impl Fn(i32) -> Option<i32>,
        degree: usize,
        burst: Burst,
    ) -> Self {
        let count = trace.positions.len();
        let mut term = Samples {
            frames: trace.frames.iter().map(|&frame| frame.into()).collect(),
            positions: trace.positions.clone(),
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
            indices: trace.positions.iter().map(|&at| index(at)).collect(),
            polynomials,
        }
    }
}
