//! The units of a fit: rows of square tiles, each read once with its halo and solved tile by tile.

use super::{Fit, STRANGERS, StoredModel};
use crate::Result;
use crate::ledger::{Done, Ledger};
use crate::reconstruct::PixelTotals;
use crate::spectra::block::{Block, file};
use crate::team::Team;
use fti_operators::acquisition::{Recording, Window};
use serde::{Deserialize, Serialize};

/// The side of a tile. The halo then adds little, and a tile's counts stay in the last cache.
const SIDE: usize = 128;
/// A unit has as many tiles side by side as make this many counts, since files serve long rows faster.
const UNIT_COUNTS: usize = 1 << 22;
/// Tiles are smaller if one would have more counts than this.
const TILE_COUNTS: usize = 1 << 24;
const LEAST_SIDE: usize = 8;

/// What the leader needs to know of a block.
#[derive(Serialize, Deserialize)]
pub(super) struct BlockTotals {
    pub(super) pixels: PixelTotals,
    pub(super) squared_misfit: f64,
    pub(super) fitted_pixels: u64,
    pub(super) strangers: Vec<(f32, Window)>,
}

impl BlockTotals {
    fn of(block: &Block) -> Self {
        let misfits = || {
            block
                .layers
                .misfit
                .iter()
                .filter(|misfit| misfit.is_finite())
        };
        Self {
            pixels: PixelTotals::of_block(block),
            squared_misfit: misfits().map(|&misfit| f64::from(misfit).powi(2)).sum(),
            fitted_pixels: misfits().count() as u64,
            strangers: block.header.strangers.clone(),
        }
    }
}

/// The side of the tiles, and the width of the units. They depend on the exposures alone.
fn cut(exposures: usize) -> (usize, usize) {
    let side = (TILE_COUNTS / exposures).isqrt().clamp(LEAST_SIDE, SIDE);
    (
        side,
        side * (UNIT_COUNTS / (side * side * exposures)).max(1),
    )
}

/// About the most memory that one unit takes.
pub(crate) fn unit_bytes(exposures: usize) -> f64 {
    /// A count and its mask as read and as cut for a tile, with the halo and the solver's copy.
    const BYTES_PER_COUNT: f64 = 20.0;
    let (side, width) = cut(exposures);
    BYTES_PER_COUNT * (side * width * exposures) as f64
}

impl Fit<'_> {
    pub(crate) fn windows(&self) -> Vec<Window> {
        let (side, width) = cut(self.source.schedule().exposures().len());
        self.known.image.each_tile(side, width)
    }

    /// Stores a block for each window, and gives them to the leader. `look` counts the models from 0.
    pub(super) fn stream(
        &self,
        model: &StoredModel,
        look: u64,
        ledger: &Ledger,
        team: &mut Team,
    ) -> Result<Vec<Done<BlockTotals>>> {
        let windows = self.windows();
        let (count, stage) = (
            windows.len() as u64,
            ["solving", "solving again"][look as usize],
        );
        team.delegate(
            stage,
            count,
            ledger.output().depth().min(3),
            |unit, cores| {
                let index = look * count + unit;
                if let Some((part, bytes)) = ledger.kept(file::FOLDER, index)? {
                    let block = file::decode(bytes)?;
                    if block.header.model.as_deref() == Some(model.checksum()) {
                        let summary = BlockTotals::of(&block);
                        return Ok(Done {
                            part,
                            summary,
                            was_kept: true,
                        });
                    }
                }
                let window = &windows[unit as usize];
                let (bytes, summary) = cores.compute(|| {
                    let counts = self.source.read(&self.with_halo(window, model))?;
                    self.source.check_unchanged()?;
                    let block = self.block(model, window, &counts);
                    Ok((file::encode(&block)?, BlockTotals::of(&block)))
                })?;
                let part = ledger.put(file::FOLDER, index, bytes)?;
                Ok(Done {
                    part,
                    summary,
                    was_kept: false,
                })
            },
        )
    }

    fn with_halo(&self, Window { rows, cols }: &Window, model: &StoredModel) -> Window {
        let (halo, image) = (model.model.halo(), &self.known.image);
        let grown = |own: &std::ops::Range<usize>, all: &std::ops::Range<usize>| {
            own.start.saturating_sub(halo).max(all.start)..all.end.min(own.end + halo)
        };
        Window {
            rows: grown(rows, &image.rows),
            cols: grown(cols, &image.cols),
        }
    }

    fn block(&self, stored: &StoredModel, window: &Window, counts: &Recording) -> Block {
        let (model, schedule) = (&stored.model, self.source.schedule());
        let (bins, side) = (model.bins(), cut(schedule.exposures().len()).0);
        let mut block = Block::new(
            window.clone(),
            self.recipe.grid().bins(),
            *bins.start(),
            Vec::new(),
        );
        let held = |spectrum: &Vec<f64>| {
            self.corrected(spectrum)[bins.clone()]
                .iter()
                .map(|&height| height as f32)
                .collect()
        };
        block.header.basis = Some(model.spectra().iter().map(held).collect());
        block.header.model = Some(stored.checksum().into());
        for tile in window.each_tile(side, side) {
            let maps = match self.with_halo(&tile, stored) {
                all if all == *counts.window() => model.solve(schedule, counts, &tile),
                part => model.solve(schedule, &counts.crop(&part), &tile),
            };
            let (dyes, layers) = (model.dye_maps(&maps), &mut block.layers);
            let misfit = Vec::from_iter(maps.misfit.iter().map(|chi_square| chi_square.sqrt()));
            paste(&mut layers.values, window, &maps.amounts, &tile);
            paste(&mut layers.misfit, window, &misfit, &tile);
            paste(&mut layers.components, window, &dyes.amounts, &tile);
            paste(&mut layers.component_sigma, window, &dyes.sigma, &tile);
            // A header is JSON, which has no infinity.
            let scored = maps
                .strangers
                .into_iter()
                .map(|(score, patch)| (score.min(f32::MAX), patch));
            block.header.strangers.extend(scored);
        }
        block.header.strangers.sort_by(|a, b| b.0.total_cmp(&a.0));
        block.header.strangers.truncate(STRANGERS);
        self.unmix(model, &mut block);
        block
    }
}

/// Copies a tile's planes into those of a window that is as high.
fn paste(layer: &mut Vec<f32>, window: &Window, planes: &[f32], tile: &Window) {
    let (width, left) = (tile.cols.len(), tile.cols.start - window.cols.start);
    layer.resize(planes.len() / width * window.cols.len(), 0.0);
    for (line, values) in layer
        .chunks_mut(window.cols.len())
        .zip(planes.chunks(width))
    {
        line[left..][..width].copy_from_slice(values);
    }
}
