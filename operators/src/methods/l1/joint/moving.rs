//! Tiles on their way from one member to another, between two iterations.

use super::balance::Cut;
use super::tile::Tile;
use super::volume::Volume;
use crate::collective::codec;
use crate::simd::{Vector, bytes, bytes_mut};
use crate::transform::spatial::SLOTS;
use crate::{Collective, Result};
use std::io::{self, Read};

impl<V: Vector, const P: usize> Volume<V, P> {
    /// Moves some tiles from slow members to fast ones, if that is worth its time.
    pub(super) fn rebalance(&mut self, team: &mut dyn Collective) -> Result<()> {
        if let Some(cut) = self.balance.better() {
            let start = team.now();
            self.move_to(cut, team)?;
            self.balance.add_move(team.now() - start);
        }
        Ok(())
    }

    /// Gives every member its first tiles back, and says whether any had moved.
    pub(super) fn move_home(&mut self, team: &mut dyn Collective) -> Result<bool> {
        let mut has_moved = false;
        while let Some(cut) = self.balance.homeward() {
            self.move_to(cut, team)?;
            has_moved = true;
        }
        Ok(has_moved)
    }

    /// Makes empty mail for the tiles that the members hold now.
    pub(super) fn address_mail(&mut self) {
        self.coarse
            .recut(self.workspace.bench.zero, &self.balance.cut);
        for (index, tile) in self.balance.own().zip(&mut self.tiles) {
            tile.mail_offset = self.coarse.mail_offset(index);
        }
    }

    fn move_to(&mut self, cut: Cut, team: &mut dyn Collective) -> Result<()> {
        let (mut outgoing, mut kept) = (vec![Vec::new(); team.peers()], Vec::new());
        let mut held = self.balance.own().zip(self.tiles.drain(..)).peekable();
        for (member, run) in cut.runs().enumerate() {
            while let Some((_, tile)) = held.next_if(|(index, _)| run.contains(index)) {
                if member == team.index() {
                    kept.push(tile);
                } else {
                    pack(&tile, &mut outgoing[member]);
                }
            }
        }
        drop(held);
        self.balance.cut = cut;
        for (sender, parcel) in team.exchange(outgoing)?.iter().enumerate() {
            if sender == team.index() {
                self.tiles.append(&mut kept);
            }
            let mut parcel = &parcel[..];
            while !parcel.is_empty() {
                self.unpack(&mut parcel).map_err(|_| codec::damaged())?;
            }
        }
        self.address_mail();
        Ok(())
    }

    /// Takes the next own tile from the front of the parcel.
    fn unpack(&mut self, parcel: &mut &[u8]) -> io::Result<()> {
        let bench = &self.workspace.bench;
        let columns = (0..SLOTS / V::LANES).map(|_| bench.unpack(parcel));
        let plan = self.plans.of(self.balance.own().start + self.tiles.len());
        let mut tile = Tile::of_columns(bench, plan, columns.collect::<io::Result<_>>()?);
        parcel.read_exact(bytes_mut(tile.state.as_flattened_mut()))?;
        self.tiles.push(tile);
        Ok(())
    }
}

fn pack<V: Vector, const P: usize>(tile: &Tile<V, P>, parcel: &mut Vec<u8>) {
    tile.columns.iter().for_each(|column| column.pack(parcel));
    parcel.extend_from_slice(bytes(tile.state.as_flattened()));
}
