//! OME-Zarr: an image with the axes `c`, `y`, `x`, and `t` and `z` in a series; a plate of them; or
//! several in the layout of bioformats2raw.

use super::album::{Image, wells};
use super::colours::{self, rainbow};
use super::pyramid::Level;
use super::{Album, Load};
use crate::stack::Well;
use crate::{Error, dtype};
use flate2::{Compression, write::ZlibEncoder};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

/// The fastest, since noise in floats hardly compresses.
const COMPRESSION_LEVEL: u8 = 1;

/// A version of OME-Zarr.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ZarrVersion {
    /// On Zarr v2, with zlib.
    V04,
    /// On Zarr v3, with Zstandard.
    V05,
}

/// The lowest value of a plane, the one that is shown as full brightness, and the highest.
#[derive(Clone, Copy, Default)]
struct Contrast {
    min: f32,
    white: f32,
    max: f32,
}

/// Small files by their path, in the order in which they are written.
type Documents = Vec<(String, Value)>;

impl Album {
    /// Hands `put` each file by its relative path. The metadata come last, so a group that was cut
    /// short does not open. All images share their colours and contrast.
    pub fn write_ome_zarr<E: From<Error>>(
        &self,
        version: ZarrVersion,
        load: Load<E>,
        mut put: impl FnMut(&str, Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (images, levels) = (self.images(), Level::all(self.shape));
        let (paths, outer) = self.arrangement(&images, version);
        let mut contrasts = vec![Contrast::default(); self.planes.count()];
        let depths = self.extent()[1];
        for (image, path) in images.iter().zip(&paths) {
            for (at, cube) in image.cubes.iter().enumerate() {
                let Some(mut volume) = cube.map(&mut *load).transpose()?.flatten() else {
                    continue;
                };
                for (plane, contrast) in contrasts.iter_mut().enumerate() {
                    let mut values = volume.plane(plane)?;
                    contrast.widen(&values);
                    for (number, level) in levels.iter().enumerate() {
                        for ([down, across], chunk) in level.chunks(&values) {
                            let cell = self.along([at / depths, plane, at % depths, down, across]);
                            let key = version.chunk_key(&cell);
                            let bytes = version.pack(&chunk).map_err(Error::Io)?;
                            put(&format!("{path}{number}/{key}"), bytes)?;
                        }
                        values = level.halve(&values);
                    }
                }
            }
        }
        if images.len() > 1 && wells(&images).is_empty() {
            put("OME/METADATA.ome.xml", self.ome_xml(false).into_bytes())?;
        }
        let omero = self.omero(&contrasts);
        let own = images.iter().zip(&paths);
        let own = own.flat_map(|(image, path)| self.image(image, path, &levels, &omero, version));
        own.chain(outer)
            .try_for_each(|(name, value)| put(&name, format!("{value:#}\n").into_bytes()))
    }

    /// Of one entry each for `t`, `c`, `z`, `y` and `x`, those of the axes that the images have.
    fn along<T>(&self, all: [T; 5]) -> Vec<T> {
        let is_there = |index: fn(&crate::stack::Place) -> Option<usize>| {
            self.places.first().and_then(index).is_some()
        };
        let kept = [
            is_there(|place| place.time),
            true,
            is_there(|place| place.z),
            true,
            true,
        ];
        let pairs = all.into_iter().zip(kept);
        pairs
            .filter_map(|(entry, is_kept)| is_kept.then_some(entry))
            .collect()
    }

    /// Each image's path, and the groups around them with the root last.
    fn arrangement(&self, images: &[Image], version: ZarrVersion) -> (Vec<String>, Documents) {
        let wells = wells(images);
        if !wells.is_empty() {
            return plate(&wells, version);
        }
        if images.len() == 1 {
            return (vec![String::new()], Vec::new());
        }
        let numbers: Vec<String> = (0..images.len()).map(|number| number.to_string()).collect();
        let groups = [
            ("OME/", json!({"series": numbers})),
            ("", json!({"bioformats2raw.layout": 3})),
        ];
        let groups = groups
            .into_iter()
            .flat_map(|(path, ome)| version.group(path, ome, json!({})));
        (
            numbers.iter().map(|number| format!("{number}/")).collect(),
            groups.collect(),
        )
    }

    fn image(
        &self,
        image: &Image,
        path: &str,
        levels: &[Level],
        omero: &Value,
        version: ZarrVersion,
    ) -> Documents {
        let size = self.pixel_size;
        let axes = self.along([
            ("t", "time", "second", self.time_step_s),
            ("c", "channel", "", None),
            ("z", "space", "micrometer", self.z_step_um),
            (
                "y",
                "space",
                "micrometer",
                size.map(|size| size.height_um()),
            ),
            ("x", "space", "micrometer", size.map(|size| size.width_um())),
        ]);
        let names: Vec<&str> = axes.iter().map(|axis| axis.0).collect();
        let ([times, depths], mut documents, mut datasets) =
            (self.extent(), Vec::new(), Vec::new());
        for (number, level) in levels.iter().enumerate() {
            let ([rows, cols], [height, width]) = (level.0, level.chunk());
            let shape = self.along([times, self.planes.count(), depths, rows, cols]);
            let chunk = self.along([1, 1, 1, height, width]);
            documents.push(version.array(&format!("{path}{number}/"), &shape, &chunk, &names));
            // A coarse pixel's centre lies amid those of the fine ones that it is the mean of.
            let factor = f64::from(1 << number);
            let steps = axes.iter().zip(self.along([1.0, 1.0, 1.0, factor, factor]));
            let steps = steps.map(|(axis, factor)| (axis.3.unwrap_or(1.0), factor));
            let (scale, shift): (Vec<f64>, Vec<f64>) = steps
                .map(|(step, factor)| (step * factor, step * (factor - 1.0) / 2.0))
                .unzip();
            datasets.push(json!({
                "path": number.to_string(),
                "coordinateTransformations": [
                    {"type": "scale", "scale": scale},
                    {"type": "translation", "translation": shift},
                ],
            }));
        }
        let axis = |&(name, kind, unit, step): &(&str, &str, &str, Option<f64>)| match step {
            Some(_) => json!({"name": name, "type": kind, "unit": unit}),
            None => json!({"name": name, "type": kind}),
        };
        let multiscale = version.stamped(json!({
            "name": image.name,
            "axes": axes.iter().map(axis).collect::<Vec<_>>(),
            "datasets": datasets,
            "type": "mean",
        }));
        let own = match self.planes.axis() {
            Some((unit, values)) => json!({"spectral_axis": {"unit": unit, "values": values}}),
            None => json!({}),
        };
        documents.extend(version.group(
            path,
            json!({"multiscales": [multiscale], "omero": omero}),
            own,
        ));
        documents
    }

    fn omero(&self, contrasts: &[Contrast]) -> Value {
        let whites: Vec<f32> = contrasts.iter().map(|contrast| contrast.white).collect();
        let shown = BTreeMap::from_iter(self.planes.shown(&whites));
        let channel = |(plane, &Contrast { min, white, max }): (usize, &Contrast)| {
            let natural = self.planes.wavelength_nm(plane).map(rainbow);
            let colour = (shown.get(&plane).copied()).or(natural.filter(|own| *own != [0.0; 3]));
            let [red, green, blue] = colours::bytes(colour.unwrap_or([1.0; 3]));
            let (white, max) = if white > 0.0 {
                (white, max.max(white))
            } else {
                (1.0, 1.0)
            };
            json!({
                "label": self.planes.label(plane),
                "active": shown.contains_key(&plane),
                "color": format!("{red:02X}{green:02X}{blue:02X}"),
                "window": {"min": min, "max": max, "start": 0.0, "end": white},
            })
        };
        let channels: Vec<Value> = contrasts.iter().enumerate().map(channel).collect();
        json!({"channels": channels, "rdefs": {"model": "color"}})
    }
}

/// Each image's path below its well, and the groups of the wells, the rows and the plate.
fn plate(wells: &BTreeMap<Well, Vec<usize>>, version: ZarrVersion) -> (Vec<String>, Documents) {
    let rows = Vec::from_iter(BTreeSet::from_iter(
        wells.keys().map(|well| Well { col: 0, ..*well }),
    ));
    let cols = Vec::from_iter(BTreeSet::from_iter(wells.keys().map(|well| well.col)));
    let col_name = |col: &u16| (u32::from(*col) + 1).to_string();
    let (mut paths, mut documents, mut listed) = (Vec::new(), Vec::new(), Vec::new());
    // Images are in the order of their wells.
    for (well, images) in wells {
        let path = format!("{}/{}", well.row_name(), col_name(&well.col));
        paths.extend((0..images.len()).map(|field| format!("{path}/{field}/")));
        let fields =
            Vec::from_iter((0..images.len()).map(|field| json!({"path": field.to_string()})));
        let ome = json!({"well": version.stamped(json!({"images": fields}))});
        documents.extend(version.group(&format!("{path}/"), ome, json!({})));
        listed.push(json!({
            "path": path,
            "rowIndex": rows.partition_point(|other| other.row < well.row),
            "columnIndex": cols.partition_point(|&other| other < well.col),
        }));
    }
    for row in &rows {
        documents.extend(version.group(&format!("{}/", row.row_name()), json!({}), json!({})));
    }
    let plate = json!({
        "version": version.name(),
        "name": "plate",
        "rows": Vec::from_iter(rows.iter().map(|row| json!({"name": row.row_name()}))),
        "columns": Vec::from_iter(cols.iter().map(|col| json!({"name": col_name(col)}))),
        "wells": listed,
        "field_count": wells.values().map(Vec::len).max(),
    });
    documents.extend(version.group("", json!({"plate": plate}), json!({})));
    (paths, documents)
}

impl Contrast {
    fn widen(&mut self, values: &[f32]) {
        self.white = self.white.max(colours::white_among_others(values));
        for &value in values.iter().filter(|value| value.is_finite()) {
            (self.min, self.max) = (self.min.min(value), self.max.max(value));
        }
    }
}

impl ZarrVersion {
    fn name(self) -> &'static str {
        if self == Self::V04 { "0.4" } else { "0.5" }
    }

