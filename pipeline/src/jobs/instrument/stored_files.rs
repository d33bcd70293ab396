//! The files of a folder or a store, as the readers of `fti-formats` take them.

use super::files::fetch;
use crate::store::Entry;
use crate::{Error, Location};
use fti_formats::stack::{Folder, Input};
use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};

/// Headers are read from a store in pieces of this size.
const PIECE_BYTES: u64 = 1 << 18;

pub(super) struct StoredFiles {
    pub(super) folder: Location,
    /// Those that were looked up already, by name.
    pub(super) known: BTreeMap<String, Entry>,
    /// Whether so little is read that a file in a store is not worth copying.
    pub(super) headers_only: bool,
}

/// The store's own error says whether a retry is of use, so it travels inside the readers' error.
fn wrapped(error: Error) -> io::Error {
    io::Error::other(error)
}

impl Folder for StoredFiles {
    fn open(&self, name: &str) -> fti_formats::Result<Option<Box<dyn Input>>> {
        let file = self.folder.join(name);
        let entry = match self.known.get(name) {
            Some(entry) => Some(entry.clone()),
            None => file.entry().map_err(wrapped)?,
        };
        let Some(entry) = entry else {
            return Ok(None);
        };
        if file.is_in_memory() {
            let bytes = file.get_range(0..entry.size).map_err(wrapped)?;
            return Ok(Some(Box::new(io::Cursor::new(bytes))));
        }
        if !self.headers_only || file.local_path().is_some() {
            return Ok(Some(Box::new(fetch(&file, &entry).map_err(wrapped)?)));
        }
        Ok(Some(Box::new(Pieces {
            file,
            entry,
            position: 0,
            fetched: BTreeMap::new(),
        })))
    }
}

/// A file in a store, of which only the pieces that are read are fetched.
struct Pieces {
    file: Location,
    entry: Entry,
    position: u64,
    /// By their start.
    fetched: BTreeMap<u64, bytes::Bytes>,
}

impl Read for Pieces {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        /// So many are kept.
        const MAX_PIECES: usize = 64;
        if self.position >= self.entry.size {
            return Ok(0);
        }
        let start = self.position - self.position % PIECE_BYTES;
        if !self.fetched.contains_key(&start) {
            if self.fetched.len() == MAX_PIECES {
                self.fetched.clear();
            }
            let range = start..self.entry.size.min(start + PIECE_BYTES);
            let piece = self.file.get_range_unchanged(&self.entry, range);
            self.fetched.insert(start, piece.map_err(wrapped)?);
        }
        let rest = self.fetched[&start].get((self.position - start) as usize..);
        let length = rest.unwrap_or_default().read(bytes)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Pieces {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::End(offset) => self.entry.size.saturating_add_signed(offset),
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}
