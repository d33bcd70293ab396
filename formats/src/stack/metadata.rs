//! What a file says about its scan, besides the frames.

use crate::PixelSize;

/// All of it is optional, since most formats have no place for most of it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Metadata {
    /// The size of a pixel at the specimen.
    pub pixel_size_um: Option<PixelSize>,
    /// The distance between the planes of a z-stack.
    pub z_step_um: Option<f64>,
    /// The interval of a time-lapse.
    pub time_step_s: Option<f64>,
    /// The stage's reading in each frame.
    pub travel_mm: Option<Vec<f64>>,
    /// Pairs of a wavelength in nm and its fringes per mm of travel, by rising wavelength.
    pub wavelength_table: Option<Vec<[f64; 2]>>,
    /// What the user should know about how the files were read.
    pub notes: Vec<Note>,
}

/// A sentence about how the files were read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Note {
    /// The last frames were never written.
    StoppedEarly(String),
    /// Files, pages or variables that were not used.
    LeftOut(String),
}

/// A step between planes, if it can be one.
pub(super) fn positive(step: Option<f64>) -> Option<f64> {
    step.filter(|step| step.is_finite() && *step > 0.0)
}

/// The first few of a list, for a message.
pub(super) fn some_of(items: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    const SHOWN: usize = 8;
    let mut items = items.into_iter();
    let shown = items.by_ref().take(SHOWN).map(|item| item.to_string());
    let shown = shown.collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
