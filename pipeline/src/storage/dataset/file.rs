//! One Parquet file of interferograms: its footer, its columns, and a stream of its rows.

use super::buffered::BufferedFile;
use super::decode::{self, Row};
use super::{MAX_PIXELS, MAX_SAMPLES, Segment};
use crate::error::{catch_panic, ensure};
use crate::storage::lists::Batches;
use crate::store::Entry;
use crate::{Error, Location, Result, table};
use arrow_array::RecordBatch;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, RowSelection};
use parquet::file::metadata::PageIndexPolicy;
use std::ops::Range;

/// How much of the end of a file is fetched at once, in the hope that it holds the footer.
const FOOTER_BYTES: u64 = 64 << 10;
/// About how many values are decoded at a time.
const BATCH_VALUES: u64 = 1 << 16;
/// And at most how many rows, since each also costs a few allocations.
const MAX_BATCH_ROWS: u64 = 256;

pub(super) struct File {
    pub(super) location: Location,
    pub(super) entry: Entry,
    /// Its checksums, if a `dataset.json` beside it has them.
    pub(super) written: Option<super::metadata::Written>,
    footer: ArrowReaderMetadata,
    projection: ProjectionMask,
    batch_rows: usize,
}

/// Runs a step of the Parquet reader, which may also panic on damaged bytes.
fn guarded<T, E: std::fmt::Display>(
    location: &Location,
    buffered: &BufferedFile,
    step: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    catch_panic(step)
        .and_then(|result| result.map_err(|error| error.to_string()))
        .map_err(|cause| {
            let damaged = || {
                let name = location.file_name().to_lowercase();
                let is_text = [".hdr", ".txt", ".csv"].iter().any(|end| name.ends_with(end));
                if is_text || fti_formats::stack::has_known_ending(&name) {
                    let text = "is no data set of Parquet files; give raw frames to `fti process`, or first to `fti import`";
                    return Error::Input(text.into()).at(location);
                }
                Error::Input(format!(
                    "{location}: is cut, corrupted or not Parquet ({cause}); write or copy it again"
                ))
            };
            buffered.failure().unwrap_or_else(damaged)
        })
}

impl File {
    pub(super) fn open(location: Location, entry: Entry) -> Result<Self> {
        /// Enough to tell the formats of stacks apart.
        const START_BYTES: u64 = 1024;
        let start = 0..entry.size.min(START_BYTES);
        Self::load(location.clone(), entry, PageIndexPolicy::Skip).map_err(|error| {
            let is_bad = matches!(error, Error::Input(_));
            let start = is_bad.then(|| location.get_range(start).ok()).flatten();
            // A file may be cut even inside its mark.
            let is_parquet = |start: &[u8]| start.iter().zip(b"PAR1").all(|(a, b)| a == b);
            let Some(start) = start.filter(|start| !is_parquet(start)) else {
                return error;
            };
            let advice = "give raw frames to `fti process`, or to `fti import` first";
            Error::Input(match fti_formats::stack::format_of(start.into()) {
                Some(format) => format!("{location}: holds raw frames ({format}); {advice}"),
                None => format!("{location}: is not Parquet; {advice}"),
            })
        })
    }

    /// The same file, with the places of its pages if it lists them, so that rows skip quickly.
    pub(super) fn with_page_index(&self) -> Result<Self> {
        Self::load(
            self.location.clone(),
            self.entry.clone(),
            PageIndexPolicy::Optional,
        )
    }

    fn load(location: Location, entry: Entry, page_index: PageIndexPolicy) -> Result<Self> {
        let tail = entry.size.saturating_sub(FOOTER_BYTES)..entry.size;
        let buffered = BufferedFile::new(location.clone(), &entry, vec![tail]);
        // Without the writer's own Arrow schema, every kind of list reads as a plain one.
        let options = ArrowReaderOptions::new()
            .with_skip_arrow_metadata(true)
            .with_offset_index_policy(page_index);
        let footer = guarded(&location, &buffered, || {
            ArrowReaderMetadata::load(&buffered, options)
        })?;
        let roots = decode::find_columns(footer.schema()).map_err(|error| error.at(&location))?;
        let projection =
            ProjectionMask::roots(footer.parquet_schema(), roots.into_iter().flatten());

        for group in footer.metadata().row_groups() {
            let rows = u64::try_from(group.num_rows()).unwrap_or(u64::MAX);
            ensure!(
                rows <= MAX_PIXELS,
                "{location}: a row group claims {rows} pixels, past the limit of {MAX_PIXELS}"
            );
        }
        let mut file = Self {
            location,
            entry,
            written: None,
            footer,
            projection,
            batch_rows: 0,
        };
        file.batch_rows = file.batch_rows(&file.projection)?;
        Ok(file)
    }

