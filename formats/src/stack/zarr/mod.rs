//! Zarr v2 and v3, and on top of them OME-Zarr up to 0.5: images, wells and plates.

mod array;
mod chunk;

use super::axes::Labels;
use super::beside::Beside;
use super::metadata::positive;
use super::{Array, Place, Well, select};
use crate::error::{ensure, invalid};
use crate::pixel_size::{micrometres, seconds};
use crate::{PixelSize, Result, text};
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A plate of 1536 wells takes a hundredth of this.
const MAX_JSON_BYTES: u64 = 16 << 20;
const V3: &str = "zarr.json";
const V2_ARRAY: &str = ".zarray";

pub(super) fn is_root(name: &str) -> bool {
    [V3, V2_ARRAY, ".zgroup"].contains(&name)
}

/// The files of a Zarr folder. Only those that were listed are ever opened.
struct Store {
    beside: Beside,
    /// Their sizes, by name.
    files: BTreeMap<String, u64>,
}

/// A path below a group, as a prefix of names.
fn below(group: &str, path: &str) -> String {
    match path.trim_matches('/') {
        "" => group.to_owned(),
        path => format!("{group}{path}/"),
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn open(
    beside: Beside,
    files: BTreeMap<String, u64>,
    variable: Option<&str>,
) -> Result<Array> {
    let store = Arc::new(Store { beside, files });
    let named = below("", variable.unwrap_or_default());
    let (places, groups): (Vec<_>, Vec<String>) = (store.images(&named)?.into_iter())
        .map(|(place, group)| ((place, group.trim_end_matches('/').to_owned()), group))
        .unzip();
    if !groups.is_empty() {
        return Array::series(places, move |index| store.image(&groups[index]));
    }
    let mut arrays = Vec::new();
    for name in store.files.keys() {
        if let Some(path) = name.strip_suffix(V3).or(name.strip_suffix(V2_ARRAY))
            && let Ok(shape) = serde_json::from_value(store.json(name)?["shape"].take())
        {
            arrays.push((path.trim_end_matches('/').to_owned(), shape, path));
        }
    }
    store.array(super::choose(arrays, variable)?)
}

impl Store {
    /// `Null` if there is no such file.
    fn json(&self, name: &str) -> Result<Value> {
        if !self.files.contains_key(name) {
            return Ok(Value::Null);
        }
        let bytes = self.beside.listed(name)?.all(MAX_JSON_BYTES);
        serde_json::from_str(&text::decode(&bytes.map_err(|error| error.at(name))?))
            .map_err(|error| invalid!("{name}: is not valid JSON ({error}); save it again"))
    }

    /// A group's or an array's attributes. OME's are among them in v2, and under `ome` in v3.
    fn attributes(&self, node: &str) -> Result<Value> {
        let mut document = self.json(&format!("{node}{V3}"))?;
        for pointer in ["/attributes/ome", "/attributes"] {
            if let Some(attributes) = document.pointer_mut(pointer) {
                return Ok(attributes.take());
            }
        }
        self.json(&format!("{node}.zattrs"))
    }

    /// The groups of the images that a group stands for.
    fn images(&self, group: &str) -> Result<Vec<(Place, String)>> {
        let own = self.attributes(group)?;
        let path = |entry: &Value| entry["path"].as_str().unwrap_or_default().to_owned();
        let fields = |well: Option<Well>, groups: Vec<String>| {
            groups
                .into_iter()
                .enumerate()
                .map(move |(position, group)| {
                    let place = Place {
                        well,
                        position: Some(position),
                        ..Place::default()
                    };
                    (place, group)
                })
        };
        let of_well = |group: &str, own: &Value| {
            let images = list(&own["well"]["images"]).iter();
            images.map(|image| below(group, &path(image))).collect()
        };
        if own["multiscales"].is_array() {
            return Ok(vec![(Place::default(), group.to_owned())]);
        }
        if !own["bioformats2raw.layout"].is_null() && own["plate"].is_null() {
            let numbered = (0..).map(|number| format!("{group}{number}/"));
            let is_there = |image: &String| {
                [V3, ".zattrs"]
                    .iter()
                    .any(|name| self.files.contains_key(&format!("{image}{name}")))
            };
            return Ok(fields(None, numbered.take_while(is_there).collect()).collect());
        }
        let mut images: Vec<_> = fields(None, of_well(group, &own)).collect();
        for entry in list(&own["plate"]["wells"]) {
            let index = |key: &str| u16::try_from(entry[key].as_u64()?).ok();
            let well = Well::parse(&path(entry)).or_else(|| {
                let (row, col) = (index("rowIndex")?, index("columnIndex")?);
                Some(Well { row, col })
            });
            ensure!(
                well.is_some(),
                "the plate's well {entry} has no row and column"
            );
            let group = below(group, &path(entry));
            images.extend(fields(well, of_well(&group, &self.attributes(&group)?)));
            select::check_count(images.len())?;
        }
        Ok(images)
    }

    /// The finest level of an image, with its axes and scales.
    fn image(&self, group: &str) -> Result<Array> {
        let attributes = self.attributes(group)?;
        let (image, level) = (
            &attributes["multiscales"][0],
            &attributes["multiscales"][0]["datasets"][0],
        );
        let path = level["path"].as_str();
        let path =
            path.ok_or_else(|| invalid!("the group {group:?} lists no image; save it again"))?;
        let mut array = self.array(&below(group, path))?;
        array.format = "OME-Zarr";
        let axes = list(&image["axes"]);
        // Before 0.4 an axis was only a name, and before 0.3 there were always these five.
        let mut names: Vec<&str> = (axes
            .iter()
            .map(|axis| axis["name"].as_str().or(axis.as_str())))
        .map(Option::unwrap_or_default)
        .collect();
        if names.is_empty() {
            names = vec!["t", "c", "z", "y", "x"];
        }
        let step = |name: &str, convert: fn(f64, &str) -> Option<f64>| {
            let at = names
                .iter()
                .position(|own| own.eq_ignore_ascii_case(name))?;
            let transforms = [level, image].map(|own| list(&own["coordinateTransformations"]));
            let scales = transforms
                .into_iter()
                .flatten()
                .filter_map(|own| own["scale"][at].as_f64());
            positive(convert(
                scales.reduce(|a, b| a * b)?,
                axes.get(at)?["unit"].as_str()?,
            ))
        };
        let sides = step("y", micrometres).zip(step("x", micrometres));
        let metadata = &mut array.metadata;
        metadata.pixel_size_um = sides.and_then(|(height, width)| PixelSize::new(height, width));
        (metadata.z_step_um, metadata.time_step_s) = (step("z", micrometres), step("t", seconds));
        let labels = Labels::new(&names, &array.shape());
        Ok(array.with_labels(labels))
    }
}
