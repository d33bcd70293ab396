//! How every file with a name of its own gets into an output.
//!
//! A file is created, and never written over: a rival that was held up in the middle of a request
//! then cannot replace what the owner has stored since. Results are deterministic, so a file that
//! already holds the same bytes counts as written, whether an earlier try or a twin made it.

use super::Part;
use crate::{Error, Location, Result, Writer};
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use xxhash_rust::xxh3::Xxh3;

/// A larger file is streamed, in pieces of this size.
const PIECE_BYTES: usize = 16 << 20;

/// The content of a file that is yet to be placed. Dropping it leaves nothing.
pub struct Sink {
    file: Location,
    held: Vec<u8>,
    /// Takes over from `held` once the content is larger than a piece.
    stream: Option<Writer>,
    /// Or the content is in this local file already.
    draft: Option<tempfile::TempPath>,
    hash: Xxh3,
    bytes: u64,
    failure: Option<Error>,
}

/// What to do about a file that is there with other content.
pub(super) enum Clearance {
    /// Remove it, and then create the new one.
    Remove,
    /// Swap it in one step. For a file that is a whole result by itself.
    Swap,
}

impl Sink {
    pub(super) fn holding(file: &Location, held: Vec<u8>) -> Self {
        let mut hash = Xxh3::new();
        hash.update(&held);
        Self {
            file: file.clone(),
            bytes: held.len() as u64,
            held,
            stream: None,
            draft: None,
            hash,
            failure: None,
        }
    }

    pub(super) fn filled(
        file: &Location,
        write: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Self> {
        let mut sink = Self::holding(file, Vec::new());
        let written = write(&mut sink);
        // The store's own error says more than what an encoder made of it.
        sink.failure.take().map_or(written, Err).map(|()| sink)
    }

    /// What `fill` leaves in an empty file.
    pub(super) fn drafted(file: &Location, fill: impl FnOnce(&File) -> Result<()>) -> Result<Self> {
        /// What is read at once. It stays in the cache while it is hashed.
        const BUFFER_BYTES: usize = 256 << 10;
        let failed = |error: std::io::Error| Error::Other(error.to_string()).at(file);
        let (mut handle, draft) = match file.local_path() {
            Some(path) => crate::store::draft(path).map(|(handle, draft)| (handle, Some(draft))),
            None => tempfile::tempfile().map(|handle| (handle, None)),
        }
        .map_err(failed)?;
        fill(&handle)?;
        handle.rewind().map_err(failed)?;
        let (mut sink, mut buffer) = (Self::holding(file, Vec::new()), vec![0; BUFFER_BYTES]);
        while let count @ 1.. = handle.read(&mut buffer).map_err(failed)? {
            if draft.is_some() {
                sink.hash.update(&buffer[..count]);
                sink.bytes += count as u64;
            } else {
                sink.append(&buffer[..count])?;
            }
        }
        Ok(Self { draft, ..sink })
    }

    /// Adds bytes to the end.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.hash.update(bytes);
        self.bytes += bytes.len() as u64;
        if self.stream.is_none() && self.bytes <= PIECE_BYTES as u64 {
            self.held.extend_from_slice(bytes);
            return Ok(());
        }
        let stream = self.stream.get_or_insert_with(|| self.file.writer());
        let sent = stream.append(&std::mem::take(&mut self.held));
        sent.and_then(|()| stream.append(bytes))
            .inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// The file that this is for.
    pub fn file(&self) -> &Location {
        &self.file
    }

    /// Its size and checksum, under a name.
    pub(super) fn part(&self, name: &str) -> Part {
        Part {
            name: name.to_owned(),
            bytes: self.bytes,
            checksum: format!("{:016x}", self.hash.digest()),
        }
    }

    /// Makes the file hold this content, and says whether it had to be written. `clear` is asked
    /// first if another file is in the way, and `announce` before any write.
    pub(super) fn place(
        mut self,
        clear: impl Fn() -> Result<Clearance>,
        announce: impl Fn() -> Result<()>,
    ) -> Result<bool> {
        let (file, part) = (&self.file, self.part(""));
        loop {
            let clearance = match file.entry()? {
                Some(_) if holds(file, &part)? => return Ok(false),
                Some(_) => Some(clear()?),
                None => None,
            };
            announce()?;
            if let Some(Clearance::Remove) = clearance {
                file.delete()?;
            }
            if let (Some(path), Some(draft)) = (file.local_path(), self.draft.take()) {
                let failed = |failed: tempfile::PathPersistError| {
                    Error::Other(failed.error.to_string()).at(file)
                };
                return unless_held(draft.persist(path).map_err(failed), file, &part)
                    .map(|()| true);
            }
            if let Some(stream) = self.stream {
                return unless_held(stream.finish(), file, &part).map(|()| true);
            }
            if let Some(Clearance::Swap) = clearance {
                return unless_held(file.put(self.held), file, &part).map(|()| true);
            }
            if despite_sweep(file, || file.create(self.held.clone()))? {
                return Ok(true);
            }
            // Either a rival's file has just appeared, or a folder stands here.
            if !file.exists()? {
                let text = "cannot be created, since something else is there; choose another name";
                return Err(Error::Input(text.into()).at(file));
            }
        }
    }
}

impl std::io::Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let appended = self.append(bytes).map_err(std::io::Error::other);
        appended.map(|()| bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Whether a file has this size and checksum. It is read in pieces.
pub(super) fn holds(file: &Location, part: &Part) -> Result<bool> {
    if file.entry()?.is_none_or(|entry| entry.size != part.bytes) {
        return Ok(false);
    }
    Ok(checksum(file, part.bytes)?.as_ref() == Some(&part.checksum))
}

/// That of a file of this size, unless it vanishes.
pub(super) fn checksum(file: &Location, bytes: u64) -> Result<Option<String>> {
    let mut hash = Xxh3::new();
    for start in (0..bytes).step_by(PIECE_BYTES) {
        match file.get_range(start..bytes.min(start + PIECE_BYTES as u64)) {
            Err(_) if !file.exists()? => return Ok(None),
            piece => hash.update(&piece?),
        }
    }
    Ok(Some(format!("{:016x}", hash.digest())))
}

/// A twin that finishes [sweeps](sweep_staging) this process's write away, but has stored the same.
pub(super) fn unless_held(written: Result<()>, file: &Location, part: &Part) -> Result<()> {
    match written {
        Err(_) if file.local_path().is_some() && holds(file, part) == Ok(true) => Ok(()),
        other => other,
    }
}

/// The same for a write that can be repeated.
pub(super) fn despite_sweep<T>(file: &Location, write: impl Fn() -> Result<T>) -> Result<T> {
    write().or_else(|error| file.local_path().map_or(Err(error), |_| write()))
}

/// Removes what killed processes left of their local writes, which listings hide: `NAME#NUMBER`.
/// It looks `depth` folders down, for the names that `is_ours`.
pub(super) fn sweep_staging(folder: &Location, depth: usize, is_ours: &dyn Fn(&str) -> bool) {
    fn sweep(path: &Path, prefix: &str, depth: usize, is_ours: &dyn Fn(&str) -> bool) {
        for entry in std::fs::read_dir(path).into_iter().flatten().flatten() {
            let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
            if depth > 0 && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                sweep(&entry.path(), &format!("{name}/"), depth - 1, is_ours);
            } else if let Some((name, number)) = name.rsplit_once('#')
                && number.parse::<u64>().is_ok()
                && is_ours(name)
            {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
    if let Some(root) = folder.local_path() {
        sweep(root, "", depth, is_ours);
    }
}
