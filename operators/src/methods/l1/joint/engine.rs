//! A [`Volume`] of any vector type behind one interface, and its state as numbered pieces.

use super::volume::{Build, Volume};
use crate::acquisition::Window;
use crate::collective::codec::encode;
use crate::error::ensure;
use crate::simd::{Kernel, Vector, bytes, bytes_mut};
use crate::solver::control::Control;
use crate::solver::{Certificate, Solution};
use crate::{Collective, Result};

pub(super) trait Engine {
    fn control(&mut self) -> &mut Control;
    fn advance(&mut self, team: &mut dyn Collective) -> Result<Option<Certificate>>;
    fn progress(&self) -> (u32, f64);
    fn solutions(
        &mut self,
        tile: usize,
        window: &Window,
        certificate: Certificate,
    ) -> Vec<Solution>;
    fn pieces(&self) -> Vec<usize>;
    fn save(&mut self, piece: usize) -> Vec<u8>;
    fn restore(&mut self, piece: usize, bytes: &[u8]) -> Result<()>;
}

impl Kernel for Build<'_> {
    type Output = Box<dyn Engine>;

    fn run<V: Vector>(self, zero: V) -> Self::Output {
        match self.settings.layout(self.has_phase).planes() {
            1 => Box::new(Volume::<V, 1>::new(zero, self)),
            _ => Box::new(Volume::<V, 2>::new(zero, self)),
        }
    }
}

impl<V: Vector, const P: usize> Volume<V, P> {
    /// Piece 0 of the state: the vector type, and the scalars.
    fn scalars(&mut self) -> Vec<f64> {
        let own = [
            V::LANES as f64,
            size_of::<V>() as f64,
            self.multiplier.get(0),
            self.iterations.into(),
            self.gap,
        ];
        own.into_iter()
            .chain(self.control.state().map(|value| *value))
            .collect()
    }

    fn chunks(&self) -> usize {
        self.workspace.bench.len / V::LANES
    }

    /// The other pieces: one for each chunk of the coarse slots, then one for each tile.
    fn buffers(&mut self, piece: usize) -> Vec<&mut [V]> {
        let Some(tile) = piece.checked_sub(1 + self.chunks()) else {
            return vec![self.coarse.chunk_state(piece - 1)];
        };
        let tile = &mut self.tiles[tile - self.balance.own().start];
        let cones = tile
            .columns
            .iter_mut()
            .map(|column| &mut *column.cone_state);
        std::iter::once(tile.state.as_flattened_mut())
            .chain(cones)
            .collect()
    }
}

impl<V: Vector, const P: usize> Engine for Volume<V, P> {
    fn control(&mut self) -> &mut Control {
        &mut self.control
    }

    fn advance(&mut self, team: &mut dyn Collective) -> Result<Option<Certificate>> {
        self.iterate(team)
    }

    fn progress(&self) -> (u32, f64) {
        (self.iterations, self.gap)
    }

    fn solutions(
        &mut self,
        tile: usize,
        window: &Window,
        certificate: Certificate,
    ) -> Vec<Solution> {
        self.spectra(tile, window, certificate)
    }

    fn pieces(&self) -> Vec<usize> {
        let chunks = self.coarse.own_chunks().map(|chunk| 1 + chunk);
        let tiles = self.balance.own().map(|tile| 1 + self.chunks() + tile);
        std::iter::once(0).chain(chunks).chain(tiles).collect()
    }

    fn save(&mut self, piece: usize) -> Vec<u8> {
        if piece == 0 {
            return encode(&self.scalars());
        }
        self.buffers(piece)
            .iter()
            .map(|buffer| bytes(buffer))
            .collect::<Vec<_>>()
            .concat()
    }

    fn restore(&mut self, piece: usize, mut saved: &[u8]) -> Result<()> {
        if piece == 0 {
            let scalars: [f64; 11] = bytemuck::try_pod_read_unaligned(saved).unwrap_or_default();
            ensure!(
                scalars[..2] == self.scalars()[..2],
                "it was made with other vector instructions"
            );
            let [_, _, multiplier, iterations, gap, control @ ..] = scalars;
            self.multiplier = self.multiplier.constant(multiplier);
            (self.iterations, self.gap) = (iterations as u32, gap);
            self.control
                .state()
                .into_iter()
                .zip(control)
                .for_each(|(field, value)| *field = value);
            return Ok(());
        }
        ensure!(
            self.pieces().binary_search(&piece).is_ok(),
            "piece {piece} is another member's"
        );
        let buffers = self.buffers(piece);
        let size: usize = buffers.iter().map(|buffer| size_of_val(*buffer)).sum();
        ensure!(
            saved.len() == size,
            "piece {piece} has {} bytes, not {size}",
            saved.len()
        );
        for buffer in buffers {
            let (part, rest) = saved.split_at(size_of_val(buffer));
            bytes_mut(buffer).copy_from_slice(part);
            saved = rest;
        }
        Ok(())
    }
}
