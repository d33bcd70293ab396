//! Illumination patterns as files: what `fti design` writes, and `simulate` and `import` read.
//!
//! ```
//! use fti_operators::acquisition::{Pattern, Shape};
//! use fti_pipeline::design::PatternFile;
//!
//! // Two pixels, of which the second is lit twice at the origin.
//! let pattern = Pattern::structured(vec![vec![0, 5], vec![0, 0]]);
//! let file = PatternFile::new(&pattern, Shape { rows: 1, cols: 2 })?;
//! assert_eq!(Vec::from_iter(file.frames.iter().map(|frame| frame.opd_index)), [0, 0, 5]);
//! assert_eq!(PatternFile::parse(&file.to_csv()?)?, file);
//! # Ok::<(), fti_pipeline::Error>(())
//! ```

mod distinct;
mod file;
mod hardware;
mod masks;

use crate::Result;
use crate::error::ensure;
pub use distinct::draw_distinct;
use fti_operators::acquisition::{Band, Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::internal::order_of_play;
pub use hardware::{Blocks, Stage};
use std::collections::{BTreeMap, BTreeSet};

/// One exposure of the camera.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The mirror's position.
    pub opd_index: i32,
    /// The row and column of each lit pixel, sorted; or `None` if all are lit.
    pub lit: Option<Vec<(u32, u32)>>,
}

/// The frames that an instrument plays, and what a reconstruction needs to know about them.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PatternFile {
    /// In the order in which they are taken.
    pub frames: Vec<Frame>,
    /// The positions of a full scan.
    pub grid: Option<OpdGrid>,
    /// The image that a structured pattern covers.
    pub shape: Option<Shape>,
    /// The OPD step that it was designed for.
    pub opd_step_nm: Option<f64>,
    /// The band that it was designed for. Other wavelengths alias into it.
    pub band_nm: Option<Band>,
    /// What its indices were drawn from, independently.
    pub density: Option<Density>,
    /// If set, its file also gives each frame's position as this stage's reading.
    pub stage: Option<Stage>,
    /// If set, `shape` and the frames count these blocks in place of pixels. A file that is read has
    /// its blocks turned into pixels.
    pub blocks: Option<Blocks>,
}

/// The burst's phase shows in the positions within this share of a full scan from the origin, if there
/// are so many in all, and so many on each side.
const BURST_SHARE: usize = 16;
const BURST_POSITIONS: (usize, usize) = (9, 3);

impl PatternFile {
    /// The most rows of a file: frames for CI, and lit pixels for SI.
    pub const MAX_ROWS: usize = 1 << 24;

    /// Refuses a structured pattern that would be too large, before it is drawn.
    pub fn check_size(shape: Shape, exposures_per_pixel: f64) -> Result<()> {
        let (rows, cols) = (shape.rows, shape.cols);
        ensure!(
            shape.pixels() > 0
                && shape.pixels() as f64 * exposures_per_pixel.max(1.0) <= Self::MAX_ROWS as f64,
            "{rows} × {cols} pixels, each lit {exposures_per_pixel:.1} times, are outside the limits of 1 to {} lit pixels; \
             light blocks of pixels together with --block-px",
            Self::MAX_ROWS
        );
        Ok(())
    }

