//! Where each pixel stands in the files, so that a window is read without the rest.

use fti_operators::acquisition::Window;

/// Neighbouring pixels of one image row that also follow each other in a segment.
#[derive(Debug, Clone, Copy)]
struct Run {
    row: u32,
    col: u32,
    length: u32,
    segment: u32,
    /// The table row of its first pixel, counted in the segment.
    offset: u32,
}

/// A pixel that a window wants. They sort in the order of the files.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Wanted {
    pub(super) segment: usize,
    /// Its table row, counted in the segment.
    pub(super) offset: usize,
    pub(super) window: usize,
    /// Its number in that window, row by row.
    pub(super) pixel: usize,
}

/// Takes memory by the run: little for sorted tables, and 20 bytes a pixel for shuffled ones.
pub(super) struct PixelIndex {
    runs: Vec<Run>,
    pub(super) window: Window,
}

/// The index of one segment, while it is read.
#[derive(Default)]
pub(super) struct SegmentIndex {
    runs: Vec<Run>,
    pixels: u32,
}

impl SegmentIndex {
    /// Notes the segment's next pixel.
    pub(super) fn push(&mut self, segment: usize, [row, col]: [u32; 2]) {
        match self.runs.last_mut() {
            Some(run) if run.row == row && run.end() == col as usize => run.length += 1,
            _ => self.runs.push(Run {
                row,
                col,
                length: 1,
                segment: segment as u32,
                offset: self.pixels,
            }),
        }
        self.pixels += 1;
    }
}

impl Run {
    fn end(&self) -> usize {
        self.col as usize + self.length as usize
    }
}

impl PixelIndex {
    pub(super) fn new(segments: Vec<SegmentIndex>) -> Self {
        let mut runs: Vec<Run> = segments.into_iter().flat_map(|own| own.runs).collect();
        runs.sort_unstable_by_key(|run| (run.row, run.col));
        let span = |start: fn(&Run) -> usize, end: fn(&Run) -> usize| {
            runs.iter().map(start).min().unwrap_or(0)..runs.iter().map(end).max().unwrap_or(0)
        };
        let window = Window {
            rows: span(|run| run.row as usize, |run| run.row as usize + 1),
            cols: span(|run| run.col as usize, Run::end),
        };
        Self { runs, window }
    }

    /// The stored pixels of the windows, sorted.
    pub(super) fn find(&self, windows: &[Window]) -> Vec<Wanted> {
        let mut wanted = Vec::new();
        for (window, Window { rows, cols }) in windows.iter().enumerate() {
            for row in rows.clone() {
                let is_before = |run: &Run| (run.row as usize, run.end()) <= (row, cols.start);
                let reaches = |run: &&Run| (run.row as usize, run.col as usize) < (row, cols.end);
                let later = &self.runs[self.runs.partition_point(is_before)..];
                for run in later.iter().take_while(reaches) {
                    let shared = cols.start.max(run.col as usize)..cols.end.min(run.end());
                    wanted.extend(shared.map(|col| Wanted {
                        segment: run.segment as usize,
                        offset: run.offset as usize + col - run.col as usize,
                        window,
                        pixel: (row - rows.start) * cols.len() + col - cols.start,
                    }));
                }
            }
        }
        wanted.sort_unstable();
        wanted
    }
}
