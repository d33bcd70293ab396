//! The levels of the spatial transform that span tiles.
//!
//! They act on each spectral coefficient alone, so they are shared out by spectral *chunk* (one
//! vector of coefficients). Tiles and chunks meet in the mail, which is indexed by chunk and then
//! by this member's coarse slots: what goes to one member is one stretch of it.

use super::balance::Cut;
use super::field::Visit;
use crate::acquisition::Window;
use crate::simd::{Buffer, Vector, buffer, bytes, bytes_mut, vectorised};
use crate::solver::SpatialBasis;
use crate::solver::shrink::{Threshold, reflect};
use crate::transform::spatial::{Rotations, coarse_starts};
use crate::{Collective, Result};
use std::ops::Range;

/// The spectral coefficients of a member's coarse slots.
pub(super) struct Mail<V: Vector, const P: usize> {
    /// By chunk and slot.
    vectors: Buffer<[V; P]>,
    slots: usize,
}

impl<V: Vector, const P: usize> Mail<V, P> {
    fn new(zero: V, chunks: usize, slots: usize) -> Self {
        Self {
            vectors: buffer([zero; P], chunks * slots),
            slots,
        }
    }

    /// Brings a slot's chunks into the cache all at once. They lie far apart, and a copy would wait
    /// for each in turn.
    fn fetch(&self, slot: usize) {
        for part in self.vectors[slot..].iter().step_by(self.slots).flatten() {
            std::hint::black_box(part.lanes()[0]);
        }
    }

    /// Copies a slot's coefficients into one lane of a column.
    pub(super) fn read(&self, slot: usize, column: &mut [[V; P]], lane: usize) {
        self.fetch(slot);
        let chunks = self.vectors[slot..].iter().step_by(self.slots);
        for (chunk, entries) in chunks.zip(column.chunks_exact_mut(V::LANES)) {
            for (i, entry) in entries.iter_mut().enumerate() {
                for (part, source) in entry.iter_mut().zip(chunk) {
                    part.lanes_mut()[lane] = source.lanes()[i];
                }
            }
        }
    }

    /// Moves one lane of a column into a slot, and leaves zeros.
    pub(super) fn take(&mut self, slot: usize, column: &mut [[V; P]], lane: usize) {
        self.fetch(slot);
        let chunks = self.vectors[slot..].iter_mut().step_by(self.slots);
        for (chunk, entries) in chunks.zip(column.chunks_exact_mut(V::LANES)) {
            for (i, entry) in entries.iter_mut().enumerate() {
                for (part, target) in entry.iter_mut().zip(&mut *chunk) {
                    target.lanes_mut()[i] = part.lanes()[lane];
                    part.set(lane, 0.0);
                }
            }
        }
    }
}

pub(super) struct Coarse<V: Vector, const P: usize> {
    rotations: Rotations<V::Scalar>,
    /// Where each tile's coarse slots start, and where the last one's end.
    starts: Vec<usize>,
    /// By member: its tiles' coarse slots, and its chunks.
    slots: Vec<Range<usize>>,
    chunks: Vec<Range<usize>>,
    member: usize,
    /// By own chunk, then by all coarse slots.
    pub(super) state: Buffer<[V; P]>,
    work: Buffer<[V; P]>,
    /// The reflection, for the tiles to read.
    pub(super) inbox: Mail<V, P>,
    /// What the tiles found.
    pub(super) outbox: Mail<V, P>,
}

impl<V: Vector, const P: usize> Coarse<V, P> {
    /// It has no mail before [`recut`](Self::recut).
    pub(super) fn new(
        zero: V,
        basis: SpatialBasis,
        window: &Window,
        chunks: usize,
        team: &dyn Collective,
    ) -> Self {
        let starts = coarse_starts(basis, window);
        let (tiles, member) = (starts.len() - 1, team.index());
        Self {
            rotations: Rotations::between_tiles(basis, window),
            state: buffer([zero; P], team.share(member, chunks).len() * starts[tiles]),
            work: buffer([zero; P], starts[tiles]),
            inbox: Mail::new(zero, 0, 0),
            outbox: Mail::new(zero, 0, 0),
            starts,
            slots: Vec::new(),
            chunks: (0..team.peers())
                .map(|member| team.share(member, chunks))
                .collect(),
            member,
        }
    }

