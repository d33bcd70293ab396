//! An opened stack whose axes are settled, read by any thread.

use super::census::Census;
use super::crop::Crop;
use super::levelling::Levelling;
use super::positions::{Listing, Reading};
use super::sequence::Sequence;
use super::view::View;
use super::{ImportOptions, files, text_scan};
use crate::error::ensure;
use crate::{Error, Location, Result};
use fti_formats::stack::{Array, Axes, Cutout, Place, Stack};
use fti_operators::acquisition::{Shape, Window};
use fti_operators::calibration::Trace;
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// The values of one block, which becomes one part of the data set.
const BLOCK_VALUES: usize = 1 << 21;
/// Its pixels, each of which also carries a phase and a few allocations, however few its frames.
const BLOCK_PIXELS: usize = 1 << 13;
/// The highest count is a ceiling if it stands this often. The tail of an unclipped histogram
/// reaches its highest value once or twice.
const PILE_UP: u64 = 4;

pub(super) struct Frames {
    pub(super) location: Location,
    stack: Mutex<Stack>,
    /// As it is after the crop.
    pub(super) shape: Shape,
    pub(super) crop: Crop,
    pub(super) sequence: Sequence,
    /// The positions that the file itself holds, until the sequence is settled.
    pub(super) own_listing: Option<Listing>,
    pub(super) levelling: Option<Box<Levelling>>,
    pub(super) view: View,
    pub(super) format: &'static str,
    pub(super) axes: Axes,
    /// Why the axes are in that order.
    pub(super) axes_reason: &'static str,
}

impl Frames {
    /// Opens the acquisition itself, as a full scan. `listed` is the length of its `--positions`.
    pub(super) fn open(
        location: &Location,
        options: &ImportOptions,
        listed: Option<usize>,
    ) -> Result<Self> {
        if text_scan::is_text(location) {
            return Self::of_text(location);
        }
        let open = || files::open(location, options.variable.as_deref(), listed.is_some());
        let array = options.opened.array_of(location).map_or_else(open, Ok)?;
        let place = options.place()?;
        let array = files::guarded(location, || array.member(&place))?;
        let axes = settle_axes(&array, options.axes.as_ref(), listed);
        let frames = Self::new(
            location,
            array,
            axes.map_err(|error| error.at(location))?,
            &place,
        )?;
        let count = frames.stack().frames();
        ensure!(
            count > 1,
            "{location}: holds one frame (axes {}); for a file a frame, import the folder",
            frames.axes
        );
        frames.cropped(options)
    }

    /// Opens a reference or a dark frame. It is read as the acquisition was, where that fits.
    pub(super) fn open_beside(&self, location: &Location, options: &ImportOptions) -> Result<Self> {
        if text_scan::is_text(location) {
            return self.fitting(Self::of_text(location)?, options);
        }
        let array = match files::open(location, None, false) {
            Err(Error::Input(_)) if options.variable.is_some() => {
                files::open(location, options.variable.as_deref(), false)
            }
            other => other,
        }?;
        let mut place = Place::default();
        place.channel = options.place()?.channel;
        let array = files::guarded(location, || array.member(&place))?;
        let axes = match array.axes() {
            Some(own) if options.axes.is_none() || array.format() != self.format => own.clone(),
            _ if array.shape().iter().product::<usize>() == self.camera_shape().pixels() => {
                self.axes.without_opd()
            }
            _ => self.axes.clone(),
        };
        place
            .channel
            .take_if(|_| !axes.to_string().contains("channel"));
        self.fitting(Self::new(location, array, (axes, ""), &place)?, options)
    }

    fn of_text(location: &Location) -> Result<Self> {
        let (array, own_listing) = text_scan::open(location)?;
        Ok(Self {
            own_listing,
            format: text_scan::FORMAT,
            ..Self::new(
                location,
                array,
                ("opd,row,col".parse()?, "from the file"),
                &Place::default(),
            )?
        })
    }

    fn fitting(&self, other: Self, options: &ImportOptions) -> Result<Self> {
        let location = &other.location;
        let (Shape { rows, cols }, own) = (other.shape, self.camera_shape());
        ensure!(
            other.shape == own,
            "{location}: its frames have {rows} × {cols} pixels (axes {}), but those of {} have {} × {}",
            other.axes,
            self.location,
            own.rows,
            own.cols
        );
        other.cropped(options)
    }

