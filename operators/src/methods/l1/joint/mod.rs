//! The joint prior: one problem for the whole volume, shared among the members of a collective.
//!
//! Invariants:
//! - A member holds a run of tiles, and a run of the spectral range of all tiles' coarse slots.
//! - While the solve runs, tiles move from slow members to fast ones. At its end all are back.
//! - Every sum is made of one term per tile or per spectral chunk, and each member adds all terms
//!   in the same order. So all members agree on every decision, and the result does not depend on
//!   how many there are.
//! - The state between two calls of [`JointSolve::advance`] is all that the future depends on.

mod balance;
mod coarse;
mod engine;
mod field;
mod moving;
mod tile;
mod volume;

use super::control::Control;
use super::merge::Merger;
use super::terms::{Merged, Totals};
use super::{Certificate, Simd, Solution, Solver, SpatialBasis};
use crate::acquisition::{Interferogram, Window};
use crate::collective::reduce::{chain_sum, gather_terms};
use crate::error::ensure;
use crate::simd::dispatch;
use crate::transform::spatial::{SIDE, SLOTS, slot};
use crate::{Collective, Error, Result, Solo};
use engine::Engine;
use std::borrow::Borrow;
use std::ops::Range;
use volume::Build;

/// One member's part of a joint solve.
pub struct JointSolve {
    engine: Box<dyn Engine>,
    window: Window,
    tiles: Range<usize>,
    certificate: Option<Certificate>,
}

/// A pixel in its tile.
#[derive(Default)]
struct Slot {
    merged: Merged,
    phase: Vec<f32>,
    is_taken: bool,
}

impl JointSolve {
    /// The side of the tiles that members hold.
    pub const TILE_SIDE: usize = SIDE;
    /// The most voxels (`N` times the window's pixels) of one solve.
    pub const MAX_VOXELS: usize = 1 << 36;
    /// The most tiles that a fast member comes to hold, in even shares. So many take about the
    /// memory that reading an even share's samples took.
    pub const LARGEST_SHARE: f64 = 1.15;

    /// The tiles that this member starts and ends with, as [`Window::tile`] counts them.
    pub fn tiles_of(window: &Window, team: &dyn Collective) -> Range<usize> {
        team.share(team.index(), window.tiles(SIDE).pixels())
    }

    /// Each member gives the pixels of its [tiles](Self::tiles_of). Pixels that are not given have
    /// no samples. Owned ones are freed as they are taken in.
    pub fn new(
        solver: &Solver,
        basis: SpatialBasis,
        window: &Window,
        pixels: Vec<impl Borrow<Interferogram>>,
        team: &mut dyn Collective,
    ) -> Result<Self> {
        let settings = solver.settings();
        let (shape, n) = (window.shape(), settings.grid.samples());
        ensure!(
            (1..=Self::MAX_VOXELS / n).contains(&shape.pixels()),
            "a joint solve of {n} × {} × {} voxels is outside the limits of 1 to {}",
            shape.rows,
            shape.cols,
            Self::MAX_VOXELS
        );
        let has_phase = pixels.iter().any(|pixel| !pixel.borrow().phase.is_empty());
        let (has_phase, simd) = agree(team, has_phase, solver.simd, n)?;

        let tiles = Self::tiles_of(window, team);
        let mut slots: Vec<Vec<Slot>> = (tiles.clone())
            .map(|_| (0..SLOTS).map(|_| Slot::default()).collect())
            .collect();
        let mut merger = Merger::new(solver, has_phase);
        for pixel in pixels {
            let pixel = pixel.borrow();
            pixel.validate(settings.grid)?;
            let (row, col) = (pixel.row, pixel.col);
            let tile = (window
                .tile_of(SIDE, row, col)
                .filter(|tile| tiles.contains(tile)))
            .ok_or_else(|| {
                Error::Invalid(format!(
                    "pixel ({row}, {col}) is not in this member's tiles"
                ))
            })?;
            let slot = &mut slots[tile - tiles.start][slot_of(window, row, col)];
            ensure!(!slot.is_taken, "pixel ({row}, {col}) is given twice");
            *slot = Slot {
                merged: merger.merge_for_l1(pixel, shape.pixels()),
                phase: pixel.phase.clone(),
                is_taken: true,
            };
        }
        Self::from_slots(solver, basis, window, (has_phase, simd), slots, team)
    }

