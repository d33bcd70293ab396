//! The columns of `cube/*.parquet`.

use super::Pixel;
use crate::table::{self, Lists, column, list_column};
use crate::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type};
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use bytes::Bytes;
use fti_operators::acquisition::OpdGrid;
use fti_operators::solver::Certificate;
use std::sync::Arc;

/// The folder of a run's tables.
pub(crate) const FOLDER: &str = "cube";
const VERSION: u64 = 1;

/// The pixels of one of the cube's files: about a megabyte of spectra.
pub(crate) fn block_pixels(grid: OpdGrid) -> usize {
    ((1 << 19) / grid.samples()).clamp(64, 1024)
}

/// A file of these pixels. All of a run's pixels have the same optional fields.
pub(crate) fn encode(pixels: &[Pixel]) -> Result<Vec<u8>> {
    let each = || pixels.iter();
    let lists = |field: fn(&Pixel) -> &[f32]| {
        list_column::<Float32Type, _>(each().map(|pixel| field(pixel).iter().copied()))
    };
    let numbers = |field: fn(&Certificate) -> f64| {
        column::<Float64Type>(each().map(|pixel| field(&pixel.certificate)))
    };
    let statuses =
        StringArray::from_iter_values(each().map(|pixel| pixel.certificate.status.name()));
    let mut columns = vec![
        (
            "row",
            column::<Int32Type>(each().map(|pixel| pixel.row as i32)),
        ),
        (
            "col",
            column::<Int32Type>(each().map(|pixel| pixel.col as i32)),
        ),
        ("spectrum", lists(|pixel| &pixel.spectrum)),
        ("status", Arc::new(statuses) as ArrayRef),
        ("objective", numbers(|certificate| certificate.objective)),
        ("gap", numbers(|certificate| certificate.gap)),
        ("residual", numbers(|certificate| certificate.residual)),
        ("epsilon", numbers(|certificate| certificate.epsilon)),
        (
            "iterations",
            column::<Int32Type>(each().map(|pixel| pixel.certificate.iterations as i32)),
        ),
    ];
    if each().any(|pixel| !pixel.real.is_empty()) {
        columns.extend([
            ("real", lists(|pixel| &pixel.real)),
            ("imag", lists(|pixel| &pixel.imag)),
        ]);
    }
    if each().any(|pixel| pixel.misfit.is_some()) {
        columns.push((
            "misfit",
            column::<Float32Type>(each().map(|pixel| pixel.misfit.unwrap_or(f32::NAN))),
        ));
    }
    if each().any(|pixel| !pixel.abundances.is_empty()) {
        columns.push(("abundances", lists(|pixel| &pixel.abundances)));
        let shares = each().map(|pixel| pixel.unexplained.unwrap_or(f32::NAN));
        columns.push(("unexplained", column::<Float32Type>(shares)));
    }
    table::encode(VERSION, columns)
}

/// The pixels of a file whose checksum was found right.
pub(crate) fn decode(bytes: Bytes) -> Result<Vec<Pixel>> {
    let batches = table::read(bytes, VERSION, "a part of a cube")?;
    let pixels: Option<Vec<_>> = batches.iter().map(decode_batch).collect();
    let malformed =
        || Error::Input("is not a part of a cube (a column is missing or malformed)".into());
    Ok(pixels
        .ok_or_else(malformed)?
        .into_iter()
        .flatten()
        .collect())
}

fn decode_batch(batch: &RecordBatch) -> Option<Vec<Pixel>> {
    let numbers = |name: &str| table::numbers(batch.column_by_name(name)?);
    let lists = |name: &str| Lists::of_type::<Float32Type>(batch.column_by_name(name)?);
    let [
        rows,
        cols,
        objectives,
        gaps,
        residuals,
        epsilons,
        iterations,
    ] = [
        "row",
        "col",
        "objective",
        "gap",
        "residual",
        "epsilon",
        "iterations",
    ]
    .map(numbers);
    let [spectra, real, imag, abundances] = ["spectrum", "real", "imag", "abundances"].map(lists);
    let (statuses, misfits) = (
        batch.column_by_name("status")?.as_string_opt::<i32>()?,
        numbers("misfit"),
    );
    let unexplained = numbers("unexplained");
    let pixel = |i: usize| {
        let number = |column: &Option<Vec<f64>>| Some(column.as_ref()?[i]);
        let list = |column: &Option<Lists<f32>>| Some(column.as_ref()?.get(i)?.to_vec());
        let mut certificate = Certificate::new(statuses.value(i).parse().ok()?);
        certificate.objective = number(&objectives)?;
        certificate.gap = number(&gaps)?;
        certificate.residual = number(&residuals)?;
        certificate.epsilon = number(&epsilons)?;
        certificate.iterations = number(&iterations)? as u32;
        Some(Pixel {
            row: number(&rows)? as u32,
            col: number(&cols)? as u32,
            spectrum: list(&spectra)?,
            real: list(&real).unwrap_or_default(),
            imag: list(&imag).unwrap_or_default(),
            certificate,
            misfit: number(&misfits).map(|misfit| misfit as f32),
            abundances: list(&abundances).unwrap_or_default(),
            unexplained: number(&unexplained).map(|share| share as f32),
            components: Vec::new(),
            component_sigma: Vec::new(),
        })
    };
    (0..batch.num_rows()).map(pixel).collect()
}
