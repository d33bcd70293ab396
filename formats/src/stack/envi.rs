//! ENVI: a raw array and a header in text. Bands are frames.

use super::shared::Shared;
use super::{Array, Input};
use crate::dtype::{Dtype, Kind};
use crate::error::{ensure, invalid};
use crate::pixel_size::micrometres;
use crate::{PixelSize, Result, text};
use std::collections::HashMap;

/// Opens an ENVI image in BSQ, BIL or BIP order, from the bytes of its `.hdr` file and its data.
pub fn open_envi(header: &[u8], data: impl Input) -> Result<Array> {
    let data = Shared::new(Box::new(data))?;
    let fields = fields(&text::decode(header))?;
    let number = |key: &str, default: Option<usize>| match fields.get(key) {
        Some(value) => (value.parse())
            .map_err(|_| invalid!("the header's {key:?} is {value:?}, not a whole number")),
        None => default.ok_or_else(|| invalid!("the header has no {key:?}")),
    };
    let (kind, bytes) = match number("data type", None)? {
        1 => (Kind::Unsigned, 1),
        2 => (Kind::Signed, 2),
        3 => (Kind::Signed, 4),
        4 => (Kind::Float, 4),
        5 => (Kind::Float, 8),
        12 => (Kind::Unsigned, 2),
        13 => (Kind::Unsigned, 4),
        14 => (Kind::Signed, 8),
        15 => (Kind::Unsigned, 8),
        other => return Err(invalid!("the ENVI data type {other} is not a real number")),
    };
    let byte_order = number("byte order", (bytes == 1).then_some(0))?;
    ensure!(
        byte_order <= 1,
        "the header's byte order is {byte_order}, not 0 or 1"
    );
    ensure!(
        number("file compression", Some(0))? == 0,
        "the data are gzipped; unpack them first"
    );
    let dtype = Dtype::new(kind, bytes, byte_order == 1)?;

    let (bands, lines) = (number("bands", None)?, number("lines", None)?);
    let samples = number("samples", None)?;
    let interleave = fields.get("interleave").map(|name| name.to_lowercase());
    let (format, shape, axes) = match interleave.as_deref() {
        Some("bsq") => ("ENVI BSQ", [bands, lines, samples], "zyx"),
        Some("bil") => ("ENVI BIL", [lines, bands, samples], "yzx"),
        Some("bip") => ("ENVI BIP", [lines, samples, bands], "yxz"),
        _ => {
            return Err(invalid!(
                "the header needs an interleave of bsq, bil or bip"
            ));
        }
    };
    let offset = number("header offset", Some(0))? as u64;
    let held = data.bytes.saturating_sub(offset);
    dtype.check_size(&shape, held)?;
    // Raw data carry no other check of the header.
    let needed = dtype.size_of(&shape);
    ensure!(
        held - needed < (needed / bands as u64).max(512),
        "the header describes {needed} bytes, but the data hold {held}; check its bands, lines, \
         samples and data type"
    );
    let mut array = Array::contiguous(format, data, dtype, shape.into(), offset);
    array.metadata.pixel_size_um = fields.get("pixel size").and_then(|text| pixel_size(text));
    Ok(array.labelled(axes))
}

/// From `{width, height, units=Micrometers}`. Without a unit it is often a placeholder.
fn pixel_size(text: &str) -> Option<PixelSize> {
    let parts: Vec<&str> = text.trim_matches(['{', '}']).split(',').collect();
    let unit = parts.get(2)?.split_once('=')?.1;
    let side = |at: usize| micrometres(parts[at].trim().parse().ok()?, unit);
    PixelSize::new(side(1)?, side(0)?)
}

/// The `key = value` pairs. A value in braces may span lines; only its first is kept.
fn fields(header: &str) -> Result<HashMap<String, String>> {
    let mut lines = header.trim_start().lines();
    ensure!(
        lines
            .next()
            .is_some_and(|line| line.trim().eq_ignore_ascii_case("ENVI")),
        "the header does not start with the line ENVI"
    );
    let mut fields = HashMap::new();
    while let Some(line) = lines.next() {
        let pair = line
            .split_once('=')
            .filter(|_| !line.trim_start().starts_with(';'));
        let Some((key, value)) = pair else { continue };
        let key = key
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .to_lowercase();
        let value = value.trim();
        if value.starts_with('{') && !value.contains('}') {
            ensure!(
                lines.any(|line| line.contains('}')),
                "the header is cut short in {key:?}"
            );
        }
        fields.insert(key, value.to_string());
    }
    Ok(fields)
}