    /// How many rows of some columns are decoded at a time.
    fn batch_rows(&self, projection: &ProjectionMask) -> Result<usize> {
        let mut values_per_row = 1;
        for group in self.footer.metadata().row_groups() {
            let rows = group.num_rows().unsigned_abs().max(1);
            for (leaf, column) in group.columns().iter().enumerate() {
                if projection.leaf_included(leaf) {
                    values_per_row = values_per_row.max(column.num_values().unsigned_abs() / rows);
                }
            }
        }
        ensure!(
            values_per_row <= MAX_SAMPLES,
            "{}: its pixels have {values_per_row} samples, past the limit of {MAX_SAMPLES}",
            self.location
        );
        Ok((BATCH_VALUES / values_per_row).clamp(1, MAX_BATCH_ROWS) as usize)
    }

    fn column(&self, name: &str) -> Option<usize> {
        let mut fields = self.footer.schema().fields().iter();
        fields.position(|field| table::is_named(field, name))
    }

    pub(super) fn has_column(&self, name: &str) -> bool {
        self.column(name).is_some()
    }

    /// A digest of the columns' extremes and sizes, which tells most files of one length apart.
    pub(super) fn footer_digest(&self) -> String {
        let groups = self.footer.metadata().row_groups().iter();
        let columns = groups.flat_map(|group| group.columns()).map(|column| {
            let extremes = |all: &parquet::file::statistics::Statistics| {
                [all.min_bytes_opt(), all.max_bytes_opt()].map(|bytes| bytes.map(<[u8]>::to_vec))
            };
            (column.compressed_size(), column.statistics().map(extremes))
        });
        crate::document::fingerprint(&Vec::from_iter(columns))
    }

    pub(super) fn row_group_sizes(&self) -> impl Iterator<Item = u64> {
        self.footer
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.num_rows() as u64)
    }

    /// Starts to read the gridded samples of a segment.
    pub(super) fn rows(&self, segment: &Segment) -> Result<Rows> {
        self.stream(segment, &self.projection, self.batch_rows, None)
    }

    /// Passes on those of the named columns that the file has, for all or some rows of a segment.
    pub(super) fn visit(
        &self,
        segment: &Segment,
        columns: &[&str],
        selection: Option<RowSelection>,
        mut visit: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let roots = columns.iter().filter_map(|name| self.column(name));
        let projection = ProjectionMask::roots(self.footer.parquet_schema(), roots);
        let mut rows = self.stream(
            segment,
            &projection,
            self.batch_rows(&projection)?,
            selection,
        )?;
        while let Some(batch) = rows.next_columns()? {
            visit(&batch).map_err(|error| error.at(&self.location))?;
        }
        Ok(())
    }

    fn stream(
        &self,
        Segment {
            row_groups, rows, ..
        }: &Segment,
        projection: &ProjectionMask,
        batch_rows: usize,
        selection: Option<RowSelection>,
    ) -> Result<Rows> {
        let columns = (self.footer.metadata().row_groups()[row_groups.clone()].iter())
            .flat_map(|group| group.columns().iter().enumerate())
            .filter(|(leaf, _)| projection.leaf_included(*leaf));
        let stretches = columns.map(|(_, column)| {
            let start = column
                .dictionary_page_offset()
                .unwrap_or(column.data_page_offset())
                .max(0) as u64;
            start..start.saturating_add(column.compressed_size().max(0) as u64)
        });
        let buffered = BufferedFile::new(self.location.clone(), &self.entry, stretches.collect());
        let selected = selection.as_ref().map(|own| 0..own.row_count() as u64);
        let left = selected.unwrap_or(rows.clone());
        let reader = guarded(&self.location, &buffered, || {
            let file = (buffered.clone(), &self.footer);
            Batches::new(file, row_groups.clone(), projection, batch_rows, selection)
        })?;
        Ok(Rows {
            location: self.location.clone(),
            buffered,
            reader,
            left,
        })
    }
}

/// The rows of a segment, in batches.
pub(super) struct Rows {
    location: Location,
    buffered: BufferedFile,
    reader: Batches,
    left: Range<u64>,
}

impl Rows {
    /// How many are yet to come.
    pub(super) fn left(&self) -> u64 {
        self.left.end - self.left.start
    }

    pub(super) fn next_batch(&mut self) -> Result<Option<Vec<Row>>> {
        let first = self.left.start;
        self.next_columns()?
            .map(|batch| decode::rows(&batch, first).map_err(|error| error.at(&self.location)))
            .transpose()
    }

    fn next_columns(&mut self) -> Result<Option<RecordBatch>> {
        let (reader, left) = (&mut self.reader, &mut self.left);
        guarded(&self.location, &self.buffered, || {
            let batch = reader.next_batch().map_err(|error| error.to_string())?;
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
        })
    }
}
