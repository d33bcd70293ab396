//! Interferograms in Parquet: a file or a folder of them, with one row per pixel.
//!
//! The input is cut into segments of whole row groups, and those into blocks of rows. The cut
//! depends on the files alone. A segment of any size is streamed page by page.

mod arrays;
mod buffered;
mod cursor;
mod decode;
mod encode;
mod file;
mod listing;
mod metadata;
mod record;
mod survey;
mod tiles;
mod write;

use crate::error::ensure;
use crate::store::{behind, both, concurrently};
use crate::{Location, Result, document};
use cursor::Cursor;
pub(crate) use encode::PartEncoder;
use file::File;
use fti_operators::acquisition::{Interferogram, OpdGrid, Window};
pub(crate) use listing::{NOT_FINISHED, is_table};
pub(crate) use metadata::Metadata;
pub(crate) use record::{PixelRecord, RecordHeader, Scaling};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
pub(crate) use survey::Survey;
pub(crate) use tiles::TileReader;
pub(crate) use write::{DatasetWriter, MAPS_FILE, UNFINISHED};

/// The most pixels of a data set.
pub(crate) const MAX_PIXELS: u64 = 1 << 28;
/// Rows and columns must be below this.
const MAX_SIDE: u32 = 1 << 24;
/// The most samples of one pixel.
const MAX_SAMPLES: u64 = 1 << 20;
/// Small row groups are joined into segments of up to this many rows.
const SEGMENT_ROWS: u64 = 1024;

/// Consecutive row groups of one file.
#[derive(Debug, Clone)]
struct Segment {
    file: usize,
    row_groups: Range<usize>,
    /// Its rows, counted in the file.
    rows: Range<u64>,
}

/// An opened data set. Only the footers have been read.
pub(crate) struct Dataset {
    pub(crate) location: Location,
    /// Empty if there is no `dataset.json`.
    pub(crate) metadata: Metadata,
    files: Vec<File>,
    segments: Vec<Segment>,
    /// By segment, those that are partly read.
    cursors: Mutex<BTreeMap<usize, Arc<Mutex<Cursor>>>>,
}

impl Dataset {
    pub(crate) fn open(location: &Location) -> Result<Self> {
        // Some stores answer a request for a folder as a file with a server error, so list first.
        let listing = location.list()?;
        let single = if listing.is_empty() {
            location.entry()?
        } else {
            None
        };
        let nested = listing::nested(location, &listing)?;
        // A lone file takes the description beside it only if it is one of that folder's parts.
        let (folder, entries, is_described) = match single {
            Some(entry) => {
                let is_part = entry.name.starts_with("part-");
                if is_part {
                    listing::check_finished(&location.parent())?;
                }
                (location.parent(), vec![entry], is_part)
            }
            None => {
                let is_described = listing.iter().any(|entry| entry.name == metadata::NAME);
                (
                    location.clone(),
                    listing::tables(location, listing)?,
                    is_described,
                )
            }
        };
        let (metadata, mut files) = both(
            || {
                if is_described {
                    Metadata::read(&folder)
                } else {
                    Ok(None)
                }
            },
            || {
                concurrently(&entries, |entry| {
                    File::open(folder.join(&entry.name), entry.clone())
                })
            },
        )?;
        for file in &mut files {
            let own = metadata.as_ref().and_then(|own| own.written(&file.entry));
            file.written = own.or(nested.get(&file.entry.name)).cloned();
        }
        let mut segments: Vec<Segment> = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let mut start = 0;
            for (group, rows) in file.row_group_sizes().enumerate() {
                let end = start + rows;
                match segments.last_mut() {
                    Some(last) if last.file == index && end - last.rows.start <= SEGMENT_ROWS => {
                        (last.row_groups.end, last.rows.end) = (group + 1, end);
                    }
                    _ => segments.push(Segment {
                        file: index,
                        row_groups: group..group + 1,
                        rows: start..end,
                    }),
                }
                start = end;
            }
        }
        let dataset = Self {
            location: location.clone(),
            metadata: metadata.unwrap_or_default(),
            files,
            segments,
            cursors: Mutex::default(),
        };
        let pixels = dataset.pixels();
        ensure!(pixels > 0, "{location}: holds no pixels");
        ensure!(
            pixels <= MAX_PIXELS,
            "{location}: its {pixels} pixels are past the limit of {MAX_PIXELS}"
        );
        if folder.to_string() == location.to_string() {
            dataset.metadata.check_complete(&folder, &entries)?;
        }
        Ok(dataset)
    }

    pub(crate) fn pixels(&self) -> u64 {
        self.segments
            .iter()
            .map(|segment| segment.rows.end - segment.rows.start)
            .sum()
    }

    pub(crate) fn files(&self) -> usize {
        self.files.len()
    }

    /// Whether it holds raw counts, and the exposures that they belong to.
    pub(crate) fn has_record(&self) -> bool {
        let has_counts = |file: &File| file.has_column("counts") || file.has_column("baseline");
        self.metadata.record.is_some() && self.files.iter().any(has_counts)
    }

    /// The same on every machine that sees the same files.
    pub(crate) fn outline(&self) -> String {
        let sizes: Vec<u64> = self.files.iter().map(|file| file.entry.size).collect();
        document::checksum(&document::encode(
            0,
            &serde_json::json!({ "sizes": sizes, "metadata": self.metadata }),
        ))
    }

    /// The outline, with what the footers say of the content. The processes of a job compare it.
    pub(crate) fn fingerprint(&self) -> String {
        let footers = Vec::from_iter(self.files.iter().map(File::footer_digest));
        document::digest(&(self.outline(), footers))
    }

    /// A [`stamp`](Self::stamp) that is the same on every machine, and after `cp -p`.
    pub(crate) fn portable_stamp(&self) -> Result<String> {
        let stamp = |file: &File| file.location.portable_stamp(&file.entry, false);
        let stamps: Vec<String> = self.files.iter().map(stamp).collect::<Result<_>>()?;
        Ok(document::digest(&(self.fingerprint(), stamps)))
    }

    /// Changes whenever a file is written, and costs no reading.
    pub(crate) fn stamp(&self) -> String {
        let stamps: Vec<_> = self
            .files
            .iter()
            .map(|file| (&file.entry.name, &file.entry.stamp))
            .collect();
        document::checksum(format!("{} {stamps:?}", self.outline()).as_bytes())
    }

    /// The pixels that `wanted` picks, from the segments that reach into `window`.
    pub(crate) fn read_where(
        &self,
        survey: &Survey,
        grid: OpdGrid,
        window: &Window,
        wanted: impl Fn(&Interferogram) -> bool + Sync,
    ) -> Result<Vec<Interferogram>> {
        let segments = survey.segments_in(window).into_iter().map(Ok);
        let lists = behind(segments, self.location.reading_depth(), |segment| {
            let mut pixels = Vec::new();
            let mut rows = self.rows(segment)?;
            while let Some(batch) = rows.next_batch()? {
                let batch = batch.into_iter().map(|row| row.into_pixel(grid));
                pixels.extend(batch.filter(&wanted));
            }
            Ok(pixels)
        })?;
        Ok(lists.into_iter().flatten().collect())
    }

    fn rows(&self, segment: usize) -> Result<file::Rows> {
        let segment = &self.segments[segment];
        self.files[segment.file].rows(segment)
    }
}