    /// 0.4 states its version in each object. 0.5 does so once in each group, and in a plate.
    fn stamped(self, mut object: Value) -> Value {
        if self == Self::V04 {
            object["version"] = self.name().into();
        }
        object
    }

    /// The files of a group with OME's attributes, and with `own` ones beside them.
    fn group(self, path: &str, mut ome: Value, mut own: Value) -> Documents {
        let fields = ome.as_object().cloned().unwrap_or_default();
        if self == Self::V04 {
            fields.into_iter().for_each(|(key, value)| own[key] = value);
            let group = json!({"zarr_format": 2});
            return vec![
                (format!("{path}.zattrs"), own),
                (format!("{path}.zgroup"), group),
            ];
        }
        if !fields.is_empty() {
            ome["version"] = self.name().into();
            own["ome"] = ome;
        }
        let group = json!({"zarr_format": 3, "node_type": "group", "attributes": own});
        vec![(format!("{path}zarr.json"), group)]
    }

    fn array(self, path: &str, shape: &[usize], chunk: &[usize], axes: &[&str]) -> (String, Value) {
        let array = match self {
            Self::V04 => json!({
                "zarr_format": 2,
                "shape": shape,
                "chunks": chunk,
                "dtype": "<f4",
                "compressor": {"id": "zlib", "level": COMPRESSION_LEVEL},
                "fill_value": "NaN",
                "order": "C",
                "filters": null,
                "dimension_separator": "/",
            }),
            Self::V05 => json!({
                "zarr_format": 3,
                "node_type": "array",
                "shape": shape,
                "data_type": "float32",
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
                "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
                "fill_value": "NaN",
                "codecs": [
                    {"name": "bytes", "configuration": {"endian": "little"}},
                    {"name": "zstd", "configuration": {"level": COMPRESSION_LEVEL, "checksum": false}},
                ],
                "dimension_names": axes,
            }),
        };
        let name = if self == Self::V04 {
            ".zarray"
        } else {
            "zarr.json"
        };
        (format!("{path}{name}"), array)
    }

    fn chunk_key(self, cell: &[usize]) -> String {
        let prefix = (self == Self::V05).then(|| "c".to_owned());
        let parts = prefix.into_iter().chain(cell.iter().map(usize::to_string));
        parts.collect::<Vec<_>>().join("/")
    }

    fn pack(self, values: &[f32]) -> std::io::Result<Vec<u8>> {
        let bytes = dtype::encode(values);
        if self == Self::V05 {
            return zstd::bulk::compress(&bytes, COMPRESSION_LEVEL.into());
        }
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(COMPRESSION_LEVEL.into()));
        encoder.write_all(&bytes)?;
        encoder.finish()
    }
}
