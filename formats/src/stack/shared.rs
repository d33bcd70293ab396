//! An input that a library's decoder holds while we read it, too.

use super::Input;
use std::io::{Read, Result, Seek, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Clones share one position, so each reader seeks before it reads.
#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Box<dyn Input>>>);

impl Shared {
    pub(super) fn new(input: Box<dyn Input>) -> Self {
        Self(Arc::new(Mutex::new(input)))
    }

    fn input(&self) -> MutexGuard<'_, Box<dyn Input>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for Shared {
    fn read(&mut self, bytes: &mut [u8]) -> Result<usize> {
        self.input().read(bytes)
    }
}

impl Seek for Shared {
    fn seek(&mut self, position: SeekFrom) -> Result<u64> {
        self.input().seek(position)
    }
}
