//! An input that several readers hold at once.

use super::Input;
use crate::error::ensure;
use std::io::{ErrorKind, Read, Result, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

/// Each clone has a position of its own.
#[derive(Clone)]
pub(super) struct Shared {
    input: Arc<Mutex<Box<dyn Input>>>,
    position: u64,
    /// The size of the whole.
    pub(super) bytes: u64,
}

impl Shared {
    pub(super) fn new(mut input: Box<dyn Input>) -> Result<Self> {
        Ok(Self {
            bytes: input.seek(SeekFrom::End(0))?,
            input: Arc::new(Mutex::new(input)),
            position: 0,
        })
    }

    pub(super) fn fill(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        let mut input = self.input.lock().unwrap_or_else(PoisonError::into_inner);
        input.seek(SeekFrom::Start(offset))?;
        input.read_exact(bytes)
    }

    /// Allocates only if the input has these bytes.
    pub(super) fn get(&self, offset: u64, length: u64) -> crate::Result<Vec<u8>> {
        ensure!(
            offset.saturating_add(length) <= self.bytes,
            "the file is cut short; copy or save it again"
        );
        let mut bytes = vec![0; length as usize];
        self.fill(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// All of it, unless that is more than `limit` bytes.
    pub(super) fn all(&self, limit: u64) -> crate::Result<Vec<u8>> {
        let bytes = self.bytes;
        ensure!(
            bytes <= limit,
            "{bytes} bytes are past the limit of {limit}"
        );
        self.get(0, bytes)
    }
}

impl Read for Shared {
    fn read(&mut self, bytes: &mut [u8]) -> Result<usize> {
        let length = (self.bytes.saturating_sub(self.position)).min(bytes.len() as u64);
        if length > 0 {
            self.fill(self.position, &mut bytes[..length as usize])?;
        }
        self.position += length;
        Ok(length as usize)
    }
}

impl Seek for Shared {
    fn seek(&mut self, to: SeekFrom) -> Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
