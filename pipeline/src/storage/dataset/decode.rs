//! From the columns that users' tools write to checked rows.

use super::{MAX_SAMPLES, MAX_SIDE};
use crate::error::ensure;
use crate::table::{self, Lists};
use crate::{Error, Result};
use arrow_array::RecordBatch;
use arrow_array::types::Int32Type;
use arrow_schema::{DataType, Schema};
use fti_operators::acquisition::{Interferogram, OpdGrid};
use fti_operators::internal::{first_rare, rounded, vectorised};

/// All but the last are required.
const COLUMNS: [&str; 5] = ["row", "col", "opd_index", "samples", "phase"];

/// The highest index of the largest grid.
const REACH: i32 = (OpdGrid::MAX_SAMPLES / 2) as i32;

/// A pixel as stored: its samples may be NaN, and its phase has any length.
pub(super) struct Row(pub(super) Interferogram);

impl Row {
    /// Drops the samples that were not measured, and fits the phase to the grid.
    pub(super) fn into_pixel(self, grid: OpdGrid) -> Interferogram {
        let mut pixel = self.measured();
        pixel.phase = fti_operators::calibration::resample_phase(&pixel.phase, grid);
        pixel
    }

    pub(super) fn measured(self) -> Interferogram {
        let mut pixel = self.0;
        if first_rare(&pixel.samples, f64::is_nan).is_some() {
            let pairs = pixel.opd_index.iter().zip(&pixel.samples);
            (pixel.opd_index, pixel.samples) = pairs.filter(|(_, sample)| !sample.is_nan()).unzip();
        }
        pixel
    }
}

/// Where [`COLUMNS`] stand in a schema, whatever their letter case. Their types are checked.
pub(super) fn find_columns(schema: &Schema) -> Result<[Option<usize>; 5]> {
    let names = || schema.fields().iter().map(|field| field.name().as_str());
    let mut places = [None; 5];
    for (column, wanted) in COLUMNS.into_iter().enumerate() {
        let matches: Vec<(usize, &str)> = names()
            .enumerate()
            .filter(|(_, name)| name.trim().eq_ignore_ascii_case(wanted))
            .collect();
        let is_optional = wanted == "phase";
        let Some(&(place, _)) = matches.first() else {
            let found = names()
                .map(|name| format!("{name:?}"))
                .collect::<Vec<_>>()
                .join(", ");
            ensure!(
                is_optional,
                "it has no column {wanted:?}; its columns are {found}"
            );
            continue;
        };
        ensure!(
            matches.len() == 1,
            "the columns {:?} and {:?} both stand for {wanted:?}",
            matches[0].1,
            matches[1].1
        );
        let is_number = |kind: &DataType| kind.is_numeric() || kind.is_null();
        let (kind, is_list) = (schema.field(place).data_type(), column >= 2);
        let fits = match kind {
            DataType::List(element) => is_list && is_number(element.data_type()),
            kind => kind.is_null() || (!is_list && is_number(kind)),
        };
        // A `phase` that is no list is the user's own column, such as that of the cell cycle.
        ensure!(
            fits || is_optional,
            "the column {wanted:?} holds {kind}, but must hold {}",
            if is_list {
                "a list of numbers for each pixel"
            } else {
                "whole numbers"
            }
        );
        places[column] = fits.then_some(place);
    }
    Ok(places)
}

