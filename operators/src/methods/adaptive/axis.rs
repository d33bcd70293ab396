//! The OPD indices that the model is learned on, and the transforms between them and spectra.

use crate::acquisition::OpdGrid;
use crate::forward::ideal::Ideal;
use rustfft::num_complex::Complex64;
use std::f64::consts::TAU;

/// The *frames*: the distinct OPD indices at which any pixel was lit.
#[derive(Clone)]
pub(crate) struct Axis {
    pub grid: OpdGrid,
    /// Rising. Without phase `-k` measures the same as `k`, and is folded onto it.
    pub frames: Vec<i32>,
    /// `exp(iφ)` at each bin for the pixels' mean phase `φ`, or empty for none.
    pub turns: Vec<Complex64>,
    /// Whether each pixel's samples carry an unknown constant.
    pub free_offset: bool,
    pub ideal: Ideal,
}

impl Axis {
    pub(crate) fn new(
        grid: OpdGrid,
        frames: Vec<i32>,
        turns: Vec<Complex64>,
        free_offset: bool,
    ) -> Self {
        Self {
            grid,
            frames,
            turns,
            free_offset,
            ideal: Ideal::new(grid),
        }
    }

    pub(crate) fn is_folded(&self) -> bool {
        self.turns.is_empty()
    }

    /// Every index that could be a frame.
    pub(crate) fn indices(&self) -> impl Iterator<Item = i32> + use<> {
        let is_folded = self.is_folded();
        self.grid.indices().filter(move |&k| k >= 0 || !is_folded)
    }

    /// How many samples of the full scan an index stands for.
    pub(crate) fn copies(&self, k: i32) -> f64 {
        let is_own_mirror = self.grid.slot(k) == self.grid.slot(-k);
        if self.is_folded() && !is_own_mirror {
            2.0
        } else {
            1.0
        }
    }

    /// Where the centre burst lies, in samples: the mean slope of the phase.
    pub(crate) fn delay(&self) -> f64 {
        let steps = self.turns.windows(2).map(|pair| pair[1] * pair[0].conj());
        steps.sum::<Complex64>().arg() * self.grid.samples() as f64 / TAU
    }

    /// The mean phase at a bin.
    pub(crate) fn turn(&self, bin: usize) -> Complex64 {
        self.turns.get(bin).copied().unwrap_or(Complex64::ONE)
    }

    /// The full scan, by [`OpdGrid::slot`], of a one-sided spectrum under the phase `turn`.
    pub(crate) fn scan(&self, spectrum: &[f64], turn: impl Fn(usize) -> Complex64) -> Vec<f64> {
        self.ideal.even_scan(spectrum, turn)
    }

    /// What a spectrum gives at the frames, under the mean phase.
    pub(crate) fn response(&self, spectrum: &[f64]) -> Vec<f64> {
        let scan = self.scan(spectrum, |bin| self.turn(bin));
        self.frames
            .iter()
            .map(|&k| scan[self.grid.slot(k)])
            .collect()
    }

    /// The one-sided spectrum nearest to a full scan, under the mean phase.
    pub(crate) fn spectrum(&self, scan: &[f64]) -> Vec<f64> {
        self.ideal.even_spectrum(scan, |bin| self.turn(bin))
    }
}
