//! Reading and writing for methods in which each worker holds a run of the image's small tiles.
//!
//! A file of the cube is a fixed group of tiles, whatever the number of workers. The worker with
//! a group's first tile writes it, and those that hold the rest send theirs over.

use super::methods::{Coupled, Tiles};
use super::{FOLDER, PixelTotals, Problem, Written};
use crate::ledger::{Done, Ledger};
use crate::spectra::{self, Pixel};
use crate::store::{behind, both};
use crate::team::Team;
use crate::{Error, Result};
use fti_operators::acquisition::{Interferogram, Window};
use fti_operators::internal::{Collective, JointSolve};
use std::ops::Range;

const SIDE: usize = JointSolve::TILE_SIDE;

/// Reads the pixels that a test picks, of which none lies outside the window, in no promised order.
pub(crate) type Read<'a> = &'a (
        dyn Fn(&Window, &(dyn Fn(&Interferogram) -> bool + Sync)) -> Result<Vec<Interferogram>>
            + Sync
    );

/// Solves the image with a method that couples its pixels. `claim` takes the output for so many units.
pub(crate) fn solve(
    problem: Problem,
    method: &dyn Coupled,
    team: &mut Team,
    read: Read,
    claim: impl FnOnce(&mut Team, u64) -> Result<Ledger>,
) -> Result<Written> {
    let tiling = Tiling::new(problem, read, team);
    let (pixels, ledger) = both(|| tiling.read(), || claim(team, tiling.units()))?;
    let mut tiles = StoredTiles {
        units: tiling.kept(&ledger, team)?,
        tiling,
        ledger,
    };
    let outcome = method.solve_image(problem, pixels, &mut tiles, team)?;
    let units = (tiles.units).ok_or_else(|| Error::internal("the method wrote no cube"))?;
    Ok(Written::new(tiles.ledger, units, outcome))
}

struct StoredTiles<'a> {
    tiling: Tiling<'a>,
    ledger: Ledger,
    /// The files of the cube, once all are there.
    units: Option<Vec<Done<PixelTotals>>>,
}

impl Tiles for StoredTiles<'_> {
    fn read(&self) -> Result<Vec<Interferogram>> {
        self.tiling.read()
    }

    fn ledger(&self) -> Option<&Ledger> {
        Some(&self.ledger)
    }

    fn are_written(&self) -> bool {
        self.units.is_some()
    }

    fn write(
        &mut self,
        team: &mut Team,
        tile: &mut dyn FnMut(usize) -> Result<Vec<Pixel>>,
    ) -> Result<()> {
        if self.units.is_none() {
            self.units = Some(self.tiling.write(&self.ledger, team, tile)?);
        }
        Ok(())
    }
}

/// One worker's view of the cut.
struct Tiling<'a> {
    problem: Problem<'a>,
    read: Read<'a>,
    own: Range<usize>,
    /// The tiles of each file. Groups with no pixel have none.
    groups: Vec<Range<usize>>,
}

impl<'a> Tiling<'a> {
    fn new(problem: Problem<'a>, read: Read<'a>, team: &Team) -> Self {
        let window = &problem.survey.window;
        let (size, count) = (
            spectra::table::block_pixels(problem.recipe.grid()) / (SIDE * SIDE),
            window.tiles(SIDE).pixels(),
        );
        let mut starts: Vec<usize> = problem
            .survey
            .occupied_tiles(SIDE)
            .iter()
            .map(|tile| tile / size * size)
            .collect();
        starts.dedup();
        let groups = starts
            .into_iter()
            .map(|start| start..count.min(start + size))
            .collect();
        Self {
            problem,
            read,
            own: JointSolve::tiles_of(window, team),
            groups,
        }
    }

    /// How many files the cube has.
    fn units(&self) -> u64 {
        self.groups.len() as u64
    }

    /// The files of an earlier try, if all are there and intact. Some are not enough: other vector
    /// instructions may have made them, and a certificate holds only for the files of one solve.
    fn kept(&self, ledger: &Ledger, team: &mut Team) -> Result<Option<Vec<Done<PixelTotals>>>> {
        let kept = team.share_out(
            "looking for earlier results",
            self.units(),
            ledger.output().depth(),
            |unit, _| {
                let Some((part, bytes)) = ledger.kept(FOLDER, unit)? else {
                    return Ok(None);
                };
                Ok(Some(Done {
                    part,
                    summary: PixelTotals::of(&spectra::table::decode(bytes)?),
                    was_kept: true,
                }))
            },
        )?;
        Ok(kept.into_iter().collect())
    }

    /// The pixels of this worker's tiles, in no promised order.
    fn read(&self) -> Result<Vec<Interferogram>> {
        let window = &self.problem.survey.window;
        if self.own.is_empty() {
            return Ok(Vec::new());
        }
        let rows = window.tile(SIDE, self.own.start).rows.start
            ..window.tile(SIDE, self.own.end - 1).rows.end;
        let is_own = |pixel: &Interferogram| {
            window
                .tile_of(SIDE, pixel.row, pixel.col)
                .is_some_and(|tile| self.own.contains(&tile))
        };
        let cols = window.cols.clone();
        (self.read)(&Window { rows, cols }, &is_own)
    }

    /// Stores the cube, and gives everyone all files. `tile` yields the pixels of an own tile.
    fn write(
        &self,
        ledger: &Ledger,
        team: &mut Team,
        mut tile: impl FnMut(usize) -> Result<Vec<Pixel>>,
    ) -> Result<Vec<Done<PixelTotals>>> {
        let mut own_part = |group: &Range<usize>| -> Result<Vec<Pixel>> {
            let mut pixels = Vec::new();
            for index in group.start.max(self.own.start)..group.end.min(self.own.end) {
                pixels.extend(tile(index)?);
            }
            Ok(pixels)
        };
        let count = self.problem.survey.window.tiles(SIDE).pixels();
        let mut outgoing = vec![Vec::new(); team.peers()];
        if let Some(group) = self
            .groups
            .iter()
            .find(|group| group.start < self.own.start && self.own.start < group.end)
        {
            let writer =
                (0..team.peers()).find(|&member| team.share(member, count).contains(&group.start));
            outgoing[writer.unwrap_or(0)] = spectra::table::encode(&own_part(group)?)?;
        }
        let mut received = Vec::new();
        for message in team
            .exchange(outgoing)?
            .into_iter()
            .filter(|message| !message.is_empty())
        {
            received.extend(spectra::table::decode(message.into())?);
        }

        let own: Vec<_> = (0..)
            .zip(&self.groups)
            .filter(|(_, group)| self.own.contains(&group.start))
            .collect();
        let files = (0..).zip(&own).map(|(written, &(unit, group))| {
            team.report("writing", written, own.len() as u64);
            let mut pixels = own_part(group)?;
            if group.end > self.own.end {
                pixels.append(&mut received);
            }
            pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
            Ok((
                unit,
                spectra::table::encode(&pixels)?,
                PixelTotals::of(&pixels),
            ))
        });
        let done = behind(
            files,
            2 * ledger.output().depth(),
            |(unit, bytes, summary)| {
                Ok(Done {
                    part: ledger.put(FOLDER, unit, bytes)?,
                    summary,
                    was_kept: false,
                })
            },
        )?;
        team.report("writing", own.len() as u64, own.len() as u64);
        Ok(team.collect(&done)?.into_iter().flatten().collect())
    }
}
