//! Sums and neighbours over an image whose tiles are spread over a team.
//!
//! A sum adds the tiles' terms along one fixed binary tree, so its bits do not depend on how many
//! members there are, and a member sends only the roots of its complete subtrees.

use crate::acquisition::Window;
use crate::linalg::dense::add_scaled;
use crate::{Collective, Result};
use std::ops::Range;

/// The side of a tile, in pixels.
pub const TILE_SIDE: usize = 8;
/// A tile has this many slots, row by row, even if the image ends inside it.
pub(crate) const SLOTS: usize = TILE_SIDE * TILE_SIDE;

/// One member's view of the image.
pub(crate) struct Tiling<'a> {
    pub team: &'a mut dyn Collective,
    pub window: Window,
    /// The tiles whose samples this member holds.
    pub own: Range<usize>,
    /// Those, and every tile that touches one.
    pub near: Range<usize>,
    across: usize,
    count: usize,
}

/// The sum over the tiles `index · 2^level .. (index + 1) · 2^level`.
struct Subtree {
    level: usize,
    index: usize,
    sum: Vec<f64>,
}

impl<'a> Tiling<'a> {
    pub(crate) fn new(team: &'a mut dyn Collective, window: &Window) -> Self {
        let tiles = window.tiles(TILE_SIDE);
        let (across, count) = (tiles.cols, tiles.pixels());
        let own = team.share(team.index(), count);
        Self {
            near: widen(&own, across, count),
            window: window.clone(),
            team,
            own,
            across,
            count,
        }
    }

    /// Sums over the whole image. `term` gets the own slots of one tile, and zeros to add to.
    pub(crate) fn sum(
        &mut self,
        len: usize,
        mut term: impl FnMut(Range<usize>, &mut [f64]),
    ) -> Result<Vec<f64>> {
        let mut roots = Vec::new();
        for (local, index) in self.own.clone().enumerate() {
            let mut sum = vec![0.0; len];
            term(local * SLOTS..(local + 1) * SLOTS, &mut sum);
            graft(
                &mut roots,
                Subtree {
                    level: 0,
                    index,
                    sum,
                },
            );
        }
        let mut message = Vec::new();
        for root in roots.drain(..) {
            message.extend([root.level as f64, root.index as f64]);
            message.extend(root.sum);
        }
        for record in gather(self.team, &message)?.chunks_exact(len + 2) {
            let (level, index) = (record[0] as usize, record[1] as usize);
            let sum = record[2..].to_vec();
            graft(&mut roots, Subtree { level, index, sum });
        }
        let mut total = vec![0.0; len];
        for root in roots {
            add_scaled(&mut total, 1.0, &root.sum);
        }
        Ok(total)
    }

    /// Fills in the other members' part of a field with `stride` numbers for each near slot.
    pub(crate) fn share_borders(&mut self, field: &mut [f64], stride: usize) -> Result<()> {
        let span = |held: &Range<usize>, wanted: &Range<usize>| {
            let (start, end) = (held.start.max(wanted.start), held.end.min(wanted.end));
            let offset = |tile: usize| (tile - self.near.start) * SLOTS * stride;
            if start < end {
                offset(start)..offset(end)
            } else {
                0..0
            }
        };
        let (mut outgoing, mut targets) = (Vec::new(), Vec::new());
        for member in 0..self.team.peers() {
            let is_self = member == self.team.index();
            let theirs = if is_self {
                0..0
            } else {
                self.team.share(member, self.count)
            };
            let wanted = widen(&theirs, self.across, self.count);
            outgoing.push(encode(&field[span(&self.own, &wanted)]));
            targets.push(span(&theirs, &self.near));
        }
        for (message, target) in self.team.exchange(outgoing)?.iter().zip(targets) {
            for (entry, value) in field[target].iter_mut().zip(decode(message)) {
                *entry = value;
            }
        }
        Ok(())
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
        let row = tile / self.across * TILE_SIDE + slot % SLOTS / TILE_SIDE;
        let col = tile % self.across * TILE_SIDE + slot % TILE_SIDE;
        let shape = self.window.shape();
        std::array::from_fn(|place| {
            let row = (row + place / 3)
                .checked_sub(1)
                .filter(|&row| row < shape.rows)?;
            let col = (col + place % 3)
                .checked_sub(1)
                .filter(|&col| col < shape.cols)?;
            let tile = row / TILE_SIDE * self.across + col / TILE_SIDE - self.near.start;
            Some((tile * SLOTS + row % TILE_SIDE * TILE_SIDE + col % TILE_SIDE) as u32)
        })
    }
}

/// Every member's numbers, end to end.
pub(crate) fn gather(team: &mut dyn Collective, numbers: &[f64]) -> Result<Vec<f64>> {
    let messages = team.gather(encode(numbers))?;
    Ok(messages
        .iter()
        .flat_map(|message| decode(message))
        .collect())
}

fn widen(tiles: &Range<usize>, across: usize, count: usize) -> Range<usize> {
    if tiles.is_empty() {
        return tiles.clone();
    }
    tiles.start.saturating_sub(across + 1)..count.min(tiles.end + across + 1)
}

/// Appends the next subtree, and joins siblings for as long as there are any.
fn graft(roots: &mut Vec<Subtree>, mut node: Subtree) {
    while let Some(mut left) = roots.pop_if(|left| left.level == node.level && node.index % 2 == 1)
    {
        add_scaled(&mut left.sum, 1.0, &node.sum);
        node = Subtree {
            level: node.level + 1,
            index: node.index / 2,
            sum: left.sum,
        };
    }
    roots.push(node);
}

pub(crate) fn encode(numbers: &[f64]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_le_bytes())
        .collect()
}

pub(crate) fn decode(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&chunk| f64::from_le_bytes(chunk))
}
