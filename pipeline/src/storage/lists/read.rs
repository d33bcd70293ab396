//! The batches of any Parquet file. Only lists that `fti` wrote take the short way.

use super::levels;
use crate::table::VERSION_KEY;
use arrow_array::{ArrayRef, Float32Array, Float64Array, Int32Array, ListArray, RecordBatch};
use arrow_buffer::{Buffer, MutableBuffer, OffsetBuffer};
use arrow_schema::{DataType, FieldRef, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

/// Some columns of some row groups. The columns come in no promised order.
pub(crate) struct Batches {
    general: ParquetRecordBatchReader,
    lists: Vec<ListColumn>,
}

impl Batches {
    /// Reads `batch_rows` at a time, of all rows or of a selection.
    pub(crate) fn new<R: ChunkReader + Clone + 'static>(
        (file, footer): (R, &ArrowReaderMetadata),
        groups: Range<usize>,
        projection: &ProjectionMask,
        batch_rows: usize,
        selection: Option<RowSelection>,
    ) -> Result<Self> {
        let (metadata, schema) = (footer.metadata(), footer.parquet_schema());
        let (mut others, mut lists) = (Vec::new(), Vec::new());
        let is_short = selection.is_none() && is_ours(metadata);
        for leaf in (0..schema.num_columns()).filter(|&leaf| projection.leaf_included(leaf)) {
            let field = &footer.schema().fields()[schema.get_column_root_idx(leaf)];
            let own = || metadata.row_groups()[groups.clone()].iter();
            let is_plain = is_short && own().all(|group| is_plain(group.column(leaf)));
            let Some(element) = element_of(field).filter(|_| is_plain) else {
                others.push(leaf);
                continue;
            };
            let pages = own().map(|group| {
                let (file, rows) = (Arc::new(file.clone()), group.num_rows() as usize);
                let pages = SerializedPageReader::new(file, group.column(leaf), rows, None)?;
                Ok(Box::new(pages) as Box<dyn PageReader>)
            });
            lists.push(ListColumn {
                field: field.clone(),
                element,
                chunks: pages.collect::<Result<_>>()?,
                values: MutableBuffer::new(0).into(),
                starts: VecDeque::new(),
            });
        }
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, footer.clone())
            .with_row_groups(groups.collect())
            .with_projection(ProjectionMask::leaves(schema, others))
            .with_batch_size(batch_rows);
        if let Some(selection) = selection {
            builder = builder.with_row_selection(selection);
        }
        let general = builder.build()?;
        Ok(Self { general, lists })
    }

    pub(crate) fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Some(batch) = self.general.next().transpose()? else {
            return Ok(None);
        };
        let (schema, mut columns, rows) = batch.into_parts();
        let mut fields = schema.fields().to_vec();
        for list in &mut self.lists {
            fields.push(list.field.clone());
            columns.push(list.take(rows)?);
        }
        let schema = Arc::new(Schema::new(fields));
        Ok(Some(RecordBatch::try_new(schema, columns)?))
    }
}

/// Another program that saves our table again may keep its version, but has a name of its own.
fn is_ours(metadata: &ParquetMetaData) -> bool {
    let file = metadata.file_metadata();
    let mut pairs = file.key_value_metadata().into_iter().flatten();
    pairs.any(|pair| pair.key == VERSION_KEY)
        && (file.created_by()).is_some_and(|name| name.starts_with("parquet-rs"))
}

fn is_plain(chunk: &ColumnChunkMetaData) -> bool {
    const KNOWN: [Encoding; 3] = [Encoding::PLAIN, Encoding::BYTE_STREAM_SPLIT, Encoding::RLE];
    let column = chunk.column_descr();
    [column.max_rep_level(), column.max_def_level()] == [1, 1]
        && chunk.dictionary_page_offset().is_none()
        && chunk.encodings().all(|used| KNOWN.contains(&used))
}

fn element_of(field: &FieldRef) -> Option<FieldRef> {
    const NUMBERS: [DataType; 3] = [DataType::Int32, DataType::Float32, DataType::Float64];
    match field.data_type() {
        DataType::List(element) if NUMBERS.contains(element.data_type()) => Some(element.clone()),
        _ => None,
    }
}