    /// The frames that play a pattern in one pass of the mirror. A position gets as many frames as
    /// its most lit pixel needs. Only a structured pattern reads `shape`.
    pub fn new(pattern: &Pattern, shape: Shape) -> Result<Self> {
        if pattern.scheme() == Scheme::Ci {
            let mut indices = pattern.indices(0).to_vec();
            indices.sort_unstable();
            return Ok(Self {
                frames: indices
                    .into_iter()
                    .map(|opd_index| Frame {
                        opd_index,
                        lit: None,
                    })
                    .collect(),
                ..Self::default()
            });
        }
        Self::check_size(shape, 1.0)?;
        let mut masks = BTreeMap::<(i32, usize), Vec<(u32, u32)>>::new();
        for pixel in 0..shape.pixels() {
            let mut indices = pattern.indices(pixel).to_vec();
            indices.sort_unstable();
            for (repeat, &k) in indices
                .chunk_by(i32::eq)
                .flat_map(|run| run.iter().enumerate())
            {
                masks
                    .entry((k, repeat))
                    .or_default()
                    .push(((pixel / shape.cols) as u32, (pixel % shape.cols) as u32));
            }
        }
        let frames = masks
            .into_iter()
            .map(|((opd_index, _), lit)| Frame {
                opd_index,
                lit: Some(lit),
            })
            .collect();
        Ok(Self {
            frames,
            shape: Some(shape),
            ..Self::default()
        })
    }

    /// The frames of a self-calibrating pattern, in its order of play.
    pub fn self_calibrating(pattern: &Pattern, shape: Shape) -> Result<Self> {
        let schedule = order_of_play(pattern, shape)?;
        let mut frames = Vec::from_iter(schedule.exposures().iter().map(|exposure| Frame {
            opd_index: exposure.position as i32,
            lit: None,
        }));
        for &[row, col, frame] in schedule.lit().unwrap_or_default() {
            frames[frame as usize]
                .lit
                .get_or_insert_default()
                .push((row, col));
        }
        Ok(Self {
            frames,
            shape: schedule.lit().map(|_| shape),
            ..Self::default()
        })
    }

    /// Whether it has enough positions on both sides of the burst to show the origin and the phase.
    pub fn covers_burst(&self, grid: OpdGrid) -> bool {
        let reach = (grid.samples() / BURST_SHARE).max(BURST_POSITIONS.0) as i32;
        let all = self.frames.iter().map(|frame| frame.opd_index);
        let near = BTreeSet::from_iter(all.filter(|k| k.abs() <= reach));
        let sides = [near.range(..0).count(), near.range(1..).count()];
        near.len() >= BURST_POSITIONS.0 && sides.iter().all(|&side| side >= BURST_POSITIONS.1)
    }

    /// Whether every frame lights all pixels.
    pub fn scheme(&self) -> Scheme {
        if self.frames.iter().all(|frame| frame.lit.is_none()) {
            Scheme::Ci
        } else {
            Scheme::Si
        }
    }

    /// The indices of each pixel, on the grid and in the image that the frames were made for.
    pub fn pattern(&self, grid: OpdGrid, shape: Shape) -> Result<Pattern> {
        let (n, own) = (grid.samples(), self.grid.unwrap_or(grid).samples());
        ensure!(
            own == n,
            "it is a pattern for N = {own}, but the scan has N = {n}"
        );
        for Frame { opd_index, .. } in &self.frames {
            ensure!(
                grid.indices().contains(opd_index),
                "its OPD index {opd_index} is off the grid of {n} samples; raise --opd-samples"
            );
        }
        if self.scheme() == Scheme::Ci {
            return Ok(Pattern::coded(
                self.frames.iter().map(|frame| frame.opd_index).collect(),
            ));
        }
        let (Shape { rows, cols }, own) = (shape, self.shape.unwrap_or(shape));
        ensure!(
            own == shape,
            "it is a pattern for {} × {} pixels, but the image has {rows} × {cols}",
            own.rows,
            own.cols
        );
        let mut indices = vec![Vec::new(); shape.pixels()];
        for frame in &self.frames {
            let Some(lit) = &frame.lit else {
                indices
                    .iter_mut()
                    .for_each(|list| list.push(frame.opd_index));
                continue;
            };
            for &(row, col) in lit {
                ensure!(
                    shape.window().contains(row, col),
                    "it lights pixel ({row}, {col}), outside the image of {rows} × {cols}"
                );
                indices[row as usize * cols + col as usize].push(frame.opd_index);
            }
        }
        Ok(Pattern::structured(indices))
    }
}
