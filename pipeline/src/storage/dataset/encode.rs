//! One part of a data set, from its pixels. Each is copied into the columns as it comes, while it is
//! still in the cache.

use super::decode::digest;
use super::metadata::{self, Written};
use super::record::{self, PixelRecord};
use crate::table::{self, ListBuilder, column};
use crate::{Error, Result};
use arrow_array::RecordBatch;
use arrow_array::types::{Float32Type, Int32Type};
use fti_operators::acquisition::Interferogram;

/// Samples are stored in single precision, and a phase at its own length.
pub(crate) struct PartEncoder {
    places: Vec<[u32; 2]>,
    indices: ListBuilder<Int32Type>,
    samples: ListBuilder<Float32Type>,
    phases: ListBuilder<Float32Type>,
    records: Vec<PixelRecord>,
    digest: u64,
}

impl PartEncoder {
    /// It expects so many pixels.
    pub(crate) fn new(pixels: usize) -> Self {
        Self {
            places: Vec::with_capacity(pixels),
            indices: ListBuilder::new(pixels),
            samples: ListBuilder::new(pixels),
            phases: ListBuilder::new(pixels),
            records: Vec::new(),
            digest: 0,
        }
    }

    /// Either all pixels have a record, or none has.
    pub(crate) fn push(&mut self, mut pixel: Interferogram, record: Option<PixelRecord>) {
        self.places.push([pixel.row, pixel.col]);
        self.indices.push(pixel.opd_index.iter().copied());
        self.samples.push(pixel.samples.iter().map(|&y| y as f32));
        self.phases.push(pixel.phase.iter().copied());
        self.records.extend(record);
        for sample in &mut pixel.samples {
            *sample = f64::from(*sample as f32);
        }
        self.digest = self.digest.wrapping_add(digest(&pixel));
    }

    /// The part with this number, and its bytes.
    pub(crate) fn finish(self, index: u64) -> Result<(Written, Vec<u8>)> {
        let along = |axis: usize| column::<Int32Type>(self.places.iter().map(|at| at[axis] as i32));
        let mut columns = vec![
            ("row", along(0)),
            ("col", along(1)),
            ("opd_index", self.indices.finish()),
            ("samples", self.samples.finish()),
        ];
        if self.phases.has_values() {
            columns.push(("phase", self.phases.finish()));
        }
        let (has_record, mut version) = (!self.records.is_empty(), metadata::GRIDDED_VERSION);
        if has_record {
            columns.extend(record::encode(&self.records));
            version = metadata::VERSION;
        }
        let batch = RecordBatch::try_from_iter(columns).map_err(Error::internal)?;
        let record_digest = has_record.then(|| record::digest(&batch)).transpose()?;
        let bytes = table::encode_batch(version, &batch)?;
        let part = Written {
            name: format!("part-{index:06}.parquet"),
            bytes: bytes.len() as u64,
            checksum: format!("{:016x}", self.digest),
            record_checksum: record_digest.map(|digest| format!("{digest:016x}")),
        };
        Ok((part, bytes))
    }
}
