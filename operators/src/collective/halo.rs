//! The halo exchange: each member gets a copy of the others' tiles that touch its own.

use super::codec::{decode, encode};
use crate::acquisition::Shape;
use crate::{Collective, Result};
use std::ops::Range;

/// A run of the image's `tiles`, counted row by row, widened to hold every tile that touches it.
pub(super) fn with_halo(run: &Range<usize>, tiles: Shape) -> Range<usize> {
    if run.is_empty() {
        return run.clone();
    }
    run.start.saturating_sub(tiles.cols + 1)..tiles.pixels().min(run.end + tiles.cols + 1)
}

/// Fills the halo of `field`, which has `per_tile` numbers for each tile of this member's
/// [widened](with_halo) share.
pub(super) fn exchange(
    team: &mut dyn Collective,
    tiles: Shape,
    field: &mut [f64],
    per_tile: usize,
) -> Result<()> {
    let own = team.share(team.index(), tiles.pixels());
    let near = with_halo(&own, tiles);
    let overlap = |held: &Range<usize>, wanted: &Range<usize>| {
        let (start, end) = (held.start.max(wanted.start), held.end.min(wanted.end));
        let offset = |tile: usize| (tile - near.start) * per_tile;
        if start < end {
            offset(start)..offset(end)
        } else {
            0..0
        }
    };
    let (mut outgoing, mut targets) = (Vec::new(), Vec::new());
    for member in 0..team.peers() {
        let theirs = if member == team.index() {
            0..0
        } else {
            team.share(member, tiles.pixels())
        };
        outgoing.push(encode(&field[overlap(&own, &with_halo(&theirs, tiles))]));
        targets.push(overlap(&theirs, &near));
    }
    for (message, target) in team.exchange(outgoing)?.iter().zip(targets) {
        for (entry, value) in field[target].iter_mut().zip(decode(message)) {
            *entry = value;
        }
    }
    Ok(())
}
