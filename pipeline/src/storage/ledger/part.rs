//! A unit's file: `FOLDER/part-INDEX-TAG-CHECKSUM.parquet`.

use crate::store::Entry;
use crate::{Location, Result, document};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// A file of a run, as its manifest lists it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Part {
    /// Its path below the output.
    pub(crate) name: String,
    pub(crate) bytes: u64,
    /// XXH3 with 64 bits.
    pub(crate) checksum: String,
}

impl Part {
    pub(super) fn new(folder: &str, index: u64, tag: &str, bytes: &[u8]) -> Self {
        let part = Self::named(String::new(), bytes);
        Self {
            name: format!("{folder}/part-{index:06}-{tag}-{}.parquet", part.checksum),
            ..part
        }
    }

    /// A file with a name of its own, for a manifest to list.
    pub(crate) fn named(name: String, bytes: &[u8]) -> Self {
        Self {
            name,
            bytes: bytes.len() as u64,
            checksum: document::checksum(bytes),
        }
    }

    /// A stored file or a whole folder as one entry of a manifest. All of it is read.
    pub(crate) fn measure(output: &Location, name: &str) -> Result<Self> {
        let files = files(&output.join(name))?;
        let checksums = crate::store::concurrently(&files, |(file, entry)| {
            Ok((
                entry.name.clone(),
                super::place::checksum(file, entry.size)?,
            ))
        })?;
        Ok(Self {
            name: name.to_owned(),
            bytes: files.iter().map(|(_, entry)| entry.size).sum(),
            checksum: document::digest(&checksums),
        })
    }

    /// Removes what was [measured](Self::measure), unless someone has changed it since.
    pub(crate) fn remove_if_unchanged(&self, output: &Location) -> Result<()> {
        if Self::measure(output, &self.name)? == *self {
            let files = files(&output.join(&self.name))?;
            crate::store::concurrently(&files, |(file, _)| file.delete())?;
        }
        Ok(())
    }

    /// The `bytes` that `measure` would give.
    pub(crate) fn size(location: &Location) -> Result<u64> {
        Ok(files(location)?.iter().map(|(_, entry)| entry.size).sum())
    }

    /// The listed file as a unit of the run with this tag, if its name says so.
    pub(crate) fn from_entry(entry: &Entry, tag: &str) -> Option<Self> {
        let (_, _, [found, checksum]) = parse(&entry.name)?;
        (found == tag).then(|| Self {
            name: entry.name.clone(),
            bytes: entry.size,
            checksum: checksum.to_owned(),
        })
    }

    /// Whether it is a unit in this folder.
    pub(crate) fn is_in(&self, folder: &str) -> bool {
        parse(&self.name).is_some_and(|(own, ..)| own == folder)
    }

    /// The number of its unit, if it is one.
    pub(crate) fn index(&self) -> Option<u64> {
        parse(&self.name).map(|(_, index, _)| index)
    }

    /// Whether it is there as written, whatever its size.
    pub(crate) fn is_intact(&self, output: &Location) -> Result<bool> {
        match self.index() {
            // Units are small, and this takes one request.
            Some(_) => Ok(self.read(output)?.is_some()),
            None => super::place::holds(&output.join(&self.name), self),
        }
    }

    /// Its content, or `None` if it is missing or damaged.
    pub(crate) fn read(&self, output: &Location) -> Result<Option<Bytes>> {
        let bytes = output.join(&self.name).get(u64::MAX)?;
        Ok(bytes.filter(|bytes| document::checksum(bytes) == self.checksum))
    }
}

/// The file at a location, or all that are below it.
fn files(location: &Location) -> Result<Vec<(Location, Entry)>> {
    let below = location.list()?;
    if below.is_empty() {
        return Ok(Vec::from_iter(
            location.entry()?.map(|entry| (location.clone(), entry)),
        ));
    }
    Ok(Vec::from_iter(
        below
            .into_iter()
            .map(|entry| (location.join(&entry.name), entry)),
    ))
}

/// The folder, the index, and the tag and checksum in a unit's name.
pub(super) fn parse(name: &str) -> Option<(&str, u64, [&str; 2])> {
    let (folder, file) = name.split_once('/')?;
    let fields = file.strip_prefix("part-")?.strip_suffix(".parquet")?;
    let [index, tag, checksum] = fields.split('-').collect::<Vec<_>>().try_into().ok()?;
    let is_hex = |text: &str, len: usize| {
        text.len() == len && text.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    (is_hex(tag, 8) && is_hex(checksum, 16)).then_some((
        folder,
        index.parse().ok()?,
        [tag, checksum],
    ))
}
