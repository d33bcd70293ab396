//! The frames of one patch or tile, laid out for the fit.

use super::lanes::{Lanes, flat, flat_mut};
use super::plane::Layout;
use crate::acquisition::{Recording, Schedule, Window};
use crate::methods::physical::rig::{Masks, Rig};
use std::ops::Range;

pub(crate) struct Sheet {
    pub window: Window,
    pub layout: Layout,
    /// A plane for each of the rig's frames, in its unit. NaN is a sample that is missing, or
    /// past the last column.
    counts: Vec<Lanes>,
    /// Under SI: the masks, and a plane for each frame of the light that they let through.
    pub masks: Option<Masks>,
    lit: Vec<Lanes>,
    /// The constant charge of hot pixels.
    pub stray: Vec<Lanes>,
    pub saturated: usize,
}

impl Sheet {
    pub(crate) fn new(rig: &Rig, schedule: &Schedule, recording: &Recording) -> Self {
        let window = recording.window().clone();
        let layout = Layout::new(window.shape());
        let (pixels, per_unit) = (window.shape().pixels(), rig.unit.recip() as f32);
        let ceiling = rig.saturation.unwrap_or(f32::INFINITY);
        let mut counts = vec![Lanes::splat(f32::NAN); rig.frames.len() * layout.len()];
        let mut saturated = 0;
        for (frame, plane) in rig.frames.iter().zip(counts.chunks_exact_mut(layout.len())) {
            let stored = &recording.counts()[frame.exposure * pixels..][..pixels];
            let lines = plane.chunks_exact_mut(layout.width);
            for (line, stored) in lines.zip(stored.chunks_exact(layout.cols)) {
                let mut clipped = 0u32;
                for (count, &raw) in flat_mut(line).iter_mut().zip(stored) {
                    clipped += u32::from(raw.abs() >= ceiling);
                    *count = if raw > -ceiling && raw < f32::INFINITY {
                        raw.min(ceiling) * per_unit
                    } else {
                        f32::NAN
                    };
                }
                saturated += clipped as usize;
            }
        }
        let mut sheet = Self {
            masks: Masks::around(schedule, &window, &rig.image),
            window,
            layout,
            counts,
            lit: Vec::new(),
            stray: vec![Lanes::ZERO; layout.len()],
            saturated,
        };
        sheet.relight(rig);
        sheet
    }

    /// Follows a change of the rig's blur.
    pub(crate) fn relight(&mut self, rig: &Rig) {
        if let (Some(masks), Some(blur)) = (&self.masks, &rig.blur) {
            self.lit = masks.lit(blur, &rig.frames);
        }
    }

    /// The rows and columns, from the sheet's corner, that nothing beyond the sheet reaches: neither
    /// a specimen that drifts in from the rest of the image, nor the end of the masks.
    pub(crate) fn inner(&self, rig: &Rig) -> Window {
        /// The shift filter and the blur carry little farther than this.
        const REACH_PX: usize = 3;
        let drift = rig.farthest_shift();
        let along = |own: &Range<usize>, all: &Range<usize>| {
            let margin = |is_cut: bool| match self.masks.is_some() || (is_cut && drift > 0.0) {
                true => (drift.ceil() as usize + REACH_PX).min(own.len() / 4),
                false => 0,
            };
            margin(own.start > all.start)..own.len() - margin(own.end < all.end)
        };
        Window {
            rows: along(&self.window.rows, &rig.image.rows),
            cols: along(&self.window.cols, &rig.image.cols),
        }
    }

    pub(crate) fn frames(&self) -> usize {
        self.counts.len() / self.layout.len()
    }

    pub(crate) fn counts(&self, frame: usize) -> &[Lanes] {
        &self.counts[frame * self.layout.len()..][..self.layout.len()]
    }

    pub(super) fn counts_mut(&mut self, frame: usize) -> &mut [Lanes] {
        &mut self.counts[frame * self.layout.len()..][..self.layout.len()]
    }

    /// `None` under CI.
    pub(crate) fn lit(&self, frame: usize) -> Option<&[Lanes]> {
        let len = self.layout.len();
        self.lit.get(frame * len..(frame + 1) * len)
    }

    /// One pixel's counts in every frame.
    pub(crate) fn series(&self, place: usize) -> impl Iterator<Item = f64> {
        (0..self.frames()).map(move |frame| flat(self.counts(frame))[place].into())
    }
}
