//! The raw samples of one pixel.

use crate::acquisition::Interferogram;
use crate::methods::nyquist::holes::HoleFiller;
use crate::search::{first_rare, is_consecutive};
use std::sync::LazyLock;

/// What the camera recorded at one pixel. The three lists are equally long.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// The pixel's row.
    pub row: u32,
    /// The pixel's column.
    pub col: u32,
    /// When each sample was taken, as a frame number. Drift is a function of this.
    pub frames: Vec<u32>,
    /// Where the mirror stood, in steps from any fixed point.
    pub positions: Vec<i32>,
    /// The raw values. One that is not finite counts as not measured.
    pub values: Vec<f32>,
    /// The places in those lists, rising, whose values were saturated before they were scaled. They
    /// count as saturated wherever a level of saturation is given.
    pub clipped: Vec<usize>,
}

impl Trace {
    /// Samples as `(frame, position, value)`.
    pub fn new(row: u32, col: u32, samples: impl IntoIterator<Item = (u32, i32, f32)>) -> Self {
        let (frames, positions, values) = samples.into_iter().collect();
        Self {
            row,
            col,
            frames,
            positions,
            values,
            clipped: Vec::new(),
        }
    }

    /// A scan in which the mirror moves one step a frame, from position 0.
    pub fn full_scan(row: u32, col: u32, values: Vec<f32>) -> Self {
        let count = values.len();
        let (frames, positions) = ((0..count as u32).collect(), (0..count as i32).collect());
        Self {
            row,
            col,
            frames,
            positions,
            values,
            clipped: Vec::new(),
        }
    }

    /// The magnitude from which a value counts as not measured.
    pub(super) fn limit(saturation: Option<f32>) -> f32 {
        saturation
            .unwrap_or(f32::INFINITY)
            .min(Interferogram::MAX_MAGNITUDE as f32 / 8.0)
    }

    /// The samples that are finite, and in magnitude below `saturation`.
    pub(super) fn measured(&self, saturation: Option<f32>) -> Samples {
        let limit = Self::limit(saturation);
        let is_lost = |count: f32| count.is_nan() | (count.abs() >= limit);
        let clipped = saturation.map_or(&[][..], |_| &self.clipped);
        let mut samples = Samples {
            frames: self.frames.iter().map(|&frame| frame.into()).collect(),
            positions: self.positions.clone(),
            values: self.values.iter().map(|&count| count.into()).collect(),
            is_clipped: false,
        };
        let whole = self
            .frames
            .len()
            .min(self.positions.len())
            .min(self.values.len());
        let is_even = self
            .frames
            .len()
            .max(self.positions.len())
            .max(self.values.len())
            == whole;
        if !is_even || !clipped.is_empty() || first_rare(&self.values, is_lost).is_some() {
            let is_kept =
                |at: usize| !is_lost(self.values[at]) && clipped.binary_search(&at).is_err();
            samples.retain(&Vec::from_iter((0..whole).map(is_kept)));
        }
        samples
    }

    /// Whether the pixel never responds: it has no number, or always the same one.
    pub(super) fn is_dead(&self) -> bool {
        // A few equal values may be chance.
        const TELLING: usize = 8;
        let mut numbers = self.values.iter().filter(|value| value.is_finite());
        match numbers.next() {
            Some(first) => self.values.len() >= TELLING && numbers.all(|value| value == first),
            None => !self.values.is_empty(),
        }
    }
}

/// The samples of a trace that count.
#[derive(Debug, Clone)]
pub(super) struct Samples {
    pub(super) frames: Vec<f64>,
    pub(super) positions: Vec<i32>,
    pub(super) values: Vec<f64>,
    /// Whether saturated values are among them.
    pub(super) is_clipped: bool,
}

impl Samples {
    /// Keeps the samples that are marked.
    pub(super) fn retain(&mut self, is_kept: &[bool]) {
        fn retain<T>(list: &mut Vec<T>, mut is_kept: std::slice::Iter<bool>) {
            list.retain(|_| is_kept.next() == Some(&true));
        }
        retain(&mut self.frames, is_kept.iter());
        retain(&mut self.positions, is_kept.iter());
        retain(&mut self.values, is_kept.iter());
    }

    /// The means of [`by_position`](Self::by_position) alone.
    pub(super) fn means(&self, first: i32, length: usize) -> Vec<f64> {
        let start = self
            .positions
            .first()
            .filter(|_| is_consecutive(&self.positions));
        let Some(lead) = start.map(|&start| i64::from(first) - i64::from(start)) else {
            return self.by_position(first, length).0;
        };
        let mut means = Vec::with_capacity(length);
        means.resize(((-lead).max(0) as usize).min(length), 0.0);
        let own = self.values.get(lead.max(0) as usize..).unwrap_or_default();
        means.extend_from_slice(&own[..own.len().min(length - means.len())]);
        means.resize(length, 0.0);
        means
    }

    /// Adds the few samples that a full scan without its baseline lacks. They have no frames.
    pub(super) fn fill_holes(&mut self) {
        static FILLER: LazyLock<HoleFiller> = LazyLock::new(HoleFiller::new);
        if !is_consecutive(&self.positions) {
            let pixel = Interferogram::new(0, 0, self.positions.clone(), self.values.clone());
            if let Some(filled) = FILLER.fill(&pixel) {
                (self.positions, self.values) = (filled.opd_index, filled.samples);
            }
        }
    }

    /// The mean and the number of the values at each of `length` positions from `first` on.
    pub(super) fn by_position(&self, first: i32, length: usize) -> (Vec<f64>, Vec<f64>) {
        let (mut means, mut counts) = (vec![0.0; length], vec![0.0; length]);
        for (&position, value) in self.positions.iter().zip(&self.values) {
            let slot = (i64::from(position) - i64::from(first)) as usize;
            if slot < length {
                means[slot] += value;
                counts[slot] += 1.0;
            }
        }
        means
            .iter_mut()
            .zip(&counts)
            .for_each(|(sum, count): (_, &f64)| *sum /= count.max(1.0));
        (means, counts)
    }
}
