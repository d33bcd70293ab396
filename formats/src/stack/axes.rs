//! What each axis of an array means.

use crate::error::{ensure, invalid};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Axis {
    Opd,
    Row,
    Col,
    Channel,
    Time,
    Depth,
    Position,
    Repeat,
}

/// The order of an array's axes, written `opd,row,col` or, for short, `zyx`.
///
/// `channel` (`c`) marks an axis of which one entry is kept. Axes of length 1 may be left out.
/// Among more than three axes with `opd` named, `time`, `z` and `position` run over a series, and
/// `repeat` over sweeps of one scan. Otherwise `time` and `z` stand for the OPD.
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
                .filter(|&axis| axis != Axis::Opd && !axis.is_outer())
                .collect(),
        )
    }

    /// The meaning of every axis of `shape`; `None` for those of length 1 that were left out.
    pub(super) fn assign(&self, shape: &[usize]) -> Result<Vec<Option<Axis>>> {
        let mut named = self.0.clone();
        // One scan, such as a reference, fits the axes of a series.
        if named.len() > shape.len() {
            named.retain(|axis| !axis.is_outer());
        }
        let kept = squeeze(shape, named.len());
        ensure!(
            kept.len() == named.len(),
            "the axes {self} do not fit the shape {shape:?}; give --axes a name for each"
        );
        let mut meanings = vec![None; shape.len()];
        for (&at, &axis) in kept.iter().zip(&named) {
            meanings[at] = Some(axis);
        }
        Ok(meanings)
    }

    fn checked(self) -> Result<Self> {
        let is_repeated = (1..self.0.len()).any(|at| self.0[..at].contains(&self.0[at]));
        ensure!(
            !is_repeated && !self.0.is_empty(),
            "the axes {self} must each stand once; in a series name the OPD, as in time,opd,row,col"
        );
        Ok(self)
    }
}

/// The axes that a file's own labels give, with their lengths. The OPD may not be among them.
#[derive(Debug, Clone)]
pub(super) struct Labels(Vec<(Axis, usize)>);

impl Labels {
    /// From one label for each axis of `shape`, if those of all long axes are known.
    pub(super) fn new(labels: &[impl AsRef<str>], shape: &[usize]) -> Option<Self> {
        (labels.len() == shape.len()).then_some(())?;
        let mut axes = Vec::new();
        for (label, &length) in labels.iter().zip(shape) {
            let axis = Axis::named(label.as_ref());
            // An image's axis of length 1 is kept, so that the order reads as usual.
            if length > 1 || matches!(axis, Some(Axis::Row | Axis::Col)) {
                axes.push((axis?, length));
            }
        }
        Some(Self(axes))
    }

    /// The same from text that [`FromStr`](std::str::FromStr) would split into labels.
    pub(super) fn from_text(text: &str, shape: &[usize]) -> Option<Self> {
        Self::new(&labels(text), shape)
    }

    /// Each order that they allow, with its number of frames. Software that knows no OPD files the
    /// frames under time or z, or else as channels.
    pub(super) fn orders(&self) -> Vec<(Axes, usize)> {
        use Axis::{Channel, Depth, Opd, Position, Time};
        let axes: Vec<Axis> = self.0.iter().map(|&(axis, _)| axis).collect();
        let first = |wanted: &Axis| axes.iter().position(|axis| axis == wanted);
        let candidates = [&[Opd][..], &[Depth, Time], &[Channel], &[Position]]
            .map(|kinds| kinds.iter().filter_map(first).collect::<Vec<_>>());
        let Some(candidates) = candidates.into_iter().find(|found| !found.is_empty()) else {
            return Vec::from_iter(Axes(axes).checked().ok().zip(Some(1)));
        };
        let order = |at: usize| {
            let mut axes = axes.clone();
            axes[at] = Opd;
            Axes(axes).checked().ok().zip(Some(self.0[at].1))
        };
        candidates.into_iter().filter_map(order).collect()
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
    pub(super) fn named(label: &str) -> Option<Self> {
        Some(match label.trim().to_lowercase().as_str() {
            "opd" | "frame" | "frames" | "band" => Self::Opd,
            "row" | "rows" | "y" => Self::Row,
            "col" | "cols" | "column" | "x" => Self::Col,
            "channel" | "c" | "s" => Self::Channel,
            "time" | "t" => Self::Time,
            "z" => Self::Depth,
            "position" | "field" | "well" => Self::Position,
            "repeat" | "repeats" | "sweep" => Self::Repeat,
            _ => return None,
        })
    }

    pub(super) fn name(self) -> &'static str {
        [
            "opd", "row", "col", "channel", "time", "z", "position", "repeat",
        ][self as usize]
    }

    /// Whether it runs over whole scans.
    fn is_outer(self) -> bool {
        self > Self::Channel
    }
}

impl std::fmt::Display for Axes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = self.0.iter().map(|axis| axis.name());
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
        let mut axes: Vec<Axis> = axes.ok_or_else(refusal)?;
        if axes.len() <= 3 || !axes.contains(&Axis::Opd) {
            let is_opd = |axis: &&mut Axis| matches!(axis, Axis::Time | Axis::Depth);
            (axes.iter_mut().filter(is_opd)).for_each(|axis| *axis = Axis::Opd);
        }
        Self(axes).checked()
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
        let order = |text, shape: &[usize]| {
            let orders = Labels::from_text(text, shape).unwrap().orders();
            (orders.len() == 1).then(|| orders[0].0.to_string())
        };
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

    #[test]
    fn time_and_z_mean_themselves_only_beside_a_named_opd() {
        for (given, read) in [
            ("time,row,col", Some("opd,row,col")),
            ("zcyx", Some("opd,channel,row,col")),
            ("time,z,opd,y,x", Some("time,z,opd,row,col")),
            ("tzyx", None),
            ("time,opd,col", None),
        ] {
            let axes = given.parse::<Axes>().ok();
            assert_eq!(axes.map(String::from).as_deref(), read);
        }
    }
}
