//! An image whose tiles are spread over a team: its sums, and each pixel's neighbours.

use super::{halo, reduce};
use crate::acquisition::{Shape, Window};
use crate::transform::spatial::SIDE;
pub(crate) use crate::transform::spatial::SLOTS;
use crate::{Collective, Result};
use std::ops::Range;

/// The side of a tile in pixels, for every method. The joint prior's transform sets it.
pub const TILE_SIDE: usize = SIDE;

/// One member's view of the image. A tile has [`SLOTS`], row by row, even if the image ends in it.
pub(crate) struct Tiling<'a> {
    pub team: &'a mut dyn Collective,
    pub window: Window,
    /// The tiles whose samples this member holds.
    pub own: Range<usize>,
    /// Those, and every tile that touches one.
    pub near: Range<usize>,
    /// How many there are down and across.
    tiles: Shape,
}

impl<'a> Tiling<'a> {
    pub(crate) fn new(team: &'a mut dyn Collective, window: &Window) -> Self {
        let tiles = window.tiles(TILE_SIDE);
        let own = team.share(team.index(), tiles.pixels());
        Self {
            near: halo::with_halo(&own, tiles),
            window: window.clone(),
            team,
            own,
            tiles,
        }
    }

    /// Sums over the whole image. `term` gets the own slots of one tile, and zeros to add to.
    pub(crate) fn sum(
        &mut self,
        len: usize,
        mut term: impl FnMut(Range<usize>, &mut [f64]),
    ) -> Result<Vec<f64>> {
        let terms = self.own.clone().enumerate().map(|(local, tile)| {
            let mut sum = vec![0.0; len];
            term(local * SLOTS..(local + 1) * SLOTS, &mut sum);
            (tile, sum)
        });
        reduce::tree_sum(self.team, len, terms)
    }

    /// The same for a few totals. `term` gets one own slot at a time.
    pub(crate) fn totals<const K: usize>(
        &mut self,
        mut term: impl FnMut(usize, &mut [f64; K]),
    ) -> Result<[f64; K]> {
        let sums = self.sum(K, |slots, sum| {
            let sum = &mut sum.as_chunks_mut().0[0];
            slots.for_each(|slot| term(slot, sum));
        })?;
        Ok(std::array::from_fn(|i| sums[i]))
    }

    /// Fills in the other members' part of a field with `stride` numbers for each near slot.
    pub(crate) fn share_borders(&mut self, field: &mut [f64], stride: usize) -> Result<()> {
        halo::exchange(self.team, self.tiles, field, SLOTS * stride)
    }

    /// The own slot of a pixel, if this member holds it.
    pub(crate) fn slot_of(&self, row: u32, col: u32) -> Option<usize> {
        let tile = self.window.tile_of(TILE_SIDE, row, col)?;
        let down = (row as usize - self.window.rows.start) % TILE_SIDE;
        let right = (col as usize - self.window.cols.start) % TILE_SIDE;
        (self.own.contains(&tile))
            .then(|| (tile - self.own.start) * SLOTS + down * TILE_SIDE + right)
    }

    /// What turns an own slot into a near slot.
    pub(crate) fn margin(&self) -> usize {
        (self.own.start - self.near.start) * SLOTS
    }

    /// The near slots of the 3 × 3 pixels around an own slot, row by row.
    pub(crate) fn neighbours(&self, slot: usize) -> [Option<u32>; 9] {
        let tile = self.own.start + slot / SLOTS;
        let row = tile / self.tiles.cols * TILE_SIDE + slot % SLOTS / TILE_SIDE;
        let col = tile % self.tiles.cols * TILE_SIDE + slot % TILE_SIDE;
        let shape = self.window.shape();
        std::array::from_fn(|place| {
            let row = (row + place / 3)
                .checked_sub(1)
                .filter(|&row| row < shape.rows)?;
            let col = (col + place % 3)
                .checked_sub(1)
                .filter(|&col| col < shape.cols)?;
            let tile = row / TILE_SIDE * self.tiles.cols + col / TILE_SIDE - self.near.start;
            Some((tile * SLOTS + row % TILE_SIDE * TILE_SIDE + col % TILE_SIDE) as u32)
        })
    }
}
