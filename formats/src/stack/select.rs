//! From an array to one acquisition: its place in a series, and the frames that were written.

use super::array::Source;
use super::axes::Axis;
use super::bricks::{self, Bricks};
use super::metadata::some_of;
use super::shared::Shared;
use super::{Array, Axes, Metadata, Note, Place, Stack};
use crate::error::{ensure, invalid};
use crate::spool::Spool;
use crate::{PixelSize, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

impl Array {
    /// The most acquisitions of a series.
    pub const MAX_PLACES: usize = 100_000;

    /// Gives the axes their meaning. `channel`, from 0, is needed if one of them is `channel`.
    pub fn into_stack(self, axes: &Axes, channel: Option<usize>) -> Result<Stack> {
        self.into_stack_at(axes, &Place::default().with(Axis::Channel, channel))
    }

    /// The same for one acquisition of a series. Only that one is unpacked.
    pub fn into_stack_at(self, axes: &Axes, place: &Place) -> Result<Stack> {
        let array = self.member(place)?;
        let meanings = array.meanings(axes)?;
        let mut kept = array.kept(&meanings, place)?;
        let length = |kept: &[Range<usize>], axis| {
            find(&meanings, axis).map_or(1, |at: usize| kept[at].len())
        };
        let [repeats, positions, rows, cols] =
            [Axis::Repeat, Axis::Opd, Axis::Row, Axis::Col].map(|axis| length(&kept, axis));
        let planned_frames = repeats.saturating_mul(positions);
        ensure!(
            planned_frames <= Stack::MAX_FRAMES && rows.saturating_mul(cols) <= Stack::MAX_PIXELS,
            "{planned_frames} frames of {rows} × {cols} pixels are past the limits of {} frames \
             and {} pixels; check --axes",
            Stack::MAX_FRAMES,
            Stack::MAX_PIXELS
        );

        let bricks = array.unpack(&kept)?;
        let slowest = find(
            &meanings,
            if repeats > 1 { Axis::Repeat } else { Axis::Opd },
        );
        let written = array.written_length(&bricks, &kept, slowest)?;
        if let Some(axis) = slowest {
            kept[axis].end = written.min(array.frames_taken.unwrap_or(written));
        }
        let frames = length(&kept, Axis::Repeat) * length(&kept, Axis::Opd);
        let mut metadata = array.metadata_along(&meanings);
        metadata.travel_mm = (metadata.travel_mm)
            .filter(|travel| [positions, planned_frames].contains(&travel.len()))
            .map(|travel| travel.into_iter().cycle().take(frames).collect());
        if frames < planned_frames {
            metadata.notes.push(Note::StoppedEarly(format!(
                "the scan stopped early: {frames} of its {planned_frames} frames were written"
            )));
        }
        Ok(Stack {
            array: bricks,
            meanings,
            kept,
            planned_frames,
            metadata,
        })
    }

    /// The array that holds this place, where a series has several. Else it is this one.
    pub fn member(self, wanted: &Place) -> Result<Self> {
        let Some(members) = &self.members else {
            return Ok(self);
        };
        let places = members.places.iter().enumerate();
        let mut fitting = places.filter(|(_, (place, _))| place.agrees_with(wanted));
        let (Some((index, (place, _))), None) = (fitting.next(), fitting.next()) else {
            let listed = (members.places.iter()).map(|(place, name)| format!("{place} ({name})"));
            let first = &members.places[0].0;
            let advice = match first.clone().with(Axis::Channel, None) == Place::default() {
                true => "--channel".into(),
                false => format!("--at, such as --at {first}"),
            };
            return Err(invalid!(
                "it holds a series: {}; pick one with {advice}",
                some_of(listed)
            ));
        };
        Ok(Self {
            picked: place.clone(),
            shared_notes: self.shared_notes.clone(),
            ..(members.open)(index)?
        })
    }

    /// Every acquisition of which something was written, in order. A lone scan has one place.
    pub fn places(&self, axes: &Axes) -> Result<Vec<Place>> {
        let Some(members) = &self.members else {
            return self.own_places(axes);
        };
        let mut places = Vec::new();
        for (place, _) in &members.places {
            // One that cannot be opened says why when its turn comes.
            match self.clone().member(place) {
                Ok(member) => places.extend(member.own_places(axes)?),
                Err(_) => places.push(place.clone()),
            }
            check_count(places.len())?;
        }
        places.sort();
        Ok(places)
    }

    fn own_places(&self, axes: &Axes) -> Result<Vec<Place>> {
        let meanings = self.meanings(axes)?;
        let indexed = Place::AXES.map(|axis| Some((axis, find(&meanings, axis)?)));
        let indexed = indexed.into_iter().flatten();
        let indexed: Vec<(Axis, usize)> = indexed.filter(|&(_, at)| self.shape[at] > 1).collect();
        check_count(indexed.iter().map(|&(_, at)| self.shape[at]).product())?;
        let grid = bricks::grid(&self.shape, &self.brick);
        let cells = self.written.keys().map(|&number| {
            let cell = bricks::cell(number, &grid);
            indexed.iter().map(|&(_, at)| cell[at]).collect()
        });
        let mut places = BTreeSet::new();
        for cell in cells.collect::<BTreeSet<Vec<usize>>>() {
            let ranges = indexed.iter().zip(cell).map(|(&(_, at), cell)| {
                cell * self.brick[at]..self.shape[at].min((cell + 1) * self.brick[at])
            });
            bricks::for_each_index(&ranges.collect::<Vec<_>>(), |index| {
                let along = indexed.iter().zip(index);
                places.insert(along.fold(self.picked.clone(), |place, (&(axis, _), &at)| {
                    place.with(axis, Some(at))
                }));
                Ok(())
            })?;
        }
        Ok(places.into_iter().collect())
    }

    /// The meaning of each axis, in the order of storage.
    fn meanings(&self, axes: &Axes) -> Result<Vec<Option<Axis>>> {
        let rank = self.shape.len();
        ensure!(rank <= 8, "an array of {rank} axes is no stack");
        let mut meanings = axes.assign(&self.shape())?;
        if self.is_reversed {
            meanings.reverse();
        }
        Ok(meanings)
    }

    /// The part of each axis that belongs to a place.
    fn kept(&self, meanings: &[Option<Axis>], place: &Place) -> Result<Vec<Range<usize>>> {
        ensure!(
            place.agrees_with(&self.picked) && (place.well.is_none() || self.picked.well.is_some()),
            "it has no acquisition at {place}; leave out --at"
        );
        let mut kept: Vec<Range<usize>> = self.shape.iter().map(|&length| 0..length).collect();
        for axis in Place::AXES {
            let index = (place.along(axis)).filter(|_| self.picked.along(axis).is_none());
            let at = find(meanings, axis);
            let (length, name) = (at.map_or(1, |at| self.shape[at]), axis.name());
            let (last, fits) = (
                length - 1,
                index.map_or(length == 1, |index| index < length),
            );
            if !fits {
                check_count(length)?;
            }
            ensure!(
                fits || axis != Axis::Channel,
                "the stack has {length} channels; pick one from 0 to {last} with --channel"
            );
            ensure!(
                fits,
                "it holds a series of {length} along {name}; pick one from 0 to {last}, as with \
                 --at {name}=0"
            );
            if let Some((at, index)) = at.zip(index) {
                kept[at] = index..index + 1;
            }
        }
        Ok(kept)
    }

    /// The cells of the grid that a part of the array touches.
    fn touched(&self, kept: &[Range<usize>]) -> Vec<Range<usize>> {
        let sides = kept.iter().zip(&self.brick);
        sides
            .map(|(range, &side)| range.start / side..range.end.div_ceil(side))
            .collect()
    }

    fn unpack(&self, kept: &[Range<usize>]) -> Result<Bricks> {
        let (grid, touched) = (bricks::grid(&self.shape, &self.brick), self.touched(kept));
        let wanted = self.written.iter().filter(|&(&number, _)| {
            let cell = bricks::cell(number, &grid);
            cell.iter().zip(&touched).all(|(at, all)| all.contains(at))
        });
        let wanted = wanted.map(|(&number, &key)| (number, key));
        let (input, offsets) = match &self.source {
            Source::InPlace(input) => (input.clone(), wanted.collect()),
            Source::Packed(unpack) => {
                let (mut spool, mut offsets) = (Spool::new()?, BTreeMap::new());
                for (number, key) in wanted {
                    let Some(bytes) = unpack(key)? else { continue };
                    ensure!(
                        bytes.len() as u64 == self.dtype.size_of(&self.brick),
                        "the file is damaged or cut short: a chunk does not hold {:?} values",
                        self.brick
                    );
                    offsets.insert(number, spool.append(&bytes)?);
                }
                (Shared::new(spool.finish()?)?, offsets)
            }
        };
        Ok(Bricks {
            input,
            dtype: self.dtype,
            shape: self.shape.clone(),
            brick: self.brick.clone(),
            offsets,
            fill: self.fill.unwrap_or(0.0),
        })
    }

    /// How far the frames were written along `axis`. Only the last ones may be missing.
    fn written_length(
        &self,
        bricks: &Bricks,
        kept: &[Range<usize>],
        axis: Option<usize>,
    ) -> Result<usize> {
        let (grid, touched) = (bricks::grid(&self.shape, &self.brick), self.touched(kept));
        let across = (0..grid.len()).filter(|&other| Some(other) != axis);
        let needed = match self.fill {
            Some(_) => 1,
            None => across.map(|other| touched[other].len()).product(),
        };
        let mut counts = BTreeMap::new();
        for &number in bricks.offsets.keys() {
            let slab = axis.map_or(0, |axis| bricks::cell(number, &grid)[axis]);
            *counts.entry(slab).or_insert(0) += 1;
        }
        counts.retain(|_, count| *count >= needed);
        let (&last, _) = counts.last_key_value().ok_or_else(|| {
            invalid!("not one whole frame was ever written; was the scan cut short?")
        })?;
        let (side, length) = axis.map_or((1, 1), |axis| (self.brick[axis], self.shape[axis]));
        match (0..last).find(|slab| self.fill.is_none() && !counts.contains_key(slab)) {
            Some(slab) => Err(invalid!(
                "frame {} is missing, though later ones are there; copy the scan again",
                slab * side
            )),
            None => Ok(length.min((last + 1) * side)),
        }
    }

    /// The metadata that still hold when the axes are taken to mean this.
    fn metadata_along(&self, meanings: &[Option<Axis>]) -> Metadata {
        let mut metadata = self.metadata.clone();
        metadata.notes.extend_from_slice(&self.shared_notes);
        let own = self.possible_axes().first();
        if let Some(own) = own.and_then(|(axes, _)| self.meanings(axes).ok()) {
            let image = |meanings| [Axis::Row, Axis::Col].map(|axis| find(meanings, axis));
            let ([row, col], taken) = (image(&own), image(meanings));
            metadata.pixel_size_um = metadata.pixel_size_um.and_then(|size| match taken {
                _ if taken == [row, col] => Some(size),
                _ if taken == [col, row] => PixelSize::new(size.width_um(), size.height_um()),
                _ => None,
            });
        }
        metadata
    }
}

fn find(meanings: &[Option<Axis>], axis: Axis) -> Option<usize> {
    meanings.iter().position(|&meaning| meaning == Some(axis))
}

pub(super) fn check_count(places: usize) -> Result<()> {
    ensure!(
        places <= Array::MAX_PLACES,
        "the series is past the limit of {} acquisitions; check --axes",
        Array::MAX_PLACES
    );
    Ok(())
}
