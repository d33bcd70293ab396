//! The size of a pixel at the specimen, and the units that files state it in.

use crate::error::invalid;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// From an atom to a metre. What lies outside is a placeholder or a mistake.
const PLAUSIBLE_UM: std::ops::RangeInclusive<f64> = 1e-4..=1e6;

/// The size of a pixel in µm, written as one number, or as `HEIGHT:WIDTH` if it is not square.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PixelSize {
    height_um: f64,
    width_um: f64,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a pixel size in µm, such as 0.325")]
enum Written {
    Square(f64),
    Text(String),
}

impl PixelSize {
    /// `None` unless both sides are from 0.0001 µm to 1 m.
    pub fn new(height_um: f64, width_um: f64) -> Option<Self> {
        let is_plausible = PLAUSIBLE_UM.contains(&height_um) && PLAUSIBLE_UM.contains(&width_um);
        is_plausible.then_some(Self {
            height_um,
            width_um,
        })
    }

    /// From one row to the next.
    pub fn height_um(self) -> f64 {
        self.height_um
    }

    /// From one column to the next.
    pub fn width_um(self) -> f64 {
        self.width_um
    }
}

/// A length in µm, if its unit is one that OME, ImageJ, ENVI or OME-Zarr would write.
pub(crate) fn micrometres(length: f64, unit: &str) -> Option<f64> {
    let unit = unit.trim().to_lowercase().replace("metre", "meter");
    Some(match unit.trim_end_matches('s') {
        "å" | "angstrom" => length / 1e4,
        "nm" | "nanometer" => length / 1e3,
        // The micro sign, the Greek letter, and ImageJ's escape of the first.
        "µm" | "μm" | "\\u00b5m" | "um" | "micron" | "micrometer" => length,
        "mm" | "millimeter" => length * 1e3,
        "cm" | "centimeter" => length * 1e4,
        "m" | "meter" => length * 1e6,
        _ => return None,
    })
}

/// A duration in seconds, likewise.
pub(crate) fn seconds(duration: f64, unit: &str) -> Option<f64> {
    Some(match unit.trim().to_lowercase().as_str() {
        "ms" | "msec" | "millisecond" => duration / 1e3,
        "s" | "sec" | "second" => duration,
        "min" | "minute" => duration * 60.0,
        "h" | "hr" | "hour" => duration * 3600.0,
        _ => return None,
    })
}

impl std::fmt::Display for PixelSize {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.height_um != self.width_um {
            write!(f, "{}:", self.height_um)?;
        }
        write!(f, "{}", self.width_um)
    }
}

impl std::str::FromStr for PixelSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (height, width) = text.split_once(':').unwrap_or((text, text));
        let sides = height.trim().parse().ok().zip(width.trim().parse().ok());
        sides
            .and_then(|(height, width)| Self::new(height, width))
            .ok_or_else(|| {
                invalid!(
                    "{text:?} is not a pixel size from {} to {} µm, such as 0.325",
                    PLAUSIBLE_UM.start(),
                    PLAUSIBLE_UM.end()
                )
            })
    }
}

// A binary encoding cannot tell a number from text, so there it is always text.
impl Serialize for PixelSize {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() && self.height_um == self.width_um {
            true => serializer.serialize_f64(self.width_um),
            false => serializer.serialize_str(&self.to_string()),
        }
    }
}

impl<'de> Deserialize<'de> for PixelSize {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match deserializer.is_human_readable() {
            true => match Written::deserialize(deserializer)? {
                Written::Square(side) => side.to_string(),
                Written::Text(text) => text,
            },
            false => String::deserialize(deserializer)?,
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}
