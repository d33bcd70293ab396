//! OME-Zarr 0.4: a Zarr v2 group with one array of axes `c`, `y`, `x`.

use super::Volume;
use crate::{Error, dtype};
use flate2::{Compression, write::ZlibEncoder};
use serde_json::{Value, json};
use std::io::Write;

const MAX_CHUNK_SIDE: usize = 1024;

impl Volume {
    /// Hands `put` each file of the group, by its relative path. The metadata come last, so a
    /// group that was cut short does not open.
    pub fn write_ome_zarr<E: From<Error>>(
        &mut self,
        mut put: impl FnMut(&str, Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (height, width) = (self.rows.min(MAX_CHUNK_SIDE), self.cols.min(MAX_CHUNK_SIDE));
        let mut ranges = Vec::new();
        for plane in 0..self.planes.count() {
            let values = self.plane(plane)?;
            let widen = |(low, high): (f32, f32), &value| (low.min(value), high.max(value));
            ranges.push(values.iter().fold((0.0, 0.0), widen));
            for (down, band) in values.chunks(height * self.cols).enumerate() {
                for across in 0..self.cols.div_ceil(width) {
                    let mut chunk = vec![0.0; height * width];
                    for (line, row) in chunk.chunks_mut(width).zip(band.chunks(self.cols)) {
                        let part = &row[across * width..self.cols.min((across + 1) * width)];
                        line[..part.len()].copy_from_slice(part);
                    }
                    put(
                        &format!("0/{plane}/{down}/{across}"),
                        pack(&chunk).map_err(Error::Io)?,
                    )?;
                }
            }
        }
        let array = json!({
            "zarr_format": 2,
            "shape": [self.planes.count(), self.rows, self.cols],
            "chunks": [1, height, width],
            "dtype": "<f4",
            "compressor": {"id": "zlib", "level": 1},
            "fill_value": 0.0,
            "order": "C",
            "filters": null,
            "dimension_separator": "/",
        });
        let group = json!({"zarr_format": 2});
        let files = [
            ("0/.zarray", array),
            (".zattrs", self.attributes(&ranges)),
            (".zgroup", group),
        ];
        files
            .iter()
            .try_for_each(|(name, value)| put(name, format!("{value:#}\n").into_bytes()))
    }

    /// `ranges` holds the lowest and the highest value of each plane.
    fn attributes(&self, ranges: &[(f32, f32)]) -> Value {
        let brightest = (0..ranges.len()).max_by(|&a, &b| ranges[a].1.total_cmp(&ranges[b].1));
        let channel = |(plane, &(low, high)): (usize, &(f32, f32))| {
            let high = if high > 0.0 { high } else { 1.0 };
            json!({
                "label": self.planes.label(plane),
                "active": Some(plane) == brightest,
                "color": "FFFFFF",
                "window": {"min": low, "max": high, "start": 0.0, "end": high},
            })
        };
        let mut attributes = json!({
            "multiscales": [{
                "version": "0.4",
                "name": "cube",
                "axes": [
                    {"name": "c", "type": "channel"},
                    {"name": "y", "type": "space"},
                    {"name": "x", "type": "space"},
                ],
                "datasets": [{
                    "path": "0",
                    "coordinateTransformations": [{"type": "scale", "scale": [1.0, 1.0, 1.0]}],
                }],
            }],
            "omero": {"channels": ranges.iter().enumerate().map(channel).collect::<Vec<_>>()},
        });
        if let Some((unit, values)) = self.planes.axis() {
            attributes["spectral_axis"] = json!({"unit": unit, "values": values});
        }
        attributes
    }
}

fn pack(values: &[f32]) -> std::io::Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&dtype::encode(values))?;
    encoder.finish()
}