/// Decodes a batch whose first row is the file's row `first`.
pub(super) fn rows(batch: &RecordBatch, first: u64) -> Result<Vec<Row>> {
    let places = find_columns(batch.schema_ref())?;
    let array = |column: usize| places[column].map(|place| batch.column(place));
    let unreadable = |column: usize| {
        Error::Input(format!(
            "the column {:?} has a type of number that cannot be read",
            COLUMNS[column]
        ))
    };
    let numbers = |column| {
        array(column)
            .and_then(|array| table::numbers(array))
            .ok_or_else(|| unreadable(column))
    };
    let lists = |column| {
        array(column)
            .and_then(|array| Lists::new(array))
            .ok_or_else(|| unreadable(column))
    };
    let (positions, samples) = ([numbers(0)?, numbers(1)?], lists(3)?);
    let indices = match array(2).and_then(|array| Lists::of_type::<Int32Type>(array)) {
        Some(whole) => Indices::Whole(whole),
        None => Indices::Any(lists(2)?),
    };
    let phases = array(4).map(|_| lists(4)).transpose()?;

    let decode = |i: usize| {
        let position = |axis: usize| {
            let value = positions[axis][i];
            ensure!(
                f64::from(value as u32) == value && (value as u32) < MAX_SIDE,
                "table row {} has the {} {}, but it must be a whole number from 0 to the limit of {}",
                first + i as u64,
                COLUMNS[axis],
                shown(value),
                MAX_SIDE - 1
            );
            Ok(value as u32)
        };
        let (row, col) = (position(0)?, position(1)?);
        let phase = phases
            .as_ref()
            .and_then(|phases| phases.get(i))
            .unwrap_or_default();
        let indices = indices.get(i).map_err(|k| {
            Error::Input(format!(
                "pixel ({row}, {col}) has the OPD index {}, off every grid: it must be a whole number from {} to the limit of {REACH}",
                shown(k),
                1 - REACH
            ))
        })?;
        vectorised(
            #[inline(always)]
            || pixel(row, col, indices, samples.get(i), phase),
        )
    };
    (0..batch.num_rows()).map(decode).collect()
}

/// The column `opd_index`, as `fti` writes it or with any other type of number.
enum Indices {
    Whole(Lists<i32>),
    Any(Lists),
}

impl Indices {
    /// Those of a row, or else the first that is on no grid.
    fn get(&self, row: usize) -> Result<Vec<i32>, f64> {
        match self {
            Self::Whole(lists) => {
                let own = lists.get(row).unwrap_or_default();
                let off = first_rare(own, |k| (k <= -REACH) | (k > REACH));
                off.map_or_else(|| Ok(own.to_vec()), |k| Err(k.into()))
            }
            Self::Any(lists) => {
                let (own, reach) = (lists.get(row).unwrap_or_default(), f64::from(REACH));
                let off = first_rare(own, |k| (rounded(k) != k) | (k <= -reach) | (k > reach));
                off.map_or_else(|| Ok(own.iter().map(|&k| k as i32).collect()), Err)
            }
        }
    }
}

fn shown(value: f64) -> String {
    if value.is_nan() {
        "null".into()
    } else {
        value.to_string()
    }
}

#[inline(always)]
fn pixel(
    row: u32,
    col: u32,
    indices: Vec<i32>,
    samples: Option<&[f64]>,
    phase: &[f64],
) -> Result<Row> {
    let samples = samples.map_or_else(|| vec![f64::NAN; indices.len()], <[f64]>::to_vec);
    ensure!(
        samples.len() == indices.len(),
        "pixel ({row}, {col}) has {} samples but {} OPD indices",
        samples.len(),
        indices.len()
    );
    ensure!(
        samples.len() as u64 <= MAX_SAMPLES,
        "pixel ({row}, {col}) has {} samples, past the limit of {MAX_SAMPLES}",
        samples.len()
    );
    let largest = Interferogram::MAX_MAGNITUDE;
    if let Some(sample) = first_rare(&samples, |sample| sample.abs() > largest) {
        return Err(Error::Input(format!(
            "pixel ({row}, {col}) has the sample {sample:e}, past the limit of {largest:e}; write NaN for one that was not measured"
        )));
    }
    ensure!(
        phase.len() != 1
            && first_rare(phase, |angle| angle.is_nan() | (angle.abs() >= 1e9)).is_none(),
        "pixel ({row}, {col}) needs a phase of two or more finite values, or none"
    );
    let mut pixel = Interferogram::new(row, col, indices, samples);
    pixel.phase = phase.iter().map(|&angle| angle as f32).collect();
    Ok(Row(pixel))
}

/// A digest of everything in a pixel.
pub(super) fn digest(pixel: &Interferogram) -> u64 {
    let parts: [&[u8]; 3] = [
        bytemuck::cast_slice(&pixel.opd_index),
        bytemuck::cast_slice(&pixel.samples),
        bytemuck::cast_slice(&pixel.phase),
    ];
    let position = u64::from(pixel.row) << 32 | u64::from(pixel.col);
    parts.iter().fold(position, |seed, part| {
        xxhash_rust::xxh3::xxh3_64_with_seed(part, seed)
    })
}
