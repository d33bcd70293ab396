//! A batch as a series: its metadata say where each acquisition stands.

use super::{KIND, Manifest, Outcome};
use crate::cube::Cube;
use crate::error::ensure;
use crate::instrument::Place;
use crate::ledger::{self, Contents};
use crate::store::concurrently;
use crate::{Error, Location, Result};
use fti_formats::stack::natural_order;
use serde_json::Value;
use std::cmp::Ordering;
use std::collections::BTreeMap;

const WELL: &str = "well";
const AXES: [&str; 5] = [WELL, "position", "time", "channel", "z"];

/// The acquisitions of a series in order. One that failed has no cube.
pub(crate) struct Placed {
    pub(crate) places: Vec<Place>,
    pub(crate) cubes: Vec<Option<Cube>>,
}

fn value(one: &Outcome, axis: &str) -> Option<String> {
    let (_, value) = (one.metadata.iter()).find(|(key, _)| key.eq_ignore_ascii_case(axis))?;
    let text = match value {
        Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    };
    (!text.is_empty()).then_some(text)
}

/// Numbers by their value, so that -2 comes before -1 and 0.25 before 0.5, and then all other text.
fn order(a: &str, b: &str) -> Ordering {
    match [a, b].map(|text| text.replace(',', ".").parse::<f64>().ok()) {
        [Some(a), Some(b)] => a.total_cmp(&b),
        [None, None] => natural_order(a, b),
        [_, b] => b.map_or(Ordering::Less, |_| Ordering::Greater),
    }
}

/// Each acquisition that has a value on any axis, at the rank of its values.
fn places(all: &[Outcome]) -> Result<BTreeMap<Place, &Outcome>> {
    let mut axes = Vec::new();
    for axis in AXES {
        let mut values = Vec::from_iter(all.iter().filter_map(|one| value(one, axis)));
        values.sort_by(|a, b| order(a, b));
        values.dedup_by(|a, b| order(a, b).is_eq());
        axes.extend((!values.is_empty()).then_some((axis, values)));
    }
    let mut placed = BTreeMap::new();
    for one in all
        .iter()
        .filter(|one| AXES.iter().any(|axis| value(one, axis).is_some()))
    {
        let mut parts = Vec::new();
        for (axis, values) in &axes {
            let missing =
                || Error::Input(format!("{} has no `{axis}`, as the others do", one.name));
            let own = value(one, axis).ok_or_else(missing)?;
            parts.push(match *axis {
                WELL => format!("{axis}={own}"),
                _ => format!(
                    "{axis}={}",
                    values.partition_point(|other| order(other, &own).is_lt())
                ),
            });
        }
        let place: Place =
            (parts.join(",").parse()).map_err(|error| Error::from(error).at(&one.name))?;
        if let Some(other) = placed.insert(place.clone(), one) {
            return Err(Error::Input(format!(
                "{} and {} both stand at {place}; tell them apart by one of {}",
                other.name,
                one.name,
                AXES.join(", ")
            )));
        }
    }
    ensure!(
        !placed.is_empty(),
        "holds a batch; export one cube from its folder runs/, or make it a series by giving its acquisitions one of {} in `name_pattern` or the `table`",
        AXES.join(", ")
    );
    Ok(placed)
}

impl Placed {
    /// Those of the finished batch in a folder, or `None` if it holds something else.
    pub(crate) fn read(output: &Location) -> Result<Option<Self>> {
        if ledger::manifest::<Contents>(output)?.is_none_or(|contents| contents.kind != KIND) {
            return Ok(None);
        }
        let all = ledger::manifest::<Manifest>(output)?.map_or(Vec::new(), |own| own.acquisitions);
        let placed = places(&all).map_err(|error| error.at(output))?;
        let (places, members): (Vec<_>, Vec<_>) = placed.into_iter().unzip();
        let open = |one: &&Outcome| {
            (one.run.as_ref().map(|run| Cube::open(&output.join(run)))).transpose()
        };
        Ok(Some(Self {
            places,
            cubes: concurrently(&members, open)?,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_ranked_as_numbers() {
        let one = |(name, z): (&str, &str)| Outcome {
            name: name.into(),
            metadata: [("Z".into(), z.into())].into(),
            ..Outcome::default()
        };
        let all = [
            ("c", "0.5"),
            ("b", "0,25"),
            ("dark", ""),
            ("d", "10"),
            ("a", "-1"),
        ]
        .map(one);
        let names = String::from_iter(places(&all).unwrap().values().map(|one| one.name.as_str()));
        assert_eq!(names, "abcd");
        assert!(places(&[("a", "1"), ("b", "1.0")].map(one)).is_err());
    }
}