    /// Not generic, so that the kernels are compiled once, and with this crate's optimisation.
    fn from_slots(
        solver: &Solver,
        basis: SpatialBasis,
        window: &Window,
        (has_phase, simd): (bool, Simd),
        slots: Vec<Vec<Slot>>,
        team: &mut dyn Collective,
    ) -> Result<Self> {
        let tiles = Self::tiles_of(window, team);
        let per_tile = |tile: &Vec<Slot>| {
            chain_sum(tile.iter().map(|slot| bytemuck::cast(slot.merged.totals)))
        };
        let totals: [f64; 8] = chain_sum(gather_terms(team, slots.iter().map(per_tile).collect())?);
        let totals: Totals = bytemuck::cast(totals);

        let control = Control::new(solver, &totals, window.shape().pixels(), has_phase);
        let (certificate, precision) = (control.trivial(), control.precision);
        let build = Build {
            settings: solver.settings(),
            basis,
            window,
            has_phase,
            slots,
            control,
            team,
        };
        Ok(Self {
            engine: dispatch(simd, precision, build),
            window: window.clone(),
            tiles,
            certificate,
        })
    }

    /// Stops with [`Status::BelowFloor`](super::Status::BelowFloor) once a feasible point's
    /// objective is below `floor`. Every member must set the same.
    pub(super) fn stop_below(&mut self, floor: f64) {
        self.engine.control().floor = floor;
    }

    /// Runs a few iterations, and returns the certificate once the solve is over.
    pub fn advance(&mut self, team: &mut dyn Collective) -> Result<Option<Certificate>> {
        if self.certificate.is_none() {
            self.certificate = self.engine.advance(team)?;
        }
        Ok(self.certificate)
    }

    /// Runs to the end.
    pub fn finish(&mut self, team: &mut dyn Collective) -> Result<Certificate> {
        loop {
            if let Some(certificate) = self.advance(team)? {
                return Ok(certificate);
            }
        }
    }

    /// Runs a solve of [`Solo`] to the end, and returns all pixels of the window, tile by tile.
    pub(super) fn finish_alone(&mut self) -> Result<Vec<Solution>> {
        self.finish(&mut Solo)?;
        let tiles = self.tiles.clone();
        Ok(tiles.flat_map(|tile| self.solutions(tile)).collect())
    }

    /// The iterations so far, and the latest relative gap.
    pub fn progress(&self) -> (u32, f64) {
        self.engine.progress()
    }

    /// The spectra of all pixels of one tile, row by row.
    ///
    /// Panics unless the solve is over and this member holds the tile.
    pub fn solutions(&mut self, tile: usize) -> Vec<Solution> {
        let certificate = self.certificate.expect("the solve is over");
        assert!(self.tiles.contains(&tile), "this member holds tile {tile}");
        let window = self.window.tile(SIDE, tile);
        self.engine
            .solutions(tile - self.tiles.start, &window, certificate)
    }

    /// The numbers of the pieces that make up this member's state now, in rising order.
    ///
    /// A piece has the same number and content for any number of members. All members have piece 0.
    pub fn pieces(&self) -> Vec<usize> {
        self.engine.pieces()
    }

    /// One of those pieces, for a checkpoint of a solve that is not over.
    pub fn save(&mut self, piece: usize) -> Vec<u8> {
        self.engine.save(piece)
    }

    /// Puts a saved piece back. All members must restore all their pieces, piece 0 first.
    ///
    /// Piece 0 is refused, with nothing changed, if other vector instructions made it.
    pub fn restore(&mut self, piece: usize, bytes: &[u8]) -> Result<()> {
        self.engine.restore(piece, bytes)
    }
}

fn slot_of(window: &Window, row: u32, col: u32) -> usize {
    slot(
        (row as usize - window.rows.start) % SIDE,
        (col as usize - window.cols.start) % SIDE,
    )
}

/// Whether any member has phases, and the instructions to use: messages are laid out by the
/// vector width, so all take the narrowest member's.
fn agree(team: &mut dyn Collective, has_phase: bool, simd: Simd, n: usize) -> Result<(bool, Simd)> {
    // A vector must not be longer than the spectrum.
    let own = if simd == Simd::Avx512 && n < 16 {
        Simd::Avx2
    } else {
        simd
    };
    let code = |simd: Simd| f64::from(simd as u8);
    let all = gather_terms(team, vec![[f64::from(has_phase), code(own)]])?;
    let are_all = |allowed: &[Simd]| {
        all.iter()
            .all(|member| allowed.iter().any(|&simd| code(simd) == member[1]))
    };
    let simd = if are_all(&[own]) {
        own
    } else if are_all(&[Simd::Avx512, Simd::Avx2]) {
        Simd::Avx2
    } else {
        Simd::Portable
    };
    Ok((all.iter().any(|member| member[0] > 0.0), simd))
}
