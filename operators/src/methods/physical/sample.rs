//! The bounded sample of the image from which all that is shared is learned.

use super::statistics::mean;
use crate::acquisition::{Recording, Window};
use crate::random;
use rand::RngExt;
use std::ops::Range;

/// Two blocks of lanes. It is several times the usual drift.
pub(super) const PATCH_SIDE: usize = 32;
/// The image is cut into so many sectors each way, and one patch of each is used. That spreads the
/// patches for the origin's tilt, and their 9216 pixels fix a curve to a ten-thousandth.
const SECTORS: usize = 3;
/// Each sector offers so many patches each way, so that a sparse specimen is not missed.
const OFFERS: usize = 2;

/// A window with a margin, as far as that lies in the image.
pub(super) fn widened(window: &Window, margin: usize, image: &Window) -> Window {
    let widen = |part: &Range<usize>, all: &Range<usize>| {
        part.start.saturating_sub(margin).max(all.start)..(part.end + margin).min(all.end)
    };
    Window {
        rows: widen(&window.rows, &image.rows),
        cols: widen(&window.cols, &image.cols),
    }
}

/// The patch with a pixel in its middle, as far as the image allows.
pub(super) fn patch_around(row: usize, col: usize, image: &Window) -> Window {
    let span = |middle: usize, all: &Range<usize>| {
        let side = PATCH_SIDE.min(all.len());
        let start = middle
            .saturating_sub(side / 2)
            .clamp(all.start, all.end - side);
        start..start + side
    };
    Window {
        rows: span(row, &image.rows),
        cols: span(col, &image.cols),
    }
}

/// The windows that [`learn`](super::learn) needs. They depend on the image's size alone.
pub fn patches(image: &Window) -> Vec<Window> {
    if image.shape().pixels() <= (SECTORS * PATCH_SIDE).pow(2) {
        return vec![image.clone()];
    }
    // Patches share their rows, since cameras' files are stored by rows.
    let spans = |axis: &Range<usize>, unit: u64| {
        let (count, mut random) = (
            (axis.len() / PATCH_SIDE).clamp(1, SECTORS * OFFERS),
            random::stream(0, "patches", unit),
        );
        let (cell, side) = (axis.len() / count, PATCH_SIDE.min(axis.len()));
        let starts =
            (0..count).map(|at| axis.start + at * cell + random.random_range(0..=cell - side));
        starts.map(|start| start..start + side).collect::<Vec<_>>()
    };
    let in_row = |(unit, rows): (u64, Range<usize>)| {
        spans(&image.cols, unit)
            .into_iter()
            .map(move |cols| Window {
                rows: rows.clone(),
                cols,
            })
    };
    (1..).zip(spans(&image.rows, 0)).flat_map(in_row).collect()
}

/// The brightest of the offered patches in each sector, and all that were added after those.
pub(super) fn choose<'a>(image: &Window, recordings: &'a [Recording]) -> Vec<&'a Recording> {
    let (offered, added) = recordings.split_at(patches(image).len().min(recordings.len()));
    let sector = |recording: &Recording| {
        let along = |part: &Range<usize>, all: &Range<usize>| {
            (part.start + part.len() / 2 - all.start) * SECTORS / all.len()
        };
        along(&recording.window().rows, &image.rows) * SECTORS
            + along(&recording.window().cols, &image.cols)
    };
    let mut best: [Option<(f64, &Recording)>; SECTORS * SECTORS] = Default::default();
    for recording in offered {
        let level = mean(
            recording
                .counts()
                .iter()
                .map(|&count| f64::from(count).abs()),
        );
        let best = &mut best[sector(recording)];
        if best.is_none_or(|(other, _)| level > other) {
            *best = Some((level, recording));
        }
    }
    best.into_iter()
        .flatten()
        .map(|(_, recording)| recording)
        .chain(added)
        .collect()
}
