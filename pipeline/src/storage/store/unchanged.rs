//! Telling whether a file is still the one that a job was planned for.

use super::{Entry, Location};
use crate::{Error, Result, document};
use bytes::Bytes;
use object_store::GetOptions;
use std::ops::Range;

/// How much of a local file's content goes into its stamp.
const SAMPLE_BYTES: u64 = 64 << 10;

impl Entry {
    /// Empty if the store gives none. Listings and answers quote it differently.
    fn tag(&self) -> &str {
        let (tag, _) = self.stamp.rsplit_once(' ').unwrap_or_default();
        tag.trim_matches('"')
    }

    fn is_same(&self, other: &Self) -> bool {
        let has_tags = !self.tag().is_empty() && !other.tag().is_empty();
        self.size == other.size && (!has_tags || self.tag() == other.tag())
    }
}

impl Location {
    /// The error for an input that was written while a job read it.
    pub(crate) fn changed(&self) -> Error {
        let text = "it changed while the job ran; run the job again once it is complete";
        Error::Input(text.into()).at(self)
    }

    /// Some bytes of the very file that `planned` describes.
    pub(crate) fn get_range_unchanged(&self, planned: &Entry, range: Range<u64>) -> Result<Bytes> {
        let (bytes, now) = if self.local.is_some() || range.is_empty() {
            // Afterwards, since a local file may be rewritten in place during the read.
            (self.get_range(range), self.entry()?)
        } else {
            let options = GetOptions::new().with_range(Some(range.clone()));
            let answer = self.wait(self.store.get_opts(&self.path, options))?;
            let now = Entry::new(String::new(), &answer.meta);
            match self.wait(answer.bytes()) {
                Ok(bytes) => (Ok(bytes), Some(now)),
                Err(_) => (self.get_range(range), self.entry()?),
            }
        };
        match now.is_some_and(|now| planned.is_same(&now)) {
            true => bytes,
            false => Err(self.changed()),
        }
    }

    /// Changes when the file is written, and is the same on every machine that mounts it, and after
    /// `cp -p`. So it has no inode, and holds a sample of the content instead if `is_sampled`.
    pub(crate) fn portable_stamp(&self, entry: &Entry, is_sampled: bool) -> Result<String> {
        if self.local.is_none() {
            return Ok(entry.stamp.clone());
        }
        let start = entry.size.saturating_sub(SAMPLE_BYTES) / 2;
        let end = entry.size.min(start + SAMPLE_BYTES * u64::from(is_sampled));
        let sample = document::checksum(&self.get_range(start..end)?);
        Ok(format!("{} {sample}", entry.modified_ms))
    }

    /// Its URL, or its path from the root.
    #[doc(hidden)]
    pub fn absolute_name(&self) -> String {
        let local = self.local.as_ref().map(|path| path.display().to_string());
        local.unwrap_or_else(|| self.name.clone())
    }

    /// Whether two names lead to the same file or folder.
    pub(crate) fn is_same_place(&self, other: &Self) -> bool {
        let resolved = |path: &std::path::Path| path.canonicalize().unwrap_or(path.to_owned());
        match (&self.local, &other.local) {
            (Some(own), Some(other)) => resolved(own) == resolved(other),
            _ => self.name.trim_end_matches('/') == other.name.trim_end_matches('/'),
        }
    }
}