    /// Makes empty mail for this cut of the tiles.
    pub(super) fn recut(&mut self, zero: V, cut: &Cut) {
        self.slots = (cut.runs())
            .map(|tiles| self.starts[tiles.start]..self.starts[tiles.end])
            .collect();
        let chunks = self.chunks.last().map_or(0, |last| last.end);
        for mail in [&mut self.inbox, &mut self.outbox] {
            *mail = Mail::new(zero, chunks, self.slots[self.member].len());
        }
    }

    /// Where an own tile's coarse slots start in the mail.
    pub(super) fn mail_offset(&self, tile: usize) -> usize {
        self.starts[tile] - self.slots[self.member].start
    }

    pub(super) fn own_chunks(&self) -> Range<usize> {
        self.chunks[self.member].clone()
    }

    pub(super) fn chunk_state(&mut self, chunk: usize) -> &mut [V] {
        let start = (chunk - self.own_chunks().start) * self.work.len();
        self.state[start..][..self.work.len()].as_flattened_mut()
    }

    /// The stretch of the mail that belongs to a member's chunks.
    fn stretch(&self, member: usize) -> Range<usize> {
        self.chunks[member].start * self.inbox.slots..self.chunks[member].end * self.inbox.slots
    }

    /// Fills every member's inbox.
    pub(super) fn spread(
        &mut self,
        threshold: Threshold<V>,
        team: &mut dyn Collective,
    ) -> Result<()> {
        let size = self.own_chunks().len() * size_of::<[V; P]>();
        let mut outgoing: Vec<Vec<u8>> = self
            .slots
            .iter()
            .map(|slots| Vec::with_capacity(size * slots.len()))
            .collect();
        for state in self.state.chunks_exact(self.work.len()) {
            let (work, rotations) = (&mut *self.work, &self.rotations);
            vectorised!(threshold.level, {
                for (value, &z) in work.iter_mut().zip(state) {
                    *value = reflect(z, threshold);
                }
                rotations.synthesise(work);
            });
            for (message, slots) in outgoing.iter_mut().zip(&self.slots) {
                message.extend_from_slice(bytes(self.work[slots.clone()].as_flattened()));
            }
        }
        for (sender, message) in team.exchange(outgoing)?.iter().enumerate() {
            let stretch = self.stretch(sender);
            bytes_mut(self.inbox.vectors[stretch].as_flattened_mut()).copy_from_slice(message);
        }
        Ok(())
    }

    /// Empties every member's outbox, and visits the coefficients. Returns each own chunk's norms.
    pub(super) fn collect(
        &mut self,
        visit: Visit<V>,
        team: &mut dyn Collective,
    ) -> Result<Vec<[f64; 2]>> {
        let outgoing = (0..team.peers())
            .map(|member| bytes(self.outbox.vectors[self.stretch(member)].as_flattened()).to_vec())
            .collect();
        let incoming = team.exchange(outgoing)?;
        let mut norms = Vec::new();
        for (chunk, state) in self.state.chunks_exact_mut(self.work.len()).enumerate() {
            for (message, slots) in incoming.iter().zip(&self.slots) {
                let part = bytes_mut(self.work[slots.clone()].as_flattened_mut());
                part.copy_from_slice(&message[chunk * part.len()..][..part.len()]);
            }
            let (work, rotations) = (&mut *self.work, &self.rotations);
            norms.push(vectorised!(visit.threshold.level, {
                let mut totals = [0.0; 2];
                rotations.analyse(work);
                visit.apply(state, work, &mut totals);
                totals
            }));
        }
        Ok(norms)
    }
}
