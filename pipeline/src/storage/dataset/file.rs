//! One Parquet file of interferograms: its footer, its columns, and a stream of its rows.

use super::decode::{self, Row};
use super::source::Source;
use super::{MAX_PIXELS, MAX_SAMPLES};
use crate::error::{catch_panic, ensure};
use crate::store::Entry;
use crate::{Error, Location, Result};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use std::ops::Range;

/// How much of the end of a file is fetched at once, in the hope that it holds the footer.
const FOOTER_BYTES: u64 = 64 << 10;
/// About how many values are decoded at a time.
const BATCH_VALUES: u64 = 1 << 16;

pub(super) struct File {
    pub(super) location: Location,
    pub(super) entry: Entry,
    footer: ArrowReaderMetadata,
    projection: ProjectionMask,
    batch_rows: usize,
}

/// Runs a step of the Parquet reader, which may also panic on damaged bytes.
fn guarded<T, E: std::fmt::Display>(
    location: &Location,
    source: &Source,
    step: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    catch_panic(step)
        .and_then(|result| result.map_err(|error| error.to_string()))
        .map_err(|cause| {
            let damaged = || {
                Error::Input(format!(
                    "{location}: is cut, corrupted or not Parquet ({cause}); write or copy it again"
                ))
            };
            source.failure().unwrap_or_else(damaged)
        })
}

impl File {
    pub(super) fn open(location: Location, entry: Entry) -> Result<Self> {
        let tail = entry.size.saturating_sub(FOOTER_BYTES)..entry.size;
        let source = Source::new(location.clone(), entry.size, vec![tail]);
        // Without the writer's own Arrow schema, every kind of list reads as a plain one.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let footer = guarded(&location, &source, || {
            ArrowReaderMetadata::load(&source, options)
        })?;
        let roots = decode::find_columns(footer.schema()).map_err(|error| error.at(&location))?;
        let projection =
            ProjectionMask::roots(footer.parquet_schema(), roots.into_iter().flatten());

        let mut values_per_row = 1;
        for group in footer.metadata().row_groups() {
            let rows = u64::try_from(group.num_rows()).unwrap_or(u64::MAX);
            ensure!(
                rows <= MAX_PIXELS,
                "{location}: a row group claims {rows} pixels, past the limit of {MAX_PIXELS}"
            );
            let columns = group
                .columns()
                .iter()
                .enumerate()
                .filter(|(leaf, _)| projection.leaf_included(*leaf));
            for (_, column) in columns {
                values_per_row =
                    values_per_row.max(column.num_values().unsigned_abs() / rows.max(1));
            }
        }
        ensure!(
            values_per_row <= MAX_SAMPLES,
            "{location}: its pixels have {values_per_row} samples, past the limit of {MAX_SAMPLES}"
        );
        let batch_rows = (BATCH_VALUES / values_per_row).clamp(1, 256) as usize;
        Ok(Self {
            location,
            entry,
            footer,
            projection,
            batch_rows,
        })
    }

    pub(super) fn row_group_sizes(&self) -> impl Iterator<Item = u64> {
        self.footer
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.num_rows() as u64)
    }

    /// Starts to read some row groups, which hold the file's rows `rows`.
    pub(super) fn rows(&self, row_groups: Range<usize>, rows: Range<u64>) -> Result<Rows> {
        let columns = (self.footer.metadata().row_groups()[row_groups.clone()].iter())
            .flat_map(|group| group.columns().iter().enumerate())
            .filter(|(leaf, _)| self.projection.leaf_included(*leaf));
        let stretches = columns.map(|(_, column)| {
            let start = column
                .dictionary_page_offset()
                .unwrap_or(column.data_page_offset())
                .max(0) as u64;
            start..start.saturating_add(column.compressed_size().max(0) as u64)
        });
        let source = Source::new(self.location.clone(), self.entry.size, stretches.collect());
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(source.clone(), self.footer.clone())
                .with_row_groups(row_groups.collect())
                .with_projection(self.projection.clone())
                .with_batch_size(self.batch_rows);
        let reader = guarded(&self.location, &source, || builder.build())?;
        Ok(Rows {
            location: self.location.clone(),
            source,
            reader,
            left: rows,
        })
    }
}

/// The rows of a segment, in batches.
pub(super) struct Rows {
    location: Location,
    source: Source,
    reader: ParquetRecordBatchReader,
    left: Range<u64>,
}

impl Rows {
    pub(super) fn next_batch(&mut self) -> Result<Option<Vec<Row>>> {
        let (reader, left) = (&mut self.reader, &mut self.left);
        let first = left.start;
        let batch = guarded(&self.location, &self.source, || {
            let batch = reader
                .next()
                .transpose()
                .map_err(|error| error.to_string())?;
            left.start += batch.as_ref().map_or(0, |batch| batch.num_rows() as u64);
            let is_consistent = if batch.is_some() {
                left.start <= left.end
            } else {
                left.is_empty()
            };
            if is_consistent {
                Ok(batch)
            } else {
                Err("its footer gives another number of rows".to_owned())
            }
        })?;
        batch
            .map(|batch| decode::rows(&batch, first).map_err(|error| error.at(&self.location)))
            .transpose()
    }
}
