//! What each axis of an array means.

use crate::error::{ensure, invalid};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Axis {
    Opd,
    Row,
    Col,
    Channel,
}

/// The order of an array's axes, written `opd,row,col` or, for short, `zyx`.
///
/// `channel` (`c`) marks an axis of which one entry is kept. Axes of length 1 may be left out.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Axes(pub(super) Vec<Axis>);

impl Axes {
    /// The order for a shape whose OPD axis is at `opd`. Rows then come before columns.
    /// `None` if more than two other axes are longer than 1.
    pub fn with_opd_at(shape: &[usize], opd: usize) -> Option<Self> {
        let kept = squeeze(shape, 3);
        let mut image = [Axis::Row, Axis::Col]
            .into_iter()
            .skip(3usize.checked_sub(kept.len())?);
        let axes = kept.iter().map(|&axis| {
            if axis == opd {
                Some(Axis::Opd)
            } else {
                image.next()
            }
        });
        axes.collect::<Option<_>>()
            .filter(|_| kept.contains(&opd))
            .map(Self)
    }

    /// The order of one frame.
    pub fn without_opd(&self) -> Self {
        Self(
            self.0
                .iter()
                .copied()
                .filter(|&axis| axis != Axis::Opd)
                .collect(),
        )
    }

    /// The order that a file's own labels give, one for each axis of `shape`, if they make sense.
    pub(super) fn from_labels(labels: &[impl AsRef<str>], shape: &[usize]) -> Option<Self> {
        (labels.len() == shape.len()).then_some(())?;
        let long = labels.iter().zip(shape).filter(|&(_, &length)| length > 1);
        let mut axes: Vec<Axis> = long
            .map(|(label, _)| Axis::named(label.as_ref()))
            .collect::<Option<_>>()?;
        // Software that knows no OPD often files the frames as channels.
        let channel = axes.iter().position(|&axis| axis == Axis::Channel);
        if let (Some(channel), false) = (channel, axes.contains(&Axis::Opd)) {
            axes[channel] = Axis::Opd;
        }
        // An image's axis of length 1 is kept, so that the order reads as usual.
        let mut long = axes.into_iter();
        let axes = labels
            .iter()
            .zip(shape)
            .filter_map(|(label, &length)| match length {
                1 => {
                    Axis::named(label.as_ref()).filter(|axis| matches!(axis, Axis::Row | Axis::Col))
                }
                _ => long.next(),
            });
        Self(axes.collect()).checked().ok()
    }

    /// The same from text that [`FromStr`](std::str::FromStr) would split into labels.
    pub(super) fn from_text(text: &str, shape: &[usize]) -> Option<Self> {
        Self::from_labels(&labels(text), shape)
    }

    /// The meaning of every axis of `shape`; `None` for those of length 1 that were left out.
    pub(super) fn assign(&self, shape: &[usize]) -> Result<Vec<Option<Axis>>> {
        let kept = squeeze(shape, self.0.len());
        ensure!(
            kept.len() == self.0.len(),
            "the axes {self} do not fit the shape {shape:?}; give --axes a name for each"
        );
        let mut meanings = vec![None; shape.len()];
        for (&at, &axis) in kept.iter().zip(&self.0) {
            meanings[at] = Some(axis);
        }
        Ok(meanings)
    }

    fn checked(self) -> Result<Self> {
        let is_repeated = (1..self.0.len()).any(|at| self.0[..at].contains(&self.0[at]));
        ensure!(
            !is_repeated && !self.0.is_empty(),
            "the axes {self} must each stand once"
        );
        Ok(self)
    }
}

/// The axes that remain when those of length 1 are dropped, from the first on, down to `rank`.
fn squeeze(shape: &[usize], rank: usize) -> Vec<usize> {
    let mut spare = shape.len().saturating_sub(rank);
    let mut keeps = |&axis: &usize| {
        let is_dropped = spare > 0 && shape[axis] == 1;
        spare -= usize::from(is_dropped);
        !is_dropped
    };
    (0..shape.len()).filter(|axis| keeps(axis)).collect()
}

fn labels(text: &str) -> Vec<String> {
    let words = text.split([',', ':', ' ']).filter(|word| !word.is_empty());
    match words.collect::<Vec<_>>()[..] {
        [word] if Axis::named(word).is_none() => word.chars().map(String::from).collect(),
        ref words => words.iter().map(|&word| word.into()).collect(),
    }
}

impl Axis {
    fn named(label: &str) -> Option<Self> {
        Some(match label.trim().to_lowercase().as_str() {
            "opd" | "frame" | "frames" | "time" | "band" | "z" | "t" => Self::Opd,
            "row" | "rows" | "y" => Self::Row,
            "col" | "cols" | "column" | "x" => Self::Col,
            "channel" | "c" | "s" => Self::Channel,
            _ => return None,
        })
    }
}

impl std::fmt::Display for Axes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = self
            .0
            .iter()
            .map(|&axis| ["opd", "row", "col", "channel"][axis as usize]);
        f.pad(&names.collect::<Vec<_>>().join(","))
    }
}

impl std::str::FromStr for Axes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let axes: Option<_> = labels(text)
            .iter()
            .map(|label| Axis::named(label))
            .collect();
        let refusal = || invalid!("{text:?} is not an axis order such as opd,row,col or yxz");
        Self(axes.ok_or_else(refusal)?).checked()
    }
}

impl TryFrom<String> for Axes {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Axes> for String {
    fn from(axes: Axes) -> String {
        axes.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_become_an_order_only_if_they_are_unambiguous() {
        let order = |text, shape: &[usize]| Axes::from_text(text, shape).map(String::from);
        assert_eq!(order("TZCYX", &[1, 1, 9, 4, 5]).unwrap(), "opd,row,col");
        assert_eq!(
            order("TZCYX", &[9, 1, 2, 1, 5]).unwrap(),
            "opd,channel,row,col"
        );
        assert_eq!(order("TZCYX", &[9, 3, 1, 4, 5]), None);
        assert_eq!(order("x:y:opd", &[4, 5, 9]).unwrap(), "col,row,opd");
        assert_eq!(
            Axes::with_opd_at(&[1, 4, 5, 9], 3).unwrap().to_string(),
            "row,col,opd"
        );
        assert_eq!(Axes::with_opd_at(&[2, 4, 5, 9], 3), None);
        assert!("zzx".parse::<Axes>().is_err());
    }
}
