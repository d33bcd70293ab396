//! The raw record of a data set: each exposure's time and position, and each pixel's raw counts.
//!
//! The exposures stand in `dataset.json`, and the counts in further columns of the parts. Neither
//! counts without the other, so a table that has lost one of them is a plain gridded data set.

mod columns;
mod index;
mod packing;
mod reader;
#[cfg(test)]
mod tests;

pub(super) use columns::{NAMES, digest, encode};
pub(crate) use packing::{PixelRecord, Scaling};

use crate::Result;
use crate::error::ensure;
use crate::storage::frames::FoundOrigin;
use fti_formats::stack::Stack;
use fti_operators::acquisition::Exposure;
use serde::{Deserialize, Serialize};

/// The key `record` of `dataset.json`. See [`Known`](crate::storage::frames::Known) for the rest.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordHeader {
    pub(crate) exposures: usize,
    /// In steps, one an exposure. Without it they are 0, 1, 2 and so on.
    pub(crate) position: Option<Vec<f64>>,
    /// Likewise, in seconds.
    pub(crate) time_s: Option<Vec<f64>>,
    /// Whether a sample plus its baseline is rounded to a whole count.
    #[serde(default)]
    pub(crate) whole_counts: bool,
    /// The factor by which each exposure's count above `gain_dark` was scaled for its sample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) gain: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) gain_dark: Option<f64>,
    #[serde(default)]
    pub(crate) is_centred: bool,
    pub(crate) given_origin: Option<f64>,
    pub(crate) found_origin: Option<FoundOrigin>,
    pub(crate) saturation: Option<f32>,
    pub(crate) dark_level: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) bin: Option<usize>,
}

impl RecordHeader {
    /// The header of these exposures, with nothing else known.
    pub(crate) fn new(exposures: &[Exposure]) -> Self {
        let listed = |field: fn(&Exposure) -> f64| {
            let values = || exposures.iter().map(field);
            let is_default = values().eq((0..exposures.len()).map(|number| number as f64));
            (!is_default).then(|| values().collect())
        };
        Self {
            exposures: exposures.len(),
            position: listed(|exposure| exposure.position),
            time_s: listed(|exposure| exposure.time_s),
            ..Self::default()
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let count = self.exposures;
        ensure!(
            (1..=Stack::MAX_FRAMES).contains(&count),
            "its record has {count} exposures, outside the limits of 1 to {}",
            Stack::MAX_FRAMES
        );
        for (name, values) in [
            ("position", &self.position),
            ("time_s", &self.time_s),
            ("gain", &self.gain),
        ] {
            let listed = values.as_ref().map_or(count, Vec::len);
            ensure!(
                listed == count,
                "its record has {count} exposures, but {listed} values of `{name}`"
            );
        }
        ensure!(
            self.saturation.is_none_or(|level| level > 0.0),
            "its record's `saturation` must be above 0"
        );
        Ok(())
    }

    fn scaling(&self) -> Scaling<'_> {
        Scaling {
            gains: self.gain.as_deref(),
            dark: self.gain_dark.unwrap_or(0.0),
            is_whole: self.whole_counts,
        }
    }

    fn each_exposure(&self) -> Vec<Exposure> {
        let value = |values: &Option<Vec<f64>>, number: usize| {
            values.as_ref().map_or(number as f64, |all| all[number])
        };
        (0..self.exposures)
            .map(|number| Exposure::new(value(&self.time_s, number), value(&self.position, number)))
            .collect()
    }
}