    fn new(
        location: &Location,
        array: Array,
        (axes, axes_reason): (Axes, &'static str),
        place: &Place,
    ) -> Result<Self> {
        let format = array.format();
        let stack = files::guarded(location, || array.into_stack_at(&axes, place))?;
        let shape = Shape {
            rows: stack.rows(),
            cols: stack.cols(),
        };
        Ok(Self {
            location: location.clone(),
            shape,
            crop: Crop::whole(shape),
            sequence: Sequence::full_scan(stack.frames(), 1.0)?,
            own_listing: (stack.metadata().travel_mm.clone())
                .map(|travel| Listing::of(travel, Reading::Travel { mm: 1.0 })),
            levelling: None,
            view: View::default(),
            stack: Mutex::new(stack),
            format,
            axes,
            axes_reason,
        })
    }

    pub(super) fn stack(&self) -> std::sync::MutexGuard<'_, Stack> {
        self.stack.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Cuts the image so that a block fits in memory along with the same block of `others`.
    pub(super) fn blocks<'a>(&self, others: impl Iterator<Item = &'a Self>) -> Vec<Window> {
        let own = self.sequence.exposures();
        let longest = others
            .map(Self::longest_trace)
            .fold(self.longest_trace(), usize::max);
        let pixels = (BLOCK_VALUES / longest).min(BLOCK_PIXELS);
        let blocks = self.stack().blocks(pixels * own).into_iter();
        let mut blocks = blocks.map(|(rows, cols)| Window { rows, cols });
        if self.shape == self.camera_shape() {
            return blocks.collect();
        }
        let Shape { rows, cols } = blocks.next().map_or(self.shape, |first| first.shape());
        let (down, across) = (rows.min(self.shape.rows), cols.min(self.shape.cols));
        // What the crop takes off one side of a block is given to the other.
        match down < rows {
            true => self.shape.window().each_tile(down, cols * rows / down),
            false => self.shape.window().each_tile(rows * cols / across, across),
        }
    }

    /// The size of the frames in the file.
    pub(super) fn camera_shape(&self) -> Shape {
        let stack = self.stack();
        Shape {
            rows: stack.rows(),
            cols: stack.cols(),
        }
    }

    /// A window of the camera's own pixels.
    fn cut(&self, window: &Window) -> Result<Cutout> {
        let cutout = self.stack().cut(window.rows.clone(), window.cols.clone());
        cutout.map_err(|error| Error::from(error).at(&self.location))
    }

    /// The counts of a window, indexed `(row, col, exposure)`.
    pub(super) fn by_pixel(&self, window: &Window) -> Result<Vec<f32>> {
        if self.levelling.is_none() && self.crop.bin == 1 {
            return self.cut(&self.crop.source(window)).map(Cutout::by_pixel);
        }
        let (counts, pixels) = (self.by_frame(window)?, window.shape().pixels());
        let own = |pixel: usize| counts[pixel..].iter().step_by(pixels).copied();
        Ok((0..pixels).flat_map(own).collect())
    }

    /// The same, indexed `(exposure, row, col)`.
    pub(super) fn by_frame(&self, window: &Window) -> Result<Vec<f32>> {
        let read = |window: &Window| self.cut(window).map(Cutout::by_frame);
        let mut counts = match self.crop.bin {
            1 => read(&self.crop.source(window)),
            _ => self.crop.binned(window, read),
        }?;
        if let Some(levelling) = &self.levelling {
            levelling.apply(window, &mut counts)?;
        }
        Ok(counts)
    }

    /// The mean over all pixels and frames.
    pub(super) fn mean(&self) -> Result<f64> {
        let mut sum = 0.0;
        for block in self.blocks(std::iter::empty()) {
            sum += finite_mean(&self.by_frame(&block)?) * block.shape().pixels() as f64;
        }
        Ok(sum / self.shape.pixels() as f64)
    }

