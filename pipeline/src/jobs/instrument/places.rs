//! A stack that is opened once for all the acquisitions in it.

use super::frames::settle_axes;
use super::positions::Listing;
use super::{ImportOptions, files};
use crate::{Location, Result};
use fti_formats::stack::{Array, Axes, Place};

/// So many blocks of so many values tell how bright an acquisition is.
const SAMPLED_BLOCKS: usize = 16;
const BLOCK_VALUES: usize = 1 << 16;

/// A file or folder, with the order of its axes.
#[derive(Debug, Clone)]
pub(crate) struct Opened {
    location: Location,
    pub(crate) array: Array,
    pub(crate) axes: Axes,
    /// The part of a series that the options pick.
    wanted: Place,
}

/// It only spares work, so options are the same with it and without.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reused(pub(crate) Option<std::sync::Arc<Opened>>);

// The options that hold it promise both. An open file is only read, so a panic leaves it sound.
impl std::panic::UnwindSafe for Reused {}
impl std::panic::RefUnwindSafe for Reused {}

impl PartialEq for Reused {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Reused {
    pub(super) fn array_of(&self, location: &Location) -> Option<Array> {
        let opened = self.0.as_ref()?;
        (opened.location.is_same_place(location)).then(|| opened.array.clone())
    }
}

impl Opened {
    pub(crate) fn new(location: &Location, options: &ImportOptions) -> Result<Self> {
        let options = &mut options.with_instrument()?;
        let listed = Listing::read(options)?.map(|own| own.len);
        let array = files::open(location, options.variable.as_deref(), listed.is_some())?;
        let axes = settle_axes(&array, options.axes.as_ref(), listed);
        Ok(Self {
            location: location.clone(),
            axes: axes.map_err(|error| error.at(location))?.0,
            wanted: options.place()?,
            array,
        })
    }

    /// The acquisitions that the options leave.
    pub(crate) fn places(&self) -> Result<Vec<Place>> {
        let mut places = files::guarded(&self.location, || self.array.places(&self.axes))?;
        places.retain(|place| place.agrees_with(&self.wanted));
        Ok(places)
    }

    /// The mean of a sample of an acquisition's counts.
    pub(crate) fn brightness(&self, place: &Place) -> Result<f64> {
        files::guarded(&self.location, || {
            let mut stack = self.array.clone().into_stack_at(&self.axes, place)?;
            let (blocks, mut counts) = (stack.blocks(BLOCK_VALUES), Vec::new());
            for (rows, cols) in blocks.iter().step_by(blocks.len().div_ceil(SAMPLED_BLOCKS)) {
                counts.extend(stack.cut(rows.clone(), cols.clone())?.by_frame());
            }
            Ok(super::frames::finite_mean(&counts))
        })
    }
}
