//! A data set's record as a source of raw frames.

use super::RecordHeader;
use super::columns::{Column, places};
use super::index::{PixelIndex, SegmentIndex, Wanted};
use super::packing::{Packed, check_exposures};
use crate::dataset::Dataset;
use crate::dataset::file::File;
use crate::error::ensure;
use crate::storage::frames::{FrameSource, Known, check_windows};
use crate::store::{behind, concurrently};
use crate::{Error, Result};
use arrow_array::RecordBatch;
use fti_operators::acquisition::{Recording, Schedule, Scheme, Window};
use parquet::arrow::arrow_reader::RowSelection;

/// The columns from which counts are restored.
const COUNTS: [&str; 7] = [
    "row", "col", "samples", "baseline", "skipped", "verbatim", "counts",
];

/// The raw frames that a data set holds.
pub(crate) struct StoredFrames<'a> {
    dataset: &'a Dataset,
    header: &'a RecordHeader,
    /// The data set's files, with the places of their pages.
    files: Vec<File>,
    index: PixelIndex,
    schedule: Schedule,
    known: Known,
}

impl Dataset {
    /// Opens the record, if there is one. It reads the pixels' places and masks, but no counts.
    pub(crate) fn record(&self) -> Result<Option<StoredFrames<'_>>> {
        let Some(header) = self.metadata.record.as_ref().filter(|_| self.has_record()) else {
            return Ok(None);
        };
        let is_structured = self.files.iter().any(|file| file.has_column("lit"));
        ensure!(
            is_structured || self.metadata.scheme != Some(Scheme::Si),
            "{}: the record of a structured scan needs the column \"lit\"",
            self.location
        );
        let segments = (0..self.segments.len()).map(Ok);
        let surveyed = behind(segments, self.location.reading_depth(), |segment| {
            self.index_segment(segment, header.exposures)
        })?;
        let (indices, lit): (Vec<_>, Vec<_>) = surveyed.into_iter().unzip();
        let schedule = if is_structured {
            Schedule::structured(header.each_exposure(), lit.into_iter().flatten().collect())
        } else {
            Schedule::coded(header.each_exposure())
        };
        Ok(Some(StoredFrames {
            dataset: self,
            header,
            files: concurrently(&self.files, File::with_page_index)?,
            index: PixelIndex::new(indices),
            schedule: schedule?,
            known: Known {
                opd_step_nm: self.metadata.opd_step_nm,
                pixel_size_um: self.metadata.pixel_size_um,
                grid: self.metadata.opd_samples,
                band_nm: self.metadata.band_nm,
                is_centred: header.is_centred,
                given_origin: header.given_origin,
                found_origin: header.found_origin,
                saturation: header.saturation,
                dark_level: header.dark_level,
                bin: header.bin,
                optics: self.metadata.optics.clone(),
            },
        }))
    }

    /// Where a segment's pixels stand, and `[row, col, exposure]` wherever one was lit.
    fn index_segment(&self, number: usize, total: usize) -> Result<(SegmentIndex, Vec<[u32; 3]>)> {
        let segment = &self.segments[number];
        let (mut index, mut lit) = (SegmentIndex::default(), Vec::new());
        let columns = ["row", "col", "lit"];
        self.files[segment.file].visit(segment, &columns, None, |batch| {
            let masks = Column::of(batch, "lit")?;
            for (at, place @ [row, col]) in places(batch)?.into_iter().enumerate() {
                index.push(number, place);
                let exposures = masks.get(at);
                check_exposures("lit", exposures, total).map_err(|error| faulty(place, error))?;
                lit.extend(exposures.iter().map(|&at| [row, col, at as u32]));
            }
            Ok(())
        })?;
        Ok((index, lit))
    }
}

fn faulty([row, col]: [u32; 2], error: Error) -> Error {
    Error::Input(format!(
        "pixel ({row}, {col}) {error}; mend it, or take `record` out of dataset.json to use the samples alone"
    ))
}

impl StoredFrames<'_> {
    /// The counts of each distinct pixel in turn. All lie in one segment.
    fn read_segment(&self, wanted: &[Wanted]) -> Result<Vec<f32>> {
        let segment = &self.dataset.segments[wanted[0].segment];
        let offsets = distinct(wanted).map(|same| same[0].offset..same[0].offset + 1);
        let rows = (segment.rows.end - segment.rows.start) as usize;
        let selection = RowSelection::from_consecutive_ranges(offsets, rows);
        let mut counts = Vec::with_capacity(selection.row_count() * self.header.exposures);
        self.files[segment.file].visit(segment, &COUNTS, Some(selection), |batch| {
            self.unpack(batch, &mut counts)
        })?;
        Ok(counts)
    }

    fn unpack(&self, batch: &RecordBatch, all: &mut Vec<f32>) -> Result<()> {
        let column = |name| Column::of(batch, name);
        let (samples, baseline) = (column("samples")?, column("baseline")?);
        let (skipped, verbatim) = (column("skipped")?, column("verbatim")?);
        let counts = column("counts")?;
        for (at, place) in places(batch)?.into_iter().enumerate() {
            let packed = Packed {
                samples: samples.get(at),
                baseline: baseline.get(at),
                skipped: skipped.get(at),
                verbatim: verbatim.get(at),
                counts: counts.get(at),
            };
            let start = all.len();
            all.resize(start + self.header.exposures, 0.0);
            packed
                .unpack(self.header.scaling(), &mut all[start..])
                .map_err(|error| faulty(place, error))?;
        }
        Ok(())
    }
}

/// Groups the wishes of overlapping windows for one pixel.
fn distinct(wanted: &[Wanted]) -> impl Iterator<Item = &[Wanted]> {
    wanted.chunk_by(|a, b| a.offset == b.offset)
}

impl FrameSource for StoredFrames<'_> {
    fn window(&self) -> Window {
        self.index.window.clone()
    }

    fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    fn known(&self) -> &Known {
        &self.known
    }

    fn read_each(&self, windows: &[Window]) -> Result<Vec<Recording>> {
        check_windows(windows, &self.index.window)?;
        let (total, wanted) = (self.header.exposures, self.index.find(windows));
        let segments = || wanted.chunk_by(|a, b| a.segment == b.segment);
        let depth = self.dataset.location.reading_depth();
        let read = behind(segments().map(Ok), depth, |own| self.read_segment(own))?;

        let absent = |window: &Window| vec![f32::NAN; window.shape().pixels() * total];
        let mut by_pixel: Vec<Vec<f32>> = windows.iter().map(absent).collect();
        for (own, counts) in segments().zip(read) {
            for (same, counts) in distinct(own).zip(counts.chunks_exact(total)) {
                for wish in same {
                    by_pixel[wish.window][wish.pixel * total..][..total].copy_from_slice(counts);
                }
            }
        }
        let recording = |(window, counts): (&Window, Vec<f32>)| {
            let masks = self.schedule.masks(window);
            Ok(Recording::from_pixels(window.clone(), &counts, masks)?)
        };
        windows.iter().zip(by_pixel).map(recording).collect()
    }
}
