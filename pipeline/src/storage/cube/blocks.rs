//! A cube plane by plane, and the quick looks that this allows.

use super::{Cube, Pixel};
use crate::ledger::Part;
use crate::spectra::block::{Block, file};
use crate::spectra::table;
use crate::{Error, Location, Result};
use fti_operators::acquisition::Window;
use std::collections::BTreeMap;
use std::sync::PoisonError;

/// Some pixels of one of a cube's files.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Thinned {
    /// At least the first pixel of each cell, and then its worst, which may lack its spectrum.
    pub pixels: Vec<Pixel>,
    /// The sum of the spectra of all the file's pixels.
    pub sum: Vec<f64>,
}

/// What one of a cube's files holds.
pub(crate) enum Content {
    Pixels(Vec<Pixel>),
    Block(Box<Block>),
}

impl Content {
    /// Reads a file of a run, and checks it against its checksum.
    pub(crate) fn read(run: &Location, part: &Part) -> Result<Self> {
        let file = run.join(&part.name);
        let damaged = || {
            Error::Input(format!(
                "{file}: is missing or damaged; delete it and run the job again"
            ))
        };
        let bytes = part.read(run)?.ok_or_else(damaged)?;
        let content = match part.is_in(file::FOLDER) {
            true => file::decode(bytes).map(|block| Self::Block(Box::new(block))),
            false => table::decode(bytes).map(Self::Pixels),
        };
        content.map_err(|error| error.at(&file))
    }

    pub(crate) fn into_pixels(self) -> Vec<Pixel> {
        match self {
            Self::Pixels(pixels) => pixels,
            Self::Block(block) => (0..block.area()).map(|at| block.pixel(at)).collect(),
        }
    }

    pub(crate) fn into_blocks(self) -> Vec<Block> {
        match self {
            Self::Pixels(pixels) => Block::of_runs(&pixels),
            Self::Block(block) => vec![*block],
        }
    }
}

/// The files that hold a run's spectra: those in the first of these folders that has any.
pub(crate) fn files_in<'a>(parts: &'a [Part], folders: [&str; 2]) -> Vec<&'a Part> {
    let within = |folder| Vec::from_iter(parts.iter().filter(|part| part.is_in(folder)));
    let mut lists = folders.into_iter().map(within);
    lists.find(|list| !list.is_empty()).unwrap_or_default()
}

impl Cube {
    /// What its files hold, as blocks if it has both kinds.
    fn contents(&self) -> impl Iterator<Item = Result<Content>> {
        let files = files_in(&self.manifest.parts, [file::FOLDER, table::FOLDER]);
        files.into_iter().map(|part| Content::read(&self.run, part))
    }

    /// Visits blocks that hold every pixel of a window once. Where a file lies is known once it was read.
    pub(crate) fn for_each_block_in(
        &self,
        window: &Window,
        mut visit: impl FnMut(&Block),
    ) -> Result<()> {
        let extents = || self.extents.lock().unwrap_or_else(PoisonError::into_inner);
        let is_apart = |own: &Vec<Window>| own.iter().all(|own| own.overlap(window).is_none());
        for part in files_in(&self.manifest.parts, [file::FOLDER, table::FOLDER]) {
            if window.shape().pixels() == 0 || extents().get(&part.name).is_some_and(is_apart) {
                continue;
            }
            let blocks = Content::read(&self.run, part)?.into_blocks();
            blocks.iter().for_each(&mut visit);
            let windows = blocks.into_iter().map(|block| block.header.window);
            extents().insert(part.name.clone(), windows.collect());
        }
        Ok(())
    }

    /// What a picture with square cells of `side` pixels needs, a file at a time.
    #[doc(hidden)]
    pub fn thinned(&self, side: usize) -> impl Iterator<Item = Result<Thinned>> {
        self.contents().map(move |content| {
            Ok(match content? {
                Content::Block(block) => thin(&block, &self.manifest.input.window, side),
                Content::Pixels(pixels) => {
                    let mut sum = vec![0.0; self.manifest.spectral_axis.bins];
                    for pixel in &pixels {
                        for (sum, &value) in sum.iter_mut().zip(&pixel.spectrum) {
                            *sum += f64::from(value);
                        }
                    }
                    Thinned { pixels, sum }
                }
            })
        })
    }
}

fn thin(block: &Block, image: &Window, side: usize) -> Thinned {
    let Window { rows, cols } = &block.header.window;
    let starts = |own: &std::ops::Range<usize>, all: &std::ops::Range<usize>| {
        let first = (own.start - all.start).next_multiple_of(side) + all.start - own.start;
        (first..own.len()).step_by(side)
    };
    let row = |down: usize| starts(cols, &image.cols).map(move |right| down * cols.len() + right);
    let first = starts(rows, &image.rows)
        .flat_map(row)
        .map(|at| block.pixel(at));

    let (misfit, mut worst) = (&block.layers.misfit, BTreeMap::new());
    for (row, line) in rows.clone().zip((0..misfit.len()).step_by(cols.len())) {
        let mut col = cols.start;
        while col < cols.end {
            let cell = [row - image.rows.start, col - image.cols.start].map(|at| at / side);
            let end = cols.end.min(image.cols.start + (cell[1] + 1) * side);
            let own = line + col - cols.start..line + end - cols.start;
            let known = worst.entry(cell).or_insert(own.start);
            for at in own {
                if misfit[at] > misfit[*known] || misfit[*known].is_nan() {
                    *known = at;
                }
            }
            col = end;
        }
    }
    let worst = worst.into_values().map(|at| block.verdict(at));
    Thinned {
        pixels: first.chain(worst).collect(),
        sum: block.sum().into_iter().map(f64::from).collect(),
    }
}