/// Our pages hold whole lists.
struct ListColumn {
    field: FieldRef,
    element: FieldRef,
    chunks: VecDeque<Box<dyn PageReader>>,
    /// The numbers of the present page.
    values: Buffer,
    /// Where each of its lists that are yet to be taken starts among them, and where the last ends.
    starts: VecDeque<usize>,
}

impl ListColumn {
    fn width(&self) -> usize {
        self.element.data_type().primitive_width().unwrap_or(1)
    }

    fn malformed(&self) -> ParquetError {
        ParquetError::General(format!("a page of {:?} is malformed", self.field.name()))
    }

    fn take(&mut self, rows: usize) -> Result<ArrayRef> {
        let (mut lengths, mut pieces) = (Vec::with_capacity(rows), Vec::new());
        while lengths.len() < rows {
            if self.starts.len() < 2 {
                self.turn_page()?;
                continue;
            }
            let (first, count) = (self.starts[0], rows - lengths.len());
            for _ in 0..count.min(self.starts.len() - 1) {
                lengths.push(self.starts[1] - self.starts[0]);
                self.starts.pop_front();
            }
            let [start, end] = [first, self.starts[0]].map(|at| at * self.width());
            pieces.push(self.values.slice_with_length(start, end - start));
        }
        let values = match &pieces[..] {
            [only] => only.clone(),
            _ => {
                let mut all = MutableBuffer::new(pieces.iter().map(Buffer::len).sum());
                pieces.iter().for_each(|own| all.extend_from_slice(own));
                all.into()
            }
        };
        let values: ArrayRef = match self.element.data_type() {
            DataType::Int32 => Arc::new(Int32Array::new(values.into(), None)),
            DataType::Float32 => Arc::new(Float32Array::new(values.into(), None)),
            _ => Arc::new(Float64Array::new(values.into(), None)),
        };
        let offsets = OffsetBuffer::from_lengths(lengths);
        let lists = ListArray::try_new(self.element.clone(), offsets, values, None)?;
        Ok(Arc::new(lists))
    }

    fn turn_page(&mut self) -> Result<()> {
        let malformed = self.malformed();
        let Some(chunk) = self.chunks.front_mut() else {
            return Err(malformed);
        };
        match chunk.get_next_page()? {
            Some(page) => self.load(&page).ok_or(malformed),
            None => {
                self.chunks.pop_front();
                Ok(())
            }
        }
    }

    fn load(&mut self, page: &Page) -> Option<()> {
        matches!(page, Page::DataPage { .. }).then_some(())?;
        let (mut bytes, count) = (&page.buffer()[..], page.num_values() as usize);
        let starts = levels::read(&mut bytes, count)?;
        let mut empty = levels::read(&mut bytes, count)?.into_iter().peekable();
        let (total, width) = (count - empty.len(), self.width());
        (starts.first() == Some(&0) && bytes.len() == total * width).then_some(())?;
        self.starts.clear();
        let mut passed = 0;
        for place in starts {
            self.starts.push_back(place - passed);
            passed += usize::from(empty.next_if_eq(&place).is_some());
        }
        self.starts.push_back(total);
        // Only the first place of a list can say that it is empty.
        empty.next().is_none().then_some(())?;
        self.values = match page.encoding() {
            Encoding::PLAIN => Buffer::from_slice_ref(bytes),
            Encoding::BYTE_STREAM_SPLIT if width == 4 => join::<4>(bytes),
            Encoding::BYTE_STREAM_SPLIT => join::<8>(bytes),
            _ => return None,
        };
        Some(())
    }
}

/// Numbers of `WIDTH` bytes, from all their first bytes, then all their second ones, and so on.
fn join<const WIDTH: usize>(bytes: &[u8]) -> Buffer {
    let count = bytes.len() / WIDTH;
    let streams: [&[u8]; WIDTH] = std::array::from_fn(|byte| &bytes[byte * count..][..count]);
    let mut values = MutableBuffer::from_len_zeroed(bytes.len());
    for (at, value) in values.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
        *value = std::array::from_fn(|byte| streams[byte][at]);
    }
    values.into()
}
