//! An opened array: where its values lie, and what its file says about them.

use super::axes::Labels;
use super::shared::Shared;
use super::{Axes, Metadata, Note, Place};
use crate::Result;
use crate::dtype::Dtype;
use std::collections::BTreeMap;
use std::sync::Arc;

/// An opened array whose axes have no meaning yet. See [`Array::into_stack`].
///
/// Only headers have been read. Clones share the file, so a series is opened once.
#[derive(Clone)]
pub struct Array {
    pub(super) format: &'static str,
    pub(super) dtype: Dtype,
    /// In the order of storage, as `brick` is.
    pub(super) shape: Vec<usize>,
    pub(super) brick: Vec<usize>,
    /// The [bricks](super::bricks) that were written: by its number, each one's key in `source`.
    pub(super) written: Arc<BTreeMap<usize, u64>>,
    pub(super) source: Source,
    /// What the other bricks hold, if the format leaves out those that hold nothing else.
    pub(super) fill: Option<f32>,
    /// How many frames were taken, if the file says so.
    pub(super) frames_taken: Option<usize>,
    /// Whether users count the axes the other way round, as in Fortran and MATLAB.
    pub(super) is_reversed: bool,
    /// The orders that the file's labels allow, each with its number of frames.
    pub(super) orders: Vec<(Axes, usize)>,
    pub(super) metadata: Metadata,
    /// The notes that hold for every array of the series.
    pub(super) shared_notes: Vec<Note>,
    /// All arrays of the series, if this is only its first.
    pub(super) members: Option<Arc<Members>>,
    /// Where this one stands among them, once it is picked.
    pub(super) picked: Place,
}

/// The values of the brick with this key, or `None` if it was not written after all.
pub(super) type Unpack = dyn Fn(u64) -> Result<Option<Vec<u8>>> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    /// A brick's key is its offset.
    InPlace(Shared),
    Packed(Arc<Unpack>),
}

/// A series whose acquisitions are arrays of their own, such as the wells of a plate.
pub(super) struct Members {
    /// With what each is called in the file.
    pub(super) places: Vec<(Place, String)>,
    pub(super) open: Box<dyn Fn(usize) -> Result<Array> + Send + Sync>,
}

impl Array {
    pub(super) fn bricked(
        format: &'static str,
        source: Source,
        dtype: Dtype,
        [shape, brick]: [Vec<usize>; 2],
        written: BTreeMap<usize, u64>,
    ) -> Self {
        Self {
            format,
            dtype,
            shape,
            brick,
            written: Arc::new(written),
            source,
            fill: None,
            frames_taken: None,
            is_reversed: false,
            orders: Vec::new(),
            metadata: Metadata::default(),
            shared_notes: Vec::new(),
            members: None,
            picked: Place::default(),
        }
    }

    pub(super) fn contiguous(
        format: &'static str,
        input: Shared,
        dtype: Dtype,
        shape: Vec<usize>,
        offset: u64,
    ) -> Self {
        let (source, shapes) = (Source::InPlace(input), [shape.clone(), shape]);
        Self::bricked(format, source, dtype, shapes, [(0, offset)].into())
    }

    /// The first of some arrays, which stands for them all. There is at least one.
    pub(super) fn series(
        places: Vec<(Place, String)>,
        open: impl Fn(usize) -> Result<Self> + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut first = open(0)?;
        if places.len() > 1 {
            let open = Box::new(open);
            first.members = Some(Arc::new(Members { places, open }));
        } else if let Some((place, _)) = places.into_iter().next() {
            first.picked = place;
        }
        Ok(first)
    }

    pub(super) fn reversed(self, is_reversed: bool) -> Self {
        Self {
            is_reversed,
            ..self
        }
    }

    /// With the file's names of the axes, as text such as `TZCYX`, in the order that users count.
    pub(super) fn labelled(self, text: &str) -> Self {
        let labels = Labels::from_text(text, &self.shape());
        self.with_labels(labels)
    }

    pub(super) fn with_labels(self, labels: Option<Labels>) -> Self {
        let orders = labels.map_or(Vec::new(), |labels| labels.orders());
        Self { orders, ..self }
    }

    /// The name of the file's format.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// The lengths of the axes, in the order in which the program that wrote them counts.
    pub fn shape(&self) -> Vec<usize> {
        let mut shape = self.shape.clone();
        if self.is_reversed {
            shape.reverse();
        }
        shape
    }

    /// The axes that the file itself names, if it leaves no doubt.
    pub fn axes(&self) -> Option<&Axes> {
        match &self.orders[..] {
            [(axes, _)] => Some(axes),
            _ => None,
        }
    }

    /// Each order that the file's names allow, with its number of frames. A file with both time
    /// and z allows two.
    pub fn possible_axes(&self) -> &[(Axes, usize)] {
        &self.orders
    }

    /// What the file says about the scan.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }
}

impl std::fmt::Debug for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (format, shape, dtype) = (self.format, self.shape(), self.dtype);
        write!(f, "{format} array {shape:?} of {dtype}")
    }
}
