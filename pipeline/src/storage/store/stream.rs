//! Writing a file that is larger than memory.

use super::{Location, RUNTIME};
use crate::{Error, Result};
use object_store::{MultipartUpload, ObjectStoreExt};

/// Stores allow 10 000 parts, so this limits a file to 160 GiB.
const PART_BYTES: usize = 16 << 20;

/// A file being written. It appears only on [`finish`](Self::finish); dropping it leaves nothing.
pub struct Writer {
    location: Location,
    pending: Vec<u8>,
    upload: Option<Box<dyn MultipartUpload>>,
    failure: Option<Error>,
}

impl Writer {
    pub(super) fn new(location: Location) -> Self {
        Self {
            location,
            pending: Vec::new(),
            upload: None,
            failure: None,
        }
    }

    /// Adds bytes to the end.
    pub fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() && self.failure.is_none() {
            let (now, later) = bytes.split_at(bytes.len().min(PART_BYTES - self.pending.len()));
            self.pending.extend_from_slice(now);
            if self.pending.len() == PART_BYTES {
                self.failure = self.send().err();
            }
            bytes = later;
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn send(&mut self) -> Result<()> {
        let location = &self.location;
        let upload = match &mut self.upload {
            Some(upload) => upload,
            none => none.insert(location.wait(location.store.put_multipart(&location.path))?),
        };
        let part = std::mem::take(&mut self.pending);
        location.wait(async { upload.put_part(part.into()).await })
    }

    /// Makes the file appear, in place of any that is there. It reports an earlier failure too.
    pub fn finish(mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.upload.is_some() && !self.pending.is_empty() {
            self.send()?;
        }
        match &mut self.upload {
            Some(upload) => self.location.wait(upload.complete()).map(drop)?,
            None => self.location.put(std::mem::take(&mut self.pending))?,
        }
        self.upload = None;
        Ok(())
    }
}

impl std::io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.append(bytes)
            .map(|()| bytes.len())
            .map_err(std::io::Error::other)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // The store may be gone, and must not delay the exit for long.
        if let Some(upload) = &mut self.upload {
            let _ = RUNTIME.block_on(async {
                tokio::time::timeout(std::time::Duration::from_secs(1), upload.abort()).await
            });
        }
    }
}
