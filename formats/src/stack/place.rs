//! Where an acquisition stands in a series.

use super::axes::Axis;
use crate::error::{ensure, invalid};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// One acquisition of a series, written `time=3,z=0` or `well=B2,position=1`. Indices count from 0.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub struct Place {
    /// The well of a plate.
    pub well: Option<Well>,
    /// The stage position, or the field within a well.
    pub position: Option<usize>,
    /// The time point.
    pub time: Option<usize>,
    /// The detector's channel.
    pub channel: Option<usize>,
    /// The plane of a z-stack.
    pub z: Option<usize>,
}

/// A well, written `B2`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Well {
    /// From 0 for row A.
    pub row: u16,
    /// From 0 for column 1.
    pub col: u16,
}

impl Place {
    /// The axes that are indexed, in the order of the fields.
    pub(super) const AXES: [Axis; 4] = [Axis::Position, Axis::Time, Axis::Channel, Axis::Depth];

    pub(super) fn along(&self, axis: Axis) -> Option<usize> {
        *self.clone().slot(axis)?
    }

    pub(super) fn slot(&mut self, axis: Axis) -> Option<&mut Option<usize>> {
        match axis {
            Axis::Position => Some(&mut self.position),
            Axis::Time => Some(&mut self.time),
            Axis::Channel => Some(&mut self.channel),
            Axis::Depth => Some(&mut self.z),
            _ => None,
        }
    }

    /// The same place, at `index` along one axis.
    pub(super) fn with(mut self, axis: Axis, index: Option<usize>) -> Self {
        if let Some(slot) = self.slot(axis) {
            *slot = index;
        }
        self
    }

    /// Whether nothing that both state differs.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let indices = Self::AXES.map(|axis| self.along(axis).zip(other.along(axis)));
        self.well.zip(other.well).is_none_or(|(a, b)| a == b)
            && indices.iter().flatten().all(|(a, b)| a == b)
    }
}

impl Well {
    /// The row's letters: A to Z, then AA.
    pub fn row_name(self) -> String {
        let (mut letters, mut left) = (Vec::new(), u32::from(self.row) + 1);
        while left > 0 {
            letters.insert(0, char::from(b'A' + ((left - 1) % 26) as u8));
            left = (left - 1) / 26;
        }
        letters.into_iter().collect()
    }

    /// From `B2`, `b02` or `B/2`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (letters, digits) = text.split_at(text.find(|c: char| !c.is_ascii_alphabetic())?);
        let row = letters.bytes().try_fold(0u16, |row, letter| {
            (row.checked_mul(26)?).checked_add(u16::from(letter.to_ascii_uppercase() - b'A') + 1)
        })?;
        let col: u16 = digits.trim_start_matches('/').parse().ok()?;
        Some(Self {
            row: row.checked_sub(1)?,
            col: col.checked_sub(1)?,
        })
    }
}

impl std::fmt::Display for Well {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.row_name(), u32::from(self.col) + 1)
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let indices = Self::AXES.map(|axis| Some(format!("{}={}", axis.name(), self.along(axis)?)));
        let well = self.well.map(|well| format!("well={well}"));
        let parts: Vec<String> = well
            .into_iter()
            .chain(indices.into_iter().flatten())
            .collect();
        f.pad(&parts.join(","))
    }
}

impl std::str::FromStr for Place {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut place = Self::default();
        for part in text.split(',').filter(|part| !part.trim().is_empty()) {
            let mut set = || {
                let (key, value) = part.split_once('=')?;
                Some(match key.trim().eq_ignore_ascii_case("well") {
                    true => place.well.replace(Well::parse(value.trim())?).is_none(),
                    false => (place.slot(Axis::named(key)?)?)
                        .replace(value.trim().parse().ok()?)
                        .is_none(),
                })
            };
            let is_new = set().ok_or_else(|| {
                invalid!("{part:?} is not like time=3, z=0, channel=1, position=2 or well=B2")
            })?;
            ensure!(is_new, "{text:?} names an axis twice");
        }
        Ok(place)
    }
}

impl TryFrom<String> for Place {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Place> for String {
    fn from(place: Place) -> String {
        place.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::Place;

    #[test]
    fn a_place_reads_back_as_it_is_written() {
        let place: Place = "T=3, well=aa/02,z=0".parse().unwrap();
        assert_eq!(place.to_string(), "well=AA2,time=3,z=0");
        assert_eq!(place.well.unwrap().row, 26);
        for wrong in ["time", "time=-1", "row=1", "well=2", "well=A0", "z=1,z=2"] {
            assert!(wrong.parse::<Place>().is_err(), "{wrong}");
        }
    }
}