    /// The pixels of a block whose numbers are `chosen`, and the census of them all.
    pub(super) fn survey(
        &self,
        block: &Window,
        chosen: &BTreeSet<usize>,
        level: Option<f32>,
    ) -> Result<(Vec<Trace>, Census)> {
        let (counts, pixels) = (self.by_frame(block)?, block.shape().pixels());
        let mut traces = Vec::new();
        for (down, row) in block.rows.clone().enumerate() {
            let first = row * self.shape.cols + block.cols.start;
            for right in chosen
                .range(first..first + block.cols.len())
                .map(|at| at - first)
            {
                let own = counts[down * block.cols.len() + right..]
                    .iter()
                    .step_by(pixels);
                let col = block.cols.start + right;
                traces.push(self.sequence.trace(
                    row as u32,
                    col as u32,
                    &Vec::from_iter(own.copied()),
                ));
            }
        }
        let level = level.or(self.stack().integer_ceiling());
        Ok((traces, Census::of(&counts, pixels, level)))
    }

    /// The camera's ceiling, from a pass over all frames.
    pub(super) fn ceiling(&self) -> Result<Option<f32>> {
        let mut census = Census::default();
        for block in self.blocks(std::iter::empty()) {
            census = census.with(self.survey(&block, &BTreeSet::new(), None)?.1);
        }
        Ok(self.saturation(census))
    }

    /// The camera's ceiling: that of the stored integers, or of fewer bits if values pile up there.
    pub(super) fn saturation(&self, census: Census) -> Option<f32> {
        let (highest, count) = (census.highest, census.at_highest.samples);
        let stored = self.stack().integer_ceiling();
        // Cameras of 8 to 16 bits, their counts in the low bits or shifted to the top of 16.
        let ceilings = (8..=16).flat_map(|bits| [(1 << bits) - 1, (1 << 16) - (1 << (16 - bits))]);
        let is_ceiling = ceilings
            .into_iter()
            .any(|ceiling: u32| ceiling as f32 == highest);
        if is_ceiling && count >= PILE_UP {
            Some(highest)
        } else {
            stored
        }
    }
}

/// The mean of the values that are numbers, or 0.
pub(super) fn finite_mean(values: &[f32]) -> f64 {
    let numbers = || values.iter().filter(|value| value.is_finite());
    numbers().map(|&value| f64::from(value)).sum::<f64>() / numbers().count().max(1) as f64
}

/// The order of the axes, and the evidence for it.
pub(crate) fn settle_axes(
    array: &Array,
    given: Option<&Axes>,
    frames: Option<usize>,
) -> Result<(Axes, &'static str)> {
    if let Some(axes) = given {
        return Ok((axes.clone(), "as given"));
    }
    if let Some(axes) = array.axes() {
        return Ok((axes.clone(), "from the file"));
    }
    if let [(one, _), (other, _)] = array.possible_axes() {
        let mut fitting = (array.possible_axes().iter()).filter(|own| Some(own.1) == frames);
        return match (fitting.next(), fitting.next()) {
            (Some((axes, _)), None) => {
                Ok((axes.clone(), "from the file, and as long as the positions"))
            }
            _ => Err(Error::Input(format!(
                "the file has both time and z in {:?}, and does not say which is the OPD; give \
                 --axes {one} or --axes {other}",
                array.shape()
            ))),
        };
    }
    let shape = array.shape();
    let only = |fits: &dyn Fn(usize) -> bool| {
        let mut axes = (0..shape.len()).filter(|&axis| fits(axis));
        axes.next()
            .filter(|_| axes.next().is_none())
            .and_then(|axis| Axes::with_opd_at(&shape, axis))
    };
    let is_longest = |axis: usize| {
        (0..shape.len()).all(|other| other == axis || shape[axis] >= 2 * shape[other])
    };
    let found = match frames {
        Some(frames) => {
            ensure!(
                shape.contains(&frames),
                "no axis of its shape {shape:?} matches the {frames} frames that the positions list"
            );
            only(&|axis| shape[axis] == frames).zip(Some(
                "assumed, since only that axis is as long as the positions",
            ))
        }
        None => only(&is_longest).zip(Some(
            "assumed, since that axis is at least twice as long as the others",
        )),
    };
    let text = format!(
        "the file does not say which axis of {shape:?} is the OPD; give the order, such as --axes opd,row,col"
    );
    found.ok_or(Error::Input(text))
}
