//! A file in a store as the Parquet reader wants it, through a few windows of bytes.
//!
//! The reader asks for one page at a time, from each column in turn. A window for each column
//! turns that into few large requests, and keeps memory flat for a row group of any size.

use crate::store::Entry;
use crate::{Error, Location};
use bytes::{Buf, Bytes};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const LOCAL_WINDOW: u64 = 1 << 20;
const REMOTE_WINDOW: u64 = 8 << 20;

#[derive(Clone)]
pub(super) struct BufferedFile(Arc<Shared>);

struct Shared {
    location: Location,
    /// The file as it was when the job was planned.
    entry: Entry,
    /// The stretches that will be read front to back. Each gets a window.
    stretches: Vec<Range<u64>>,
    state: Mutex<State>,
}

struct State {
    /// By stretch, and one more for all other bytes: the start and the content.
    windows: Vec<(u64, Bytes)>,
    failure: Option<Error>,
}

impl BufferedFile {
    pub(super) fn new(location: Location, entry: &Entry, mut stretches: Vec<Range<u64>>) -> Self {
        let start = stretches
            .iter()
            .map(|stretch| stretch.start)
            .min()
            .unwrap_or(0);
        let whole = start
            ..stretches
                .iter()
                .map(|stretch| stretch.end)
                .max()
                .unwrap_or(0);
        if whole.end.saturating_sub(start) <= window_size(&location) {
            stretches = vec![whole];
        }
        let state = State {
            windows: vec![(0, Bytes::new()); stretches.len() + 1],
            failure: None,
        };
        Self(Arc::new(Shared {
            location,
            entry: entry.clone(),
            stretches,
            state: Mutex::new(state),
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The store's error, if that is why the reader failed.
    pub(super) fn failure(&self) -> Option<Error> {
        self.state().failure.clone()
    }

    /// The bytes from `start` on: at least `length`, and as many more as are at hand.
    fn at(&self, start: u64, length: u64) -> parquet::errors::Result<Bytes> {
        let Shared {
            location,
            entry: entry @ Entry { size, .. },
            stretches,
            ..
        } = &*self.0;
        let end = start.checked_add(length).filter(|end| end <= size);
        let end =
            end.ok_or_else(|| ParquetError::EOF("a page lies beyond the end of the file".into()))?;
        let index = stretches
            .iter()
            .position(|stretch| stretch.contains(&start));
        let mut state = self.state();
        let window = &mut state.windows[index.unwrap_or(stretches.len())];
        if start < window.0 || end > window.0 + window.1.len() as u64 {
            let range = match index.map(|index| &stretches[index]) {
                Some(whole) if whole.end - whole.start <= window_size(location) => {
                    whole.start..whole.end.max(end)
                }
                Some(stretch) => start..stretch.end.min(start + window_size(location)).max(end),
                None => start..end,
            };
            match location.get_range_unchanged(entry, range.start..range.end.min(*size)) {
                Ok(bytes) if range.start + bytes.len() as u64 >= end => {
                    *window = (range.start, bytes)
                }
                other => {
                    state.failure = other.err();
                    return Err(ParquetError::EOF("the file is shorter than it was".into()));
                }
            }
        }
        Ok(window.1.slice((start - window.0) as usize..))
    }
}

fn window_size(location: &Location) -> u64 {
    if location.local_path().is_some() {
        LOCAL_WINDOW
    } else {
        REMOTE_WINDOW
    }
}

impl Length for BufferedFile {
    fn len(&self) -> u64 {
        self.0.entry.size
    }
}

impl ChunkReader for BufferedFile {
    type T = Tail;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Tail> {
        Ok(Tail {
            file: self.clone(),
            next: start,
            bytes: Bytes::new(),
        })
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        Ok(self.at(start, length as u64)?.slice(..length))
    }
}

/// The file from some place on.
pub(super) struct Tail {
    file: BufferedFile,
    next: u64,
    bytes: Bytes,
}

impl std::io::Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if self.bytes.is_empty() && self.next < self.file.len() {
            self.bytes = self.file.at(self.next, 1).map_err(std::io::Error::other)?;
            self.next += self.bytes.len() as u64;
        }
        let count = buffer.len().min(self.bytes.len());
        self.bytes.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
